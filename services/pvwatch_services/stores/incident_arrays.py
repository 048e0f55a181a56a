"""Find the arrays of an incident before the configuration of its site has been read."""

import msgspec

from pvwatch_services.stores.base import Store, has_id
from pvwatch_services.stores.journal import read_heirs
from pvwatch_services.stores.schema import ALERT, INCIDENT


def arrays_of_incident(store: Store, incident_or_alert_id: str) -> set[str]:
    """Returns the arrays of every incident and alert that the id can lead to, whether or not the fleet has them."""
    alerts = store.read(ALERT, where=has_id(incident_or_alert_id))
    ids = {
        incident_or_alert_id,
        *filter(None, alerts["incident"].to_pylist()),
        *read_heirs(store, incident_or_alert_id),
    }
    where = f"({' OR '.join(map(has_id, ids))})"
    lists = store.read(INCIDENT, where=where)["arrays"].to_pylist()
    return {
        *store.read(ALERT, where=where)["array"].to_pylist(),
        *(one for text in lists for one in msgspec.json.decode(text)),
    }
