"""The InfluxDB store. It has no transactions, so each site must have one writer at a time."""

import logging
import math
from collections.abc import Collection, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.columns import Ints
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.inputs import input_columns
from pvwatch.plant.quantities import ARRAY_QUANTITIES, DOUBTFUL, QUANTITIES
from pvwatch.plant.settings import InfluxDB
from pvwatch.timeseries.records import Records, record_key
from pvwatch_services.stores.base import ALL_TIME, NoStoreError, Owners, Span, Store, check_format
from pvwatch_services.stores.influx_database import Database
from pvwatch_services.stores.influx_http import ExpiredError, InfluxHttp, RefusedError, Series
from pvwatch_services.stores.line_protocol import to_lines, unescape
from pvwatch_services.stores.record_cache import RecentRecords
from pvwatch_services.stores.schema import FORMAT_VERSION, INVENTORY, NS, PORTFOLIO, SERVICE, TABLES, Table

log = logging.getLogger(__name__)
_SEEN_FIELDS = {f"{quantity}_seen": pa.int64() for quantity in QUANTITIES}
RECORD = Table("record", ("device",), dict.fromkeys(QUANTITIES, pa.float64()) | _SEEN_FIELDS)
_ROWS_PER_WRITE = 5000  # Far below the 25 MB that 1.x takes, even for the widest table.
_TEXT_ROWS_PER_WRITE = 200
_OWNERS_PER_QUERY = 200
_LARGEST_NAMED_SHARE = 0.3  # Naming a series costs InfluxDB several times as much as reading one more.
_MINUTE_NS = 60 * NS
# Rows without a date have the time 0, which a database with an expiry refuses. There they are kept in the year 2116.
_NEVER_EXPIRING_NS = ALL_TIME[1]


