"""Reduce paired records to sums for each day. Longer windows and most analyses need only these sums."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Arrays, Bools, Floats, Ints, join_key, sum_runs, to_arrays
from pvwatch.performance.filters import instant_pr
from pvwatch.physics.temperature import temperatures_c
from pvwatch.plant.quantities import POWER_SOURCES, SIDES, Side
from pvwatch.timeseries.pairing import Paired

# A `yield_h` is sum(P dt / rating) and a `reference_h` is sum(G dt / 1000), both over the same intervals.
# A `_c_h` sum weights each term of the reference yield by a temperature in °C.
SIDE_SUMS = (
    *("readings", "energy_kwh", "yield_h", "covered_days", "paired_days"),
    *("pr_yield_h", "pr_reference_h"),
    *("filtered_yield_h", "filtered_reference_h"),
    *("temp_yield_h", "temp_reference_h", "temp_module_c_h", "temp_cell_c_h"),
    *("bright_yield_h", "bright_reference_h", "bright_temp_reference_h", "bright_temp_module_c_h"),
)
# What is needed to compare one day's count of the energy counter with the next. Longer windows have none of it.
COUNTER_READINGS = (
    *("counter_opening_wh", "counter_closing_wh", "counter_daylight_before"),
    *("uncarried_kwh", "uncarried_untimed_kwh"),
)
SUMS = (
    "insolation_kwh_m2",
    "poa_h",
    *(f"{side}_{name}" for side in SIDES for name in SIDE_SUMS),
    "poa_modelled_h",
    "ghi_h",
    "untimed_kwh",
    "counter_leaps",
    "daily_total_days",
    *COUNTER_READINGS,
)
_PLACE = ("array", "day", "start_s", "end_s")
DAY_COLUMNS = [*_PLACE, *SUMS]
NO_DAYS = pd.DataFrame({name: np.empty(0, float if name in SUMS else int) for name in DAY_COLUMNS})


def sum_days(paired: Paired) -> pd.DataFrame:
    """Return a row for each device-day that has data, with `array`, `day`, `start_s`, `end_s` and the `SUMS`."""
    device_days, segments = paired.device_days, paired.segments
    hours, poa = segments.minutes / 60, segments.values["poa_global"]
    sums = {
        "insolation_kwh_m2": _total(paired, poa / 1000 * hours, segments.poa_inside & (poa > 0)),
        "poa_h": _total(paired, hours, segments.poa_inside),
        "poa_modelled_h": _total(paired, hours, segments.poa_inside & segments.poa_modelled),
        "ghi_h": _total(paired, hours, segments.power_inside & ~np.isnan(segments.values["ghi"])),
        "untimed_kwh": paired.metered.untimed_wh / 1000,
        "counter_leaps": paired.metered.jumps,
        "counter_opening_wh": paired.metered.opening_wh,
        "counter_closing_wh": paired.metered.closing_wh,
        "counter_daylight_before": paired.metered.daylight_before,
        "daily_total_days": paired.metered.is_daily,
    }
    mountings: list[str] = [paired.fleet.arrays[array].mounting for array in device_days.array.tolist()]
    module_c, cell_c = temperatures_c(segments.values, mountings, segments.device_day)
    daylight_share = _daylight_share(paired)
    for side in SIDES:
        reported = not paired.records.mean.keys().isdisjoint(POWER_SOURCES[side])
        side_sums = _side_sums(paired, side, module_c, cell_c, daylight_share) if reported else {}
        sums |= {f"{side}_{name}": side_sums.get(name, np.zeros(len(device_days))) for name in SIDE_SUMS}
    sums |= {"uncarried_kwh": sums["ac_energy_kwh"], "uncarried_untimed_kwh": sums["untimed_kwh"]}
    key = {"array": device_days.array, "day": device_days.day}
    span = {"start_s": device_days.start_min * 60, "end_s": device_days.end_min * 60}
    has_data = (sums["poa_h"] > 0) | (sums["ac_readings"] > 0) | (sums["dc_readings"] > 0)
    return pd.DataFrame({name: column[has_data] for name, column in (key | span | sums).items()})


def day_arrays(days: pd.DataFrame) -> Arrays:
    return to_arrays(days, whole=_PLACE)


def day_keys(rows: Arrays) -> Ints:
    return join_key(rows["array"], rows["day"])


def _total(paired: Paired, values: Floats, where: Bools) -> Floats:
    return sum_runs(paired.segments.device_day, np.where(where, values, 0), len(paired.device_days))


def _daylight_share(paired: Paired) -> Floats:
    """Return the share of its day's daylight that each segment covers."""
    segments = paired.segments
    dawn, dusk = (edge[segments.device_day] for edge in paired.device_days.daylight_min(paired.fleet))
    overlap = np.minimum(segments.start_min + segments.minutes, dusk) - np.maximum(segments.start_min, dawn)
    share: Floats = overlap.clip(0) / (dusk - dawn)
    return share


def _side_sums(
    paired: Paired, side: Side, module_c: Floats, cell_c: Floats, daylight_share: Floats
) -> dict[str, Floats]:
    segments, own = paired.segments, paired.own
    instant = instant_pr(paired, side)
    power_w, hours = segments.values[f"p_{side}"], segments.minutes / 60
    rating_w = paired.rating_w
    yield_h = power_w / rating_w[segments.device_day] * hours
    reference_h = segments.values["poa_global"] / 1000 * hours

    has_power = segments.has_power(side)
    has_pr = instant.usable & ~np.isnan(instant.pr)[segments.pair]
    filtered = has_pr & (instant.flags == 0)[segments.pair]
    is_bright = instant.poa_global >= paired.setting("thresholds.alert_min_poa_w_m2")[paired.pair_device_day]
    bright = has_pr & is_bright[segments.pair]
    has_temp, in_daylight = ~np.isnan(module_c), daylight_share > 0

    energy_kwh = _total(paired, power_w / 1000 * hours, has_power & (power_w > 0))
    if side == "ac":
        energy_kwh = (energy_kwh + paired.metered.untimed_wh / 1000).clip(0)
    counts = np.zeros(own.inside.sum())
    for quantity in filter(paired.records.seen.__contains__, POWER_SOURCES[side]):
        counts = np.where(counts > 0, counts, paired.records.counts(quantity, own.row[own.inside]))
    is_daily = paired.metered.is_daily * (side == "ac")
    is_production = side == "dc" or paired.setting("hybrid") == 0
    sums = {
        "readings": sum_runs(own.device_day[own.inside], counts, len(paired.device_days)) * is_production,
        "energy_kwh": energy_kwh,
        "yield_h": energy_kwh * 1000 / rating_w,
        # Rounded so that a whole day is exactly 1.
        "covered_days": _total(paired, daylight_share, has_power & in_daylight).round(12) + is_daily,
        "paired_days": _total(paired, daylight_share, instant.usable & in_daylight).round(12),
        "temp_module_c_h": _total(paired, reference_h * module_c, has_pr & has_temp),
        "temp_cell_c_h": _total(paired, reference_h * cell_c, has_pr & has_temp),
        "bright_temp_reference_h": _total(paired, reference_h, bright & has_temp),
        "bright_temp_module_c_h": _total(paired, reference_h * module_c, bright & has_temp),
    }
    for name, where in {"pr": has_pr, "filtered": filtered, "temp": has_pr & has_temp, "bright": bright}.items():
        sums[f"{name}_yield_h"] = _total(paired, yield_h, where)
        sums[f"{name}_reference_h"] = _total(paired, reference_h, where)
    return sums
