"""What an operator does about an incident: acknowledge it, silence it, or add a note. An alert's id also works."""

import re
import time
from collections.abc import Mapping

from pvwatch._util.columns import Row
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.faults.incidents.records import Incident
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_alert, read_incident, read_operator_actions, write_operator_action

_UNITS_S = {"m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_MOST_NOTE_CHARS = 500
_NO_ACTION: Row = {"acknowledged_s": 0, "silenced_until_s": 0, "note": ""}


def find_incident(store: Store, incident_or_alert_id: str) -> Incident:
    incident = read_incident(store, incident_or_alert_id)
    if not incident and (alert := read_alert(store, incident_or_alert_id)):
        incident = read_incident(store, alert.incident)
    if not incident:
        hint = "later readings may have withdrawn it. `pvwatch incidents` lists them"
        raise NotFoundError(f"there is no incident and no alert {incident_or_alert_id!r}; {hint}")
    return incident


def acknowledge(store: Store, incident_id: str, note: str | None = None) -> Row:
    """Returns the incident's JSON."""
    return _record(store, incident_id, {"acknowledged_s": int(time.time())}, note)


def silence(store: Store, incident_id: str, duration: str, note: str | None = None) -> Row:
    """Silence an incident for a duration such as "12h", and return its JSON. A duration of "0" ends the silence."""
    match = re.fullmatch(r"(\d{1,4})([mhdw])|0", duration.strip())
    if not match:
        raise PvwatchError(f"{duration!r} is not a duration such as 30m, 12h, 7d or 2w; 0 ends a silence")
    until_s = int(time.time()) + int(match[1]) * _UNITS_S[match[2]] if match[1] else 0
    return _record(store, incident_id, {"silenced_until_s": until_s}, note)


def _record(store: Store, incident_id: str, change: Row, note: str | None) -> Row:
    if note and len(note) > _MOST_NOTE_CHARS:
        raise PvwatchError(f"a note may have {_MOST_NOTE_CHARS} characters, and this one has {len(note):,}")
    incident = find_incident(store, incident_id)
    store.upgrade()
    action = read_operator_actions(store).get(incident.id, _NO_ACTION) | change | ({"note": note} if note else {})
    write_operator_action(store, incident, action)
    return incident.as_json(store.fleet, {incident.id: action}, time.time())


def carry_over(store: Store, successors: Mapping[str, Incident], actions: dict[str, Row]) -> None:
    """Give each incident what was recorded about those that have merged into it, in the store and in `actions`."""
    for old_id, incident in successors.items():
        if old_id != incident.id and old_id in actions:
            old, own = actions[old_id], actions.get(incident.id, _NO_ACTION)
            notes = [own["note"]] + [old["note"]] * ((old["note"] or "") not in (own["note"] or ""))
            times_s = {name: max(own[name] or 0, old[name] or 0) for name in ("acknowledged_s", "silenced_until_s")}
            actions[incident.id] = own | times_s | {"note": "; ".join(filter(None, notes))}
            write_operator_action(store, incident, actions[incident.id])
