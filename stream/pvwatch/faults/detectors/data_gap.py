"""Detect `no_data`: no power reading at a time of day at which the array usually reports one."""

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults.day import SLOT_OFFSETS_S, Day
from pvwatch.faults.state import Watch

_MIN_SUN_UP = np.sin(np.radians(12))
_USUAL_SHARE = 0.9
_BRIGHT_W_M2, _DARK_W_M2 = 250, 60  # Many inverters stop reporting in the dark.
_SLEEPERS_WAIT_MIN = 300
_REJOIN_S = 2 * 3600


def look(watch: Watch, day: Day) -> None:
    notes = watch.memory.notes
    is_first_day = "heard_s" not in notes
    if len(day.step_min):
        notes["step_min"] = float(day.step_min.max())
    starts_s, stops_s = [day.start_s, *day.runs[:, 2].tolist()], [*day.runs[:, 1].tolist(), day.stop_s]
    # One missing record raises no alert. The next record is late once another logging interval has passed.
    step_min = notes.get("step_min", 1)
    least_min = max(watch.limits.alert_silence_min - step_min, 1.4 * step_min)
    for index, (start_s, stop_s) in enumerate(zip(starts_s, stops_s, strict=True)):
        if "heard_s" in notes and stop_s - start_s >= 60 * (1 if "silence" in watch.memory.open else least_min):
            minute_s = np.arange(start_s, stop_s, 60.0)
            missed_s = minute_s[_should_report(watch, day, minute_s + 30)]
            wait_min = max(least_min, _sleepers_wait_min(watch, day, start_s))
            if len(missed_s) >= (1 if "silence" in watch.memory.open else wait_min):
                alert = watch.report("silence", "no_data", (int(missed_s[0]), int(missed_s[-1]) + 60), _REJOIN_S)
                alert.finding = "no power reading arrived in daylight {when}; its output is unknown"
                alert.evidence["silent_daylight_h"] = (
                    float(alert.evidence.get("silent_daylight_h", 0)) + len(missed_s) / 60
                )
        if index < len(day.runs):
            notes["heard_s"] = float(day.runs[index, 2])
            watch.resolve("silence", stop_s)
    # The first day may have begun at any hour.
    if day.is_finished and len(day.runs) and not is_first_day:
        notes["heard_days"] = notes.get("heard_days", 0) + 1
        around_the_clock = float((day.runs[:, 2] - day.runs[:, 1]).sum() > 0.85 * 86_400)
        wakeful = notes.get("wakeful", 1)
        notes["wakeful"] = wakeful + max(1 / notes["heard_days"], 0.1) * (around_the_clock - wakeful)
        if watch.sleeps_with_inverter or around_the_clock:
            _learn_hours(watch, day)


def _sleepers_wait_min(watch: Watch, day: Day, since_s: int) -> float:
    """Return the minutes to wait for a logger that is off with its inverter, as it may be in the dark or under snow."""
    poa, since = day.poa[~np.isnan(day.poa)], day.time_s[~np.isnan(day.poa)] > since_s
    if not watch.sleeps_with_inverter or (poa[~since][-1:] > _BRIGHT_W_M2).any():
        return 0
    snow = watch.memory.open.get("snow")
    if snow and day.start_s - snow.seen_s < 3 * 86_400:
        return np.inf
    return 0 if (poa[since][:1] > 2 * _BRIGHT_W_M2).any() else _SLEEPERS_WAIT_MIN


def _should_report(watch: Watch, day: Day, time_s: Floats) -> Bools:
    should = watch.memory.reporting_share[day.slot(time_s)] > _USUAL_SHARE
    if (known := ~np.isnan(day.poa)).any():
        sample = np.searchsorted(day.time_s + day.reach_s, time_s).clip(max=len(day.poa) - 1)
        is_covered = known[sample] & (np.abs(time_s - day.time_s[sample]) <= day.reach_s[sample])
        poa = np.where(is_covered, day.poa[sample], np.nan)
        should = (should | (poa > _BRIGHT_W_M2)) & ~(poa < _DARK_W_M2)
    high = day.sun_up(time_s) > max(min(_MIN_SUN_UP, 0.7 * day.noon_up), 0.05)
    return should & high & ~day.in_maintenance(time_s)


def _learn_hours(watch: Watch, day: Day) -> None:
    """Learn when the array starts and stops reporting, so that a mountain's shadow is not taken for a data gap."""
    slot_s = day.noon_s + SLOT_OFFSETS_S
    reported = (slot_s > day.runs[0, 1]) & (slot_s < day.runs[-1, 2])
    share = watch.memory.reporting_share
    share += np.where(reported, 0.04, 0.12 * (np.abs(slot_s - day.noon_s) > 5400)) * (reported - share)
