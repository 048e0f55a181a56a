"""Where the energy went that the irradiance would have given at the rating, as `pvwatch losses` reports it."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Columns, Ints
from pvwatch.performance.array_days import side_of
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.daily_sums import day_arrays
from pvwatch.timeseries.counters.carry import with_carried_energy
from pvwatch.timeseries.periods import Grouping, bounds, labels

_FOUND = (
    *("temperature", "outage", "string", "tracker", "shading", "snow", "soiling", "derating"),
    *("clipping", "curtailment"),
)
CAUSES = (*_FOUND, "gaps")
_WHOLLY_PAIRED = 0.999


def add_up_losses(days: pd.DataFrame, by: Grouping) -> Columns:
    """Return the losses of rows of `array_days`. The causes and `other_kwh` add up to the reference less the energy."""
    day, kw = days["day"].to_numpy(), days["rating_kw"]
    reference_kwh, energy_kwh = days["insolation_kwh_m2"] * kw, days["energy_kwh"]
    # Irradiance without power is no loss, and energy without irradiance is no gain.
    unpaired_kwh = reference_kwh - energy_kwh - (days["pr_reference_h"] - days["pr_yield_h"]) * kw
    by_day = {
        "reference_kwh": reference_kwh.where(days["poa_h"] > 0),
        "energy_kwh": energy_kwh.where(days["readings"] > 0),
        **{f"{cause}_kwh": days[f"{cause}_kwh"] for cause in (*_FOUND, "expected")},
        "gaps_kwh": unpaired_kwh * (days["paired_days"] < _WHOLLY_PAIRED),
    }
    own = pd.DataFrame(by_day).groupby([bounds(day, by)[0], days["array"].to_numpy()]).sum(min_count=1)
    has_both, causes = own["reference_kwh"].notna() & own["energy_kwh"].notna(), [f"{one}_kwh" for one in CAUSES]
    own.loc[~has_both & ~(own["expected_kwh"] > 0), causes] = np.nan
    own.loc[~has_both, ["temperature_kwh", "gaps_kwh"]] = np.nan
    own["other_kwh"] = own["reference_kwh"] - own["energy_kwh"] - own[causes].sum(axis=1)
    total = own.drop(columns="expected_kwh").groupby(level=0).sum(min_count=1)
    # What an array without irradiance adds to the energy has no reference either.
    unexplained_kwh = total["reference_kwh"] - total["energy_kwh"] - total[[*causes, "other_kwh"]].sum(axis=1)
    total["gaps_kwh"] += unexplained_kwh.where(~has_both.groupby(level=0).all(), 0)
    columns = {str(name): total[name].to_numpy(np.float64) + 0.0 for name in total}
    return {"period": labels(day, by), **columns, "side": [side_of(days)] * len(total)}


def sum_losses(daily_losses: pd.DataFrame, day: Ints, by: Grouping) -> pd.DataFrame:
    """Add up what fault detection found on each of these days, by period. `daily_losses` is indexed by day."""
    return daily_losses.reindex(day, fill_value=0.0).groupby(bounds(day, by)[0]).sum().astype(np.float64)


def with_all_energy(data: DailyData) -> pd.DataFrame:
    """The daily sums, with the energy that a counter gained between one day's readings and the next's."""
    days = day_arrays(data.sums())
    return pd.DataFrame(with_carried_energy(days, data.fleet.rating_w(days["array"], days["day"])))
