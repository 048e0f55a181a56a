"""Add days up to weeks, months and years, and compute energy, yield and PR for any such window."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Arrays, Floats, Ints, join_key, major_of, minor_of, ratio, run_starts
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.daily_sums import COUNTER_READINGS, SUMS
from pvwatch.physics.temperature import STC_TEMP_C
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.periods import Grouping, bounds

_FULL_YEAR_MIN_DAYS = 292  # A year counts as full if 80% of its days have data.


def roll_up(windows: Arrays, period: Grouping) -> Arrays:
    """Return the windows summed by period. `day` is the period's first day, and `start_s` to `end_s` spans its data."""
    order = np.lexsort((windows["start_s"], windows["array"]))
    key = join_key(windows["array"], bounds(windows["day"], period)[0])[order]
    firsts = np.flatnonzero(run_starts(key))
    parts = np.array([windows[name] for name in SUMS], np.float64)[:, order]
    parts[np.isnan(parts)] = 0  # A store of an older format lacks some sums.
    return {
        "array": major_of(key[firsts]),
        "day": minor_of(key[firsts]),
        "start_s": windows["start_s"][order][firsts],
        "end_s": np.maximum.reduceat(windows["end_s"][order], firsts),
        **dict(zip(SUMS, np.add.reduceat(parts, firsts, axis=1), strict=True)),
        **dict.fromkeys(COUNTER_READINGS, np.zeros(len(firsts))),
    }


def reported_side(days: pd.DataFrame, preferred: Side) -> Side:
    """Return the preferred side, unless only the other side was ever reported."""
    other: Side = "dc" if preferred == "ac" else "ac"
    return other if days[f"{other}_readings"].any() and not days[f"{preferred}_readings"].any() else preferred


def measures(
    fleet: Fleet, windows: Arrays, side: Side, calendar_days: Ints, temp_cell_reference_c: float = np.nan
) -> dict[str, Floats]:
    """Return a column for each measure, with NaN where it is unknown. Ratios are fractions."""

    def total(name: str) -> Floats:
        return windows[f"{side}_{name}"]

    def corrected_pr(temp_sum: str, reference_c: float) -> Floats:
        gamma = fleet.setting("gamma_pdc")[windows["array"]]
        reference_h = total("temp_reference_h")
        return ratio(total("temp_yield_h"), reference_h + gamma * (total(temp_sum) - reference_c * reference_h))

    has_power = total("readings") > 0
    yield_h = np.where(has_power, total("yield_h"), np.nan)
    insolation = np.where(windows["poa_h"] > 0, windows["insolation_kwh_m2"], np.nan)
    return {
        "energy_kwh": np.where(has_power, total("energy_kwh"), np.nan),
        "insolation_kwh_m2": insolation,
        "yield_h": yield_h,
        "reference_yield_h": insolation,  # Insolation in kWh/m², divided by the 1 kW/m² of STC.
        "capacity_factor": yield_h / ((windows["end_s"] - windows["start_s"]) / 3600),
        "pr": ratio(total("pr_yield_h"), total("pr_reference_h")),
        "pr_stc": corrected_pr("temp_module_c_h", STC_TEMP_C),
        "pr_weather": corrected_pr("temp_cell_c_h", temp_cell_reference_c),
        "pr_filtered": ratio(total("filtered_yield_h"), total("filtered_reference_h")),
        "coverage": total("covered_days") / calendar_days,
        "pr_coverage": total("paired_days") / calendar_days,
    }


def reference_cell_temp_c(data: DailyData, side: Side) -> float:
    """The cell temperature that `pr_weather` corrects to: the configured one, or that of the array's first year."""
    configured_c = data.fleet.arrays[data.number].temp_cell_reference_c
    return first_year_cell_temp_c(data.sums(), side) if configured_c is None else configured_c


def first_year_cell_temp_c(days: pd.DataFrame, side: Side) -> float:
    """Return the irradiance-weighted cell temperature in °C of one array's first full year, or NaN if it has none."""
    known = days[f"{side}_temp_reference_h"].to_numpy() > 0
    day = days["day"].to_numpy()[known]
    stop = np.searchsorted(day, day + 365)
    full = np.flatnonzero((stop - np.arange(len(day)) >= _FULL_YEAR_MIN_DAYS) & (day + 364 <= day.max(initial=0)))
    if not len(full):
        return np.nan
    year = days[known].iloc[full[0] : stop[full[0]]]
    return float(year[f"{side}_temp_cell_c_h"].sum() / year[f"{side}_temp_reference_h"].sum())
