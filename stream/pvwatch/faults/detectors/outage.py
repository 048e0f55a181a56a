"""Detect `outage`: the array reports, but produces nothing although irradiance is high enough."""

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults.alerts import Alert
from pvwatch.faults.day import MIN_SUN_UP, Day
from pvwatch.faults.detectors import snow
from pvwatch.faults.state import Watch
from pvwatch.performance.operating_state import OperatingState

# Without an irradiance reading, only a high sun and a long wait can rule out a dark sky.
_UNLIT_SUN_UP = float(np.sin(np.radians(25)))
_AWAKE_SHARE = 0.03
_NOISE_SHARE = 0.01  # A share of the rating. The meter of a dead inverter seldom reads exactly zero.
_UNLIT_MIN = 150
_REJOIN_S = 2 * 3600


def look(watch: Watch, day: Day) -> None:
    """Check each of the day's stretches without output, and count the hours of downtime and availability."""
    producing, down_share = _runs_with_output(day), np.zeros(len(day.hours))
    for first, stop in zip([0, *(run + 1 for run in producing)], [*producing, len(day.runs)], strict=True):
        if stop > first:
            _judge_stretch(watch, day, first, stop)
            if "outage" in watch.memory.open:
                down_share += _overlap(day, int(day.runs[first, 1]), int(day.runs[stop - 1, 2]))
        if stop < len(day.runs):
            watch.resolve("outage", int(day.runs[stop, 1]))
    is_lit = np.where(
        day.trusted,
        (day.poa >= watch.limits.alert_outage_min_poa_w_m2) & (day.up > MIN_SUN_UP),
        day.up > _unlit_sun_up(day),
    )
    could_run = is_lit & ~np.isnan(day.power_w) & ~day.in_maintenance(day.time_s)
    watch.tally["down_h"] = float((day.hours * down_share)[could_run].sum())
    watch.tally["available_h"] = float((day.hours * (1 - down_share).clip(0))[could_run].sum())


def _runs_with_output(day: Day) -> list[int]:
    producing = (day.runs[:, 0] == OperatingState.producing.value).nonzero()[0]
    beyond_noise = day.power_w > _NOISE_SHARE * day.rating_w
    time_s, reach_s = day.time_s[beyond_noise], day.reach_s[beyond_noise]
    start_s, stop_s = day.runs[producing, 1:2], day.runs[producing, 2:3]
    has_output: list[int] = producing[((time_s + reach_s > start_s) & (time_s - reach_s < stop_s)).any(axis=1)].tolist()
    return has_output


def _unlit_sun_up(day: Day) -> float:
    return max(min(_UNLIT_SUN_UP, 0.75 * day.noon_up), float(MIN_SUN_UP))


def _judge_stretch(watch: Watch, day: Day, first: int, stop: int) -> None:
    lit_s, unlit_s = [np.empty(0)], [np.empty(0)]
    sensor_is_dead = "pyranometer" in watch.memory.open
    for state, start_s, stop_s in day.runs[first:stop].tolist():
        if state == OperatingState.idle_without_irradiance or (sensor_is_dead and state != OperatingState.held):
            unlit_s.append(np.arange(start_s, stop_s, 60.0))
        elif state == OperatingState.idle_in_sun:
            lit_s.append(np.arange(start_s, stop_s, 60.0))
    if len(lit_s) + len(unlit_s) == 2:
        return
    lit = _in_sun(day, np.concatenate(lit_s), MIN_SUN_UP)
    unlit = _in_sun(day, np.concatenate(unlit_s), _unlit_sun_up(day))
    down_s = np.sort(np.concatenate([lit, unlit]))
    is_long = len(lit) >= watch.limits.alert_outage_min or len(unlit) >= _UNLIT_MIN
    # If one of two clocks is wrong, output only seems to be missing at the start or the end of the day.
    is_long &= not ("lag" in watch.memory.open and (first == 0) != (stop == len(day.runs)))
    if not len(down_s) or not (is_long or "outage" in watch.memory.open):
        return

    span_s = int(down_s[0]), int(down_s[-1]) + 60
    from_dawn = not ((day.time_s < span_s[0]) & (day.power_w > _AWAKE_SHARE * day.rating_w)).any()
    if "outage" not in watch.memory.open and from_dawn and snow.explains_no_output(watch, day):
        alert = snow.report(watch, day, span_s, loss=1)
    else:
        snow.give_way_to_outage(watch, day)
        alert = watch.report("outage", "outage", span_s, _REJOIN_S)
        alert.severity, alert.finding = (
            "critical",
            "there {was} no output in daylight {when}, as when the inverter is down",
        )
        alert.evidence["down_h"] = float(alert.evidence.get("down_h", 0)) + len(down_s) / 60
    _count_loss(watch, day, alert, int(day.runs[first, 1]), int(day.runs[stop - 1, 2]))


def _in_sun(day: Day, minute_s: Floats, least_up: float) -> Floats:
    return minute_s[(day.sun_up(minute_s + 30) > least_up) & ~day.in_maintenance(minute_s + 30)]


def _overlap(day: Day, start_s: int, stop_s: int) -> Floats:
    """Return the share of each sample that lies between `start_s` and `stop_s`."""
    reach_s = day.reach_s
    inside_s = np.minimum(day.time_s + reach_s, stop_s) - np.maximum(day.time_s - reach_s, start_s)
    share: Floats = np.round(inside_s.clip(0) / (2 * reach_s), 3)
    return share


def _count_loss(watch: Watch, day: Day, alert: Alert, start_s: int, stop_s: int) -> None:
    reach_s, share = day.reach_s, _overlap(day, start_s, stop_s)
    # A sample at either end of the outage may be partly down, which shows as low power.
    beside = (np.abs(day.time_s - start_s) < 1.1 * reach_s) | (np.abs(day.time_s - stop_s) < 1.1 * reach_s)
    weak = beside & day.unexplained & (day.power_w < 0.85 * day.expected_w)
    share[weak] = 1 - day.power_w[weak] / day.expected_w[weak]
    down = (share > 0) & day.trusted
    if down.any():
        alert.lose(day.number, day.kwh(watch.healthy_w(day) * share, down))
    day.unexplained &= share == 0
