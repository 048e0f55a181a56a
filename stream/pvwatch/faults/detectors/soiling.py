"""Detect `soiling`: a slow decline of the performance index until rain or cleaning. A rise is a soiled sensor."""

from pvwatch.faults.baseline import PLAUSIBLE_LEVEL, WEAK_LEVEL
from pvwatch.faults.day import Day
from pvwatch.faults.state import Watch

# The largest daily changes by which the clean index and the best index follow the seasons.
_CLEAN_SINKS, _BEST_CLIMBS, _BEST_SINKS = 0.0004, 0.0006, 0.00003
_SEASONS_REACH = 0.04  # The most that the clean index sinks during an alert, so that it cannot absorb the soiling.
_SLIDE_BEGINS = 0.015
_WITHOUT_THERMOMETER = 1.5  # Widens the threshold, as the uncorrected index varies more with the seasons.
_MOST_DAYS = 200
_HELD_DAYS = 6  # The index must hold a value for this many days before it counts as clean.


def accept_level(watch: Watch, as_best: bool = False) -> None:
    """Take the recent performance index as that of the clean, healthy array."""
    notes, level = watch.memory.notes, watch.normal.level / watch.fault_share
    if as_best or "best_level" not in notes:
        notes["best_level"] = notes["clean_level"] = level
    notes["clean_level"] = min(level, notes["clean_level"])
    watch.memory.trails["slide"] = []


def after_cleaning(watch: Watch, share: float) -> float:
    """Return `share` for a sudden rise, or 1 if the index only returns to a value that it has had before."""
    notes = watch.memory.notes
    held_before = max(
        notes.get("clean_level", 0) * (1 + watch.limits.alert_min_change), notes.get("best_level", 0) * 1.025
    )
    level, dirt = watch.normal.level, 1 - notes.get("last_clean_share", 1)
    # An array that soils may never have been observed clean.
    if dirt > 2 * _SLIDE_BEGINS and held_before < level < min(held_before * (1 + dirt), PLAUSIBLE_LEVEL):
        notes["best_level"] = held_before = level
    return share if level > held_before else 1.0


def within_past(watch: Watch, share: float) -> float:
    """Return `share`, limited so that a loss counts from the best index at most and a gain from the clean index."""
    notes, level = watch.memory.notes, watch.normal.level
    if "best_level" not in notes:
        return share
    if share < 1:
        return min(max(share, level / (1.02 * notes["best_level"])), 1)
    return max(min(share, level / (0.97 * notes["clean_level"])), 1)


def clean_share(watch: Watch) -> float:
    """Return the soiling ratio: the performance index as a share of the clean index."""
    level = watch.normal.level / watch.fault_share
    return min(level / watch.memory.notes.get("clean_level", level), 1)


def unseen_slide(watch: Watch, day: Day) -> float:
    """Return the share that soiling may have taken since the index was last measured. It is more during a decline."""
    notes = watch.memory.notes
    is_sliding = clean_share(watch) < 1 - _SLIDE_BEGINS
    days = day.number - notes.get("level_day", day.number)
    return min(0.005 + 0.004 * days, 0.05) if is_sliding else min(0.001 * days, 0.015)


def look(watch: Watch, day: Day) -> None:
    memory, notes = watch.memory, watch.memory.notes
    level = watch.normal.level / watch.fault_share
    if not watch.is_trained or "clean_level" not in notes:
        accept_level(watch, as_best=True)
        return
    least = watch.limits.alert_min_soiling * (
        1 if "module_moved" in notes or "air_moved" in notes else _WITHOUT_THERMOMETER
    )
    least = max(least, 2.5 * watch.normal.day_sigma)
    _follow_sensor(watch, day, level, least)
    held = memory.trails["held"] = [*memory.trails.get("held", [])[1 - _HELD_DAYS :], level]
    if "soiling" not in memory.open:
        notes["clean_level"] = max(notes["clean_level"] * (1 - _CLEAN_SINKS), min(*held, notes["best_level"]))
        notes["lowest_clean_level"] = notes["clean_level"] * (1 - _SEASONS_REACH)
    else:
        notes["clean_level"] = max(notes["clean_level"] * (1 - _CLEAN_SINKS / 2), notes["lowest_clean_level"])

    loss, rows = 1 - level / notes["clean_level"], day.trusted & (day.power_w > 0)
    notes["last_clean_share"] = 1 - loss
    lost_kwh = day.kwh(day.expected_w, rows) * loss / (1 - loss)
    slide, alert = memory.trails["slide"], memory.open.get("soiling")
    if alert and (loss < 0.5 * least or loss < 0.35 * float(alert.evidence["most_loss"])):
        watch.resolve("soiling", day.span_s(rows)[0])
        accept_level(watch)
    elif alert or loss >= least:
        # The decline began after the last day on which the loss was still a small part of today's.
        slight = [index for index in range(0, len(slide), 3) if slide[index + 2] < 0.35 * loss]
        del slide[: max(slight, default=0)]
        start_s = day.start_s - (day.number - int(slide[0])) * 86_400 if slide else day.start_s
        alert = watch.report("soiling", "soiling", (start_s, day.span_s(rows)[1]))
        for number, kwh in zip((*slide[::3], day.number), (*slide[1::3], lost_kwh), strict=True):
            alert.lose(int(number), kwh)
        slide.clear()
        alert.evidence["most_loss"] = most = max(loss, float(alert.evidence.get("most_loss", 0)))
        alert.finding = f"output fell slowly to {most:.0%} below the clean array's {{when}}, likely from soiling"
    elif loss < _SLIDE_BEGINS:
        slide.clear()
    else:
        slide[:] = [*slide[-3 * _MOST_DAYS :], day.number, lost_kwh, loss]


def _follow_sensor(watch: Watch, day: Day, level: float, least: float) -> None:
    notes = watch.memory.notes
    if notes["best_level"] < min(level, WEAK_LEVEL):  # The first weeks may have been in winter shading.
        notes["best_level"] = level
    gain = level / notes["best_level"] - 1
    is_told = "level" in watch.memory.open and watch.memory.open["level"].kind == "irradiance_sensor"
    if (gain >= least and not is_told) or (gain > least / 2 and "dirty_sensor" in watch.memory.open):
        alert = watch.report("dirty_sensor", "irradiance_sensor", day.span_s(day.trusted))
        alert.evidence["most_gain"] = most = max(gain, float(alert.evidence.get("most_gain", 0)))
        alert.finding = (
            f"PR rose slowly to {most:.0%} above the array's best {{when}}, as when the irradiance sensor is soiled"
        )
        return
    watch.resolve("dirty_sensor")
    notes["best_level"] *= 1 + min(max(gain, -_BEST_SINKS), _BEST_CLIMBS)
