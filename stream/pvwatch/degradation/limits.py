"""Find the samples whose output may have been held down by the inverter, a set point or the export limit."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, mean_by, ratio, rows_by, sum_by
from pvwatch.performance.samples import INTERVAL_MIN, column, months_of, paired_on
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array

_MODERATE_QUANTILE = 0.6  # Below this quantile of expected power, an inverter does not clip.
_MIN_POA_W_M2 = 100  # Below this, power says little about the efficiency at full irradiance.


def margin(samples: pd.DataFrame) -> Floats:
    """Return the share of a limit from which a sample may have touched it. A long mean hides its peak."""
    return np.where(column(samples, "step_min") > INTERVAL_MIN, 0.92, 0.96)


def ac_limit_w(samples: pd.DataFrame, array: Array) -> Floats:
    """Return `ac_rating_w` on the scale of the samples, which is that of the array's first rating. Unknown is inf."""
    if array.ac_rating_w is None or not array.rating_changes:
        return np.full(len(samples), array.ac_rating_w or np.inf)
    days, slot = np.unique(samples["day"].to_numpy(), return_inverse=True)
    rating_w: Floats = np.array([array.rating_on(day) for day in days.tolist()])[slot]
    return array.ac_rating_w * array.rating_w / rating_w


def flat_top_w(samples: pd.DataFrame, power_w: Floats, expected: Floats) -> Floats:
    """Return the highest power of each sample's day if it stayed there under changing irradiance, and else inf."""
    _, first, slot = np.unique(samples["day"].to_numpy(), return_index=True, return_inverse=True)
    top_w = np.maximum.reduceat(power_w, first)
    on_top = power_w >= 0.985 * top_w[slot]
    highest, lowest = (pick.reduceat(np.where(on_top, expected, np.nan), first) for pick in (np.fmax, np.fmin))
    is_flat = (np.bincount(slot, on_top) >= 3) & (highest > 1.07 * lowest)
    return np.where(is_flat, top_w, np.inf)[slot]


def peak_w(paired: pd.DataFrame, expected: Floats) -> Floats:
    """Return the highest power that each sample would have reached without a limit. `expected` is on any scale."""
    is_free = column(paired, "at_export_limit") != 1
    if not is_free.any():
        return np.full(len(paired), np.inf)
    moderate = is_free & (expected < np.quantile(expected[is_free], _MODERATE_QUANTILE) + 1e-9)
    potential_w = np.quantile((column(paired, "power_w") / expected)[moderate], 0.75) * expected
    peak: Floats = potential_w * (1 + np.nan_to_num(column(paired, "poa_range")) / 2 / column(paired, "poa"))
    return peak


def at_declared_limit(paired: pd.DataFrame, array: Array) -> Bools:
    """Return a mask of the samples at the export limit, or with enough irradiance to reach `ac_rating_w`.

    The second test uses irradiance. Dropping high measured power would cut more from early years, and hide degradation.
    Each month is judged by itself, so later data does not change a stored estimate.
    """
    is_limited: Bools = column(paired, "at_export_limit") == 1
    if array.ac_rating_w is not None:
        lit = np.flatnonzero((column(paired, "poa") > _MIN_POA_W_M2) & (column(paired, "power_w") > 0))
        for rows in (lit[group] for group in rows_by(months_of(paired)[lit])) if len(lit) else ():
            month = paired.iloc[rows]
            reach_w = np.maximum(peak_w(month, column(month, "poa")), column(month, "power_w"))
            is_limited[rows] |= reach_w > margin(month) * ac_limit_w(month, array)
    return is_limited


def below_declared_limits(
    days: pd.DataFrame, samples: pd.DataFrame, array: Array, side: Side, min_poa_w_m2: dict[str, float]
) -> pd.DataFrame:
    """Return the days, with the sums of filtered PR made from the other samples on days that met a declared limit.

    `min_poa_w_m2` has the threshold of each pair of sums, by the middle of its name, such as "filtered".
    """
    if array.ac_rating_w is None and "at_export_limit" not in samples:
        return days
    paired, limits = paired_on(samples, side), array.thresholds
    is_limited, sums = at_declared_limit(paired, array), {}
    is_affected = np.isin(days["day"], paired["day"][is_limited])
    free = paired[~is_limited & np.isin(paired["day"], days["day"])]
    slot, poa = np.searchsorted(days["day"], free["day"]), column(free, "poa")
    pr = np.nan_to_num(ratio(column(free, "power_w") * 1000, array.rating_w * poa))
    for name, threshold in min_poa_w_m2.items():
        passes = (poa >= threshold) & (pr >= limits.filter_min_pr) & (pr <= limits.filter_max_pr)
        day_mean = mean_by(slot, pr, passes.astype(np.float64), len(days))[slot]
        passes &= np.abs(pr - day_mean) <= limits.filter_max_deviation * day_mean
        reference_h = poa / 1000 * column(free, "hours") * passes
        for key, values in ((f"{side}_{name}_yield_h", pr * reference_h), (f"{side}_{name}_reference_h", reference_h)):
            sums[key] = np.where(is_affected, sum_by(slot, values, len(days)), days[key])
    return days.assign(**sums)
