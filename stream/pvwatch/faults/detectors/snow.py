"""Detect `snow`: a large loss in cold weather that a steady fault does not explain."""

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.faults import short
from pvwatch.faults.alerts import Alert
from pvwatch.faults.day import Day
from pvwatch.faults.state import Watch

_FALLS_BELOW_C = 2.5
_LIES_BELOW_C = 7.0
_COVERED_MODULE_C = 3.0
_DULL = 0.62  # A day below this share of a clear day's insolation is cloudy enough for snowfall.
_LEAST_LOSS, _LEAST_LOSS_GOING_ON = 0.2, 0.08
_MOST_STRING_LOSS = 0.56
_LEAST_YIELD_H = 0.5
_REJOIN_S = 10 * 86_400  # One spell of winter weather is one alert.
_LINGERS_S = 5 * 86_400
_STEADY_DAYS = 3


def note_weather(watch: Watch, day: Day) -> None:
    """Record whether the day was sunny and how cold it was, for the following days."""
    lit = day.trusted & (day.poa > 0)
    clear = watch.normal.brightest_poa[day.slots[lit]] @ day.hours[lit]
    is_dull = not lit.any() or day.poa[lit] @ day.hours[lit] < _DULL * clear or day.poa[lit].max() < 250
    if not is_dull:
        watch.memory.notes["bright_day"] = day.number
    watch.memory.notes["coldest_c"] = _coldest_c(day)


def _coldest_c(day: Day) -> float:
    return float(
        np.fmin.reduce(np.where(np.isnan(day.temp_air), day.module_c - day.warming_k, day.temp_air), initial=99)
    )


def _is_cold(watch: Watch, day: Day) -> bool:
    coldest_c = _coldest_c(day)
    if "snow" in watch.memory.open:
        return coldest_c < _LIES_BELOW_C
    return coldest_c < _FALLS_BELOW_C or (coldest_c < _LIES_BELOW_C and watch.memory.notes.get("coldest_c", 99) < 0)


def is_about(watch: Watch, day: Day) -> bool:
    """Return whether there is snow on the array, or there was a few days ago and it is still cold."""
    earlier = watch.memory.lately.get("snow")
    lay = earlier is not None and day.start_s - earlier.seen_s < _LINGERS_S and _coldest_c(day) < _FALLS_BELOW_C
    return lay or "snow" in watch.memory.open


def claims_morning(watch: Watch, day: Day, rows: Bools) -> bool:
    """Return whether snow can explain the loss in `rows`: it starts at dawn, in the cold, after possible snowfall."""
    from_dawn = not (day.unexplained & (day.time_s < day.time_s[rows][0]) & (day.power_w > 0.9 * day.expected_w)).any()
    return from_dawn and _is_cold(watch, day) and _may_have_fallen(watch, day)


def _may_have_fallen(watch: Watch, day: Day) -> bool:
    return (
        is_about(watch, day)
        or watch.memory.notes.get("bright_day", day.number * (watch.normal.days == 0)) < day.number - 1
    )


def _stays_cold_in_sun(day: Day) -> bool:
    sunny = day.trusted & (day.poa > 450)
    return bool(sunny.any() and (day.temp_module[sunny] < _COVERED_MODULE_C).all())


def explains_no_output(watch: Watch, day: Day) -> bool:
    """Return whether snow explains no output since dawn. It needs evidence, since a dead inverter looks the same."""
    warm_modules = bool((day.temp_module > 15).any())
    return _is_cold(watch, day) and (_stays_cold_in_sun(day) or (_may_have_fallen(watch, day) and not warm_modules))


def give_way_to_outage(watch: Watch, day: Day) -> None:
    """Turn a snow alert into an outage if the cold is over and there has still been no output."""
    alert = watch.memory.open.get("snow")
    if alert and alert.evidence["least_loss"] == 1 and "outage" not in watch.memory.open and not _is_cold(watch, day):
        alert.kind, alert.evidence = "outage", {}
        watch.adopt("outage", watch.memory.open.pop("snow"))


