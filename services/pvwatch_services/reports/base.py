"""What all reports share."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pvwatch.energy.carry import with_carried_energy
from pvwatch.errors import PvwatchError
from pvwatch.periods import midnight_s, to_day
from pvwatch_services.current import Current, within
from pvwatch_services.stores.base import Store

Row = dict[str, Any]
_FIRST_DAY, _LAST_DAY = to_day(date(1970, 1, 2)), to_day(date(2100, 1, 1))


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

    def select(self, days: pd.DataFrame) -> pd.DataFrame:
        return within(days, range(*self.days()))


class Report:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet

    def _days(self, number: int) -> pd.DataFrame:
        return Current(self._store, number).days()

    def _days_with_all_energy(self, number: int) -> pd.DataFrame:
        days = self._days(number)
        return with_carried_energy(days, self._fleet.rating_w(days["array"].to_numpy(), days["day"].to_numpy()))


def to_rows(columns: dict[str, Any]) -> Iterator[Row]:
    """Columns as JSON rows, with null for NaN."""
    lists = [
        np.where(np.isnan(column), None, column.astype(object)).tolist() if isinstance(column, np.ndarray) else column  # type: ignore[call-overload]
        for column in columns.values()
    ]
    return (dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True))
