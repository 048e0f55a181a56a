"""Detect a step in the performance index: `string_loss`, a wrong `irradiance_sensor`, `low_pr` or `high_pr`."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.faults import short
from pvwatch.faults.alerts import Alert
from pvwatch.faults.baseline import LEVEL_SHARE, PLAUSIBLE_LEVEL, WEAK_LEVEL, scatter
from pvwatch.faults.day import Day
from pvwatch.faults.detectors import snow, soiling
from pvwatch.faults.state import Watch
from pvwatch.plant.alert_kinds import Kind

_NAMEPLATE_LOSS = 0.7  # The loss that is a fault on the first day. Some healthy plants have a PR of only 0.5.
_FIRST_DAYS_CHANGE, _SECOND_WEEK_CHANGE = 0.35, 0.15
_BRIGHT_KWH_M2 = 4.0
_MOST_WEATHER_ERROR = 0.04  # Capped, or an erratic fault would hide in its own scatter.
_CLEAR_LOSS = 0.1
_MOST_STRINGS_LOSS = 0.85
_YOUNG_S = 10 * 86_400
_STEADY_WITHIN = 0.04
_ADOPT_HIGH_AFTER_DAYS = 30
_COUNTS = ["", "", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"]


@dataclass(frozen=True)
class Reading:
    """One day's performance index. `change` is that index as a multiple of the array's recent index."""

    change: float
    sigma: float
    is_steady: bool
    rows: Bools


def measure(watch: Watch, day: Day) -> Reading | None:
    # Clipped samples give only a lower bound for the index.
    ceiling_w = watch.normal.ceiling_w(day)
    clipped = (day.potential_w > 0.95 * ceiling_w) & (day.power_w > 0.93 * ceiling_w) & (watch.normal.days > 0)
    rows = day.unexplained & ~clipped
    if (below := rows & (day.potential_w < 0.95 * ceiling_w)).sum() >= 4:
        rows = below
    if rows.sum() < 2 or not day.is_fit:
        return None
    share = day.power_w[rows] / day.potential_w[rows]
    shade = (day.shade_allowance + day.shade_relief)[rows]
    variance = day.sigma[rows] ** 2 + (shade.clip(0, 0.3) / 2) ** 2
    weight = day.hours[rows] / variance
    order = share.argsort()
    change = float(share[order[weight[order].cumsum().searchsorted(weight.sum() / 2)]])
    scale = np.sqrt(variance) * max(change, 0.3)
    weight *= (1 - np.minimum(((share - change) / (5 * scale)) ** 2, 1)) ** 2
    change = short.average(share, weights=weight)
    insolation = day.kwh(day.poa, day.trusted & (day.poa > 0))
    # A scatter that is estimated from few samples is itself uncertain.
    spread = scatter(share) / max(change, 0.3) * (1 + 8 / len(share))
    total = weight.sum()
    error = max(0.5 / np.sqrt(total), min(spread * np.sqrt(weight.dot(weight)) / total, _MOST_WEATHER_ERROR))
    sigma = np.hypot(watch.normal.day_sigma * max(_BRIGHT_KWH_M2 / insolation, 1) ** 0.5, error)
    excess = (np.abs(share - change) - 2 * scale - shade).clip(0)
    is_steady = short.average(excess, weights=day.potential_w[rows]) < _STEADY_WITHIN * max(change, 0.3)
    return Reading(max(change, 0.005), float(sigma), bool(is_steady), rows)


def look(watch: Watch, day: Day, reading: Reading) -> bool:
    """Update the index and its alert from the day's reading, and return whether the baseline may learn from the day."""
    normal, memory, limits = watch.normal, watch.memory, watch.limits
    mistaken = memory.suspected.pop("mistaken", None)
    if normal.days == 0 and "level" not in memory.open and reading.change > 1 - _NAMEPLATE_LOSS:
        normal.level *= reading.change
        day.potential_w = day.potential_w * reading.change
        return True
    least = limits.alert_min_change
    if not watch.is_trained:
        least = max(
            least, _FIRST_DAYS_CHANGE if 2 * normal.days < limits.alert_min_baseline_days else _SECOND_WEEK_CHANGE
        )

    # Days that deviate in the same direction are pooled, so that a small loss is found in dull weather too.
    step, trail = float(np.log(reading.change)), memory.trails.setdefault("level", [])
    if trail and (
        step * trail[0] < 0 or abs(step) < max(least / 2, 1.5 * reading.sigma) or abs(step) > 2 * abs(trail[-2])
    ):
        trail.clear()
    if not trail:
        memory.suspected["level"] = Alert(id="", kind="low_pr", start_s=day.span_s(reading.rows)[0], seen_s=0)
    trail += [step, reading.sigma**-2]
    steps, weights = np.array(trail[::2]), np.array(trail[1::2])
    mean = short.average(steps, weights=weights)
    is_sure = abs(mean) * np.sqrt(weights.sum() / (1 + 0.3 * (len(steps) - 1))) >= limits.alert_sigmas
    undoes_fault = abs(mean + np.log(watch.fault_share)) < 0.5 * abs(np.log(watch.fault_share))
    least *= 2 if snow.is_about(watch, day) else 1
    # A single day needs a larger change. Soiling may also have grown since the index was last measured.
    least *= 1.25 if len(steps) == 1 else 1
    least += soiling.unseen_slide(watch, day) * (mean < 0)
    if abs(np.expm1(mean)) >= least * (0.6 if undoes_fault else 1) and (is_sure or undoes_fault):
        trail.clear()
        _jump(watch, day, reading, float(np.exp(mean)), mistaken)
        learns = False
    elif abs(step) > max(least / 2, 2 * reading.sigma) and len(steps) < 3 and watch.is_trained:
        memory.suspected["level"].lose(day.number, day.kwh(day.expected_w - day.power_w, day.unexplained))
        learns = False
    else:
        trail.clear()
        share = max(1 / (normal.days + 1), LEVEL_SHARE * min(normal.day_sigma / reading.sigma, 1) ** 2)
        # An index that has lagged behind for days catches up at once.
        normal.level *= float(np.exp(share * step if len(steps) < 3 else 0.8 * mean))
        memory.notes["level_day"] = day.number
        observed = 1.25 * min(abs(step), 3 * reading.sigma) * normal.day_sigma / reading.sigma
        normal.day_sigma += max(1 / (normal.days + 3), 1 / limits.alert_baseline_days) * (observed - normal.day_sigma)
        normal.day_sigma = max(normal.day_sigma, 0.004)
        learns = reading.is_steady or not watch.is_trained
    _keep_open_alert(watch, day, reading)
    return learns and watch.fault_share <= 1


