"""Find a time offset between an array's power and the irradiance, or its peers' power, from another logger."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOT_S, Day
from pvwatch.faults.evidence import Evidence, Streak
from pvwatch.faults.trust.clock import DAYS_TO_CONFIRM

_LAGS = (-12, -8, -6, -4, -3, -2, 2, 3, 4, 6, 8, 12)  # In slots.
_LEAST_SLOTS, _LEAST_PEAK = 20, 0.2
_FITS = 0.08  # Two curves whose relative misfit is below this are in step.
_FITS_BETTER = 0.45  # A lag must cut the misfit to this share.
_LIT_SUNS = 0.015  # Skylight, which every plane gets at the same time.
_LEAST_END_SLOTS, _MORE_THAN_A_PLANE = 2, 4
_ENDS_FOLLOW = 0.75  # The day's ends must have moved by this share of the lag. Another plane moves only the peak.


@dataclass(frozen=True, kw_only=True)
class Lag(Evidence):
    lag_min: float  # Of power behind irradiance.
    is_against_peers: bool


@dataclass
class State:
    lag_slots: int = 0
    ran_into_the_dark: bool = False  # On a day of the streak.
    streak: Streak = field(default_factory=Streak)


def check(state: State, day: Day, peers_output: Floats | None) -> Lag | None:
    if peers_output is not None:
        day = replace(day, poa=1000 * peers_output)
    producing = (day.output > 0) & ~np.isnan(day.poa)
    if day.is_finished and producing.sum() >= _LEAST_SLOTS and day.output[producing].max() > _LEAST_PEAK:
        in_step = _misfit(day, producing, 0)
        best, lag = min((_misfit(day, producing, lag), lag) for lag in _LAGS) if in_step > _FITS else (in_step, 0)
        in_the_dark = _lag_into_the_dark(day)
        state.ran_into_the_dark = bool(in_the_dark or (state.ran_into_the_dark and state.streak.days))
        if in_the_dark:
            state.streak.extend(day.span_s(producing))
            state.lag_slots = lag if best < _FITS and lag else in_the_dark
        elif best < min(_FITS_BETTER * in_step, _FITS) and (
            state.streak.days >= DAYS_TO_CONFIRM or _ends_have_moved(day, lag)
        ):
            state.streak.extend(day.span_s(producing))
            state.lag_slots = lag
        elif best > _FITS_BETTER * in_step or state.streak.days < DAYS_TO_CONFIRM:
            state.streak.end()
    # Weather can reach distant peers late on two days running.
    if state.streak.days < DAYS_TO_CONFIRM + (peers_output is not None and not state.ran_into_the_dark):
        return None
    return Lag(
        **state.streak.span,
        stake=state.streak.days,
        lag_min=state.lag_slots * SLOT_S / 60,
        is_against_peers=peers_output is not None,
    )


def _lag_into_the_dark(day: Day) -> int:
    """Return the lag of output that begins or ends in the night while irradiance does not, whatever their planes."""
    output, poa = day.output > _LIT_SUNS, day.poa > 1000 * _LIT_SUNS
    is_night = ~short.widened((day.up > 0) | poa, day.record_slots) & ~np.isnan(day.poa)
    if not poa.any() or not (output & is_night).any():
        return 0
    moved = output.nonzero()[0][[0, -1]] - poa.nonzero()[0][[0, -1]]
    return round(moved.mean()) if moved.prod() > 0 and np.abs(moved).min() >= _LEAST_END_SLOTS else 0


def _misfit(day: Day, slots: Bools, lag: int) -> float:
    """Return the relative misfit of the output and the irradiance, scaled and delayed by `lag` slots."""
    output, poa = day.output[slots], short.or_zero(day.poa.take(slots.nonzero()[0] - lag, mode="wrap"))
    return float(np.abs(output - poa * poa.dot(output) / max(poa.dot(poa), 1e-9)).sum() / output.sum())


def _ends_have_moved(day: Day, lag: int) -> bool:
    """Another plane can make the day seem later by most of an hour, but it gives nothing while the sun is down."""
    output, poa = day.output > _LIT_SUNS, day.poa > 1000 * _LIT_SUNS
    if not poa.any() or (abs(lag) < _MORE_THAN_A_PLANE and not ((output | poa) & (day.up < 0)).any()):
        return False
    moved = np.sign(lag) * (output.nonzero()[0][[0, -1]] - poa.nonzero()[0][[0, -1]])
    return bool(moved.min() >= max(_LEAST_END_SLOTS, abs(lag) / 2) and moved.mean() >= _ENDS_FOLLOW * abs(lag))
