"""Dated events of a plant: rating changes and maintenance periods."""

import datetime
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from pvwatch.plant.section import Positive, Section, Text


class RatingChange(Section, frozen=True, kw_only=True):
    date: datetime.date
    rating_w: Positive


class Maintenance(Section, frozen=True, kw_only=True):
    """A maintenance period. `start` and `end` are TOML times, or dates, which include the whole day."""

    start: object
    end: object
    note: Text | None = None

    def span_s(self, zone: str) -> tuple[int, int]:
        return _instant_s(self.start, zone, days_later=0), _instant_s(self.end, zone, days_later=1)


def _instant_s(when: object, zone: str, days_later: int) -> int:
    if isinstance(when, str):
        when = datetime.date.fromisoformat(when) if len(when) <= 10 else datetime.datetime.fromisoformat(when)
    if not isinstance(when, datetime.date):
        raise ValueError(when)
    if not isinstance(when, datetime.datetime):
        when = datetime.datetime.combine(when + datetime.timedelta(days=days_later), datetime.time())
    return int(when.replace(tzinfo=when.tzinfo or ZoneInfo(zone)).timestamp())


def check_maintenance(periods: tuple[Maintenance, ...], zone: str, place: str) -> Iterator[str]:
    for period in periods:
        try:
            start_s, stop_s = period.span_s(zone)
        except (ValueError, OverflowError):
            yield f"{place}: maintenance takes dates such as 2015-03-28, or times such as 2015-03-28T09:00:00"
            continue
        if start_s >= stop_s:
            yield f"{place}: the maintenance from {period.start} ends before it starts"
