"""Tell production from other power by its course through the day, whatever its column is called."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.samples import peak

Hourly: TypeAlias = "pd.Series[float]"
_LEAST_HOURS = 8  # Fewer hours in common prove nothing.
_DARK, _SUN_UP = 0.01, 0.02  # Of the highest power.
_LEAST_DARK_HOURS = 3
_MOST_AT_NIGHT = 0.1  # Of the energy.
# In the dimmest hours, light comes from the whole sky, so every array gives some of its usual share of the production.
_DIM_QUANTILE, _IDLE, _MOST_IDLE_HOURS = 0.15, 0.05, 0.4
_LEAST_EQUAL_HOURS = 0.04  # Self-consumption equals the production whenever the load is larger.


def is_constant(power: Hourly) -> bool:
    """Return whether the power stays at one value above zero, day and night, as a limit does."""
    level = power.median()
    return len(set(power.index % 24)) == 24 and level > 0 and (abs(power - level) < 0.01 * level).mean() > 0.8


def dark_hours(power: Hourly) -> list[int]:
    """Return the hours of the day in which there is hardly ever any power. It is empty if they are too few."""
    by_hour = np.bincount(power.index % 24, power, 24)
    dark = np.flatnonzero(by_hour < _DARK * by_hour.max()).tolist()
    return dark if len(dark) >= _LEAST_DARK_HOURS else []


def unlike_an_array(power: Hourly, production: Hourly) -> str | None:
    """Return why a column cannot be an array at the same site as `production`, or None if it can be."""
    days = pd.Index(production.index // 24).unique()
    shared = power[(power.index // 24).isin(days)]
    if len(shared) < _LEAST_HOURS or not shared.sum() > 0 or len(days) < 2:
        return None
    if shared[(shared.index % 24).isin(dark_hours(production))].sum() > _MOST_AT_NIGHT * shared.sum():
        return "it has power at night"
    is_working_day = shared.groupby(shared.index // 24).transform("max") > 0
    own, whole = paired(shared[is_working_day], production)
    own, whole = (values[whole > _SUN_UP * peak(whole)] for values in (own, whole))
    if len(whole) < _LEAST_HOURS:
        return None
    is_dim = whole <= np.quantile(whole, _DIM_QUANTILE)
    if np.mean(own[is_dim] < _IDLE * whole[is_dim] * own.sum() / whole.sum()) > _MOST_IDLE_HOURS:
        return "it is zero in weak sunlight, like an export"
    is_equal = np.abs(own - whole) < 0.001 * whole
    if is_equal.mean() > _LEAST_EQUAL_HOURS and (own < 1.01 * whole).all() and own.sum() < 0.8 * whole.sum():
        return "it is a share of the production"
    return None


def paired(one: Hourly, other: Hourly) -> tuple[Floats, Floats]:
    """Return the values of the hours that both have."""
    one, other = one.align(other, join="inner")
    return one.to_numpy(), other.to_numpy()


def mismatch(one: Hourly, other: Hourly) -> float:
    """Return the hourly differences as a share of the energy of `other`, or infinity if there is none to compare."""
    own, reference = paired(one, other)
    return float(np.abs(own - reference).sum() / reference.sum()) if reference.sum() > 0 else np.inf
