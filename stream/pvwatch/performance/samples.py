"""Compute samples: 15-minute means, which analyses read instead of minute records when daily sums are too coarse."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, join_key, ratio, rows_where, run_starts
from pvwatch.physics.temperature import STC_TEMP_C, temperatures_c
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import INPUT_MEASURES, MAX_INPUTS, SIDES, Side, input_quantity
from pvwatch.plant.sites import Array
from pvwatch.timeseries.pairing import Paired

INTERVAL_MIN = 15
# A side's power, and the irradiance over exactly the same time.
_OF_SIDES = tuple(f"{side}_{name}" for side in SIDES for name in ("w", "poa", "minutes"))
COLUMNS = (
    "minute",  # The sample's middle, counted from 00:00 UTC of its local date.
    "minutes",
    "step_min",
    "poa_global",
    "poa_minutes",
    "poa_range",
    "poa_days",  # The share of its day's daylight for which the sample has irradiance.
    "temp_module",
    "temp_air",
    "wind_speed",
    "v_dc",
    "p_limit",
    *_OF_SIDES,
)
# Samples have these columns only if some have a value in them.
INPUT_COLUMNS = tuple(f"input{place + 1}" for place in range(MAX_INPUTS))  # Power in W, or else current in A.
OPTIONAL_COLUMNS = (
    "ghi",  # Only on days without a measured `poa_global`.
    "status",  # The code at the sample's lowest power.
    "at_export_limit",  # 1 if the export limit may have held the output for some of the time.
    "tick_wh",  # The resolution of the energy readings that power is derived from, if it is coarse.
    "held",  # 1 if a device that reports only on change was silent for long, and its value holds.
    *INPUT_COLUMNS,
)
NO_SAMPLES = pd.DataFrame(columns=["array", "day", *COLUMNS], dtype=np.float32).astype({"array": int, "day": int})
_NOT_FOR_PAIRS = ["poa_minutes", "poa_days", *_OF_SIDES, *INPUT_COLUMNS]
_TWILIGHT_MIN = 60
_DARK_W_M2 = 5


def sample_days(paired: Paired, interval_min: int = INTERVAL_MIN) -> pd.DataFrame:
    """Return `array`, `day` and the `COLUMNS` of each daytime sample. A longer record makes one sample by itself."""
    device_days, segments = paired.device_days, paired.segments
    dawn, dusk = device_days.daylight_min(paired.fleet)
    kept, starts, near_day = _sampled_segments(paired, interval_min, dawn, dusk)
    if not len(kept):
        return NO_SAMPLES
    device_day, minutes, start_min = segments.device_day[kept], segments.minutes[kept], segments.start_min[kept]
    sample, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    one_segment_each = len(first) == len(kept)

    def total(values: Floats) -> Floats:
        return values if one_segment_each else np.add.reduceat(values, first)

    def extreme(pick: np.ufunc, values: Floats) -> Floats:
        return values if one_segment_each else pick.reduceat(values, first)

    total_min = total(minutes)

    def mean(values: Floats, where: Bools | bool = True) -> Floats:
        known = where & ~np.isnan(values)
        if not known.any():
            return np.full(len(first), np.nan)
        if known.all():
            return ratio(total(values * minutes), total_min)
        return ratio(total(np.where(known, values * minutes, 0)), total(known * minutes))

    dawn, dusk = dawn[device_day], dusk[device_day]
    daylight_share = (np.minimum(start_min + minutes, dusk) - np.maximum(start_min, dawn)).clip(0) / (dusk - dawn)
    poa, own_row = segments.values["poa_global"][kept], np.append(paired.own.row, -1)[segments.own[kept]]
    has_poa = ~np.isnan(poa)
    columns = {
        "minute": mean(start_min + minutes / 2 - device_days.day[device_day] * 1440),
        "minutes": total_min,
        "step_min": paired.slower_step_min[device_day[first]].astype(np.float64),
        "poa_global": mean(poa),
        "poa_minutes": total(has_poa * minutes),
        "poa_range": extreme(np.fmax, poa) - extreme(np.fmin, poa),
        "poa_days": total(has_poa * daylight_share),
        **{name: mean(segments.values[name][kept]) for name in ("temp_module", "temp_air", "wind_speed")},
        "v_dc": mean(paired.records.means("v_dc", own_row)),
        "p_limit": extreme(np.fmin, paired.records.means("p_limit", own_row)),
    }
    for side in SIDES:
        power_w = segments.values[f"p_{side}"][kept]
        used = segments.power_inside[kept] & ~np.isnan(power_w)
        if (used & ~has_poa).any():
            used &= has_poa | (total((used & has_poa) * minutes) == 0)[sample]
        columns |= {f"{side}_w": mean(power_w, used), f"{side}_poa": mean(poa, used)}
        columns[f"{side}_minutes"] = total(used * minutes)

    optional = {name: mean(values) for name, values in _inputs(paired, own_row).items()}
    if "ghi" in paired.records.mean:
        optional["ghi"] = mean(segments.values["ghi"][kept], segments.poa_from_ghi[kept])
    if "status" in paired.records.mean:
        status = paired.records.means("status", own_row)
        power_w = np.fmax(segments.values["p_ac"], segments.values["p_dc"])[kept]
        optional["status"] = status[np.lexsort((power_w, np.isnan(status), sample))[first]]
    if segments.at_export_limit.any():
        optional["at_export_limit"] = extreme(np.fmax, np.where(segments.at_export_limit[kept], 1, np.nan))
    if (tick_wh := paired.metered.tick_wh[device_day[first]]).any():
        optional["tick_wh"] = np.where(tick_wh > 0, tick_wh, np.nan)
    if (is_held := paired.own.is_long_held(segments.own[kept])).any():
        optional["held"] = extreme(np.fmax, np.where(is_held, 1, np.nan))

    # Irradiance or power at night is kept, because it reveals a wrong clock.
    wanted = near_day[first] | (columns["poa_global"] > _DARK_W_M2) | (columns["ac_w"] > 0) | (columns["dc_w"] > 0)
    key = {"array": device_days.array[device_day[first]][wanted], "day": device_days.day[device_day[first]][wanted]}
    columns = {name: columns[name] for name in COLUMNS} | optional
    return pd.DataFrame(key | {name: values[wanted].astype(np.float32) for name, values in columns.items()})


def _inputs(paired: Paired, rows: Ints) -> dict[str, Floats]:
    """Return what each input gives in these records: its power if that is known or follows, and else its current."""
    records, arrays, given = paired.records, paired.fleet.arrays, {}
    numbers = [number for number in paired.device_days.array.tolist() if number in arrays and arrays[number].inputs]
    for place in range(max((len(arrays[number].inputs) for number in numbers), default=0)):
        current, voltage, power = (records.means(input_quantity(place, one), rows) for one in INPUT_MEASURES)
        inputs = {number: one for number in set(numbers) for one in arrays[number].inputs[place : place + 1]}
        device = records.device[rows]
        has_power = np.isin(device, [number for number, one in inputs.items() if one.power])
        has_voltage = np.isin(device, [number for number, one in inputs.items() if one.voltage])
        # Some loggers send no voltage for an input without current.
        by_current = current * np.where(has_voltage & (current != 0), voltage, 1)
        given[INPUT_COLUMNS[place]] = np.where(has_power, power, by_current)
    return given


def _sampled_segments(paired: Paired, interval_min: int, dawn: Floats, dusk: Floats) -> tuple[Ints, Bools, Bools]:
    """Return the segments to sample, and masks of those that start a sample and of those near daylight."""
    segments, values = paired.segments, paired.segments.values
    kept = np.flatnonzero(segments.power_inside | segments.poa_inside)
    device_day, pair, start_min = segments.device_day[kept], segments.pair[kept], segments.start_min[kept]
    starts = run_starts(join_key(device_day, paired.pair_start_min[pair] // interval_min))
    starts |= run_starts(pair) & (paired.slower_step_min >= interval_min)[device_day]
    near_day = start_min + segments.minutes[kept] > (dawn - _TWILIGHT_MIN)[device_day]
    near_day &= start_min < (dusk + _TWILIGHT_MIN)[device_day]
    is_active = (values["poa_global"] > _DARK_W_M2 / 2) | (values["p_ac"] > 0) | (values["p_dc"] > 0)
    sample, is_needed = np.cumsum(starts), np.zeros(len(kept) + 1, dtype=bool)
    is_needed[sample[near_day | is_active[kept]]] = True
    rows = is_needed[sample]
    return kept[rows], starts[rows], near_day[rows]


def column(samples: pd.DataFrame, name: str) -> Floats:
    return (
        samples[name].to_numpy(np.float64)
        if name in samples or name not in OPTIONAL_COLUMNS
        else np.full(len(samples), np.nan)
    )


def time_days(samples: pd.DataFrame) -> Floats:
    """Return the middle of each sample, in days since 1970."""
    return column(samples, "day") + column(samples, "minute") / 1440


def paired_on(samples: pd.DataFrame, side: Side) -> pd.DataFrame:
    """Return the samples that have both this side's power and irradiance, with columns `power_w`, `poa` and `hours`."""
    both = rows_where(samples, samples[f"{side}_poa"].notna().to_numpy())
    power_w, poa, minutes = (column(both, f"{side}_{name}") for name in ("w", "poa", "minutes"))
    both = both.drop(columns=_NOT_FOR_PAIRS, errors="ignore")  # Every filter that follows would copy them.
    return both.assign(power_w=power_w, poa=poa, hours=minutes / 60)


