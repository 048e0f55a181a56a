"""Arrays side by side, over the time in which all of them have valid data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pvwatch._util.columns import Row, ratio, to_rows
from pvwatch._util.errors import PvwatchError
from pvwatch.performance.comparison import Spans, restricted_to, valid_time
from pvwatch.performance.daily_sums import NO_DAYS, sum_days
from pvwatch.performance.windows import first_year_cell_temp_c, measures, roll_up
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels
from pvwatch_services.aggregation.stored_days import Current
from pvwatch_services.reports.base import Report

_MEASURES = (
    "energy_kwh",
    "insolation_kwh_m2",
    "yield_h",
    "reference_yield_h",
    "capacity_factor",
    "pr",
    "pr_stc",
    "pr_weather",
)


class ComparisonReport(Report):
    def compare(self, array_ids: Sequence[str], by: Grouping, side: Side | None, dates: Dates) -> list[Row]:
        """A row for each period and array. `relative_yield` is against the first array."""
        numbers = list(dict.fromkeys(map(self._fleet.find_array, array_ids)))
        if len(numbers) < 2:
            raise PvwatchError("name at least two different arrays to compare")
        history = {number: self._days(number) for number in numbers}
        chosen = {number: dates.select(days) for number, days in history.items()}
        side = self._shared_side(chosen, side)
        current = {number: Current(self._store, number) for number in numbers}

        def own_time(number: int) -> Spans:
            days = chosen[number]
            has_sensor = bool(days[f"{side}_pr_reference_h"].any())
            return Spans.covered_by(
                [valid_time(p, side, has_sensor) for p in current[number].paired(days["day"].to_numpy())], 1
            )

        common, tables = Spans.covered_by(list(map(own_time, numbers)), len(numbers)), []
        if not len(common.start):
            return []
        for number in numbers:
            steps = current[number].paired(chosen[number]["day"].to_numpy())
            days = pd.concat([NO_DAYS, *(sum_days(restricted_to(paired, side, common)) for paired in steps)])
            hours = (
                common.minutes_before(days["end_s"].to_numpy() // 60)
                - common.minutes_before(days["start_s"].to_numpy() // 60)
            ) / 60
            reference_c = self._fleet.arrays[number].temp_cell_reference_c
            if reference_c is None:
                reference_c = first_year_cell_temp_c(history[number], side)
            tables.append(self._periods(days.assign(hours=hours)[hours > 0], by, side, reference_c))
        table = pd.concat(tables).sort_values("order", kind="stable")
        first_yield_h = table["order"].map(tables[0].set_index("order")["yield_h"]).to_numpy(np.float64)
        table = table.assign(relative_yield=ratio(table["yield_h"].to_numpy(), first_yield_h), side=side).drop(
            columns="order"
        )
        return list(
            to_rows(
                {
                    name: table[name].to_numpy() if table[name].dtype == float else table[name].tolist()
                    for name in table.columns
                }
            )
        )

    def _shared_side(self, chosen: dict[int, pd.DataFrame], asked: Side | None) -> Side:
        lacking = {
            side: [self._fleet.ids[number] for number, days in chosen.items() if not days[f"{side}_readings"].any()]
            for side in ((asked,) if asked else SIDES)
        }
        for side, arrays in lacking.items():
            if not arrays:
                return side
        causes = " and ".join(f"no {side.upper()} power from {', '.join(arrays)}" for side, arrays in lacking.items())
        raise PvwatchError(f"there is nothing to compare: this range has {causes}")

    def _periods(self, days: pd.DataFrame, by: Grouping, side: Side, reference_c: float) -> pd.DataFrame:
        day = days["day"].to_numpy()
        windows, order = roll_up(days, by), bounds(day, by)[0]
        hours = days["hours"].groupby(order).sum()
        found = measures(self._fleet, windows, side, np.ones(len(windows), np.int64), reference_c)
        place = {"order": hours.index, "period": labels(day, by), "array": self._fleet.ids[windows["array"].to_numpy()]}
        return pd.DataFrame(place | {"common_h": hours.to_numpy()} | {name: found[name] for name in _MEASURES})
