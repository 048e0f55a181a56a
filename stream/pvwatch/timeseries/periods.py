"""Days, weeks, months and years in a site's calendar, and ranges of dates."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, distinct
from pvwatch._util.dates import midnight_s, to_date, to_day
from pvwatch._util.errors import PvwatchError

Period = Literal["day", "week", "month", "year"]
Grouping = Literal[Period, "all"]
PERIODS: tuple[Period, ...] = ("day", "week", "month", "year")
_FIRST_DAY, _LAST_DAY = to_day(date(1970, 1, 2)), to_day(date(2100, 1, 1))
_LABELS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}


def label(day: int, period: Period) -> str:
    return to_date(day).strftime(_LABELS[period])


def labels(days: Ints, period: Grouping) -> list[str]:
    """Of the periods that hold these days, in order. All of them together are called by their first and last."""
    if period == "all":
        return [f"{label(days.min(), 'day')}/{label(days.max(), 'day')}"] if len(days) else []
    return [label(day, period) for day in distinct(bounds(days, period)[0]).tolist()]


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


@dataclass(frozen=True)
class Dates:
    """An inclusive range of local dates, open at either end."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise PvwatchError(f"from {self.first} is after to {self.last}")

    def days(self) -> tuple[int, int]:
        """The first day, and the day after the last."""
        first, last = to_day(self.first or date.min), to_day(self.last or date.max)
        return min(max(first, _FIRST_DAY), _LAST_DAY), min(max(last + 1, _FIRST_DAY), _LAST_DAY)

    def span_s(self, zone: str) -> tuple[int, int]:
        first, stop = self.days()
        return midnight_s(first, zone), midnight_s(stop, zone)

    def span_of(self, days_with_data: Ints, today: int) -> tuple[int, int]:
        """The days that a total covers. Those that were asked for count even without data, unless yet to come."""
        first, stop = self.days()
        own_first, own_stop = int(days_with_data.min()), int(days_with_data.max()) + 1
        return first if self.first else own_first, max(min(stop, today) if self.last else 0, own_stop)

    def select(self, days: pd.DataFrame) -> pd.DataFrame:
        return within(days, range(*self.days()))


def within(rows: pd.DataFrame, days: range) -> pd.DataFrame:
    day = rows["day"].to_numpy()
    return rows[(day >= days.start) & (day < days.stop)]
