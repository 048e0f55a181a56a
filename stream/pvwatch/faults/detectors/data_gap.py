"""Find daylight without a power reading, at a time when the array usually reports one."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch._util.dates import DAY_S
from pvwatch.faults.day import SLOT_S, SLOTS, Day
from pvwatch.faults.detectors.habit import Habit
from pvwatch.faults.evidence import Evidence
from pvwatch.plant.sites import Thresholds

_MIN_SUN_UP, _LEAST_SUN_UP, _MIDDAY_SHARE = np.sin(np.radians(12)), 0.05, 0.7
_USUAL_SHARE, _MOSTLY = 0.9, 0.5  # Of days, on which a slot has a reading.
_BRIGHT_SUNS, _DARK_SUNS = 0.25, 0.06  # Many inverters stop reporting in the dark.
_LATE_STEPS = 1.4  # One missing record is no gap. The next is late once another logging interval has passed.
_SLEEPERS_WAIT_MIN = 300  # For a logger that is off with its inverter, which a dark sky may explain.
_AROUND_THE_CLOCK_S = 0.85 * DAY_S
_LEAST_LEARNING_SHARE = 0.1
_LEARNED_PRESENT, _LEARNED_ABSENT = 0.04, 0.12  # The weight of one day in a slot's share of readings.
_NEAR_LIMIT = 0.85  # The last quarter of an hour includes the rise to the limit.
_ALWAYS_DUE_S = 5400  # This close to noon, no shadow excuses a logger.


@dataclass(frozen=True, kw_only=True)
class Gap(Evidence):
    silent_daylight_h: float
    in_sunshine: bool
    is_habit: bool  # It is no longer than the array's recent gaps.
    sleeps_with_inverter: bool


@dataclass
class OpenGap:
    start_s: int
    seen_s: int = 0
    missed_min: int = 0
    stake: float = 0
    in_sunshine: bool = False
    is_proven: bool = False


@dataclass
class State:
    heard_s: int = 0
    step_min: float = 1
    days: int = 0
    around_the_clock: float = 1  # The share of days on which the logger also reports at night.
    reporting_share: Floats = field(default_factory=lambda: np.ones(SLOTS))  # How often each slot has a reading.
    habit: Habit = field(default_factory=Habit)
    gap: OpenGap | None = None
    held_output: float = 0  # The limit at which a device that reports only on change has last been silent.

    @property
    def sleeps(self) -> bool:
        """Return whether the logger is off at night, with its inverter."""
        return self.around_the_clock < _MOSTLY


def detect(state: State, day: Day, suns: Floats, limits: Thresholds) -> list[Gap]:
    """`suns` is the irradiance by any reference, over 1000 W/m², or NaN."""
    is_first_day, found = not state.heard_s, []
    state.step_min = day.step_min if day.has_readings else state.step_min
    least_min = max(limits.alert_silence_min - state.step_min, _LATE_STEPS * state.step_min)
    starts_s, stops_s = [day.start_s, *day.runs[:, 2].tolist()], [*day.runs[:, 1].tolist(), day.stop_s]
    for place, (start_s, stop_s) in enumerate(zip(starts_s, stops_s, strict=True)):
        is_last = place == len(day.runs)
        if is_last and _may_be_held(state, day):
            break
        if state.heard_s and stop_s - start_s >= 60 * (1 if state.gap or is_last else least_min):
            _extend(state, day, suns, range(start_s, stop_s, 60), least_min)
        if (gap := state.gap) and gap.is_proven:
            found.append(_evidence(state, gap, None if is_last else stop_s))
            if not is_last:
                state.habit.note(gap.start_s, stop_s, gap.missed_min)
        if not is_last:
            state.gap, state.heard_s = None, starts_s[place + 1]
    if (is_held := (day.held > 0) & (day.output > 0)).any():
        state.held_output = float(day.output[is_held].max())
    if day.is_finished and len(day.runs) and not is_first_day:  # The first day may have begun at any hour.
        _learn_hours(state, day)
    return found


def _may_be_held(state: State, day: Day) -> bool:
    """Return whether the device has fallen silent at its limit, as it does. Its next reading or the night will tell."""
    if day.is_finished or not state.held_output:
        return False
    return bool((day.output[~np.isnan(day.output)][-1:] > _NEAR_LIMIT * state.held_output).any())


def _evidence(state: State, gap: OpenGap, end_s: int | None) -> Gap:
    return Gap(
        start_s=gap.start_s,
        seen_s=gap.seen_s,
        end_s=end_s,
        stake=gap.stake,
        silent_daylight_h=gap.missed_min / 60,
        in_sunshine=gap.in_sunshine,
        is_habit=state.habit.covers(gap.start_s, gap.missed_min),
        sleeps_with_inverter=state.sleeps,
    )


def _extend(state: State, day: Day, suns: Floats, silent_s: range, least_min: float) -> None:
    minute_s = np.arange(silent_s.start, silent_s.stop, silent_s.step)
    slots = day.slots_at(minute_s)
    is_missed = _is_due(state, day, suns)[slots]
    if not is_missed.any():
        return
    minute_s, slots = minute_s[is_missed], slots[is_missed]
    gap = state.gap = state.gap or OpenGap(int(minute_s[0]))
    gap.seen_s, gap.missed_min = int(minute_s[-1]) + 60, gap.missed_min + len(minute_s)
    gap.stake += float(day.daylight_shares[slots].sum()) * 60 / SLOT_S
    gap.in_sunshine |= bool(
        (suns[slots] > _BRIGHT_SUNS).sum() >= least_min or np.fmax(suns, day.output)[slots[0] - 1] > _BRIGHT_SUNS
    )
    may_sleep = state.sleeps and not gap.in_sunshine
    gap.is_proven |= gap.missed_min >= (max(least_min, _SLEEPERS_WAIT_MIN) if may_sleep else least_min)


def _is_due(state: State, day: Day, suns: Floats) -> Bools:
    is_high = day.up > max(min(_MIN_SUN_UP, _MIDDAY_SHARE * day.noon_up), _LEAST_SUN_UP)
    is_usual = (state.reporting_share > _USUAL_SHARE) | ((suns > _BRIGHT_SUNS) & (state.reporting_share > _MOSTLY))
    is_asleep = (suns < _DARK_SUNS) & state.sleeps
    due: Bools = is_high & is_usual & ~is_asleep & ~day.in_maintenance
    return due


def _learn_hours(state: State, day: Day) -> None:
    """Learn when the array starts and stops reporting, so that a mountain's shadow is not taken for a data gap."""
    state.days += 1
    is_whole = (day.runs[:, 2] - day.runs[:, 1]).sum() > _AROUND_THE_CLOCK_S
    state.around_the_clock += max(1 / state.days, _LEAST_LEARNING_SHARE) * (is_whole - state.around_the_clock)
    if (state.sleeps and day.runs[0, 1] < day.noon_s < day.runs[-1, 2]) or is_whole:
        time_s = day.time_s
        reported = (time_s > day.runs[0, 1]) & (time_s < day.runs[-1, 2])
        absent_share = max(_LEARNED_ABSENT, 1 / (1 + state.days)) * (np.abs(time_s - day.noon_s) > _ALWAYS_DUE_S)
        state.reporting_share += np.where(reported, _LEARNED_PRESENT, absent_share) * (reported - state.reporting_share)
