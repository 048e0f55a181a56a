"""The leader's task that sends the scheduled reports. The store says how far each recipient has got."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from pvwatch._util.text import digest
from pvwatch.plant.scheduled_reports import ScheduledReport
from pvwatch_services.alerting.notify.report_message import ReportMessage
from pvwatch_services.alerting.notify.sender import BusyError, Sender
from pvwatch_services.alerting.notify.senders import SENDERS
from pvwatch_services.reports.owner.schedule import ReportSchedule
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.stores.base import Store, StoreError

log = logging.getLogger(__name__)
_FIRST_RETRY_S, _LONGEST_RETRY_S = 30, 3600  # Each attempt writes the report anew, so attempts are far apart.


@dataclass
class _Recipient:
    sender: Sender
    item: str  # Of the store's `service` table. It holds the first day that this recipient has no report of.
    sent_until_day: int = 0  # What this process has sent, even if the store was down and does not know.
    failures: int = 0
    retry_at_s: float = 0


class ReportTask:
    def __init__(self, store: Store, health: Health) -> None:
        self._store, self._health, config = store, health, store.fleet.config
        used = {report.route for report in config.reports}
        senders = {
            one.label: SENDERS[one.type](one, config).by_recipient() for one in config.routes if one.label in used
        }
        self._recipients = {
            ReportSchedule(store, report): [_Recipient(one, _item(report, one)) for one in senders[report.route]]
            for report in config.reports
        }

    async def run(self, stored_until_s: Callable[[], int], leads: Callable[[], bool]) -> None:
        """Send each report's oldest period that is due. Every reading before `stored_until_s` is in the store."""
        with self._health.attempt("reports"):
            items = [one.item for recipients in self._recipients.values() for one in recipients]
            stored = await asyncio.to_thread(self._store.read_numbers, items)
            for schedule, recipients in self._recipients.items():
                if not leads() or not (until_s := stored_until_s()):
                    return
                ended_day = schedule.ended_day(until_s)
                ready = [
                    one
                    for one in recipients
                    if time.monotonic() >= one.retry_at_s and stored.get(one.item, 0) < ended_day
                ]
                if ready:
                    await self._send_due(schedule, ready, ended_day, leads)

    async def _send_due(
        self,
        schedule: ReportSchedule,
        recipients: list[_Recipient],
        ended_day: int,
        leads: Callable[[], bool],
    ) -> None:
        written: dict[range, ReportMessage | None] = {}
        for one in recipients:
            days = await asyncio.to_thread(self._next_days, schedule, one, ended_day)
            try:
                if days and days not in written:
                    written[days] = await asyncio.to_thread(schedule.message, days)
                if not days or not (message := written[days]):
                    continue
                # Writing takes a while, in which another process may have led and sent it.
                if await asyncio.to_thread(self._store.read_number, one.item) != days.start or not leads():
                    continue
                await one.sender.send_report(message)
            except StoreError:
                raise
            except Exception as error:  # A report that cannot be written must not stop the monitoring.
                _back_off(schedule.report, one, error)
                continue
            one.sent_until_day, one.failures = days.stop, 0
            log.info("report %r: sent to %s", message.title, one.sender.recipient or schedule.report.route)
            await asyncio.to_thread(self._store.write_number, one.item, days.stop)

    def _next_days(self, schedule: ReportSchedule, recipient: _Recipient, ended_day: int) -> range | None:
        """Returns the next period that the recipient is owed. The debt is stored at once, so it survives a restart."""
        stored_day = self._store.read_number(recipient.item)
        days = schedule.next_days(stored_day and max(stored_day, recipient.sent_until_day), ended_day)
        if days and days.start != stored_day:
            self._store.write_number(recipient.item, days.start)
        return days if days and days.stop <= ended_day else None


def _item(report: ScheduledReport, sender: Sender) -> str:
    return f"report_{digest(report.site, report.portfolio, report.every, report.route, sender.recipient)}"


def _back_off(report: ScheduledReport, recipient: _Recipient, error: Exception) -> None:
    wait_s = min(_FIRST_RETRY_S * 2 ** min(recipient.failures, 10), _LONGEST_RETRY_S)
    recipient.retry_at_s = time.monotonic() + max(wait_s, error.wait_s if isinstance(error, BusyError) else 0)
    recipient.failures += 1
    metrics.NOTIFY_ERRORS.labels(report.route).inc()
    cause = error if isinstance(error, UnavailableError) else repr(error)
    to = recipient.sender.recipient or report.route
    log.error("report of %s to %s: %s; it will be retried", report.site or report.portfolio, to, cause)
