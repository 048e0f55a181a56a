"""Where the energy went that the irradiance would have given at the array's rating, as `pvwatch losses` reports it."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Columns, Ints
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.daily_sums import day_arrays
from pvwatch.performance.windows import reported_side
from pvwatch.timeseries.counters.carry import with_carried_energy
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels

CAUSES = ("temperature", "outage", "string", "tracker", "shading", "snow", "soiling", "clipping", "curtailment")


def losses_by_period(data: DailyData, daily_losses: pd.DataFrame, by: Grouping, dates: Dates) -> Columns:
    """The causes and `other_kwh` add up to `reference_kwh` less `energy_kwh`."""
    days = dates.select(with_all_energy(data))
    side, day = reported_side(days, "ac"), days["day"].to_numpy()
    rating_kw = data.fleet.rating_w(days["array"].to_numpy(), day) / 1000
    by_day = {
        "reference_kwh": (days["insolation_kwh_m2"] * rating_kw).where(days["poa_h"] > 0),
        "energy_kwh": days[f"{side}_energy_kwh"].where(days[f"{side}_readings"] > 0),
    }
    known, lost = pd.DataFrame(by_day).groupby(bounds(day, by)[0]).sum(min_count=1), sum_losses(daily_losses, day, by)
    totals = {name: known[name].to_numpy() for name in by_day}
    has_irradiance = known.notna().all(axis=1)
    is_judged = dict.fromkeys(CAUSES, has_irradiance | (lost["expected_kwh"] > 0)) | {"temperature": has_irradiance}
    causes = {f"{cause}_kwh": lost[f"{cause}_kwh"].where(is_judged[cause]).to_numpy() for cause in CAUSES}
    other_kwh = totals["reference_kwh"] - totals["energy_kwh"] - sum(causes.values())
    return {"period": labels(day, by), **totals, **causes, "other_kwh": other_kwh, "side": [side] * len(known)}


def sum_losses(daily_losses: pd.DataFrame, day: Ints, by: Grouping) -> pd.DataFrame:
    """Add up what fault detection found on each of these days, by period. `daily_losses` is indexed by day."""
    return daily_losses.reindex(day, fill_value=0.0).groupby(bounds(day, by)[0]).sum().astype(np.float64)


def with_all_energy(data: DailyData) -> pd.DataFrame:
    """The daily sums, with the energy that a counter gained between one day's readings and the next's."""
    days = day_arrays(data.sums())
    return pd.DataFrame(with_carried_energy(days, data.fleet.rating_w(days["array"], days["day"])))
