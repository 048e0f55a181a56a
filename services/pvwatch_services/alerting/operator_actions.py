"""What an operator does about an alert: acknowledge it, silence it, or add a note. Each returns the alert's JSON."""

import re
import time

from pvwatch._util.columns import Row
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.faults.alert_records import AlertRecord
from pvwatch_services.stores.alerts import read_alert, read_operator_actions, write_operator_action
from pvwatch_services.stores.base import Store

_UNITS_S = {"m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_MOST_NOTE_CHARS = 500
_NO_ACTION = {"acknowledged_s": 0, "silenced_until_s": 0, "note": ""}


def find_alert(store: Store, alert_id: str) -> AlertRecord:
    if alert := read_alert(store, alert_id):
        return alert
    hint = "later readings may have withdrawn it. `pvwatch alerts` lists them"
    raise NotFoundError(f"there is no alert {alert_id!r}; {hint}")


def acknowledge(store: Store, alert_id: str, note: str | None = None) -> Row:
    return _record(store, alert_id, {"acknowledged_s": int(time.time())}, note)


def silence(store: Store, alert_id: str, duration: str, note: str | None = None) -> Row:
    """Silence an alert for a duration such as "12h". A duration of "0" ends the silence."""
    match = re.fullmatch(r"(\d{1,4})([mhdw])|0", duration.strip())
    if not match:
        raise PvwatchError(f"{duration!r} is not a duration such as 30m, 12h, 7d or 2w; 0 ends a silence")
    until_s = int(time.time()) + int(match[1]) * _UNITS_S[match[2]] if match[1] else 0
    return _record(store, alert_id, {"silenced_until_s": until_s}, note)


def _record(store: Store, alert_id: str, change: Row, note: str | None) -> Row:
    if note and len(note) > _MOST_NOTE_CHARS:
        raise PvwatchError(f"a note may have {_MOST_NOTE_CHARS} characters, and this one has {len(note):,}")
    alert = find_alert(store, alert_id)
    store.upgrade()
    earlier = read_operator_actions(store, [alert.array]).get(alert_id, _NO_ACTION)
    action = earlier | change | ({"note": note} if note else {})
    write_operator_action(store, alert, action)
    return alert.as_json(store.fleet, {alert_id: action}, time.time())
