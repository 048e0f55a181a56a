"""Run the fault detectors on one day, using only the past. A new detector is a module and a line in a list here."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from pvwatch.faults.baseline import Prediction
from pvwatch.faults.day import Day
from pvwatch.faults.detectors import (
    clock,
    data_gap,
    derating,
    irradiance_sensor,
    outage,
    performance_index,
    shading,
    snow,
    soiling,
    temperature_sensor,
)
from pvwatch.faults.state import Watch
from pvwatch.physics.temperature import TYPICAL_GAMMA_PDC

Detector = Callable[[Watch, Day], None]
# The sensors and clocks are checked first. Then each loss detector removes the samples that it explains.
INSTRUMENTS: tuple[Detector, ...] = (
    clock.look_for_lag,
    irradiance_sensor.look,
    clock.look,
    temperature_sensor.look,
    data_gap.look,
)
LOSSES: tuple[Detector, ...] = (snow.look, derating.look, shading.look)
_LOSS_TALLIES = ("temperature_kwh", "clipping_kwh", "curtailment_kwh")  # Losses that are no fault.
TALLIES = (*_LOSS_TALLIES, "expected_kwh", "reference_kwh", "band", "available_h", "down_h")
_CLIPPED_WITHIN = 0.02


def examine(watch: Watch, day: Day) -> dict[str, float]:
    """Update the alerts and the detector state to the end of the day, and return the day's `TALLIES`.

    An unfinished day is checked only for outages, data gaps and a failed irradiance sensor, and is not learned from.
    """
    watch.today, watch.tally = day.number, defaultdict(float)
    if not len(day.time_s):
        data_gap.look(watch, day)
        return {}
    _follow_side(watch, day)
    for detector in INSTRUMENTS:
        detector(watch, day)
    gamma = TYPICAL_GAMMA_PDC if watch.array.gamma_pdc is None else watch.array.gamma_pdc
    seen = watch.normal.predict(day, gamma, watch.limits.alert_min_poa_w_m2 / 2)
    day.healthy_w = watch.healthy_w(day, soiling.clean_share(watch))
    _tally(watch, day, seen)
    outage.look(watch, day)
    if day.is_finished:
        day.is_fit = _is_fit(watch, day)
        for detector in LOSSES:
            detector(watch, day)
        _judge_level_and_learn(watch, day, seen)
        watch.memory.suspected.pop("mistaken", None)
    return {name: watch.tally[name] for name in TALLIES}


def _follow_side(watch: Watch, day: Day) -> None:
    """Rescale the index when the data switch between AC and DC, so that inverter losses do not look like a fault."""
    memory = watch.memory
    if memory.side and memory.side != day.side and not np.isnan(day.power_w).all():
        factor = 0.96 if day.side == "ac" else 1 / 0.96
        watch.normal.level *= factor
        for name in memory.notes.keys() & {"clean_level", "best_level"}:
            memory.notes[name] *= factor
    if not np.isnan(day.power_w).all():
        memory.side = day.side


def _is_fit(watch: Watch, day: Day) -> bool:
    """Return whether the day has enough insolation and data coverage to measure the performance index."""
    normal, limits = watch.normal, watch.limits
    paired = day.trusted & ~np.isnan(day.power_w)
    if day.kwh(day.poa, paired & (day.poa >= limits.alert_min_poa_w_m2)) < limits.alert_min_insolation_kwh_m2:
        return False
    # Coverage is relative to the array's usual, so one that is off in a mountain's shadow is still evaluated.
    coverage = float(day.poa_days[paired].sum())
    normal.usual_coverage += (coverage - normal.usual_coverage) * (0.1 if normal.usual_coverage else 1)
    return coverage >= limits.alert_min_coverage * normal.usual_coverage


def _judge_level_and_learn(watch: Watch, day: Day, seen: Prediction) -> None:
    normal = watch.normal
    if reading := performance_index.measure(watch, day):
        is_first = normal.days == 0
        band = max(watch.limits.alert_min_change, watch.limits.alert_sigmas * reading.sigma)
        watch.tally["band"] = band * watch.is_trained
        if performance_index.look(watch, day, reading):
            change = 1 if is_first else reading.change
            normal.learn(day, seen, reading.rows, change, watch.limits.alert_baseline_days)
        soiling.look(watch, day)
    performance_index.count_loss(watch, day)
    # The second highest power is used, so that one outlier cannot set the clipping limit.
    output = np.sort(day.power_w[day.power_w > 0])
    if len(output) > 1:
        normal.peak = max(normal.peak * (1 - 2e-5), float(output[-2]) / day.rating_w)
    snow.note_weather(watch, day)
    if not any(alert.kind == "irradiance_sensor" for alert in watch.memory.open.values()):
        normal.learn_light(day)


def _tally(watch: Watch, day: Day, seen: Prediction) -> None:
    rows, tally = day.trusted & ~np.isnan(day.power_w) & (day.poa > 0), watch.tally
    tally["temperature_kwh"] = day.kwh(day.rating_w * day.poa / 1000 - seen.plain_w, rows)
    tally["reference_kwh"] = day.kwh(day.rating_w * day.poa / 1000, rows)
    tally["expected_kwh"] = day.kwh(day.healthy_w, rows)
    excess_w = (day.potential_w - day.power_w).clip(0)
    curtailed = rows & (day.limit_w < day.potential_w) & (day.power_w > day.limit_w - 0.05 * day.rating_w)
    tally["curtailment_kwh"] = day.kwh(np.minimum(day.potential_w, seen.ceiling_w) - day.power_w, curtailed)
    # It is clipping only if the array could have given clearly more. Otherwise it is just the best hour so far.
    on_top = rows & ~curtailed & (day.power_w > (1 - _CLIPPED_WITHIN) * seen.ceiling_w)
    if on_top.any() and (day.potential_w[on_top].max() > (1 + 2 * _CLIPPED_WITHIN) * seen.ceiling_w):
        tally["clipping_kwh"] = day.kwh(excess_w, on_top)
