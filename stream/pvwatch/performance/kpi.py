"""Energy, yields and PR by period, as `pvwatch kpi` reports them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pvwatch._util.columns import Columns, to_arrays
from pvwatch._util.dates import day_at
from pvwatch.performance.aggregate import aggregate_in_steps
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.daily_sums import day_arrays
from pvwatch.performance.data_quality import pr_reasons, scale_warnings, with_guess_warning
from pvwatch.performance.filters import flag_names
from pvwatch.performance.losses import sum_losses, with_all_energy
from pvwatch.performance.minutes import minute_table
from pvwatch.performance.performance_index import index_by_period, orientation_warning
from pvwatch.performance.samples import heat_factor
from pvwatch.performance.totals import current_totals
from pvwatch.performance.windows import measures, reference_cell_temp_c, reported_side, roll_up
from pvwatch.plant.quantities import ARRAY_QUANTITIES, Side
from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels


def kpi_by_period(
    data: DailyData, daily_losses: pd.DataFrame, by: Grouping, side: Side | None, dates: Dates, now_s: float
) -> Columns:
    days = with_all_energy(data)
    chosen = dates.select(days)
    side, day = side or reported_side(chosen, "ac"), chosen["day"].to_numpy()
    windows, lost = roll_up(day_arrays(chosen), by), to_arrays(sum_losses(daily_losses, day, by))
    first_day, next_day = np.clip(bounds(windows["day"], by), *dates.days())
    if by == "all" and len(chosen):
        first_day[:], next_day[:] = dates.span_of(day, day_at(now_s, data.fleet.zones[data.number]))
    index, array = index_by_period(daily_losses, day, by), data.fleet.arrays[data.number]
    planes = map(partial(orientation_warning, array, daily_losses), index["fitted_tilt"], index["fitted_azimuth"])
    scales = scale_warnings(windows, day_arrays(days), side)
    subject = find_subject(data.fleet, data.id)
    committed = current_totals(data.fleet, subject, [(data, daily_losses)], dates, side).commitments(by)
    return {
        "period": labels(day, by),
        **measures(data.fleet, windows, side, next_day - first_day, reference_cell_temp_c(data, side)),
        "availability": committed.pop("availability"),
        "lost_kwh": np.where((lost["expected_kwh"] > 0) | (lost["lost_kwh"] > 0), lost["lost_kwh"], np.nan),
        "readings": windows[f"{side}_readings"].astype(int).tolist(),
        "side": [side] * len(first_day),
        "untimed_kwh": windows["untimed_kwh"].clip(0) * (side == "ac"),
        "pr_modelled": (windows["poa_modelled_h"] > 0).tolist(),
        "pr_reason": pr_reasons(windows, side),
        "warning": with_guess_warning((one or other for one, other in zip(scales, planes, strict=True)), [array]),
        **index,
        **committed,
    }


def kpi_by_minute(data: DailyData, side: Side | None, dates: Dates) -> Iterator[Columns]:
    """A few days at a time. `period` is the start of each record, in epoch seconds."""
    chosen = dates.select(data.sums())
    side = side or reported_side(chosen, "ac")
    # This includes a frozen day whose records remain, which `data.aggregated` would skip.
    for step in aggregate_in_steps(data.fleet, data.read_records, chosen["array"].to_numpy(), chosen["day"].to_numpy()):
        minutes = minute_table(step.paired, side)
        yield {
            "period": minutes["start_s"].tolist(),
            **{name: minutes[name].to_numpy() for name in (*ARRAY_QUANTITIES, "pr")},
            "pr_stc": minutes["pr"].to_numpy() / heat_factor(minutes, data.fleet.arrays[data.number]),
            "pr_modelled": minutes["pr_modelled"].tolist(),
            "flags": [list(flag_names(flags)) for flags in minutes["flags"].tolist()],
        }