def _jump(watch: Watch, day: Day, reading: Reading, change: float, mistaken: Alert | None) -> None:
    memory, normal = watch.memory, watch.normal
    suspected, share = memory.suspected.pop("level"), watch.fault_share * change
    if "level" not in memory.open:
        # Falling back after a rise of a day or two is not a loss.
        usual = median(memory.trails.get("levels") or [normal.level])
        memory.notes["level_before"] = min(usual, normal.level) if change < 1 else max(usual, normal.level)
    normal.level *= change
    if _is_young(watch):
        share = normal.level / memory.notes["level_before"]
    memory.notes["level_day"] = day.number
    day.potential_w = day.potential_w * change
    if change > 1:
        share = soiling.after_cleaning(watch, share) if share > 1 else share
    share, was_open = soiling.within_past(watch, share), "level" in memory.open
    if was_open:
        # The fault is over if the index is back near its healthy value, or past it.
        was_low = watch.fault_share < 1
        near = np.clip(0.6 * abs(watch.fault_share - 1), *watch.limits.alert_min_change * np.array([0.6, 1.2]))
        if abs(share - 1) < near or (share < 1) != was_low:
            watch.resolve("level", suspected.start_s)
    memory.notes["fault_share"] = share
    if "level" in memory.open:
        return
    if abs(share - 1) < watch.limits.alert_min_change * (1.6 if was_open else 1) or (
        share > 1 and not watch.is_trained
    ):
        del memory.notes["fault_share"]
        if was_open and "soiling" not in memory.open:
            soiling.accept_level(watch)
        return

    # What looked like evening shading or snow yesterday may have been the start of this fault.
    if first_sign := mistaken or watch.take_back(
        "shade" if share < 1 else "sensor_shade", suspected.start_s - 2 * 86_400
    ):
        first_sign.end_s, first_sign.closed_day, first_sign.evidence = None, None, {}
        watch.adopt("level", first_sign)
    kind, earlier = _name(watch, day, reading, change), memory.lately.get("level")
    rejoin_s = 3 * 86_400 * (earlier is not None and earlier.kind == kind)
    alert = watch.report("level", kind, (suspected.start_s, day.span_s(reading.rows)[1]), rejoin_s)
    alert.kind, alert.lost_kwh = kind, alert.lost_kwh | (suspected.lost_kwh if share < 1 else {})
    alert.evidence["days"] = 0


def _is_young(watch: Watch) -> bool:
    """Return whether the fault is recent enough to be measured against the index before it, despite the seasons."""
    alert = watch.memory.open.get("level")
    return alert is None or alert.seen_s - alert.start_s < _YOUNG_S


