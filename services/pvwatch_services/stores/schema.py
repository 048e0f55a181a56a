"""The stored tables, the same in both stores. docs/storage.md describes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from pvwatch._util.dates import DAY_S
from pvwatch.faults.tallies import TALLIES
from pvwatch.performance.daily_sums import SUMS
from pvwatch.performance.threshold_sums import SWEEP_SUMS
from pvwatch.plant.quantities import SIDES
from pvwatch.timeseries.periods import PERIODS

FORMAT_VERSION = 6
NS = 10**9
DAY_NS = DAY_S * NS
_TEXT, _INT, _FLOAT = pa.string(), pa.int64(), pa.float64()


@dataclass(frozen=True, eq=False)
class Table:
    """A row is identified by its tags and `time_ns`. Rows are looked up by the first tag."""

    name: str
    tags: tuple[str, ...]
    fields: Mapping[str, pa.DataType]
    revocable: tuple[str, ...] = ()  # Fields that a rewrite can turn from a value to null.
    required: tuple[str, ...] = ()  # Fields that a whole row has had in every format.

    @property
    def key(self) -> tuple[str, ...]:
        return (*self.tags, "time_ns")

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema({**dict.fromkeys(self.tags, _TEXT), "time_ns": _INT, **self.fields})

    @property
    def no_rows(self) -> pa.Table:
        return pa.Table.from_batches([], self.schema)  # Far quicker than `empty_table`, which builds each column.

    def only(self, fields: Iterable[str]) -> "Table":
        """Returns a view of this table with fewer fields. On InfluxDB, writing through it never clears a field."""
        kept = {name: self.fields[name] for name in fields}
        return Table(self.name, self.tags, kept, required=tuple(name for name in self.required if name in kept))

    def of_rows(self, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
        return pa.Table.from_pylist(list(rows), self.schema)

    def of_columns(self, columns: Mapping[str, Any]) -> pa.Table:
        """Returns those of the columns that this table has, as an Arrow table. NaN becomes null."""
        present = [column for column in self.schema if column.name in columns]
        return pa.table({one.name: _to_arrow(columns[one.name], one.type) for one in present})


def _to_arrow(column: Any, kind: pa.DataType) -> pa.Array:
    return column if isinstance(column, pa.Array) else pa.array(column, kind, from_pandas=True)


# These measures are stored only for dashboards. Reports compute them from the sums.
WINDOW_MEASURES = ("capacity_factor", "pr", "pr_stc", "pr_filtered", "coverage", "pr_coverage")
_MEASURE_FIELDS = tuple(f"{side}_{name}" for side in SIDES for name in WINDOW_MEASURES)
_PERIOD_FIELDS = {"period": _TEXT, "day": _INT, "start_s": _INT, "end_s": _INT}
_WINDOW_FIELDS = _PERIOD_FIELDS | dict.fromkeys((*SUMS, *_MEASURE_FIELDS, "rating_kw"), _FLOAT)
WINDOWS = {
    period: Table(period, ("array",), _WINDOW_FIELDS, revocable=_MEASURE_FIELDS, required=tuple(_PERIOD_FIELDS))
    for period in PERIODS
}
_PROFILE_FIELDS = {"columns": _TEXT, "values": _TEXT, "own_poa": _INT, "pulse": _TEXT, "step_min": _INT}
SAMPLE = Table(
    "sample", ("device",), _PROFILE_FIELDS | dict.fromkeys(SWEEP_SUMS, _FLOAT), required=tuple(_PROFILE_FIELDS)
)
OPERATING_STATE = SAMPLE.only(["pulse", "step_min"])
_OPEN_DAY_FIELDS = {"day": _INT, "cutoff_min": _INT} | dict.fromkeys(("inputs", "sums", "states"), _TEXT)
OPEN_DAY = Table("open_day", ("array",), _OPEN_DAY_FIELDS, required=tuple(_OPEN_DAY_FIELDS))
REVISION = Table("revision", ("device",), {"token": _TEXT})
_CHECKPOINT_FIELDS = {"day": _INT, "inputs": _TEXT, "memory": _TEXT}
CHECKPOINT = Table("checkpoint", ("array",), _CHECKPOINT_FIELDS, required=tuple(_CHECKPOINT_FIELDS))
LOSS = Table("loss", ("array",), dict.fromkeys(TALLIES, _FLOAT))
_ENTRY_FIELDS = {"time_us": _INT} | dict.fromkeys(("origin", "who", "action", "value", "text", "seen"), _TEXT)
JOURNAL = Table(
    "journal", ("array", "id", "entry"), _ENTRY_FIELDS, required=("time_us", "origin", "action", "text", "seen")
)
MAINTENANCE = Table(
    "maintenance",
    ("site", "id"),
    dict.fromkeys(("start_s", "end_s", "declared_s", "withdrawn_s"), _INT)
    | dict.fromkeys(("array", "note", "who", "withdrawn_by"), _TEXT),
    required=("start_s", "end_s", "declared_s", "withdrawn_s", "array", "note", "who"),
)
# Up to format 4, this stood in place of the journal. It is only read now.
OPERATOR_ACTION = Table("handling", ("array", "id"), {"acknowledged_s": _INT, "silenced_until_s": _INT, "note": _TEXT})
OUTBOX = Table("outbox", ("route",), {"event": _TEXT})
INSTANT = Table("instant", ("array", "side"), {"pr": _FLOAT, "poa_global": _FLOAT, "flags": _TEXT})
DIRTY_FLAG = Table("mark", ("device",), {"touched": _INT, "settled": _INT}, required=("touched",))
CLEAN, DIRTY = "touched = settled", "touched != settled"
OPEN = "is_open = 1"
STATE = Table("state", ("array", "item"), {"text": _TEXT})
SERVICE = Table("service", ("item",), {"number": _INT})
_FAULT_FIELDS = {"severity": _TEXT, "end_s": _INT, "seen_s": _INT, "evidence": _TEXT}
_RECORD_FIELDS = _FAULT_FIELDS | {"id": _TEXT, "lost_kwh": _FLOAT, "summary": _TEXT, "is_open": _INT, "told": _TEXT}
_DAILY_FIELDS = {"closed_day": _INT, "daily_loss": _TEXT}
EPISODE = Table(
    "episode",
    ("array", "symptom"),
    _FAULT_FIELDS
    | _DAILY_FIELDS
    | {"kind": _TEXT, "stake": _FLOAT, "finding": _TEXT, "sensor": _TEXT, "kwh_per_day": _FLOAT, "incident": _TEXT},
    revocable=("end_s", "closed_day", "kwh_per_day"),
    required=("kind", "severity", "seen_s", "stake", "finding", "evidence"),
)
INCIDENT = Table(
    "incident",
    ("site", "kind"),
    _RECORD_FIELDS
    | {"array": _TEXT, "arrays": _TEXT, "device": _TEXT, "episodes": _INT, "lost_kwh_per_day": _FLOAT, "stake": _FLOAT},
    revocable=("end_s", "lost_kwh", "lost_kwh_per_day"),
    required=("id", "array", "arrays", "severity", "summary", "episodes", "evidence"),
)
ALERT = Table(
    "alert",
    ("array", "kind"),
    _RECORD_FIELDS | _DAILY_FIELDS | {"incident": _TEXT},
    revocable=("end_s", "lost_kwh", "closed_day"),
    required=("id", "severity", "summary"),
)
_RATE_FIELDS = dict.fromkeys(("rate_pct_per_year", "low", "high", "r_squared"), _FLOAT) | {"reason": _TEXT}
_BASIS_FIELDS = {"through": _TEXT, "estimated_s": _INT, "inputs": _TEXT, "months": _INT, "interpolated_months": _TEXT}
_CHANGE_FIELDS = {"change_date": _TEXT, "before_pct_per_year": _FLOAT, "after_pct_per_year": _FLOAT}
ESTIMATE = Table(
    "estimate",
    ("array", "side", "method"),
    _BASIS_FIELDS | _RATE_FIELDS | _CHANGE_FIELDS,
    required=("through", "estimated_s", "inputs"),
)
_COMPONENTS = ("pr_filtered", "trend", "seasonal", "irregular")
_DECOMPOSITION_FIELDS = {"period": _TEXT, "interpolated": _INT} | dict.fromkeys(_COMPONENTS, _FLOAT)
DECOMPOSITION = Table("decomposition", ("array", "side"), _DECOMPOSITION_FIELDS, revocable=("trend", "irregular"))
SWEEP = Table("sweep", ("array", "side", "min_poa"), {"period": _TEXT, "pr_filtered": _FLOAT})
_VALUE_FIELDS = {"value": _FLOAT, "low": _FLOAT, "high": _FLOAT, "text": _TEXT}
FINDING = Table(
    "finding", ("array", "side", "name"), {"through": _TEXT} | _VALUE_FIELDS, revocable=tuple(_VALUE_FIELDS)
)
_CURVE_FIELDS = {"through": _TEXT, "side": _TEXT, "bandwidth": _FLOAT, "q05": _FLOAT, "q50": _FLOAT, "q95": _FLOAT}
CURVE = Table("curve", ("array", "measure", "poa"), _CURVE_FIELDS)
IRRADIANCE_HOURS = Table("light", ("array", "poa"), {"through": _TEXT, "hours": _FLOAT, "share": _FLOAT})
_TOKEN_FIELDS = dict.fromkeys(("role", "sites", "secret_hash", "session_hash"), _TEXT)
_TOKEN_FIELDS |= {"created_s": _INT, "revoked_s": _INT}
TOKEN = Table("token", ("name",), _TOKEN_FIELDS, required=tuple(_TOKEN_FIELDS))
_REJECT_FIELDS = {"device": _TEXT, "quantity": _TEXT, "count": _INT, "detail": _TEXT, "payload": _TEXT}
REJECT = Table("reject", ("reason",), _REJECT_FIELDS)
# The inventory is only for dashboards. It uses tags, since a dashboard's variables can list only tag values.
INVENTORY = Table("roster", ("array", "site", "weather"), {"rating_w": _FLOAT})
PORTFOLIO = Table("portfolio", ("site", "portfolio"), {"rating_w": _FLOAT})
BUDGET = Table("budget", ("site",), {"period": _TEXT, "energy_kwh": _FLOAT})
_AGGREGATION_TABLES = (*WINDOWS.values(), SAMPLE, OPEN_DAY, DIRTY_FLAG, REVISION)
_ALERTING_TABLES = (EPISODE, INCIDENT, ALERT, CHECKPOINT, LOSS, OPERATOR_ACTION, JOURNAL, MAINTENANCE, OUTBOX)
_ANALYSIS_TABLES = (ESTIMATE, DECOMPOSITION, SWEEP, FINDING, CURVE, IRRADIANCE_HOURS)
TABLES = (STATE, SERVICE, TOKEN, REJECT, *_AGGREGATION_TABLES, *_ALERTING_TABLES, *_ANALYSIS_TABLES)
