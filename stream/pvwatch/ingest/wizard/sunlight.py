"""Tell production from other power by its course through the day, whatever its column is called."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.samples import peak

Hourly: TypeAlias = "pd.Series[float]"
_LEAST_HOURS = 8  # Fewer hours in common prove nothing.
_DARK, _SUN_UP, _DIM = 0.01, 0.02, 0.15  # Of the highest power.
_LEAST_DARK_HOURS = 3
_MOST_AT_NIGHT = 0.1  # Of the energy.
# In dim hours, light comes from the whole sky, so every array gives some of its usual share of the production.
_LEAST_DIM_SHARE = 1 / 3
_LEAST_EQUAL_ROWS = 0.03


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
    is_dim = whole < _DIM * peak(whole)
    if is_dim.sum() < _LEAST_DARK_HOURS:
        return None
    if own[is_dim].sum() / whole[is_dim].sum() < _LEAST_DIM_SHARE * own.sum() / whole.sum():
        return "it has almost no power in weak sunlight, like an export"
    return None


def is_share_of(values: Floats, production: Floats) -> bool:
    """Return whether a column is a part of the production that is at times all of it, as self-consumption is."""
    own, whole = (one[(production > _SUN_UP * peak(production)) & ~np.isnan(values)] for one in (values, production))
    is_part = len(own) >= _LEAST_HOURS and (own <= whole).all() and own.sum() < 0.8 * whole.sum()
    return bool(is_part and np.mean(own == whole) > _LEAST_EQUAL_ROWS)


def paired(one: Hourly, other: Hourly) -> tuple[Floats, Floats]:
    """Return the values of the hours that both have."""
    one, other = one.align(other, join="inner")
    return np.asarray(one, np.float64), np.asarray(other, np.float64)


def mismatch(one: Hourly, other: Hourly) -> float:
    """Return the hourly differences as a share of the energy of `other`, or infinity if there is none to compare."""
    own, reference = paired(one, other)
    return float(np.abs(own - reference).sum() / reference.sum()) if reference.sum() > 0 else np.inf
