"""The calendar of a site. A day is a local date, counted from 1970-01-01."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from pvwatch.columns import Ints, distinct

Period = Literal["day", "week", "month", "year"]
Grouping = Literal[Period, "all"]
PERIODS: tuple[Period, ...] = ("day", "week", "month", "year")
DAY_S = 86_400
_EPOCH = date(1970, 1, 1)
_LABELS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def to_day(when: date) -> int:
    return (when - _EPOCH).days


def label(day: int, period: Period) -> str:
    return to_date(day).strftime(_LABELS[period])


def labels(days: Ints, period: Grouping) -> list[str]:
    """Of the periods that hold these days, in order. All of them together are called by their first and last."""
    if period == "all":
        return [f"{label(days.min(), 'day')}/{label(days.max(), 'day')}"] if len(days) else []
    return [label(day, period) for day in distinct(bounds(days, period)[0]).tolist()]


def rfc3339(time_s: int, zone: str) -> str:
    return datetime.fromtimestamp(time_s, ZoneInfo(zone)).isoformat()


def day_at(time_s: float, zone: str) -> int:
    return to_day(datetime.fromtimestamp(time_s, ZoneInfo(zone)).date())


@lru_cache(maxsize=1 << 16)
def midnight_s(day: int, zone: str) -> int:
    """The day's first instant, also where the clocks skip or repeat midnight."""
    return int(datetime.combine(to_date(day), time(), ZoneInfo(zone)).timestamp())


def midnights_s(days: Ints, zones: NDArray[Any]) -> Ints:
    return np.array(list(map(midnight_s, days.tolist(), zones.tolist())), dtype=np.int64)


def local_days(times_s: Ints, zone: str) -> Ints:
    utc_days = distinct(times_s // DAY_S)
    days = distinct(np.concatenate([utc_days - 1, utc_days, utc_days + 1]))
    starts_s = [midnight_s(day, zone) for day in days.tolist()]
    return days[np.searchsorted(starts_s, times_s, side="right") - 1]


def bounds(days: Ints, period: Grouping) -> tuple[Ints, Ints]:
    """The first day of the period that holds each day, and the first day of the next one."""
    if period == "all":
        return np.full_like(days, days.min(initial=1 << 30)), np.full_like(days, days.max(initial=0) + 1)
    if period == "day":
        return days, days + 1
    if period == "week":
        monday = days - (days + 3) % 7  # Day 0 was a Thursday.
        return monday, monday + 7
    start = days.astype("datetime64[D]").astype("datetime64[M]" if period == "month" else "datetime64[Y]")
    first, following = (edge.astype("datetime64[D]").astype(np.int64) for edge in (start, start + 1))
    return first, following
