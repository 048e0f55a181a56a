"""Find output that stays flat while irradiance changes, below what the inverter has given before."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.faults import short
from pvwatch.faults.day import NO_SLOTS, Day
from pvwatch.faults.evidence import Evidence, Streak
from pvwatch.faults.expected.expectation import Expectation

_FLAT_WITHIN = 0.02  # An inverter holds its limit to within this share.
_BELOW_LIMIT = 0.92  # Inverters' limits move by a few percent with temperature and voltage.
_LEAST_SLOTS, _LEAST_RECORDS = 5, 3  # The top of a clear day is flat for about an hour.
_LEAST_EXCESS, _EXCESS_SIGMAS = 0.05, 3  # By which the expected output must exceed the plateau.
_EXPECTED_MOVES = 0.06  # Flatness proves nothing unless the expected output changes meanwhile.
_FITS_BETTER = 0.6  # A cap must cut the misfit to this share of that of a proportional loss.
_LEAST_LOSS_H = 0.06  # In hours at the rating: about 1% of a clear day.
_SAME_WITHIN, _DAYS_TO_CLEAR = 0.05, 2  # A cap that returns within this share is the same cap.
_NEAR_PLATEAU = 0.85  # A long mean under broken cloud is capped for only part of its time.


@dataclass(frozen=True, kw_only=True)
class Plateau(Evidence):
    plateau_w: float
    usual_peak_w: float


@dataclass
class State:
    plateau_w: float = 0
    days_above: int = 0
    streak: Streak = field(default_factory=Streak)


def detect(state: State, day: Day, expected: Expectation, slots: Bools, usual_peak_w: float) -> Plateau | None:
    top = float(day.output[slots].max(initial=0))
    is_known = bool(state.streak.days) and abs(top * day.rating_w / state.plateau_w - 1) < _SAME_WITHIN
    capped, lost_kwh, stake = NO_SLOTS, {}, 0.0
    if (
        expected.is_trained
        and 0 < top * day.rating_w < _BELOW_LIMIT * usual_peak_w
        and _is_capped(day, expected, slots, top, is_known)
    ):
        capped = slots & (expected.output > (1 - _FLAT_WITHIN) * top) & (day.output > _NEAR_PLATEAU * top)
        lost_kwh[day.number] = day.kwh(expected.output - day.output, capped)
        stake = lost_kwh[day.number] / day.kwh(expected.output, expected.comparable)
        state.streak.extend(day.span_s(capped))
        state.plateau_w, state.days_above = top * day.rating_w, 0
    elif top * day.rating_w > (1 + _SAME_WITHIN) * state.plateau_w:
        state.days_above += 1
        if state.days_above >= min(_DAYS_TO_CLEAR, state.streak.days):
            state.streak.end()
    if not state.streak.days:
        return None
    powers = {"plateau_w": state.plateau_w, "usual_peak_w": usual_peak_w}
    return Plateau(**state.streak.span, stake=stake, lost_kwh=lost_kwh, slots=capped, **powers)  # type: ignore[arg-type]


def _is_capped(day: Day, expected: Expectation, slots: Bools, top: float, is_known: bool) -> bool:
    on_top = slots & (day.output >= (1 - _FLAT_WITHIN) * top)
    held = on_top & (expected.output > top * (1 + np.maximum(_EXCESS_SIGMAS * expected.sigma, _LEAST_EXCESS)))
    if is_known or not held.any():
        return bool(held.any())
    if on_top.sum() < max(_LEAST_SLOTS, _LEAST_RECORDS * day.record_slots):
        return False
    # A proportional loss follows irradiance. A cap is flat, and leaves the hours of low irradiance alone.
    output, uncapped = day.output[slots], expected.output[slots]
    by_cap = np.abs(output - np.minimum(uncapped, top)).sum()
    by_share = np.abs(output - uncapped * short.median(output / uncapped)).sum()
    is_flat = np.ptp(expected.potential[on_top]) > _EXPECTED_MOVES * top and by_cap < _FITS_BETTER * by_share
    return bool(is_flat) and day.yield_h(expected.output - day.output, held) > _LEAST_LOSS_H
