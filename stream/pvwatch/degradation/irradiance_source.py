"""Keep one kind of irradiance in an array's history. A modelled series that fills a sensor's gaps would add steps."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.threshold_sums import SWEEP_SUMS
from pvwatch.plant.fleet import NO_DEVICE
from pvwatch.plant.quantities import SIDES

_ENOUGH_MEASURED_DAYS = 600  # Most of two years.
_EMPTIED = {
    **dict.fromkeys(("poa_global", *(f"{side}_poa" for side in SIDES)), np.nan),
    **dict.fromkeys(SWEEP_SUMS, 0.0),
    **{f"{side}_filtered_{name}": 0.0 for side in SIDES for name in ("yield_h", "reference_h")},
}


def irradiance_source(data: DailyData, profiled: pd.DataFrame) -> tuple[bool, Ints]:
    """Return whether the array's history rests on modelled irradiance, and the days that have the other kind."""
    fleet, day = data.fleet, profiled["day"].to_numpy(np.int64)
    first, second = int(fleet.weather[data.number]), int(fleet.second_weather[data.number])
    last = first if second == NO_DEVICE else second
    if last == NO_DEVICE or not fleet.is_modelled[last]:
        return False, day[:0]
    is_measured = profiled["own_poa"].to_numpy() == 1
    if last != first:
        is_measured |= np.isin(day, data.of(first).profiles(only_own_poa=True).days["day"])
    is_modelled = bool(is_measured.sum() < min(_ENOUGH_MEASURED_DAYS, len(day) / 2))
    return is_modelled, day[is_measured == is_modelled]


def without_irradiance(table: pd.DataFrame, days: Ints) -> pd.DataFrame:
    """Return samples or daily sums as if these days had no irradiance."""
    if not len(days):
        return table
    is_emptied = np.isin(table["day"], days)
    return table.assign(**{name: table[name].mask(is_emptied, _EMPTIED[name]) for name in _EMPTIED if name in table})
