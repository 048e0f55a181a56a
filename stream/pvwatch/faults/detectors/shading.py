"""Detect `shading`: a new loss for part of the day in direct sun. A similar gain means that the sensor is shaded."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.alerts import Alert
from pvwatch.faults.baseline import scatter
from pvwatch.faults.day import SLOTS, Day
from pvwatch.faults.detectors import snow
from pvwatch.faults.state import Watch
from pvwatch.faults.wording import clock_time
from pvwatch.plant.alert_kinds import Kind

_CHANNELS = ("shade", "sensor_shade")  # Indexed by whether the output seems to gain.
_LEAST_HOURS = 0.7
_MOST_SHARE_OF_DAY = 0.7
_LEAST_LOSS = 0.1
_LEAST_GAIN = 0.3  # Passing clouds can briefly put the array in more sun than a healthy sensor.
_LEAST_YIELD_H, _SURE_YIELD_H = 0.06, 0.12
_SURE_SIGMAS = 2.0  # The multiple of `alert_sigmas` that raises an alert on the first day.
_PARTLY_DOWN_LOSS = 0.35
_REJOIN_S = 20 * 86_400


@dataclass(frozen=True)
class _Stretch:
    rows: Bools
    change: float  # The relative change from the rest of the day.
    sigmas: float


def look(watch: Watch, day: Day) -> None:
    if not watch.is_trained or day.unexplained.sum() < 3:
        return
    for is_gain, channel in enumerate(_CHANNELS):
        if alert := watch.memory.open.get(channel):
            _follow(watch, day, alert, bool(is_gain))
    stretch = _find(day) if day.unexplained.sum() >= 3 else None
    if stretch and stretch.sigmas >= watch.limits.alert_sigmas:
        _weigh(watch, day, stretch)
        day.unexplained = day.unexplained & ~stretch.rows
    for is_gain, channel in enumerate(_CHANNELS):
        if channel in watch.memory.suspected:
            sunlit = day.unexplained & _marked(watch, day, bool(is_gain)) & (day.direct > 0.7)
            if day.hours[sunlit].sum() >= _LEAST_HOURS:
                del watch.memory.suspected[channel]


def _weigh(watch: Watch, day: Day, stretch: _Stretch) -> None:
    rows, span_s, is_gain = stretch.rows, day.span_s(stretch.rows), stretch.change > 0
    channel, memory = _CHANNELS[is_gain], watch.memory
    # A lasting fault that ended within the day leaves part of it healthy.
    if "level" in memory.open and abs(np.log((1 + stretch.change) * watch.fault_share)) < 0.08:
        return
    yield_h = abs(day.kwh(day.expected_w - day.power_w, rows)) * 1000 / day.rating_w
    # A shaded sensor cannot show whether the sun is out, but the array's output can.
    direct = short.average(_array_sees_sun(watch, day)[rows] if is_gain else day.direct[rows], weights=day.poa[rows])
    is_sure = stretch.sigmas >= _SURE_SIGMAS * watch.limits.alert_sigmas and yield_h >= _SURE_YIELD_H
    # A single sample can be off for many reasons, such as a low sun that first dips behind a hill.
    is_sure &= rows.sum() > 1 or (-stretch.change > 0.3 and not day.is_new_sun[rows].any())
    if not is_gain and snow.claims_morning(watch, day, rows):
        if snow.is_about(watch, day) or (is_sure and yield_h > 4 * _SURE_YIELD_H):
            snow.report(watch, day, span_s, -stretch.change).lose(day.number, yield_h * day.rating_w / 1000)
            return
        is_sure = False
    kind: Kind = "irradiance_sensor" if is_gain else "shading"
    if direct < 0.5:
        # Shading needs direct sun. Under cloud only a deep loss is reported, and without a cause.
        kind = "low_pr"
        if is_gain or not (is_sure and -stretch.change > _PARTLY_DOWN_LOSS and rows.sum() > 1):
            return
    elif yield_h < _LEAST_YIELD_H or (day.is_new_sun[rows].all() and day.hours[rows].sum() < 1.2):
        watch.normal.remember_shade(day, rows)
        return

    suspected = memory.suspected.pop(channel, None)
    if suspected and (span_s[0] - suspected.seen_s > 12 * 86_400 or _marked(watch, day, is_gain)[rows].mean() < 0.4):
        suspected = None
    is_open = channel in memory.open
    if not is_sure and (is_open or not suspected):
        if not is_open:
            memory.suspected[channel] = suspected = Alert(id="", kind=kind, start_s=span_s[0], seen_s=span_s[1])
            _describe(watch, day, suspected, rows, stretch.change)
            _mark(watch, day, rows, is_gain, afresh=True)
        return
    same_hours = bool(_marked(watch, day, is_gain)[rows].any()) and not suspected
    alert = watch.report(
        channel, kind, (suspected.start_s if suspected else span_s[0], span_s[1]), _REJOIN_S * same_hours
    )
    alert.lost_kwh |= suspected.lost_kwh if suspected else {}
    alert.kind = kind if alert.kind == "low_pr" else alert.kind
    _mark(watch, day, rows, is_gain, afresh=not is_open)
    _describe(watch, day, alert, rows, stretch.change)


def _describe(watch: Watch, day: Day, alert: Alert, rows: Bools, change: float) -> None:
    if change < 0:
        alert.lose(day.number, day.kwh(day.expected_w - day.power_w, rows))
        watch.normal.remember_shade(day, rows)
    depth_h = abs(change) * float(day.hours[rows].sum())
    if depth_h < 0.95 * float(alert.evidence.get("depth_h", 0)):
        return
    first, last = (clock_time(time_s, watch.site.timezone) for time_s in day.span_s(rows))
    alert.evidence |= {"change": change, "from": first, "until": last, "depth_h": depth_h}
    hours = f"between {first} and {last} {{when}}"
    if alert.kind == "irradiance_sensor":
        alert.finding = f"the irradiance sensor read {change / (1 + change):.0%} too low {hours}, as when it is shaded"
    elif alert.kind == "shading":
        alert.finding = f"output in direct sun {{was}} {-change:.0%} below expected {hours}, likely from new shading"
    else:
        alert.finding = f"output {{was}} {-change:.0%} below expected {hours}, for no clear cause"


def _marked(watch: Watch, day: Day, is_gain: bool) -> Bools:
    marked: Bools = watch.memory.shaded_slots[int(is_gain), day.slots] > 0
    return marked


def _mark(watch: Watch, day: Day, rows: Bools, is_gain: bool, afresh: bool) -> None:
    slots = watch.memory.shaded_slots[int(is_gain)]
    slots *= not afresh
    first_s, stop_s = day.span_s(rows)
    slots[day.slot(np.arange(first_s + 450, max(stop_s, first_s + 451), 86_400 / SLOTS))] = 1


def _array_sees_sun(watch: Watch, day: Day) -> Bools:
    implied_poa = day.poa * day.power_w / day.potential_w.clip(1e-9)
    sees: Bools = implied_poa > 0.65 * watch.normal.brightest_poa[day.slots]
    return sees


def _follow(watch: Watch, day: Day, alert: Alert, is_gain: bool) -> None:
    """Track an open alert. Its hours need less evidence than new shading, and are kept out of the baseline."""
    channel, marked = _CHANNELS[is_gain], day.unexplained & _marked(watch, day, is_gain)
    rest = day.unexplained & ~marked
    if not marked.any() or not rest.any():
        # The sun may have left those hours for the season.
        if day.start_s - alert.seen_s > _REJOIN_S:
            watch.resolve(channel)
        return
    share = day.power_w / day.expected_w.clip(1e-9)
    change = share / max(short.median(share[rest]), 0.05) - 1
    telling = marked & ((_array_sees_sun(watch, day) if is_gain else day.direct > 0.7) | (alert.kind == "low_pr"))
    reach = np.maximum(min(0.4 * abs(float(alert.evidence["change"])), 0.15), 3 * day.sigma)
    # Shading moves with the season, so the neighbouring samples are checked too.
    near = day.unexplained & (np.convolve(marked, [1, 1, 1])[1:-1] > 0)
    beyond = np.where(marked, reach, 1.5 * reach + day.shade_allowance)
    shown = near & (change > beyond + day.shade_relief if is_gain else change < -beyond)
    if day.hours[shown].sum() >= max(0.3 * day.hours[telling].sum(), 0.45):
        watch.report(channel, alert.kind, day.span_s(shown))
        _mark(watch, day, shown, is_gain, afresh=False)
        rest &= ~shown
        if alert.kind == "low_pr" and day.direct[shown].mean() > 0.7:
            alert.kind, alert.evidence["depth_h"] = "shading", 0
        _describe(watch, day, alert, shown, float(np.mean(change[shown])))
    elif day.hours[telling].sum() >= _LEAST_HOURS or day.start_s - alert.seen_s > _REJOIN_S:
        watch.seen_clear(channel, days_needed=2)
        return
    day.unexplained = rest


def _beyond_old_shade(day: Day, index: Bools) -> tuple[Floats, float]:
    """Return actual over expected power, without the deviations that known shading explains, and the day's median."""
    share = day.power_w[index] / day.expected_w[index]
    level = max(short.median(share), 0.05)
    lowest, highest = share - level * day.shade_relief[index], share + level * day.shade_allowance[index]
    return np.minimum(np.maximum(level, lowest), highest), level