def _name(watch: Watch, day: Day, reading: Reading, change: float) -> Kind:
    alike = [abs(np.log(other / change)) < 0.4 * abs(np.log(change)) for other in day.others]
    together = bool(alike) and all(alike)
    # On a clear day, the usual clear-sky irradiance shows whether the sensor or the array changed.
    lit = reading.rows & (day.poa > 300)
    clearness = np.quantile(day.poa[lit] / watch.normal.brightest_poa[day.slots[lit]].clip(1), 0.3) if lit.any() else 0
    if change > 1:
        was_weak = watch.normal.level / change < WEAK_LEVEL and watch.normal.level < PLAUSIBLE_LEVEL
        array_rose = clearness * change > 1.1 or (bool(alike) and not any(alike) and watch.array.weather is not None)
        return "irradiance_sensor" if together or not (was_weak or array_rose) else "high_pr"
    if clearness > 1.08 and abs(clearness * change - 1) < 0.07:
        return "irradiance_sensor"
    # One slightly low day can be due to weather, unless the peers did not share it.
    is_clear = change < 1 - _CLEAR_LOSS or bool(alike) or "level" in watch.memory.open
    is_clear &= change > 1 - _MOST_STRINGS_LOSS
    return "string_loss" if reading.is_steady and is_clear and not together and watch.normal.days > 0 else "low_pr"


def _keep_open_alert(watch: Watch, day: Day, reading: Reading) -> None:
    alert, notes = watch.memory.open.get("level"), watch.memory.notes
    if alert is None:
        watch.memory.trails["levels"] = [*watch.memory.trails.get("levels", [])[-8:], watch.normal.level]
        return
    if _is_young(watch):
        notes["fault_share"] = watch.normal.level / notes["level_before"]
    # The index follows the seasons during a fault. If it rises past the array's best, the fault has faded.
    notes["fault_share"] = soiling.within_past(watch, watch.fault_share)
    days = alert.evidence["days"] = float(alert.evidence["days"]) + 1
    is_new_normal = alert.kind == "high_pr" and days > _ADOPT_HIGH_AFTER_DAYS and watch.normal.level < PLAUSIBLE_LEVEL
    if abs(watch.fault_share - 1) < 0.6 * watch.limits.alert_min_change or is_new_normal:
        watch.resolve("level", day.span_s(reading.rows)[0])
        if not alert.finding:  # The alert ended on the day on which it opened.
            watch.withdraw(watch.memory.lately.pop("level"))
        del notes["fault_share"]
        soiling.accept_level(watch, as_best=is_new_normal)
        return
    if alert.kind == "low_pr" and 2 <= days <= 4 and reading.is_steady and abs(reading.change - 1) < 0.04:
        alert.kind = _name(watch, day, reading, watch.fault_share)
    alert.seen_s = day.span_s(reading.rows)[1]
    alert.evidence["change"] = change = watch.fault_share - 1
    alert.evidence["expected_pr"] = watch.normal.level / watch.fault_share
    alert.finding = _finding(alert.kind, change)
    if alert.kind != "irradiance_sensor" and change < 0:
        watch.grade(alert, -change)


def count_loss(watch: Watch, day: Day) -> None:
    """Add the day's lost energy to a lasting fault's alert, even if the day is too dull to evaluate."""
    alert = watch.memory.open.get("level")
    if alert and alert.kind != "irradiance_sensor" and watch.fault_share < 1:
        lost_w = (watch.healthy_w(day) - day.potential_w).clip(0)
        alert.lose(day.number, day.kwh(lost_w, day.trusted & (day.power_w > 0)))


def _finding(kind: Kind, change: float) -> str:
    if kind == "irradiance_sensor":
        reads = 1 / (1 + change) - 1
        cause = "soiled, shaded or misaligned" if reads < 0 else "misaligned or was replaced"
        error = f"{abs(reads):.0%} too {'low' if reads < 0 else 'high'}"
        return f"the irradiance sensor read {error} {{when}}, as when it is {cause}"
    seen = f"output {{was}} {abs(change):.0%} {'below' if change < 0 else 'above'} expected"
    if kind != "string_loss":
        return f"{seen} {{when}}, for no clear cause"
    strings = round(-1 / change)
    is_whole = 2 <= strings < len(_COUNTS) and abs(1 / strings + change) < 0.1 / strings
    what = f"one string of {_COUNTS[strings]} is" if is_whole else "strings are"
    return f"{seen} at all hours {{when}}, as when {what} open"
