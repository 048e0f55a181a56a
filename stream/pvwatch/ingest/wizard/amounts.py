"""Turn a column of power or energy into mean power, so that any two columns can be compared."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.dates import DAY_S

_HOUR_S = 3600
_LONGEST_STEP_S = 2 * _HOUR_S
_LEAST_WINDOW_S = 1800  # So that the steps of a coarse counter do not look like peaks.
_JUMP = 20  # A counter that rises this many times faster than in its fast steps has jumped.


def step_s(time_s: Ints, values: Floats) -> float:
    """Return the usual time between the rows that have a value, or 0 if there is only one."""
    own_s = time_s[~np.isnan(values)]
    return float(np.median(np.diff(own_s))) if len(own_s) > 1 else 0


def is_daily(time_s: Ints, values: Floats) -> bool:
    return step_s(time_s, values) > 0.9 * DAY_S


def rises_like_a_counter(time_s: Ints, values: Floats) -> bool:
    """Return whether the values rise, apart from resets. The energy of each step falls as often as it rises."""
    moves = np.diff(values[values > 0])
    most_falls = 0.1 if is_daily(time_s, values) else 0.25
    return bool(np.count_nonzero(moves < 0) <= most_falls * np.count_nonzero(moves))


def mean_power(quantity: str, time_s: Ints, values: Floats) -> Floats:
    """Return the power at each row, in W if the values are in W or Wh. It is NaN where the steps are too long."""
    if not quantity.startswith("energy"):
        return values
    own_s, total, covered_s = _running_total(quantity, time_s, values, _LONGEST_STEP_S)
    later = np.searchsorted(own_s, own_s + _LEAST_WINDOW_S).clip(max=len(own_s) - 1)
    apart_s, power = own_s[later] - own_s, np.full(len(time_s), np.nan)
    is_valid = (apart_s > 0) & (apart_s <= _LONGEST_STEP_S) & (covered_s[later] - covered_s == apart_s)
    power[np.flatnonzero(~np.isnan(values))[is_valid]] = (total[later] - total)[is_valid] * _HOUR_S / apart_s[is_valid]
    return power


def hourly_power(quantity: str, time_s: Ints, values: Floats) -> "pd.Series[float]":
    """Return the mean power of each hour that the column covers, indexed by hours since 1970."""
    own_s, total, covered_s = _running_total(
        quantity, time_s, values, max(_LONGEST_STEP_S, 1.5 * step_s(time_s, values))
    )
    if len(own_s) < 2:
        return pd.Series(np.empty(0), np.empty(0, np.int64))
    hours = np.arange(own_s[0] // _HOUR_S, own_s[-1] // _HOUR_S + 2)
    energy, known_s = (np.diff(np.interp(hours * _HOUR_S, own_s, running)) for running in (total, covered_s))
    is_whole = known_s > _HOUR_S - 1
    return pd.Series(energy[is_whole], hours[:-1][is_whole])


def _running_total(quantity: str, time_s: Ints, values: Floats, longest_s: float) -> tuple[Ints, Floats, Ints]:
    """Return the times that have a value, the energy up to each, and the seconds for which that energy is known."""
    own_s, own = time_s[~np.isnan(values)], values[~np.isnan(values)]
    steps_s = np.diff(own_s)
    if quantity == "energy_ac":
        energy = np.diff(own)
        rates = energy[energy > 0] / steps_s[energy > 0]
        is_known = (energy >= 0) & (energy <= _JUMP * np.quantile(rates, 0.75) * steps_s if len(rates) else True)
    else:
        energy = own[:-1].clip(0) * (1 if quantity == "energy_ac_interval" else steps_s / _HOUR_S)
        is_known = np.ones(len(energy), dtype=bool)
    is_known &= (steps_s <= longest_s) | (energy == 0)
    total, covered_s = np.cumsum(np.append(0, energy * is_known)), np.cumsum(np.append(0, steps_s * is_known))
    return own_s, total[: len(own_s)], covered_s[: len(own_s)]
