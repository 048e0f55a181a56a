"""Arrays side by side over the time in which all of them have valid data, as `pvwatch compare` reports it."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Columns, ratio
from pvwatch._util.errors import PvwatchError
from pvwatch.performance.comparison import Spans, restricted_to, valid_time
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.daily_sums import NO_DAYS, day_arrays, sum_days
from pvwatch.performance.data_quality import NEEDS_FINER_DATA, are_all_totals
from pvwatch.performance.windows import measures, reference_cell_temp_c, roll_up
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels

_YIELDS = ("energy_kwh", "insolation_kwh_m2", "yield_h", "reference_yield_h")
_RATIOS = ("capacity_factor", "pr", "pr_stc", "pr_weather")


def compare_arrays(arrays: list[DailyData], by: Grouping, side: Side | None, dates: Dates) -> Columns:
    """A row for each period and array. `relative_yield` is against the first array."""
    if len(arrays) < 2:
        raise PvwatchError("name at least two different arrays to compare")
    chosen = {data: dates.select(data.sums()) for data in arrays}
    if daily := [data.id for data, days in chosen.items() if are_all_totals(days)]:
        raise PvwatchError(f"a comparison {NEEDS_FINER_DATA} of {', '.join(daily)}; `kpi` gives each array's yield")
    side = _shared_side(chosen, side)
    common = Spans.covered_by([_valid_time(data, days, side) for data, days in chosen.items()], len(arrays))
    if not len(common.start):
        return {}
    tables = [_periods(data, days, common, by, side) for data, days in chosen.items()]
    table = pd.concat(tables).sort_index(kind="stable")
    first_yield_h = tables[0]["yield_h"].reindex(table.index).to_numpy()
    table = table.assign(relative_yield=ratio(table["yield_h"].to_numpy(), first_yield_h), side=side)
    return {str(name): one.to_numpy() if one.dtype == float else one.tolist() for name, one in table.items()}


def _shared_side(chosen: dict[DailyData, pd.DataFrame], asked: Side | None) -> Side:
    causes = []
    for side in (asked,) if asked else SIDES:
        if not (lacking := [data.id for data, days in chosen.items() if not days[f"{side}_readings"].any()]):
            return side
        causes.append(f"no {side.upper()} power from {', '.join(lacking)}")
    raise PvwatchError(f"there is nothing to compare: this range has {' and '.join(causes)}")


def _valid_time(data: DailyData, days: pd.DataFrame, side: Side) -> Spans:
    has_sensor, steps = bool(days[f"{side}_pr_reference_h"].any()), data.aggregated(days["day"].to_numpy())
    return Spans.covered_by([valid_time(step.paired, side, has_sensor) for step in steps], 1)


def _periods(data: DailyData, days: pd.DataFrame, common: Spans, by: Grouping, side: Side) -> pd.DataFrame:
    """One array's measures over the common time, indexed by each period's first day."""
    steps = data.aggregated(days["day"].to_numpy())
    days = pd.concat([NO_DAYS, *(sum_days(restricted_to(step.paired, side, common)) for step in steps)])
    start_min, end_min = (common.minutes_before(days[name].to_numpy() // 60) for name in ("start_s", "end_s"))
    days = days.assign(common_h=(end_min - start_min) / 60)[end_min > start_min]
    day, windows = days["day"].to_numpy(), roll_up(day_arrays(days), by)
    found = measures(data.fleet, windows, side, np.ones_like(windows["day"]), reference_cell_temp_c(data, side))
    place = {
        "period": labels(day, by),
        "array": data.id,
        "common_h": days["common_h"].groupby(bounds(day, by)[0]).sum(),
    }
    return pd.DataFrame(place | {name: found[name] for name in (*_YIELDS, *_RATIOS)})
