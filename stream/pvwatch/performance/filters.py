"""Instantaneous PR, and the filter of Huang et al. (2016), section 4.1.4."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, mean_by, ratio
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.pairing import Paired

# Decimal readings that sit on a limit must not fall off it by binary rounding.
_ROUNDING = 1e-9


class Flag(IntFlag):
    low_irradiance = 1
    ramp = 2
    pr_limits = 4
    deviation = 8
    unpaired = 16
    repeated = 32  # Only on the rows of minutes.


@cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(str(flag.name) for flag in Flag(flags))


@dataclass(frozen=True)
class Instants:
    """One side's PR and flags, by pair."""

    poa_global: Floats
    pr: Floats  # NaN below the irradiance at which PR is defined.
    flags: Ints
    usable: Bools  # By segment: power and irradiance are both valid, and count in the cell's day.


_judged = WeakKeyDictionary[Paired, dict[Side, Instants]]()  # Sums, samples and minutes all need the same flags.


def judge(paired: Paired, side: Side) -> Instants:
    judged = _judged.setdefault(paired, {})
    if side not in judged:
        judged[side] = _judge(paired, side)
    return judged[side]


def _judge(paired: Paired, side: Side) -> Instants:
    segments, device_day = paired.segments, paired.pair_device_day

    def limit(name: str) -> Floats:
        by_device_day = paired.setting(f"thresholds.{name}")
        return by_device_day[:1] if (by_device_day == by_device_day[:1]).all() else by_device_day[device_day]

    power_w, poa = segments.values[f"p_{side}"], segments.values["poa_global"]
    usable = segments.power_inside & ~np.isnan(power_w) & ~np.isnan(poa)
    pair_poa = paired.pair_mean(poa, usable)
    pr = ratio(paired.pair_mean(power_w, usable) * 1000, paired.rating_w[device_day] * pair_poa)
    pr[pair_poa < limit("pr_min_poa_w_m2") - _ROUNDING] = np.nan

    failed = {
        Flag.unpaired: np.isnan(pair_poa),
        Flag.low_irradiance: pair_poa < np.maximum(limit("filter_min_poa_w_m2"), limit("pr_min_poa_w_m2")) - _ROUNDING,
        Flag.ramp: _ramp_w_m2_per_min(paired) > limit("filter_max_ramp_w_m2_per_min") + _ROUNDING,
        Flag.pr_limits: (pr < limit("filter_min_pr") - _ROUNDING) | (pr > limit("filter_max_pr") + _ROUNDING),
    }
    flags = np.bitwise_or.reduce([where * np.uint8(flag) for flag, where in failed.items()]).astype(np.int64)

    survivors = np.flatnonzero(flags == 0)
    own_pr, own_device_day = pr[survivors], device_day[survivors]
    day_mean = mean_by(own_device_day, own_pr, np.ones(len(survivors)), len(paired.device_days))[own_device_day]
    allowed = paired.setting("thresholds.filter_max_deviation")[own_device_day] * day_mean + _ROUNDING
    flags[survivors[np.abs(own_pr - day_mean) > allowed]] = Flag.deviation
    return Instants(pair_poa, pr, flags, usable)


def _ramp_w_m2_per_min(paired: Paired) -> Floats:
    """The change since the previous pair that had irradiance; NaN without one."""
    segment_poa = paired.segments.values["poa_global"]
    poa = paired.pair_mean(segment_poa, ~np.isnan(segment_poa))
    known = np.flatnonzero(~np.isnan(poa))
    same_device_day = np.diff(paired.pair_device_day[known]) == 0
    minutes = np.diff(paired.pair_start_min[known]) * same_device_day
    ramp = np.full(len(poa), np.nan)
    ramp[known[1:]] = ratio(np.abs(np.diff(poa[known])), minutes.astype(np.float64))
    return ramp
