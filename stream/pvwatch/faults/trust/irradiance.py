"""Find an irradiance sensor that is dead, missing or stuck."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import NO_SLOTS, SLOT_H, UNKNOWN, Day
from pvwatch.faults.evidence import Evidence, Streak

Failure = Literal["dead", "missing", "stuck", "dark"]
_PRODUCING = 0.12  # Output that needs real daylight, as a share of the rating.
_DEAD_W_M2_AT_RATING = 200  # A fifth of the irradiance that the output implies. No other plane gets so little.
_HIGH_SUN_UP, _MIDDAY_SHARE = np.sin(np.radians(20)), 0.9  # In winter, a share of the height at noon must do.
_NO_SKY_W_M2 = 2  # Even under a thunderstorm, a high sun gives more than this.
_DARKEST_SKY_W_M2, _DARKEST_SKY_SLOTS = 6, 10  # And for hours on end, it gives more than this.
_STUCK_WITHIN_W_M2, _STUCK_ABOVE_W_M2, _STUCK_SLOTS, _STUCK_RECORDS = 0.01, 12, 8, 3
_OUTPUT_MOVES = 0.05  # A share of the rating. A working sensor follows such a change.
_LEAST_FAULTY_SLOTS = 6  # Less may be a cloud or a bird over the sensor.
_MOST_OF_DAY = 0.5  # A day counts as lost if this share of it is.
_ALIVE_W_M2 = 100  # More than any offset.


@dataclass(frozen=True, kw_only=True)
class FailedSensor(Evidence):
    """`stake` counts the days that had no usable irradiance. "dark" means that the array gave nothing either."""

    failure: Failure
    faulty_h: float


@dataclass
class State:
    has_read: bool = False
    failed: Streak = field(default_factory=Streak)
    failure: Failure = "dead"
    faulty_h: float = 0
    days_lost: float = 0


def check(state: State, day: Day) -> tuple[Floats, FailedSensor | None]:
    """Return the irradiance that can be trusted, and what is wrong with the rest."""
    if not state.has_read and np.isnan(day.poa).all():
        return day.poa, None
    poa, stuck = day.poa, _stuck(day)
    producing = day.output > _PRODUCING
    high = day.up > min(_HIGH_SUN_UP, _MIDDAY_SHARE * day.noon_up)
    dark = (day.up > _HIGH_SUN_UP) & (poa < _NO_SKY_W_M2)
    dark |= short.long_runs(high & (poa < _DARKEST_SKY_W_M2), _DARKEST_SKY_SLOTS) & (day.noon_up > _HIGH_SUN_UP / 2)
    failures: dict[Failure, Bools] = {
        "dead": (producing & (poa < _DEAD_W_M2_AT_RATING * day.output)) | (dark & (day.output > _PRODUCING / 4)),
        "missing": producing & np.isnan(poa) & state.has_read,
        "stuck": stuck,
    }
    failures["dark"] = dark & ~failures["dead"]
    faulty = np.logical_or.reduce(list(failures.values())) & ~day.in_maintenance
    is_alive = bool(((poa > _ALIVE_W_M2) & ~faulty).any())
    state.has_read |= is_alive
    if faulty.sum() >= (1 if state.failed.days and not is_alive else _LEAST_FAULTY_SLOTS):
        _extend(state, day, failures, faulty, is_alive)
        faulty = faulty | (poa < _STUCK_ABOVE_W_M2)  # At dawn and dusk, a dead sensor only looks right.
    elif is_alive:
        state.failed.end()
    poa = np.where(faulty | day.in_maintenance, np.nan, poa)
    if not state.failed.days:
        return poa, None
    failed = FailedSensor(**state.failed.span, stake=state.days_lost, failure=state.failure, faulty_h=state.faulty_h)
    return poa if is_alive else UNKNOWN, failed


def _extend(state: State, day: Day, failures: dict[Failure, Bools], faulty: Bools, is_alive: bool) -> None:
    failure = max(failures, key=lambda name: failures[name].sum())
    if not state.failed.days:
        state.faulty_h = state.days_lost = 0
    if not state.failed.days or state.failure == "dark":
        state.failure = failure
    state.failed.extend(day.span_s(faulty))
    state.faulty_h += SLOT_H * float(faulty.sum())
    share = float(day.daylight_shares[faulty].sum()) if is_alive or not day.is_finished else 1
    state.days_lost += share * (share >= _MOST_OF_DAY)


def _stuck(day: Day) -> Bools:
    """Return the slots in which irradiance stays the same while the output changes or the sun rises or sets."""
    same = (np.abs(day.poa[1:] - day.poa[:-1]) < _STUCK_WITHIN_W_M2) & (day.poa[1:] > _STUCK_ABOVE_W_M2)
    least = max(_STUCK_SLOTS, _STUCK_RECORDS * day.record_slots)
    stuck = NO_SLOTS.copy()
    for run in short.runs(same) if same.sum() >= least - 1 else ():
        slots = slice(run.start, run.stop + 1)
        output, up = short.known(day.output[slots]), day.up[slots]
        moves = (len(output) and np.ptp(output) > _OUTPUT_MOVES) or (up.min() < 0 and up.max() > _HIGH_SUN_UP)
        stuck[slots] |= bool(moves) and slots.stop - slots.start >= least
    return stuck
