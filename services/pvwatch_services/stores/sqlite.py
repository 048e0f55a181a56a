"""The embedded store: one SQLite file, which several processes may share."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvwatch._util.columns import Ints, distinct, major_of, minor_of
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.records import Records, overlay, record_key
from pvwatch_services.stores import sqlite_hours
from pvwatch_services.stores.base import ALL_TIME, NoStoreError, Owners, Span, Store, StoreError, check_format, observed
from pvwatch_services.stores.schema import DIRTY, DIRTY_FLAG, FORMAT_VERSION, TABLES, Table

FILE_NAME = "pvwatch.sqlite"
_APPLICATION_ID = int.from_bytes(b"PVWS")
_BUSY_TIMEOUT_S = 30
_SQL_TYPES = {pa.string(): "TEXT", pa.int64(): "INTEGER", pa.float64(): "REAL"}
_ONE_OF = "IN (SELECT value FROM json_each(?))"


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


class SqliteStore(Store):
    def __init__(self, fleet: Fleet, folder: Path, create: bool) -> None:
        self.fleet, self.folder, self._path = fleet, folder, folder / FILE_NAME
        self.description = f"SQLite at {self._path}"
        self._local = threading.local()
        self._connections: dict[sqlite3.Connection, threading.Thread] = {}
        if create:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise PvwatchError(f"cannot make the data folder {folder}: {error.strerror}") from None
        if not self._path.exists() or self._is_blank():
            if not create:
                raise NoStoreError(str(folder))
            self._create()
        if self._query("PRAGMA application_id")[0][0] != _APPLICATION_ID:
            raise PvwatchError(f"{self._path} is another program's database")
        check_format(self._format(), str(self._path))
        self._may_be_old = self._format() < FORMAT_VERSION
        if create:
            self.upgrade()

    def _format(self) -> int:
        return int(self._query("PRAGMA user_version")[0][0])

    def _is_blank(self) -> bool:
        return not self._query("SELECT 1 FROM sqlite_master LIMIT 1")

    def _create(self) -> None:
        self._query("PRAGMA journal_mode = WAL")
        with self.transaction():
            if not self._is_blank():  # Another process has just created it.
                return
            self._query("CREATE TABLE record (device TEXT, hour INTEGER, entries BLOB, PRIMARY KEY (device, hour))")
            self._extend_schema()
            self._query(f"CREATE INDEX unsettled ON {DIRTY_FLAG.name} ({_quoted(DIRTY_FLAG.key)}) WHERE {DIRTY}")
            self._query(f"PRAGMA application_id = {_APPLICATION_ID}")

    def upgrade(self) -> None:
        if self._may_be_old:
            with self.transaction():
                check_format(self._format(), str(self._path))
                self._extend_schema()
            self._may_be_old = False

    def _extend_schema(self) -> None:
        """Add the missing tables and columns. So far, no format has changed anything else."""
        for table in TABLES:
            present = self._columns(table)
            missing = [f'"{one.name}" {_SQL_TYPES[one.type]}' for one in table.schema if one.name not in present]
            if not present:
                self._query(f'CREATE TABLE "{table.name}" ({", ".join(missing)}, PRIMARY KEY ({_quoted(table.key)}))')
                continue
            for column in missing:
                self._query(f'ALTER TABLE "{table.name}" ADD COLUMN {column}')
        self._query(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _columns(self, table: Table) -> list[str]:
        return [row[1] for row in self._query(f'PRAGMA table_info("{table.name}")')]

    @contextmanager
    def _connection(self, operation: str) -> Iterator[sqlite3.Connection]:
        with observed(operation):
            try:
                if not hasattr(self._local, "connection"):
                    self._local.connection = self._connect()
                yield self._local.connection
            except sqlite3.Error as error:
                raise StoreError(f"{self.description}: {error}") from None

    def _connect(self) -> sqlite3.Connection:
        """Returns a new connection for this thread, after closing those of threads that have ended."""
        for connection, thread in list(self._connections.items()):
            if not thread.is_alive() and self._connections.pop(connection, None) is not None:
                connection.close()
        opened = sqlite3.connect(self._path, _BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
        self._connections[opened] = threading.current_thread()
        opened.execute("PRAGMA synchronous = FULL")
        return opened

    def _query(self, sql: str, parameters: Sequence[Any] = (), operation: str = "read") -> list[Any]:
        with self._connection(operation) as connection:
            return connection.execute(sql, parameters).fetchall()

    def _write_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        with self.transaction(), self._connection("write") as connection:
            connection.executemany(sql, rows)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if hasattr(self._local, "connection") and self._local.connection.in_transaction:
            yield
            return
        self._query("BEGIN IMMEDIATE", operation="lock")
        try:
            yield
            self._query("COMMIT", operation="commit")
        finally:
            if self._local.connection.in_transaction:
                self._query("ROLLBACK", operation="commit")

    def read(self, table: Table, owners: Owners = None, span_ns: Span = ALL_TIME, where: str = "") -> pa.Table:
        conditions = ["time_ns >= ? AND time_ns < ?", where or "1"]
        parameters: list[Any] = list(span_ns)
        if owners is not None:
            conditions.append(f'"{table.tags[0]}" {_ONE_OF}')
            parameters.append(json.dumps(list(owners)))
        names = (*table.key, *table.fields)
        present = set(self._columns(table) if self._may_be_old else names)
        if not present:
            return table.no_rows
        columns = ", ".join(f'"{name}"' if name in present else "NULL" for name in names)
        select = f'SELECT {columns} FROM "{table.name}"'
        rows = self._query(f"{select} WHERE {' AND '.join(conditions)} ORDER BY {_quoted(table.key)}", parameters)
        return pa.table(list(zip(*rows, strict=True)), schema=table.schema) if rows else table.no_rows

    def write(self, table: Table, rows: pa.Table) -> None:
        if not len(rows):
            return
        names = rows.column_names
        updates = ", ".join(f'"{name}" = excluded."{name}"' for name in names if name in table.fields)
        insert = f'INSERT INTO "{table.name}" ({_quoted(names)}) VALUES ({", ".join("?" * len(names))})'
        values = zip(*(column.to_pylist() for column in rows.columns), strict=True)
        self._write_many(f"{insert} ON CONFLICT ({_quoted(table.key)}) DO UPDATE SET {updates}", values)

    def delete(self, table: Table, tags: Mapping[str, str], span_ns: Span = ALL_TIME) -> None:
        conditions = "".join(f' AND "{tag}" = ?' for tag in tags)
        sql = f'DELETE FROM "{table.name}" WHERE time_ns >= ? AND time_ns < ?{conditions}'
        self._write_many(sql, [(*span_ns, *tags.values())])

    def read_records(self, devices: Ints, first_min: int, stop_min: int) -> Records:
        rows = self._query(
            f"SELECT device, hour, entries FROM record WHERE device {_ONE_OF} AND hour >= ? AND hour <= ?",
            (json.dumps(self.fleet.ids[devices].tolist()), first_min // 60, (stop_min - 1) // 60),
        )
        device = np.array([self.fleet.numbers[row[0]] for row in rows], dtype=np.int64)
        hour = np.array([row[1] for row in rows], dtype=np.int64)
        records = sqlite_hours.unpack(device, hour, [row[2] for row in rows])
        wanted = (records.minute >= first_min) & (records.minute < stop_min)
        return records if wanted.all() else records.take(wanted)

    def write_records(self, records: Records, erasing: bool = False) -> None:
        if not len(records):
            return
        touched = distinct(record_key(records.device, records.minute // 60))
        with self.transaction():
            first_min = minor_of(touched) * 60
            stored = self.records_over(major_of(touched), first_min, first_min + 60)
            neighbours = stored.take(np.isin(record_key(stored.device, stored.minute // 60), touched))
            hours = sqlite_hours.pack(overlay([neighbours, records]))
            rows = [(self.fleet.ids[device], hour, blob) for device, hour, blob in hours]
            self._write_many("INSERT OR REPLACE INTO record VALUES (?, ?, ?)", rows)
            if erasing:
                emptied = [row[:2] for row in rows if not row[2]]
                self._write_many("DELETE FROM record WHERE device = ? AND hour = ?", emptied)

    def delete_records(self, device_id: str, before_min: int) -> None:
        self._write_many("DELETE FROM record WHERE device = ? AND hour < ?", [(device_id, before_min // 60)])

    def close(self) -> None:
        for connection in list(self._connections):
            connection.close()