def report(watch: Watch, day: Day, span_s: tuple[int, int], loss: float) -> Alert:
    # A logger that is off with its inverter stops reporting under snow, so that data gap was the first sign.
    silence = watch.memory.lately.get("silence")
    if silence and silence.end_s and span_s[0] - silence.end_s < 86_400 and watch.sleeps_with_inverter:
        watch.withdraw(watch.memory.lately.pop("silence"))
        span_s = silence.start_s, span_s[1]
    alert = watch.report("snow", "snow", span_s, _REJOIN_S)
    alert.evidence["most_loss"] = most = max(loss, float(alert.evidence.get("most_loss", 0)))
    alert.evidence["least_loss"] = min(loss, float(alert.evidence.get("least_loss", 1)))
    alert.evidence["coldest_c"] = coldest_c = min(_coldest_c(day), float(alert.evidence.get("coldest_c", 99)))
    alert.finding = (
        f"output {{was}} up to {most:.0%} below expected {{when}}, with lows of {coldest_c:.0f} °C, likely from snow"
    )
    return alert


def look(watch: Watch, day: Day) -> None:
    rows = day.unexplained & ~((watch.memory.shaded_slots[0, day.slots] > 0) & ("shade" in watch.memory.open))
    if not rows.any():
        return
    expected_kwh = day.kwh(day.expected_w, rows)
    lost_kwh = day.kwh((day.expected_w * (1 - day.shade_allowance.clip(0, 0.6)) - day.power_w).clip(0), rows)
    loss, is_open = lost_kwh / expected_kwh, "snow" in watch.memory.open
    is_large = (
        loss > _LEAST_LOSS_GOING_ON
        if is_open
        else loss > _LEAST_LOSS and lost_kwh > _LEAST_YIELD_H * day.rating_w / 1000
    )
    # Without a baseline, expected power comes from the nameplate, which may be far off.
    is_large &= watch.normal.days > 0 or loss > 0.7
    if is_large and _is_cold(watch, day) and _looks_like_snow(watch, day, rows, loss):
        alert = report(watch, day, day.span_s(rows), loss)
        alert.lose(day.number, day.kwh(day.expected_w - day.power_w, rows))
        trail = watch.memory.trails.setdefault("snow", [])
        trail[:] = [*trail[1 - _STEADY_DAYS :], loss] if is_open else [loss]
        if len(trail) < _STEADY_DAYS or np.ptp(trail) > 0.04 or loss > _MOST_STRING_LOSS:
            day.unexplained = np.zeros(len(rows), dtype=bool)
            return
    elif not (is_large and is_open and day.is_fit):
        if day.is_fit and (not is_open or watch.memory.open["snow"].seen_s < day.start_s):
            watch.resolve("snow")
        return
    # Snow melts. A loss that stays the same for days, or lasts into warm weather, was another fault all along.
    alert = watch.memory.open.pop("snow")
    alert.lost_kwh.pop(day.number, None)
    alert.end_s, alert.closed_day = alert.seen_s, day.number
    watch.memory.suspected["mistaken"] = alert


def _looks_like_snow(watch: Watch, day: Day, rows: Bools, loss: float) -> bool:
    if "snow" in watch.memory.open:
        return True
    share, weight = (day.power_w / day.expected_w.clip(1e-9))[rows], (day.expected_w * day.hours)[rows]
    # Snow falls at night or under cloud, so an array that starts a sunny day well has none on it.
    early = np.cumsum(weight) - weight < 0.1 * weight.sum()
    from_dawn = share[early].mean() < 1 - _LEAST_LOSS
    if not from_dawn and not is_about(watch, day):
        return bool(day.direct[rows][share < 1 - _LEAST_LOSS].mean() < 0.3 and share[-1] < 1 - _MOST_STRING_LOSS)
    is_steady = short.average(np.abs(share - short.average(share, weights=weight)), weights=weight) < 0.04
    if loss > _MOST_STRING_LOSS or (is_about(watch, day) and not is_steady) or _stays_cold_in_sun(day):
        return True
    all_down = len(day.others) > 0 and max(day.others) < 1 - _LEAST_LOSS / 2
    return (
        all_down
        or (_may_have_fallen(watch, day) and not is_steady)
        or (not watch.is_trained and _may_have_fallen(watch, day))
    )
