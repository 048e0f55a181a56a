"""What all reports share."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pvwatch.columns import Ints
from pvwatch.errors import PvwatchError
from pvwatch.fleet import Fleet
from pvwatch.periods import midnight_s, to_day
from pvwatch_services import marks
from pvwatch_services.derivation import derive_days, settings_digest
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import UNSETTLED
from pvwatch_services.window_rows import stored_days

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
        return days[days["day"].between(*self.days(), inclusive="left")]


class Report:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet

    def _days(self, number: int) -> pd.DataFrame:
        """The array's days as they will be once settled: a report never waits for the service."""
        store, array_id = self._store, self._fleet.ids[number]
        if store.read_state([array_id]).get((array_id, "settings")) != settings_digest(self._fleet, number):
            return self._derive(self._fleet, number, marks.days_with_records(store, number))
        due = np.unique(marks.read_marks(store, self._fleet.sources(number), UNSETTLED)["day"])
        stored = stored_days(store, number)
        return pd.concat([stored[~stored["day"].isin(due)], self._derive(self._fleet, number, due)]).sort_values("day")

    def _derive(self, fleet: Fleet, number: int, days: Ints) -> pd.DataFrame:
        return derive_days(self._store, fleet, np.full(len(days), number), days)


def to_rows(columns: dict[str, Any]) -> Iterator[Row]:
    """Columns as JSON rows, with null for NaN."""
    lists = [
        np.where(np.isnan(column), None, column.astype(object)).tolist() if isinstance(column, np.ndarray) else column  # type: ignore[call-overload]
        for column in columns.values()
    ]
    return (dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True))
