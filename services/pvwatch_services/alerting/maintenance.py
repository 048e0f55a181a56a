"""Declare, withdraw and list maintenance. A declared period acts as one in the configuration does."""

import secrets
import time
from collections.abc import Iterator
from dataclasses import replace

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.plant.calendar import Maintenance
from pvwatch.plant.sites import Site
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting.operator_actions import MOST_NOTE_CHARS, checked_text
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.maintenance import Declared, read_maintenance, write_maintenance

_LAST_S = 2**32  # In the year 2106. A time beyond it, or before 1970, is a typing error.


def declare(store: Store, subject: Subject, start: str | None, end: str | None, note: str | None, who: str) -> Row:
    """Returns the period's JSON. Times are in the site's time zone, a date is the whole day, and no `start` is now."""
    if not end:
        raise PvwatchError("give the end of the maintenance, such as 2015-03-28 or 2015-03-28T17:00")
    (site,), now_s = subject.sites, int(time.time())
    start = start or rfc3339(now_s, site.timezone)
    try:
        start_s, end_s = Maintenance(start=start, end=end).span_s(site.timezone)
    except (ValueError, OverflowError):
        start_s = end_s = 0
    if not (0 < start_s < _LAST_S and 0 < end_s < _LAST_S):
        forms = "dates such as 2015-03-28, or times such as 2015-03-28T09:00"
        raise PvwatchError(f"maintenance takes {forms}, not {start[:40]!r} to {end[:40]!r}")
    if start_s >= end_s:
        raise PvwatchError(f"the maintenance from {start} to {end} ends before it starts")
    period = Declared(
        id=secrets.token_hex(6),
        site=site.id,
        array=subject.id if subject.kind == "array" else "",
        start_s=start_s,
        end_s=end_s,
        note=checked_text(note, "note", MOST_NOTE_CHARS),
        who=who,
        declared_s=now_s,
    )
    store.upgrade()
    write_maintenance(store, period)
    return _as_json(period, site)


def withdraw(store: Store, period_id: str, who: str) -> Row:
    """Returns the period's JSON. Its time then counts as if it had never been declared."""
    period, site = _find(store, period_id)
    if not period.withdrawn_s:
        write_maintenance(store, period := replace(period, withdrawn_s=int(time.time()), withdrawn_by=who))
    return _as_json(period, site)


def finish(store: Store, period_id: str) -> Row:
    """End a period now, since the work is done early, and return its JSON."""
    (period, site), now_s = _find(store, period_id), int(time.time())
    if period.withdrawn_s or not period.start_s <= now_s < period.end_s:
        raise PvwatchError(f"the maintenance {period_id} is not under way, so it cannot be ended; it can be withdrawn")
    write_maintenance(store, period := replace(period, end_s=now_s))
    return _as_json(period, site)


def periods(store: Store, subject: Subject | None = None, dates: Dates | None = None) -> list[Row]:
    """Returns the JSON of the configured and the declared periods that cover any of the subject, latest first."""
    sites = {site.id: site for site in (subject.sites if subject else store.fleet.config.sites)}
    found = [*(one for site in sites.values() for one in _configured(site)), *read_maintenance(store)]
    wanted = ("", subject.id) if subject and subject.kind == "array" else None
    own = (one for one in found if one.site in sites and (wanted is None or one.array in wanted))

    def is_in_range(period: Declared) -> bool:
        first_s, stop_s = (dates or Dates()).span_s(sites[period.site].timezone)
        return period.start_s < stop_s and period.end_s > first_s

    return [
        _as_json(one, sites[one.site])
        for one in sorted(filter(is_in_range, own), key=lambda one: (-one.start_s, one.id))
    ]


def _configured(site: Site) -> Iterator[Declared]:
    for array_id, own in (("", site.maintenance), *((array.id, array.maintenance) for array in site.arrays)):
        for period in own:
            start_s, end_s = period.span_s(site.timezone)
            place: Row = {"site": site.id, "array": array_id, "start_s": start_s, "end_s": end_s}
            yield Declared(id="", note=period.note or "", who="", declared_s=0, **place)


def _find(store: Store, period_id: str) -> tuple[Declared, Site]:
    if not (period := next((one for one in read_maintenance(store) if one.id == period_id), None)):
        raise NotFoundError(f"there is no declared maintenance {period_id!r}; `pvwatch maintenance` lists the periods")
    return period, next(site for site in store.fleet.config.sites if site.id == period.site)


def _as_json(period: Declared, site: Site) -> Row:
    now_s = time.time()
    state = "planned" if now_s < period.start_s else "active" if now_s < period.end_s else "ended"
    return {
        "id": period.id or None,
        "site": period.site,
        "array": period.array or None,
        "start": rfc3339(period.start_s, site.timezone),
        "end": rfc3339(period.end_s, site.timezone),
        "state": "withdrawn" if period.withdrawn_s else state,
        "note": period.note or None,
        "who": period.who or None,
        "declared": rfc3339(period.declared_s, site.timezone) if period.declared_s else None,
        "withdrawn": rfc3339(period.withdrawn_s, site.timezone) if period.withdrawn_s else None,
        "withdrawn_by": period.withdrawn_by or None,
    }
