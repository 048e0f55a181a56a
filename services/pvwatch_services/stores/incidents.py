"""Read and write incidents and their alerts."""

from collections import Counter
from collections.abc import Iterable, Mapping

import msgspec

from pvwatch._util.columns import Row
from pvwatch.faults.incidents.records import Alert, Incident, Record
from pvwatch.plant.sites import Site
from pvwatch_services.stores.base import Store, has_id
from pvwatch_services.stores.schema import ALERT, INCIDENT, NS, OPEN

_PLAIN_FIELDS = ("id", "array", "kind", "severity", "end_s", "seen_s", "lost_kwh", "summary")
_FIRING = "\"told\" != '' AND \"told\" != 'ended'"


def read_alerts(store: Store, array_ids: list[str] | None = None, only_open: bool = False) -> list[Alert]:
    return [_alert(row) for row in _alert_rows(store, array_ids, OPEN * only_open)]


def read_incidents(store: Store, site: Site | None = None, only_open: bool = False) -> list[Incident]:
    return _read_incidents(store, site, OPEN * only_open)


def read_firing_incidents(store: Store) -> list[Incident]:
    """Returns the incidents whose latest notification said that they were firing."""
    return _read_incidents(store, None, _FIRING)


def read_alert(store: Store, alert_id: str) -> Alert | None:
    return next(map(_alert, _alert_rows(store, None, has_id(alert_id))), None)


def read_incident(store: Store, incident_id: str) -> Incident | None:
    return next(iter(_read_incidents(store, None, has_id(incident_id))), None)


def _alert_rows(store: Store, array_ids: list[str] | None, where: str) -> list[Row]:
    """Returns the matching rows, except those of arrays that are no longer configured."""
    fleet = store.fleet
    return [
        row
        for row in store.read(ALERT, array_ids, where=where).to_pylist()
        if fleet.numbers.get(row["array"]) in fleet.arrays
    ]


def _read_incidents(store: Store, site: Site | None, where: str) -> list[Incident]:
    """An alert from before format 3 is an incident by itself, until a review of its site groups it."""
    fleet, incidents = store.fleet, {}
    alerts = _alert_rows(store, [array.id for array in site.arrays] if site else None, where)
    alone: Row = {"device": "", "episodes": 1, "lost_kwh_per_day": None, "stake": None}
    rows: list[Row] = [
        row | alone | {"arrays": msgspec.json.encode([row["array"]])} for row in alerts if not row["incident"]
    ]
    for row in (*rows, *store.read(INCIDENT, [site.id] if site else None, where=where).to_pylist()):
        arrays = [one for one in msgspec.json.decode(row["arrays"]) if fleet.numbers.get(one) in fleet.arrays]
        if arrays and row.get("site") in (None, fleet.sites[fleet.numbers[arrays[0]]].id):
            own: Row = {name: row[name] for name in ("episodes", "lost_kwh_per_day", "stake")}
            own["notified"] = row["told"] or ""
            common = _unpack(row) | {"array": row["array"] if row["array"] in arrays else arrays[0]}
            incidents[row["id"]] = Incident(arrays=arrays, device=row["device"] or None, **common, **own)
    return list(incidents.values())


def _alert(row: Row) -> Alert:
    return Alert(incident=row["incident"] or row["id"], **_unpack(row))


def _unpack(row: Row) -> Row:
    timed = {"start_s": row["time_ns"] // NS, "evidence": msgspec.json.decode(row["evidence"] or "{}")}
    return {name: row[name] for name in _PLAIN_FIELDS} | timed


def write_alerts(store: Store, alerts: Mapping[str, list[Alert]]) -> None:
    """Replace all stored alerts of these arrays. The new ones are given by array id."""
    empty = {"closed_day": None, "daily_loss": "", "told": ""}  # Format 2 kept these here.
    packed = (pair for own in alerts.values() for pair in zip(own, _pack(own), strict=True))
    store.replace(ALERT, list(alerts), [row | empty | {"incident": one.incident} for one, row in packed])


def write_incidents(store: Store, site_id: str, incidents: list[Incident]) -> None:
    """Replace all of the site's stored incidents with these."""
    rows = [
        row
        | {"site": site_id, "arrays": msgspec.json.encode(one.arrays).decode(), "device": one.device or ""}
        | {"episodes": one.episodes, "lost_kwh_per_day": one.lost_kwh_per_day, "stake": one.stake, "told": one.notified}
        for one, row in zip(incidents, _pack(incidents), strict=True)
    ]
    store.replace(INCIDENT, [site_id], rows)


def _pack(records: Iterable[Record]) -> list[Row]:
    rows, same_key = [], Counter[tuple[str, int]]()
    for record in records:
        # Records of one kind that begin in the same second are stored a nanosecond apart.
        time_ns = record.start_s * NS + same_key[record.kind, record.start_s]
        same_key[record.kind, record.start_s] += 1
        packed = {
            "time_ns": time_ns,
            "is_open": int(record.end_s is None),
            "evidence": msgspec.json.encode(record.evidence).decode(),
        }
        rows.append({name: getattr(record, name) for name in _PLAIN_FIELDS} | packed)
    return rows
