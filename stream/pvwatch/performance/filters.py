"""Compute instantaneous PR, and filter it as in Huang et al. (2016), section 4.1.4."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, mean_by, ratio
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.pairing import Paired

ROUNDING = 1e-9  # Keeps a decimal reading that is exactly on a limit from failing it through binary rounding.


class Flag(IntFlag):
    low_irradiance = 1
    ramp = 2
    pr_limits = 4
    deviation = 8
    unpaired = 16
    repeated = 32  # Set only in the table of minutes.


@cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(str(flag.name) for flag in Flag(flags))


@dataclass(frozen=True)
class InstantPr:
    """The instantaneous PR of the AC or DC side and its filter flags, for each pair."""

    poa_global: Floats
    pr: Floats  # NaN below the irradiance at which PR is defined.
    flags: Ints
    usable: Bools  # For each segment: power and irradiance are both valid, and count in the day.


_cache = WeakKeyDictionary[Paired, dict[Side, InstantPr]]()  # Sums, samples and minutes all need the same flags.


def instant_pr(paired: Paired, side: Side) -> InstantPr:
    """Return each pair's PR and the flags of the filters that it fails."""
    if side in (cached := _cache.setdefault(paired, {})):
        return cached[side]
    segments, device_day = paired.segments, paired.pair_device_day

    def limit(name: str) -> Floats:
        by_device_day = paired.setting(f"thresholds.{name}")
        return by_device_day[:1] if (by_device_day == by_device_day[:1]).all() else by_device_day[device_day]

    power_w, poa = segments.values[f"p_{side}"], segments.values["poa_global"]
    usable = segments.has_power(side) & ~np.isnan(poa)
    pair_poa = paired.pair_mean(poa, usable)
    pr = ratio(paired.pair_mean(power_w, usable) * 1000, paired.rating_w[device_day] * pair_poa)
    pr[pair_poa < limit("pr_min_poa_w_m2") - ROUNDING] = np.nan

    failed = {
        Flag.unpaired: np.isnan(pair_poa),
        Flag.low_irradiance: pair_poa < np.maximum(limit("filter_min_poa_w_m2"), limit("pr_min_poa_w_m2")) - ROUNDING,
        Flag.ramp: _ramp_w_m2_per_min(paired) > limit("filter_max_ramp_w_m2_per_min") + ROUNDING,
        Flag.pr_limits: (pr < limit("filter_min_pr") - ROUNDING) | (pr > limit("filter_max_pr") + ROUNDING),
    }
    flags = np.bitwise_or.reduce([where * np.uint8(flag) for flag, where in failed.items()]).astype(np.int64)

    passed = np.flatnonzero(flags == 0)
    passed_pr, passed_day = pr[passed], device_day[passed]
    day_mean = mean_by(passed_day, passed_pr, np.ones(len(passed)), len(paired.device_days))[passed_day]
    allowed = paired.setting("thresholds.filter_max_deviation")[passed_day] * day_mean + ROUNDING
    flags[passed[np.abs(passed_pr - day_mean) > allowed]] = Flag.deviation
    return cached.setdefault(side, InstantPr(pair_poa, pr, flags, usable))


def _ramp_w_m2_per_min(paired: Paired) -> Floats:
    """Return how fast irradiance changed since the previous pair that had any, or NaN if there is no such pair."""
    segment_poa = paired.segments.values["poa_global"]
    poa = paired.pair_mean(segment_poa, ~np.isnan(segment_poa))
    rows = np.flatnonzero(~np.isnan(poa))
    known = rows if len(rows) < len(poa) else slice(None)
    minutes = np.diff(paired.pair_start_min[known]) * (np.diff(paired.pair_device_day[known]) == 0)
    ramp = np.full(len(poa), np.nan)
    ramp[known] = np.append(np.nan, ratio(np.abs(np.diff(poa[known])), minutes.astype(np.float64)))[: len(rows)]
    return ramp
