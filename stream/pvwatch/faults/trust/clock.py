"""Find a logger's clock that is offset from the sun.

Clouds, hills and faults only shorten a day. A wrong clock moves both of its ends the same way, day after day.
"""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.day import SLOT_S, SLOTS, Day
from pvwatch.faults.evidence import Evidence, Streak

DAYS_TO_CONFIRM = 2  # One odd day may be weather, or a stray reading.
_LEAST_SHIFT_S, _LEAST_END_SHIFT_S = 35 * 60, 20 * 60  # Twilight varies by less.
_USUAL_TWILIGHT_S = 15 * 60  # The usual time from sunrise until irradiance is measurable.
_INTO_NIGHT_S = 25 * 60  # Daylight so far beyond sunrise or sunset needs no comparison with earlier days.
_LEAST_PEAK_SUNS = 0.15  # A darker day has no sharp ends.
_LIT_SUNS = 0.02  # Skylight, just after sunrise.
_BODY_SHARE = 0.25  # A run of readings belongs to the day only if it reaches this share of the peak.
_MOST_COS_SUNRISE = 0.85  # Near the polar day and night, sunrise is too slow to be timed.
_MOST_TICK_H = 0.05  # In hours at the rating. A coarser energy meter does not show when output begins and ends.
_LEAST_PAST_DAYS, _PAST_DAYS = 3, 15


@dataclass(frozen=True, kw_only=True)
class ShiftedClock(Evidence):
    ahead_min: float


@dataclass
class State:
    dawns_s: list[float] = field(default_factory=list)  # When recent days began, from sunrise.
    dusks_s: list[float] = field(default_factory=list)  # When they ended, from sunset.
    shifts_s: list[float] = field(default_factory=list)  # Of the latest days of the streak.
    streak: Streak = field(default_factory=Streak)

    @property
    def ahead_slots(self) -> int:
        return round(median(self.shifts_s) / SLOT_S) if self.shifts_s else 0


def check(state: State, day: Day) -> ShiftedClock | None:
    if day.is_finished and (ends_s := _ends_s(day)):
        _follow(state, day, *ends_s)
    if state.streak.days < DAYS_TO_CONFIRM:
        return None
    return ShiftedClock(**state.streak.span, stake=state.streak.days, ahead_min=state.ahead_slots * SLOT_S / 60)


def _follow(state: State, day: Day, dawn_s: float, dusk_s: float) -> None:
    has_past = len(state.dawns_s) >= _LEAST_PAST_DAYS
    late_dawn_s = dawn_s - (median(state.dawns_s) if has_past else _USUAL_TWILIGHT_S)
    late_dusk_s = dusk_s - (median(state.dusks_s) if has_past else -_USUAL_TWILIGHT_S)
    shift_s = (late_dawn_s + late_dusk_s) / 2
    # One end moves out into the night, which no weather can do. The other moves in.
    outward_s, inward_s = (late_dusk_s, late_dawn_s) if shift_s > 0 else (-late_dawn_s, -late_dusk_s)
    into_night_s = dusk_s if shift_s > 0 else -dawn_s
    is_shifted = abs(shift_s) >= _LEAST_SHIFT_S and min(outward_s, inward_s) >= _LEAST_END_SHIFT_S
    is_shifted &= into_night_s > (0 if has_past else _INTO_NIGHT_S) + day.step_min * 60 / (4 if has_past else 2)
    if is_shifted:
        if shift_s * state.ahead_slots < 0:
            _end(state)
        state.streak.extend(day.span_s(day.up > 0))
        # Cloud at the inward end exaggerates the shift, so the outward end bounds it.
        bounded_s = float(np.sign(shift_s)) * min(abs(shift_s), outward_s + _LEAST_END_SHIFT_S)
        state.shifts_s = [*state.shifts_s[-_PAST_DAYS:], bounded_s]
        return
    if state.streak.days:
        ahead_s = median(state.shifts_s)
        still_inward_s = late_dawn_s if ahead_s > 0 else -late_dusk_s
        if still_inward_s > abs(ahead_s) / 2 and state.streak.days >= DAYS_TO_CONFIRM:
            return
        _end(state)
    if abs(shift_s) < _LEAST_SHIFT_S or into_night_s < 0:
        state.dawns_s, state.dusks_s = [*state.dawns_s[-_PAST_DAYS:], dawn_s], [*state.dusks_s[-_PAST_DAYS:], dusk_s]


def _end(state: State) -> None:
    state.streak.end()
    state.shifts_s = []


def _ends_s(day: Day) -> tuple[float, float] | None:
    """Return when daylight began, from sunrise, and when it ended, from sunset, or None if that is unclear."""
    cos_sunrise = -np.tan(day.latitude) * np.tan(day.declination)
    has_sensor = np.fmax.reduce(day.poa) > 1000 * _LEAST_PEAK_SUNS and np.fmin.reduce(day.poa) < 1000 * _LIT_SUNS
    suns = (
        day.poa / 1000 if has_sensor and not day.is_modelled else day.output
    )  # A sensor wakes earlier than an inverter.
    if suns is day.output and (day.tick_wh > _MOST_TICK_H * day.rating_w).any():
        return None
    peak = np.fmax.reduce(suns)
    if not peak > _LEAST_PEAK_SUNS or abs(cos_sunrise) > _MOST_COS_SUNRISE:
        return None
    body = [run for run in short.runs(suns > _LIT_SUNS) if suns[run].max() > _BODY_SHARE * peak]
    first, last = body[0].start, body[-1].stop - 1
    before_s, after_s = _lit_s(day, suns, first, 1), _lit_s(day, suns, last, -1)
    if np.isnan(before_s + after_s):
        return None
    half_day_s = float(np.arccos(cos_sunrise)) / (2 * np.pi) * DAY_S
    dawn_s = day.grid_s + (first + day.record_slots) * SLOT_S - before_s
    dusk_s = day.grid_s + (last + 1 - day.record_slots) * SLOT_S + after_s
    return dawn_s - day.noon_s + half_day_s, dusk_s - day.noon_s - half_day_s


def _lit_s(day: Day, suns: Floats, slot: int, inward: int) -> float:
    """Return for how long the day's outermost record was lit, assuming a linear ramp. NaN if the readings break off."""
    inner = slot + inward * day.record_slots
    if not 0 < slot < SLOTS - 1 or not 0 <= inner < SLOTS:
        return np.nan
    if np.isnan(suns[slot - inward]) and suns[slot] > _BODY_SHARE * np.fmax.reduce(suns):
        return np.nan
    ratio = suns[slot] / max(suns[inner], suns[slot])
    return float(min(ratio + np.sqrt(ratio**2 + ratio), 1)) * day.record_slots * SLOT_S
