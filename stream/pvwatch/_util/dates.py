"""Local dates as numbers. A `day` is a date in a site's time zone, counted from 1970-01-01."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from pvwatch._util.columns import Ints, distinct

DAY_S = 86_400
_EPOCH = date(1970, 1, 1)


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def to_day(when: date) -> int:
    return (when - _EPOCH).days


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


def days_at(time_s: float, zones: NDArray[Any]) -> Ints:
    """The local day at one instant, for each of a column of zones."""
    names = zones.tolist()
    days = {zone: day_at(time_s, zone) for zone in set(names)}
    return np.fromiter(map(days.get, names), np.int64, len(names))


def first_of_month(day: int) -> int:
    return to_day(to_date(day).replace(day=1))
