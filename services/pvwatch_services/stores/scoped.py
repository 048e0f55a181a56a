"""A view of a store that holds only some of its sites, so that no reader of it can reveal the others."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import NoReturn

import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.columns import Ints
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.scope import Scope
from pvwatch.timeseries.records import Records, record_key
from pvwatch_services.stores.base import ALL_TIME, Owners, Span, Store
from pvwatch_services.stores.schema import REJECT, SERVICE, Table

_MOST_NAMED_OWNERS = 200  # InfluxDB needs a query for each 200, so with more it is quicker to read all and filter.


class ScopedStore(Store):
    """A row belongs to the site or device that its first tag names. Tables with other tags appear empty."""

    def __init__(self, whole: Store, scope: Scope) -> None:
        self._whole, self._scope, self.fleet, self.description = whole, scope, scope.fleet, "the store"
        self.shows_failed_writes, self.finds_by_time = whole.shows_failed_writes, whole.finds_by_time
        devices = frozenset(self.fleet.numbers)
        self._owners = {"array": devices, "device": devices, "site": frozenset(one.id for one in self.fleet.sites)}

    def _owners_in(self, table: Table) -> frozenset[str]:
        return self._owners.get(table.tags[0], frozenset())

    def read(self, table: Table, owners: Owners = None, span_ns: Span = ALL_TIME, where: str = "") -> pa.Table:
        if table is SERVICE and owners is not None:  # Reviews must know since when the service has been watching.
            return self._whole.read(table, owners, span_ns, where)
        if table is REJECT:
            return self._own_rejects(self._whole.read(table, owners, span_ns, where))
        own = self._owners_in(table)
        if owners is None and len(own) > _MOST_NAMED_OWNERS:
            return _rows_of(self._whole.read(table, None, span_ns, where), table.tags[0], own)
        return self._whole.read(table, sorted(own if owners is None else own.intersection(owners)), span_ns, where)

    def _own_rejects(self, rows: pa.Table) -> pa.Table:
        """Returns the rejects of the scope's devices, without the input: a file's row can hold several sites' data."""
        # Anybody's logger can cause `unknown_device`, under any id.
        own = _rows_of(rows, "device", self._owners["device"]).filter(pc.field("reason") != "unknown_device")
        return own.set_column(own.column_names.index("payload"), "payload", pa.repeat("", len(own)))

    def write(self, table: Table, rows: pa.Table) -> None:
        if not self._owners_in(table).issuperset(rows[table.tags[0]].to_pylist()):
            _refuse()
        self._whole.write(table, rows)

    def delete(self, table: Table, tags: Mapping[str, str], span_ns: Span = ALL_TIME) -> None:
        if tags.get(table.tags[0]) not in self._owners_in(table):
            _refuse()
        self._whole.delete(table, tags, span_ns)

    def read_records(self, devices: Ints, first_min: int, stop_min: int) -> Records:
        found = self._whole.read_records(self._scope.whole_numbers[devices], first_min, stop_min)
        return Records(record_key(self._scope.own_numbers(found.device), found.minute), found.mean, found.seen)

    def write_records(self, records: Records, erasing: bool = False) -> None:
        _refuse()

    def delete_records(self, device_id: str, before_min: int) -> None:
        _refuse()

    def transaction(self) -> AbstractContextManager[None]:
        return self._whole.transaction()

    def upgrade(self) -> None:
        self._whole.upgrade()

    def close(self) -> None:
        """The whole store is closed by whoever opened it."""


def _rows_of(rows: pa.Table, column: str, owners: frozenset[str]) -> pa.Table:
    return rows.filter(pc.is_in(rows[column], pa.array(list(owners), pa.string())))


def _refuse() -> NoReturn:
    raise PvwatchError("a token that is limited to some sites cannot make this change")
