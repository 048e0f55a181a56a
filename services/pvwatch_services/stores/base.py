"""The interface that both stores implement, and the operations that are built on it."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from pvwatch._util.columns import Ints, Row, major_of, minor_of
from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.records import Records, overlay
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.runtime.recent_writes import TimedOutWriteError
from pvwatch_services.stores.schema import DAY_NS, FORMAT_VERSION, SERVICE, STATE, Table
from pvwatch_services.stores.spans import plan_spans

Owners = Sequence[str] | None  # Values of a table's first tag. None selects every row.
Span = tuple[int, int]  # [start, stop)
ALL_TIME = (0, 1 << 62)
# Items of a device's state. Each is a token that changes when one of its finished days, or months, is revised.
REVISED, REVISED_MONTH = "revised", "revised_month"
# Items of the `service` table: the span of time in which a service has been receiving readings.
WATCHED_SINCE, WATCHED_UNTIL = "watched_since_s", "watched_until_s"


class StoreError(UnavailableError):
    """The store could not be reached, or it refused or failed an operation."""


class UnconfirmedWriteError(StoreError, TimedOutWriteError):
    """The store did not answer a write in time."""


class NoStoreError(PvwatchError):
    def __init__(self, place: str) -> None:
        super().__init__(f"there is no pvwatch store in {place} yet: `pvwatch replay` or `pvwatch run` makes it")


@contextmanager
def observed(operation: str) -> Iterator[None]:
    with metrics.STORE_SECONDS.labels(operation).time(), metrics.STORE_ERRORS.count_exceptions(StoreError):
        yield


def has_id(text: str, column: str = "id") -> str:
    """Returns the condition for `Store.read` that selects the rows with this id of an incident or an alert."""
    is_id = re.fullmatch("[0-9a-f]{12}", text)  # Any other text would be unsafe in the query.
    return f"\"{column}\" = '{text if is_id else 'none'}'"


def check_format(version: int, place: str) -> None:
    if version > FORMAT_VERSION:
        raise PvwatchError(f"{place} has format {version}, and this pvwatch reads up to {FORMAT_VERSION}: upgrade it")


class Store(ABC):
    """A store is safe to use from several threads. A write is durable once it, or its transaction, returns."""

    fleet: Fleet
    description: str
    folder = Path()
    share_of_sites = 1.0  # Below 1 in a view for some of the configured sites.
    feeds_dashboards = False
    finds_by_time = False  # If true, reading a short span of all owners is quicker than naming many of them.
    # If true, reads can return rows that were never saved, so a row must be written even if it looks unchanged.
    shows_failed_writes = False
    retention_s = math.inf  # The age at which the database deletes rows by itself. Known after `upgrade`.

    @abstractmethod
    def read(self, table: Table, owners: Owners = None, span_ns: Span = ALL_TIME, where: str = "") -> pa.Table:
        """Returns the owners' rows in the span that meet the SQL condition `where`, sorted by key."""

    @abstractmethod
    def write(self, table: Table, rows: pa.Table) -> None:
        """Add or overwrite rows. A column that `rows` lacks keeps its stored value."""

    @abstractmethod
    def delete(self, table: Table, tags: Mapping[str, str], span_ns: Span = ALL_TIME) -> None: ...

    @abstractmethod
    def read_records(self, devices: Ints, first_min: int, stop_min: int) -> Records: ...

    @abstractmethod
    def write_records(self, records: Records, erasing: bool = False) -> None:
        """Overwrite whole minute records. `erasing` must be true if any of them may have lost a quantity."""

    @abstractmethod
    def delete_records(self, device_id: str, before_min: int) -> None:
        """Delete a device's minute records before `before_min`. A store may keep up to an hour more."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def upgrade(self) -> None:
        """Upgrade an older format to the current one. Writers call this first; readers use the store as it is."""

    def for_fleet(self, fleet: Fleet, share_of_sites: float = 1) -> Self:
        """Returns a view for another part of the same configuration. It shares the connections, and is not closed."""
        view = copy(self)
        view._take_fleet(fleet)
        view.share_of_sites = share_of_sites
        return view

    def _take_fleet(self, fleet: Fleet) -> None:
        self.fleet = fleet
        vars(self).pop("_ids", None)

    def transaction(self) -> AbstractContextManager[None]:
        """Returns a context that locks out other writers. It does nothing in a store without transactions."""
        return nullcontext()

    def fail_instead_of_waiting(self) -> None:  # noqa: B027
        """Raise `StoreError` while the server asks to be left alone. This is for callers that retry by themselves."""

    def start_caching(self) -> None:  # noqa: B027
        """Cache recent minute records. The caller must be their only writer, or else call `forget_cached`."""

    def forget_cached(self, devices: Collection[int]) -> None:  # noqa: B027
        """Drop the cached records of these devices, because another process may have written them."""

    def id_column(self, numbers: Ints) -> pa.Array:
        return self._ids.take(numbers)

    def number_column(self, ids: pa.ChunkedArray) -> Ints:
        return np.array([self.fleet.numbers[one] for one in ids.to_pylist()], dtype=np.int64)

    @cached_property
    def _ids(self) -> pa.Array:
        return pa.array(self.fleet.ids, pa.string())

    def records_at(self, keys: Ints) -> Records:
        """Returns the minute records with these keys, and possibly others."""
        minute = minor_of(keys)
        return self.records_over(major_of(keys), minute, minute + 1)

    def records_over(self, device: Ints, first_min: Ints, stop_min: Ints) -> Records:
        """Returns each device's minute records in its own [first_min, stop_min), and possibly others."""
        return overlay([self.read_records(*span) for span in plan_spans(device, first_min, stop_min, DAY_S // 60)])

    def rows_over(self, table: Table, owners: Sequence[str], first_ns: Ints, stop_ns: Ints) -> pa.Table:
        """Returns each owner's rows in its own [first_ns, stop_ns), and possibly others."""
        names, owner = np.unique(np.asarray(owners, dtype=object), return_inverse=True)
        spans = plan_spans(owner, first_ns, stop_ns, 32 * DAY_NS)
        parts = [self.read(table, names[group].tolist(), (first, stop)) for group, first, stop in spans]
        return pa.concat_tables(parts or [table.no_rows])

    def delete_row(self, table: Table, row: Mapping[str, Any]) -> None:
        self.delete(table, {tag: row[tag] for tag in table.tags}, (row["time_ns"], row["time_ns"] + 1))

    def replace(self, table: Table, owners: Sequence[str], rows: list[Row], span_ns: Span = ALL_TIME) -> None:
        """Replace all of the owners' rows in the span with these."""
        with self.transaction():
            before: list[Row] = self.read(table, owners, span_ns).to_pylist()
            stale = {tuple(row[name] for name in table.key): row for row in before}
            changed = [row for row in rows if stale.pop(tuple(row[name] for name in table.key), None) != row]
            self.write(table, table.of_rows(rows if self.shows_failed_writes else changed))
            for row in stale.values():
                self.delete_row(table, row)

    def read_state(self, array_ids: Sequence[str] | None = None) -> dict[tuple[str, str], str]:
        return {(row["array"], row["item"]): row["text"] for row in self.read(STATE, array_ids).to_pylist()}

    def read_item(self, item: str) -> dict[str, str]:
        """Returns one item of every device's state, by device id."""
        return {row["array"]: row["text"] for row in self.read(STATE, where=f"\"item\" = '{item}'").to_pylist()}

    def write_state(self, item: str, texts: Mapping[str, str]) -> None:
        rows = ({"array": array, "item": item, "time_ns": 0, "text": text} for array, text in texts.items())
        self.write(STATE, STATE.of_rows(rows))

    def read_number(self, item: str) -> int | None:
        return self.read_numbers([item]).get(item)

    def read_numbers(self, items: Sequence[str]) -> dict[str, int]:
        return {row["item"]: row["number"] for row in self.read(SERVICE, items).to_pylist()}

    def write_number(self, item: str, number: int) -> None:
        self.write_numbers({item: number})

    def write_numbers(self, numbers: Mapping[str, int]) -> None:
        self.write(SERVICE, SERVICE.of_rows({"item": one, "time_ns": 0, "number": numbers[one]} for one in numbers))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
