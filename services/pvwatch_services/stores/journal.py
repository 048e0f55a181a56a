"""Read and add to the incidents' journals. Each entry is a row of its own, so writers never overwrite each other."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.columns import Row
from pvwatch.faults.incidents.journal import Entry, Seen, summarise
from pvwatch.faults.incidents.records import Incident
from pvwatch_services.stores.base import Owners, Store, has_id
from pvwatch_services.stores.schema import INCIDENT, JOURNAL, OPERATOR_ACTION, Table

_MOST_NAMED = 100  # For more incidents or arrays than this, it is quicker to read the rows of all.
_PLAIN_FIELDS = ("origin", "time_us", "action", "text")


def read_operator_actions(
    store: Store, array_ids: Owners = None, incident_ids: Collection[str] | None = None
) -> dict[str, Row]:
    """Returns what each incident's journal says, by id: for the incidents of a site's arrays, those named, or all."""
    entries = defaultdict[str, dict[str, Entry]](dict)
    for row in _rows(store, OPERATOR_ACTION, array_ids, incident_ids):
        entries[row["id"]] |= {one.id: one for one in _from_format_4(row)}
    for row in _rows(store, JOURNAL, array_ids, incident_ids):
        entries[row["id"]][row["entry"]] = _unpack(row)
    return {incident_id: summarise(own.values()) for incident_id, own in entries.items()}


def read_verdicts(store: Store, array_ids: Owners = None) -> dict[str, Row]:
    """Returns the same as `read_operator_actions`, from the verdicts alone. It may include other arrays'."""
    entries, owners = defaultdict(list), array_ids if len(array_ids or ()) <= _MOST_NAMED else None
    for row in store.read(JOURNAL, owners, where="\"action\" = 'verdict'").to_pylist():
        entries[row["id"]].append(_unpack(row))
    return {incident_id: summarise(own) for incident_id, own in entries.items()}


def read_heirs(store: Store, incident_id: str) -> list[str]:
    """Returns the ids of the incidents whose journals hold entries that were written for this one."""
    return sorted(set(store.read(JOURNAL, where=has_id(incident_id, "origin"))["id"].to_pylist()))


def still_stored(store: Store, incident_ids: Collection[str]) -> set[str]:
    """Returns those of the incidents that have neither merged into another nor been withdrawn."""
    return {row["id"] for row in _rows(store, INCIDENT.only(["id"]), None, incident_ids)}


def add_entries(store: Store, incident: Incident, entries: Iterable[Entry]) -> None:
    rows = (
        {"array": incident.array, "id": incident.id, "entry": one.id, "time_ns": 0}
        | {name: getattr(one, name) for name in _PLAIN_FIELDS}
        | {"who": one.who or "", "value": one.value, "seen": msgspec.json.encode(one.seen).decode()}
        for one in entries
    )
    store.write(JOURNAL, JOURNAL.of_rows(rows))


def _rows(store: Store, table: Table, array_ids: Owners, incident_ids: Collection[str] | None) -> list[Row]:
    if incident_ids is None:
        return list(store.read(table, array_ids).to_pylist())
    where = f"({' OR '.join(map(has_id, incident_ids))})" if 0 < len(incident_ids) <= _MOST_NAMED else ""
    rows = store.read(table, array_ids, where=where) if incident_ids else table.no_rows
    return list(rows.filter(pc.is_in(rows["id"], pa.array(list(incident_ids), pa.string()))).to_pylist())


def _unpack(row: Row) -> Entry:
    return Entry(
        id=row["entry"],
        who=row["who"] or None,
        value=row["value"] or "",
        seen=msgspec.json.decode(row["seen"], type=Seen | None),
        **{name: row[name] for name in _PLAIN_FIELDS},
    )


def _from_format_4(row: Row) -> list[Entry]:
    """Up to format 4, an incident had one row, without a name and with the time of the acknowledgement only."""
    common: Row = {"origin": row["id"], "who": None, "time_us": (row["acknowledged_s"] or 0) * 10**6}
    recorded: dict[str, Row] = {
        "acknowledged_s": {"action": "acknowledge", "text": "Acknowledged."},
        "silenced_until_s": {"action": "silence", "text": "Silenced.", "value": str(row["silenced_until_s"])},
        "note": {"action": "note", "text": row["note"]},
    }
    return [Entry(id=f"{row['id']}-{name}", **common, **own) for name, own in recorded.items() if row[name]]
