"""What a report is written from: its subject's days, totals and incidents, which are read once."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

from pvwatch._util.columns import Row, to_rows
from pvwatch._util.dates import to_date, to_day
from pvwatch.performance.budget import Budgets
from pvwatch.performance.totals import Totals
from pvwatch.plant.sites import Array
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates, Grouping
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.totals import read_current, read_stored, today_of

MOST_CURRENT_ARRAYS = 100  # Bringing each array up to date takes time, so more are read as the service stored them.
MOST_DAYS_IN_CHART = 62
_MOST_MONTHS_IN_TABLE = 24


@dataclass
class Facts:
    reports: Reports
    subject: Subject
    dates: Dates

    @cached_property
    def totals(self) -> Totals:
        read = read_stored if len(self.subject.arrays) > MOST_CURRENT_ARRAYS else read_current
        return read(self.reports.store, self.subject, self.dates)

    def rows(self, by: Grouping, part: Subject | None = None) -> list[Row]:
        """Return `kpi` rows of the subject, or of one of its sites or arrays."""
        totals = self.totals.of(part) if part else self.totals
        return list(to_rows(totals.kpi(by, today_of(part or self.subject)))) if len(totals.days) else []

    @cached_property
    def total(self) -> Row | None:
        """The `kpi` row of the whole period, or None if no array reported its output."""
        return next((row for row in self.rows("all") if row["energy_kwh"] is not None), None)

    @cached_property
    def span(self) -> tuple[date, date]:
        """The first and the last date that the report covers. An open end is that of the readings."""
        day, today = self.totals.days["day"], to_date(today_of(self.subject))
        first, last = (to_date(day.min()), to_date(day.max())) if len(day) else (today, today)
        first = self.dates.first or min(first, self.dates.last or first)
        return first, max(min(self.dates.last, max(today, last)) if self.dates.last else last, first)

    @property
    def day_count(self) -> int:
        return (self.span[1] - self.span[0]).days + 1

    @property
    def by(self) -> Literal["month", "year"]:
        """The period of a table's rows."""
        first, last = self.span
        months = 12 * (last.year - first.year) + last.month - first.month + 1
        return "month" if months <= _MOST_MONTHS_IN_TABLE else "year"

    @cached_property
    def incidents(self) -> list[Row]:
        """The open ones come first, by severity, and then the costliest."""

        def rank(one: Row) -> tuple[bool, bool, float]:
            return one["end"] is not None, bool(one["end"]) or one["severity"] != "critical", -(one["lost_kwh"] or 0)

        return sorted(self.reports.incidents(self.dates, self.subject), key=rank)

    @property
    def serious(self) -> list[Row]:
        """The incidents that needed attention. One that an operator has judged false did not."""
        return [one for one in self.incidents if one["severity"] != "info" and one["verdict"] != "false"]

    @property
    def arrays(self) -> list[Array]:
        return [self.reports.fleet.arrays[number] for number in self.subject.arrays]

    @cached_property
    def is_partly_budgeted(self) -> bool:
        return 0 < len(Budgets(self.reports.fleet, self.subject).arrays) < len(self.subject.arrays)

    def rating(self, numbers: Iterable[int]) -> str:
        """Return the arrays' rating in kW at the end of the period, with a mark if it holds a guess."""
        arrays = [self.reports.fleet.arrays[number] for number in numbers]
        kw = sum(array.rating_on(to_day(self.span[1])) for array in arrays) / 1000
        return f"{kw:,.{2 if kw < 1 else 1}f} kW" + " (guessed)" * any(array.is_rating_guessed for array in arrays)

    def money(self, column: str) -> str | None:
        """Return the value of a column of kWh at the sites' tariffs, or None unless all have one in one currency."""
        sites, days = self.subject.sites, self.totals.days
        if any(site.tariff_per_kwh is None or site.currency != sites[0].currency for site in sites):
            return None
        by_array, site_of = days[column].groupby(days["array"]).sum(), self.reports.fleet.sites
        value = sum(kwh * (site_of[n].tariff_per_kwh or 0) for n, kwh in zip(by_array.index, by_array, strict=True))
        return f"{value:,.{2 * (value < 100)}f} {sites[0].currency}".strip()
