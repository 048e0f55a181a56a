"""What an operator does about an incident. Each action adds to its journal. An alert's id also works."""

import re
import secrets
import time
from collections.abc import Mapping, Sequence

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.faults.incidents.false_patterns import find_muted
from pvwatch.faults.incidents.journal import VERDICTS, Action, Entry, summarise
from pvwatch.faults.incidents.records import Actions, Alert, Incident
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_alert, read_incident
from pvwatch_services.stores.journal import add_entries, read_heirs, read_operator_actions, read_verdicts, still_stored

NONE = "none"  # Withdraws a verdict or an assignment.
MOST_NOTE_CHARS, _MOST_NAME_CHARS = 500, 100
_UNITS_S = {"m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_Change = tuple[Action, str, str]  # With its value and its text.


def find_incident(store: Store, incident_or_alert_id: str) -> Incident:
    """The id of an incident that has merged into another leads to that one, as its journal has."""
    incident = read_incident(store, incident_or_alert_id)
    if not incident and (alert := read_alert(store, incident_or_alert_id)):
        incident = read_incident(store, alert.incident)
    for heir_id in () if incident else read_heirs(store, incident_or_alert_id):
        incident = incident or read_incident(store, heir_id)
    if not incident:
        hint = "later readings or maintenance may have withdrawn it. `pvwatch incidents` lists them"
        raise NotFoundError(f"there is no incident and no alert {incident_or_alert_id!r}; {hint}")
    return incident


def actions_on(store: Store, incidents: Sequence[Incident]) -> dict[str, Row]:
    """Returns what operators have recorded about these incidents, and which false incident mutes them, by id."""
    ids, array_ids = {one.id for one in incidents}, {name for one in incidents for name in one.arrays}
    verdicts = read_verdicts(store) if incidents else {}
    false_ids = [
        name for name, one in verdicts.items() if one["verdict"] == "false" and array_ids & {*one["judged"].arrays}
    ]
    standing = ids | still_stored(store, false_ids)
    muted = find_muted(incidents, {name: one for name, one in verdicts.items() if name in standing})
    return with_muting(read_operator_actions(store, incident_ids=ids), muted)


def with_muting(actions: Actions, muted: Mapping[str, str]) -> dict[str, Row]:
    return {**actions, **{name: actions.get(name, {}) | {"muted_by": false_id} for name, false_id in muted.items()}}


def incidents_as_json(store: Store, incidents: Sequence[Incident]) -> list[Row]:
    actions, now_s = actions_on(store, incidents), time.time()
    return [one.as_json(store.fleet, actions, now_s) for one in incidents]


def alerts_as_json(store: Store, alerts: Sequence[Alert]) -> list[Row]:
    actions, now_s = read_operator_actions(store, incident_ids={one.incident for one in alerts}), time.time()
    return [one.as_json(store.fleet, actions, now_s) for one in alerts]


def acknowledge(store: Store, incident_id: str, note: str | None = None, who: str | None = None) -> Row:
    """Returns the incident's JSON."""
    return _record(store, find_incident(store, incident_id), [("acknowledge", "", "Acknowledged.")], note, who)


def silence(store: Store, incident_id: str, duration: str, note: str | None = None, who: str | None = None) -> Row:
    """Silence an incident for a duration such as "12h", and return its JSON. A duration of "0" ends the silence."""
    match = re.fullmatch(r"(\d{1,4})([mhdw])|0", duration.strip())
    if not match:
        raise PvwatchError(f"{duration!r} is not a duration such as 30m, 12h, 7d or 2w; 0 ends a silence")
    incident, change = find_incident(store, incident_id), ("", "Ended the silence.")
    if match[1]:
        until_s = int(time.time()) + int(match[1]) * _UNITS_S[match[2]]
        change = str(until_s), f"Silenced until {rfc3339(until_s, incident.site(store.fleet).timezone)}."
    return _record(store, incident, [("silence", *change)], note, who)


def triage(
    store: Store,
    incident_id: str,
    who: str,
    verdict: str | None = None,
    assignee: str | None = None,
    note: str | None = None,
) -> Row:
    """Record whichever is given, and return the incident's JSON. "none" or "" withdraws a verdict or an assignment."""
    changes: list[_Change] = []
    if verdict in (NONE, ""):
        changes.append(("verdict", "", "Withdrew the verdict."))
    elif verdict in VERDICTS:
        changes.append(("verdict", verdict, f"Verdict: {verdict}."))
    elif verdict is not None:
        raise PvwatchError(f"the verdict must be one of {', '.join(VERDICTS)} or {NONE}, not {verdict[:40]!r}")
    if assignee is not None:
        name = "" if assignee.strip() == NONE else checked_text(assignee, "name", _MOST_NAME_CHARS)
        changes.append(("assign", name, f"Assigned to {name}." if name else "Withdrew the assignment."))
    return _record(store, find_incident(store, incident_id), changes, note, who)


def checked_text(text: str | None, what: str, most_chars: int) -> str:
    """Returns the text without surrounding space, if it can be stored."""
    text = (text or "").strip()
    if len(text) > most_chars:
        raise PvwatchError(f"a {what} may have {most_chars} characters, and this one has {len(text):,}")
    if re.search("[\0\ud800-\udfff]", text):
        raise PvwatchError(f"the {what} has bytes that are not text; send it as UTF-8")
    return text


def _record(store: Store, incident: Incident, changes: list[_Change], note: str | None, who: str | None) -> Row:
    if note := checked_text(note, "note", MOST_NOTE_CHARS):
        changes = [*changes, ("note", "", note)]
    if changes:
        store.upgrade()
        first_us = _next_us(read_operator_actions(store, incident_ids=[incident.id]).get(incident.id, {}))
        common: Row = {"origin": incident.id, "who": who, "seen": incident.seen()}
        entries = [
            Entry(id=secrets.token_hex(8), time_us=time_us, action=action, value=value, text=text, **common)
            for time_us, (action, value, text) in enumerate(changes, first_us)
        ]
        add_entries(store, incident, entries)
    return incidents_as_json(store, [incident])[0]


def _next_us(*actions: Row) -> int:
    """Returns the present time, but one after all of these entries even if their writer's clock was ahead."""
    return max([time.time_ns() // 1000, *(one.time_us + 1 for own in actions for one in own.get("journal", ()))])


def carry_over(store: Store, heirs: Mapping[str, Sequence[Incident]], actions: dict[str, Row]) -> None:
    """Copy each earlier incident's journal to its heirs, in the store and in `actions`. Doing it again adds nothing."""
    for old_id, old in [(one, actions[one]) for one in heirs if one in actions]:
        for heir in heirs[old_id]:
            own = actions.get(heir.id, {"journal": []})
            known = {one.id for one in own["journal"]}
            if copies := [one for one in old["journal"] if one.id not in known and one.action != "inherit"]:
                text, time_us = f"Took over the journal of incident {old_id}.", _next_us(old, own)
                common: Row = {"origin": old_id, "who": "pvwatch", "action": "inherit"}
                copies.append(Entry(id=f"{copies[-1].id}-copied", time_us=time_us, text=text, **common))
                add_entries(store, heir, copies)
                actions[heir.id] = summarise([*own["journal"], *copies])
