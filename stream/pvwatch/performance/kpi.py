"""Energy, yields and PR by period."""

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from pvwatch._util.columns import Ints, Row, to_rows
from pvwatch._util.dates import day_at, rfc3339
from pvwatch.performance.data_quality import pr_reasons, scale_warnings
from pvwatch.performance.filters import flag_names
from pvwatch.performance.losses import LossReport
from pvwatch.performance.minutes import minute_table
from pvwatch.performance.samples import heat_factor
from pvwatch.performance.windows import first_year_cell_temp_c, measures, reported_side, roll_up
from pvwatch.plant.quantities import QUANTITIES, Side
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels
from pvwatch_services.aggregation.settings import paired_steps


class KpiReport(LossReport):
    def kpi(self, array_id: str, by: Grouping | Literal["minute"], side: Side | None, dates: Dates) -> Iterator[Row]:
        number = self._fleet.find_array(array_id)
        days = self._days_with_all_energy(number)
        chosen = dates.select(days)
        side = side or reported_side(chosen, "ac")
        if by == "minute":
            return self._minute_rows(number, chosen["day"].to_numpy(), side)
        reference_c = self._fleet.arrays[number].temp_cell_reference_c
        if reference_c is None:
            reference_c = first_year_cell_temp_c(days, side)
        windows, faults = roll_up(chosen, by), self._loss_sums(number, days, chosen["day"].to_numpy(), by)
        first_day, next_day = np.clip(bounds(windows["day"].to_numpy(), by), *dates.days())
        if by == "all" and len(chosen):
            # Days that were asked for and have no readings count against coverage, unless they are yet to come.
            today = day_at(time.time(), self._fleet.zones[number])
            first_day[:] = dates.days()[0] if dates.first else first_day
            next_day[:] = max(min(dates.days()[1], today) if dates.last else 0, chosen["day"].max() + 1)
        return to_rows(
            {
                "period": labels(chosen["day"].to_numpy(), by),
                **measures(self._fleet, windows, side, next_day - first_day, reference_c),
                **{name: faults[name].to_numpy() for name in ("availability", "lost_kwh")},
                "readings": windows[f"{side}_readings"].astype(int).tolist(),
                "side": [side] * len(windows),
                "untimed_kwh": windows["untimed_kwh"].clip(lower=0).to_numpy() * (side == "ac"),
                "pr_modelled": (windows["poa_modelled_h"] > 0).tolist(),
                "pr_reason": pr_reasons(windows, side),
                "warning": scale_warnings(windows, days, side),
            }
        )

    def _minute_rows(self, number: int, days: Ints, side: Side) -> Iterator[Row]:
        zone = self._fleet.zones[number]
        for paired in paired_steps(self._store, self._fleet, np.full(len(days), number), days):
            minutes = minute_table(paired, side)
            yield from to_rows(
                {
                    "period": [rfc3339(start_s, zone) for start_s in minutes["start_s"].tolist()],
                    **{name: minutes[name].to_numpy() for name in (*QUANTITIES, "pr")},
                    "pr_stc": minutes["pr"].to_numpy() / heat_factor(minutes, self._fleet.arrays[number]),
                    "pr_modelled": minutes["pr_modelled"].tolist(),
                    "flags": [list(flag_names(flags)) for flags in minutes["flags"].tolist()],
                }
            )