def at_first_rating(samples: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """Return the samples with power scaled to the array's original rating, so that an extension is not a gain."""
    array = samples["array"].to_numpy()
    factor = (fleet.setting("rating_w")[array] / fleet.rating_w(array, samples["day"].to_numpy())).astype(np.float32)
    return samples.assign(**{name: samples[name] * factor for name in ("ac_w", "dc_w", "p_limit")})


def months_of(rows: pd.DataFrame) -> Ints:
    """Return each row's month, counted from 1970-01."""
    day = rows["day"].to_numpy(np.int64)
    firsts = np.flatnonzero(run_starts(day))
    months = day[firsts].astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return np.repeat(months, np.diff(firsts, append=len(day)))


def heat_factor(paired: pd.DataFrame, array: Array) -> Floats:
    """Return the factor to divide PR by to correct it to a module temperature of 25 °C, or NaN where it is unknown."""
    if array.gamma_pdc is None:
        return np.full(len(paired), np.nan)
    weather = {name: column(paired, name) for name in ("poa_global", "temp_module", "temp_air", "wind_speed")}
    module_c, _ = temperatures_c(weather, [array.mounting], np.zeros(len(paired), dtype=np.int64))
    return 1 + array.gamma_pdc * (module_c - STC_TEMP_C)