def _find(day: Day) -> _Stretch | None:
    """Return the run of samples that differs most from the rest of the day, or None if none differs enough."""
    index, (share, level) = day.unexplained.nonzero()[0], _beyond_old_shade(day, day.unexplained)
    if np.abs(share / level - 1).max() < _LEAST_LOSS:
        return None
    hours = day.hours[index]
    weight = hours / (np.maximum(day.sigma[index], scatter(share)) ** 2 + 0.01**2)
    total, moment, length = (np.append(0, np.cumsum(column)) for column in (weight, weight * share, hours))
    inside_weight, inside_hours = total - total[:, None], length - length[:, None]
    possible = (inside_hours >= _LEAST_HOURS) & (inside_hours <= _MOST_SHARE_OF_DAY * length[-1])
    inside_weight = np.where(possible, inside_weight, total[-1] / 2)
    inside = (moment - moment[:, None]) / inside_weight
    outside = (moment[-1] - inside * inside_weight) / (total[-1] - inside_weight)
    # A run and the rest of the day differ equally from each other. The one further from expected is the fault.
    possible &= np.abs(inside - 1) > np.abs(outside - 1)
    score = np.abs(inside - outside) / np.sqrt(1 / inside_weight + 1 / (total[-1] - inside_weight)) * possible
    first, stop = np.unravel_index(score.argmax(), score.shape)
    if not possible[first, stop] or outside[first, stop] < 0.05:
        return None
    change, own = float(inside[first, stop] / outside[first, stop] - 1), share[first:stop] / outside[first, stop] - 1
    # A single outlier must not make its neighbours count as shaded.
    shown_h = hours[first:stop][own * np.sign(change) > _LEAST_LOSS / 2].sum()
    if -_LEAST_LOSS < change < _LEAST_GAIN or shown_h < _LEAST_HOURS:
        return None
    rows = np.zeros(len(day.hours), dtype=bool)
    rows[index[first:stop]] = True
    return _Stretch(rows, change, float(score[first, stop]))
