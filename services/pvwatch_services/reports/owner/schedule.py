"""Which period of a scheduled report is next, whether it is ready, and the message that carries it."""

import logging
from functools import cached_property

import numpy as np

from pvwatch._util.dates import day_at, midnight_s, to_date
from pvwatch._util.text import digest
from pvwatch.plant.providers import CREDIT
from pvwatch.plant.scheduled_reports import ScheduledReport
from pvwatch.plant.subjects import Subject, find_subject
from pvwatch.timeseries.intervals import CONTEXT_MIN
from pvwatch.timeseries.periods import Dates, bounds, label
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.alerting.notify.report_message import ReportMessage
from pvwatch_services.alerting.review import is_reviewed
from pvwatch_services.reports.owner.content import compose
from pvwatch_services.reports.owner.facts import Facts
from pvwatch_services.reports.owner.pdf import as_pdf
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.wording import file_name
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.windows import first_reading_times_s

log = logging.getLogger(__name__)
_FINAL_AFTER_S = (CONTEXT_MIN + 30) * 60  # Readings just after midnight still change the day before.
_MOST_CAUGHT_UP = 31  # After a longer stop, older periods would only bury the latest.


class ReportSchedule:
    def __init__(self, store: Store, report: ScheduledReport) -> None:
        self._store, self.report = store, report
        self._waiting_for: tuple[range, int] | None = None

    @cached_property
    def _subject(self) -> Subject:
        return find_subject(self._store.fleet, site=self.report.site, portfolio=self.report.portfolio)

    @cached_property
    def _zones(self) -> set[str]:
        return {site.timezone for site in self._subject.sites}

    def ended_day(self, now_s: int) -> int:
        """Return the day after the latest period that has ended at all of the report's sites."""
        return self._period(min(day_at(now_s - _FINAL_AFTER_S, zone) for zone in self._zones)).start

    def next_days(self, unsent_day: int | None, ended_day: int) -> range | None:
        """Return the period that is owed from `unsent_day` on. A new recipient starts with the latest."""
        days = self._period(ended_day - 1)
        if unsent_day is None:
            return days if self._begun_arrays(days) else None
        for _ in range(_MOST_CAUGHT_UP - 1):
            days = self._period(days.start - 1) if days.start > unsent_day else days
        if days.start > unsent_day:
            said = "report of %s: those from %s to %s are too old to be sent; `pvwatch report` writes them"
            log.warning(said, self._subject.id, to_date(unsent_day), to_date(days.start - 1))
        return self._period(max(days.start, unsent_day))

    def message(self, days: range) -> ReportMessage | None:
        """Return the period's report, or None while some of its days have yet to be reviewed for faults."""
        numbers = self._begun_arrays(days)
        if self._waiting_for and self._waiting_for[0] == days:  # It is the likeliest to be waiting still.
            numbers.insert(0, self._waiting_for[1])
        for number in numbers:
            if not is_reviewed(StoredDays(self._store, number), days[-1]):
                if self._waiting_for is None:
                    log.info(
                        "report of %s: waiting for the analysis of %s", self._subject.id, self._store.fleet.ids[number]
                    )
                self._waiting_for = days, number
                return None
        self._waiting_for, report, (first, last) = None, self.report, map(to_date, (days[0], days[-1]))
        facts, period = Facts(Reports(self._store), self._subject, Dates(first, last)), label(days.start, report.every)
        document = compose(facts, with_array_pages=report.every == "month")
        about = {"site": report.site, "portfolio": report.portfolio, "every": report.every, "period": period}
        return ReportMessage(
            id=digest(about),
            title=f"Solar report for {' '.join(document.title.split())}: {document.period}",
            text=document.summary + f"\n\n{CREDIT}" * document.needs_credit,
            report=about | {"from": first.isoformat(), "to": last.isoformat()},
            file_name=file_name(self._subject.id, f"{period}.pdf"),
            pdf=as_pdf(document),
        )

    def _period(self, day: int) -> range:
        first, stop = bounds(np.array([day]), self.report.every)
        return range(first[0], stop[0])

    def _begun_arrays(self, days: range) -> list[int]:
        """Return the arrays whose first reading is from before the end of these days."""
        fleet, numbers = self._store.fleet, list(self._subject.arrays)
        began_s = first_reading_times_s(self._store, fleet.ids[numbers].tolist())
        return [one for one in numbers if began_s.get(fleet.ids[one], np.inf) < midnight_s(days.stop, fleet.zones[one])]
