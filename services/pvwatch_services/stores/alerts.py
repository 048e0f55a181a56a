"""Read and write alerts, operator actions, and the detectors' daily tallies."""

import re
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from pvwatch._util.columns import Row
from pvwatch.faults.alert_records import AlertRecord
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import ALERT, DAY_NS, LOSS, NS, OPEN, OPERATOR_ACTION

_PLAIN_FIELDS = ("id", "array", "kind", "severity", "end_s", "seen_s", "closed_day", "lost_kwh", "summary")


def read_alerts(store: Store, array_ids: list[str] | None = None, only_open: bool = False) -> list[AlertRecord]:
    return _read(store, array_ids, OPEN * only_open)


def read_alert(store: Store, alert_id: str) -> AlertRecord | None:
    is_id = re.fullmatch("[0-9a-f]{12}", alert_id)  # Any other text would be unsafe in the query.
    return next(iter(_read(store, None, f"\"id\" = '{alert_id}'")), None) if is_id else None


def read_firing_alerts(store: Store) -> list[AlertRecord]:
    """Returns the alerts whose latest notification said that they were firing."""
    return _read(store, None, "\"told\" != '' AND \"told\" != 'ended'")


def _read(store: Store, array_ids: list[str] | None, where: str) -> list[AlertRecord]:
    """Returns the matching alerts, except those of arrays that are no longer configured."""
    rows, fleet = store.read(ALERT, array_ids, where=where).to_pylist(), store.fleet
    return [_unpack(row) for row in rows if fleet.numbers.get(row["array"]) in fleet.arrays]


def write_alerts(store: Store, array_id: str, records: Iterable[AlertRecord]) -> None:
    """Replace all of the array's stored alerts with these."""
    store.replace(ALERT, array_id, list(map(_pack, records)))


def _pack(record: AlertRecord) -> Row:
    return {name: getattr(record, name) for name in _PLAIN_FIELDS} | {
        "time_ns": record.start_s * NS,
        "is_open": int(record.end_s is None),
        "evidence": msgspec.json.encode(record.evidence).decode(),
        "daily_loss": f"{record.first_loss_day}:{b64encode(record.daily_loss_kwh.astype('<f4').tobytes()).decode()}",
        "told": record.notified,
    }


def _unpack(row: Row) -> AlertRecord:
    first_day, _, daily_loss = (row["daily_loss"] or "0:").partition(":")
    return AlertRecord(
        **{name: row[name] for name in _PLAIN_FIELDS},
        start_s=row["time_ns"] // NS,
        evidence=msgspec.json.decode(row["evidence"] or "{}"),
        first_loss_day=int(first_day),
        daily_loss_kwh=np.frombuffer(b64decode(daily_loss), "<f4"),
        notified=row["told"] or "",
    )


def read_operator_actions(store: Store, array_ids: list[str] | None = None) -> dict[str, Row]:
    """Returns a row for each alert id, with `acknowledged_s`, `silenced_until_s` and `note`."""
    return {row["id"]: row for row in store.read(OPERATOR_ACTION, array_ids).to_pylist()}


def write_operator_action(store: Store, alert: AlertRecord, action: Row) -> None:
    row = action | {"array": alert.array, "id": alert.id, "time_ns": 0}
    store.write(OPERATOR_ACTION, OPERATOR_ACTION.of_rows([row]))


def read_tallies(store: Store, array_id: str) -> dict[int, Row]:
    """Returns the array's tallies by day number."""
    return {row["time_ns"] // DAY_NS: row for row in store.read(LOSS, [array_id]).to_pylist()}


def write_tallies(store: Store, array_id: str, tallies: Mapping[int, Row], since: int) -> None:
    """Replace the array's stored tallies from the day `since` on."""
    rows = [{"array": array_id, "time_ns": day * DAY_NS} | one for day, one in tallies.items()]
    store.replace(LOSS, array_id, rows, (since * DAY_NS, ALL_TIME[1]))