class InfluxStore(Store):
    feeds_dashboards = True
    finds_by_time = True
    shows_failed_writes = True  # InfluxDB serves points from its cache even if writing them to its log failed.

    def __init__(self, fleet: Fleet, settings: InfluxDB, create: bool) -> None:
        self._http = InfluxHttp(settings)
        self.description = self._http.description
        self._take_fleet(fleet)
        self._database, self._allows_expiry = Database(self._http, settings), settings.allow_expiry
        exists = self._database.exists()
        self._undated_ns, self._version = self._read_format() if exists else (0, 0)
        if not self._version and not create:
            raise NoStoreError(self.description)
        if not exists:
            self._database.create()
        check_format(self._version, self.description)
        self._is_upgraded = self._has_warned_of_expiry = False
        if create:
            self.upgrade()

    def _take_fleet(self, fleet: Fleet) -> None:
        super()._take_fleet(fleet)
        self._recent: RecentRecords | None = None
        of_inputs = {name for array in fleet.arrays.values() for name in input_columns(array.inputs)}
        stored = {*ARRAY_QUANTITIES, *DOUBTFUL.values(), *of_inputs}
        self._quantities = [name for name in QUANTITIES if name in stored]
        self._record = RECORD.only(field for name in self._quantities for field in (name, f"{name}_seen"))

    def _read_format(self) -> tuple[int, int]:
        """Returns the time at which the rows without a date are stored, and the format, which is 0 in a new store."""
        series = self._http.query('SELECT "number" FROM "service" WHERE "item" = $item', {"item": "format"})
        return max(((time_ns, number) for one in series for time_ns, number in one.values), default=(0, 0))

    def upgrade(self) -> None:
        """Refuse a database that deletes history. Of the format, only the number changes: so far, formats only add."""
        if self._is_upgraded:
            return
        self._database.refuse_expiry()
        self.retention_s = self._database.retention_s or math.inf
        expires = self._database.expires or (self._database.retention_s is None and self._refuses_old_points())
        if expires and not self._undated_ns:
            self._move_undated_rows()
        if self._version < FORMAT_VERSION:
            self.write_number("format", FORMAT_VERSION)
        self._is_upgraded = True

    def _refuses_old_points(self) -> bool:
        """Test for an expiry that the server does not tell of, by writing a point at time 0."""
        try:
            self._http.write(b"service,item=keeps_history number=1i 0")
        except ExpiredError:
            if not self._allows_expiry:
                raise
            return True
        except RefusedError as error:
            if error.status not in (401, 403):  # A process that only serves reports may have a read-only token.
                raise
        return False

    def _move_undated_rows(self) -> None:
        found = {table: self.read(table, span_ns=(0, 1)) for table in (*TABLES, INVENTORY, PORTFOLIO)}
        self._undated_ns = _NEVER_EXPIRING_NS
        # The table `service` comes last, since its row `format` tells every process where the rows are.
        for table in sorted(found, key=lambda table: table is SERVICE):
            self.write(table, found[table])
        for table in (table for table, rows in found.items() if len(rows)):
            self._http.query(f'DELETE FROM "{table.name}" WHERE time >= 0 AND time < 1')

    def _time_conditions(self, span_ns: Span) -> list[str]:
        """Returns the conditions that together select the span. InfluxQL has no OR for times."""
        (first_ns, stop_ns), undated_ns = span_ns, self._undated_ns
        spans = [(1, stop_ns), (undated_ns, undated_ns + 1)] if undated_ns and first_ns <= 0 < stop_ns else [span_ns]
        return [f"time >= {first} AND time < {stop}" for first, stop in spans]

    def read(self, table: Table, owners: Owners = None, span_ns: Span = ALL_TIME, where: str = "") -> pa.Table:
        if owners is None and self.share_of_sites <= _LARGEST_NAMED_SHARE and table.tags[0] in ("array", "device"):
            owners = self.fleet.ids.tolist()  # Otherwise every worker's read would cost as much as the whole fleet's.
        conditions = (f"{times} AND {where}" if where else times for times in self._time_conditions(span_ns))
        series = [one for condition in conditions for one in self._select(table, owners, condition)]
        if not series:
            return table.no_rows
        rows = pa.concat_tables([_to_arrow(table, one) for one in series])
        # InfluxDB writes a point a field at a time. A new row that lacks some counts as not yet written.
        for name in (name for name in table.required if rows[name].null_count):
            rows = rows.filter(rows[name].is_valid())
        if self._undated_ns:
            rows = _with_time_replaced(rows, self._undated_ns, 0)
        return rows.sort_by([(name, "ascending") for name in table.key])

    def _select(self, table: Table, owners: Owners, condition: str) -> list[Series]:
        # With "*", the many quantities that a fleet does not report are not returned as nulls.
        columns = "*" if table is self._record else ", ".join(f'"{name}"' for name in (*table.tags, *table.fields))
        select = f'SELECT {columns} FROM "{table.name}" WHERE {condition}'
        series = self._http.query(select) if owners is None else []
        for start in range(0, len(owners or ()), _OWNERS_PER_QUERY):
            bound = {f"o{index}": name for index, name in enumerate((owners or ())[start : start + _OWNERS_PER_QUERY])}
            any_owner = " OR ".join(f'"{table.tags[0]}" = ${name}' for name in bound)
            series += self._http.query(f"{select} AND ({any_owner})", bound)
        return series

    def write(self, table: Table, rows: pa.Table) -> None:
        self._delete_revoked(table, rows)
        if self._undated_ns:
            rows = _with_time_replaced(rows, 0, self._undated_ns)
        step = _TEXT_ROWS_PER_WRITE if table.fields.keys() & {"payload", "values", "memory"} else _ROWS_PER_WRITE
        for start in range(0, len(rows), step):
            try:
                self._http.write(to_lines(table, rows.slice(start, step)))
            except ExpiredError:
                # If the expiry was set after this process started, the rows without a date have no place.
                if not (self._allows_expiry and self._undated_ns):
                    raise
                if not self._has_warned_of_expiry:
                    self._has_warned_of_expiry = True
                    log.warning("%s drops readings and totals that begin before its retention does", self.description)

    def _delete_revoked(self, table: Table, rows: pa.Table) -> None:
        """Delete the points in which `rows` turns a field to null, since overwriting a point cannot clear a field."""
        nulled = [name for name in table.revocable if name in rows.column_names and rows[name].null_count]
        if not nulled:
            return
        time_ns = rows["time_ns"].to_numpy()
        stored = self.rows_over(table.only(nulled), rows[table.tags[0]].to_pylist(), time_ns, time_ns + 1)
        columns = [*table.key, *nulled]
        both = rows.select(columns).join(stored.select(columns), list(table.key), right_suffix="_old")
        loses_field = pc.scalar(False)
        for name in nulled:
            loses_field |= pc.field(name).is_null() & pc.field(f"{name}_old").is_valid()
        for row in both.filter(loses_field).to_pylist():
            self.delete_row(table, row)

    def delete(self, table: Table, tags: Mapping[str, str], span_ns: Span = ALL_TIME) -> None:
        conditions = "".join(f' AND "{tag}" = $t{index}' for index, tag in enumerate(tags))
        bound = {f"t{index}": value for index, value in enumerate(tags.values())}
        for times in self._time_conditions(span_ns):
            self._http.query(f'DELETE FROM "{table.name}" WHERE {times}{conditions}', bound)

    def records_at(self, keys: Ints) -> Records:
        return self._recent.at(keys) if self._recent else super().records_at(keys)

    def records_over(self, device: Ints, first_min: Ints, stop_min: Ints) -> Records:
        return (self._recent.over if self._recent else super().records_over)(device, first_min, stop_min)

    def read_records(self, devices: Ints, first_min: int, stop_min: int) -> Records:
        rows = self.read(
            self._record, self.fleet.ids[devices].tolist(), (first_min * _MINUTE_NS, stop_min * _MINUTE_NS)
        )
        device = devices[pc.index_in(rows["device"], pa.array(self.fleet.ids[devices], pa.string())).to_numpy()]
        key = record_key(device, rows["time_ns"].to_numpy() // _MINUTE_NS)
        seen = {quantity: rows[f"{quantity}_seen"].fill_null(0).to_numpy() for quantity in self._quantities}
        seen = {quantity: mask for quantity, mask in seen.items() if mask.any()}
        mean = {quantity: np.where(mask, rows[quantity].to_numpy(), np.nan) for quantity, mask in seen.items()}
        unsorted = Records(key, mean, seen)
        order = np.argsort(key, kind="stable")
        return unsorted.take(order[unsorted.seen_any[order] != 0])

    def write_records(self, records: Records, erasing: bool = False) -> None:
        if not len(records):
            return
        columns = {"device": self.id_column(records.device), "time_ns": records.minute * _MINUTE_NS}
        for quantity, seen in records.seen.items():
            columns[quantity] = pa.array(records.mean[quantity], mask=seen == 0)
            columns[f"{quantity}_seen"] = pa.array(seen, mask=None if erasing else seen == 0)
        try:
            self.write(RECORD, pa.table(columns))
        except BaseException:
            # It is unknown which of the points were stored.
            self.forget_cached(set(records.device.tolist()))
            raise
        if self._recent:
            self._recent.put(records)

    def delete_records(self, device_id: str, before_min: int) -> None:
        self.delete(RECORD, {"device": device_id}, (0, before_min * _MINUTE_NS))

    def fail_instead_of_waiting(self) -> None:
        self._http.may_wait = False

    def start_caching(self) -> None:
        self._recent = RecentRecords(len(self.fleet.devices), super().records_over, self.share_of_sites)

    def forget_cached(self, devices: Collection[int]) -> None:
        if self._recent:
            self._recent.forget(np.array(list(devices), dtype=np.int64))

    def close(self) -> None:
        self._http.close()


def _with_time_replaced(rows: pa.Table, old_ns: int, new_ns: int) -> pa.Table:
    time_ns = pc.if_else(pc.equal(rows["time_ns"], old_ns), new_ns, rows["time_ns"])
    return rows.set_column(rows.column_names.index("time_ns"), "time_ns", time_ns)


def _to_arrow(table: Table, series: Series) -> pa.Table:
    found = dict(zip(series.columns, zip(*series.values, strict=True), strict=True))
    found["time_ns"] = found["time"]
    columns = []
    for column in table.schema:
        values = found.get(column.name)
        if values is None:
            columns.append(pa.nulls(len(series.values), column.type))
        elif column.type == pa.float64():
            # JSON writes a whole float as an integer, which Arrow refuses above 2**53.
            columns.append(pa.array(np.array(values, dtype=np.float64), from_pandas=True))
        elif column.type == pa.string() and column.name in table.fields:
            columns.append(pa.array(list(map(unescape, values)), column.type))
        else:
            columns.append(pa.array(values, column.type))
    return pa.table(columns, schema=table.schema)
