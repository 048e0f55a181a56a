"""The energy of the same days a year earlier, which is the plainest yardstick for an array without a sensor."""

from datetime import date
from typing import Literal

from pvwatch._util.columns import Row
from pvwatch.performance.array_days import COMPLETE
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports


def with_year_before(
    reports: Reports, array_id: str, by: Literal["month", "year"], side: Side | None, dates: Dates
) -> list[Row]:
    """Return `kpi` rows with `year_before_kwh`, which is None unless those days are nearly complete."""
    rows, last = list(reports.kpi(array_id, by, side, dates)), reports.last_date(array_id, dates)
    if last is None:
        return []
    earlier = reports.kpi(
        array_id, by, rows[0]["side"], Dates(dates.first and _a_year_before(dates.first), _a_year_before(last))
    )
    complete = (row for row in earlier if row["coverage"] >= COMPLETE)
    energy_kwh = {f"{int(row['period'][:4]) + 1}{row['period'][4:]}": row["energy_kwh"] for row in complete}
    return [row | {"year_before_kwh": energy_kwh.get(row["period"])} for row in rows]


def _a_year_before(day: date) -> date:
    return day.replace(year=max(day.year - 1, 1), day=28 if (day.month, day.day) == (2, 29) else day.day)
