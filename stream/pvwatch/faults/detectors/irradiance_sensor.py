"""Detect an `irradiance_sensor` that is dead, missing or stuck. Other detectors find one that is soiled or shaded."""

from functools import reduce

import numpy as np

from pvwatch._util.columns import Bools, Floats, run_starts
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.state import Watch

_LEAST_HOURS = 1.5
_STUCK_HOURS = 2.0
_CLEAR_OUTPUT_SHARE = 0.12
_DEAD_W_M2 = 12
_HIGH_SUN_UP = np.sin(np.radians(20))


def look(watch: Watch, day: Day) -> None:
    if "lag" in watch.memory.open:
        return
    working = ~day.in_maintenance(day.time_s, day.reach_s)
    output = day.power_w / day.rating_w
    producing, high = working & (output > _CLEAR_OUTPUT_SHARE), day.up > _HIGH_SUN_UP
    dead = producing & (day.poa < 200 * output)
    # Even the darkest day does not stay under 1 W/m², unless snow covers the sensor.
    if day.is_finished and (day.poa[high] < 1).all() and day.hours[high].sum() > 4:
        dead |= high & working
    findings = {
        "has read almost nothing while the sun was up": dead,
        "has sent nothing while the array produced": producing & np.isnan(day.poa) & ("had_poa" in watch.memory.notes),
        "has been stuck on one value": _stuck(day, working, output),
    }
    faulty = reduce(np.logical_or, findings.values())
    if faulty.any() and (day.hours[faulty].sum() >= _LEAST_HOURS or "pyranometer" in watch.memory.open):
        finding = max(findings, key=lambda text: day.hours[findings[text]].sum())
        alert = watch.report("pyranometer", "irradiance_sensor", day.span_s(faulty), rejoin_s=7 * 86_400)
        past = finding.replace("has been", "{was}").replace("has read", "read").replace("has sent", "sent")
        alert.finding = f"the irradiance sensor {past} {{when}}; PR is wrong or unknown for that time"
        alert.evidence["faulty_h"] = float(alert.evidence.get("faulty_h", 0)) + float(day.hours[faulty].sum())
        day.trusted &= ~faulty & ~(day.poa < _DEAD_W_M2)
    elif (day.poa > 100).any() and np.ptp(day.poa[day.poa > -np.inf]) > 20:
        watch.memory.notes["had_poa"] = 1
        watch.resolve("pyranometer")
    else:
        day.trusted &= "pyranometer" not in watch.memory.open
    day.trusted &= ~faulty


def _stuck(day: Day, working: Bools, output: Floats) -> Bools:
    """Return a mask of the samples whose irradiance stays exactly the same while the output changes or the sun sets."""
    stuck = np.zeros(len(day.poa), dtype=bool)
    same = short.steps(day.poa) == 0
    if not (same & (day.poa[1:] > _DEAD_W_M2)).any():
        return stuck
    run = np.cumsum(run_starts(np.append(0, np.cumsum(~same))))
    for number in np.unique(run[1:][same & (day.poa[1:] > _DEAD_W_M2)]):
        rows = (run == number) & working
        seen = output[rows & ~np.isnan(output)]
        moves = (len(seen) and np.ptp(seen) > 0.05) or (day.up[rows] < 0).any()
        stuck |= rows & bool(rows.sum() >= 3 and day.hours[rows].sum() >= _STUCK_HOURS and moves)
    return stuck
