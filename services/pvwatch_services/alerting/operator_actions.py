"""What an operator does about an alert."""

import re
import time

from pvwatch._util.columns import Row
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch_services.stores.alerts import to_json
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import ALERT, OPERATOR_ACTION

_UNITS_S = {"m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_MOST_NOTE_CHARS = 500


def read_handling(store: Store, array_ids: list[str] | None) -> dict[str, Row]:
    return {row["id"]: row for row in store.read(OPERATOR_ACTION, array_ids).to_pylist()}


def find_alert(store: Store, alert_id: str) -> Row:
    if re.fullmatch("[0-9a-f]{12}", alert_id):
        for row in store.read(ALERT, where=f"\"id\" = '{alert_id}'").to_pylist():
            if store.fleet.numbers.get(row["array"]) in store.fleet.arrays:
                return dict(row)
    raise NotFoundError(
        f"there is no alert {alert_id!r}; later readings may have withdrawn it. `pvwatch alerts` lists them"
    )


def acknowledge(store: Store, alert_id: str, note: str | None = None) -> Row:
    return _change(store, alert_id, {"acknowledged_s": int(time.time())}, note)


def silence(store: Store, alert_id: str, duration: str, note: str | None = None) -> Row:
    """A duration of 0 ends a silence."""
    match = re.fullmatch(r"(\d{1,4})([mhdw])|0", duration.strip())
    if not match:
        raise PvwatchError(f"{duration!r} is not a duration such as 30m, 12h, 7d or 2w; 0 ends a silence")
    until_s = int(time.time()) + int(match[1]) * _UNITS_S[match[2]] if match[1] else 0
    return _change(store, alert_id, {"silenced_until_s": until_s}, note)


def _change(store: Store, alert_id: str, change: Row, note: str | None) -> Row:
    if note and len(note) > _MOST_NOTE_CHARS:
        raise PvwatchError(f"a note may have {_MOST_NOTE_CHARS} characters, and this one has {len(note):,}")
    row = find_alert(store, alert_id)
    store.upgrade()
    earlier = read_handling(store, [row["array"]]).get(
        alert_id, {"acknowledged_s": 0, "silenced_until_s": 0, "note": ""}
    )
    handling = (
        earlier | {"array": row["array"], "id": alert_id, "time_ns": 0} | change | ({"note": note} if note else {})
    )
    store.write(OPERATOR_ACTION, OPERATOR_ACTION.of_rows([handling]))
    return to_json(row, store.fleet, handling, time.time())
