"""Notes of incidents whose notification is queued, kept until the incidents themselves are stored.

InfluxDB has no transactions, so after a crash only such a note says what the receivers may have been told.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import msgspec

from pvwatch.faults.incidents.records import Incident
from pvwatch_services.stores.base import Store

_ITEM = "notifying"
_encode = msgspec.json.Encoder(enc_hook=lambda numpy_scalar: numpy_scalar.item()).encode


def notifying_in(state: Mapping[tuple[str, str], str]) -> list[Incident]:
    """Returns the incidents that are noted in some arrays' state. The notes of one incident are oldest first."""
    texts = (text for (_, item), text in state.items() if item == _ITEM and text)
    return [Incident(**row) for text in texts for row in msgspec.json.decode(text)]


def write_notifying(store: Store, incidents: Sequence[Incident]) -> None:
    """Replace the notes of these incidents' arrays. Of several that say the same, only the last is kept."""
    latest = {(one.id, one.notified): one for one in incidents}
    by_array = defaultdict[str, list[Incident]](list)
    for one in incidents:
        if one is latest[one.id, one.notified]:
            by_array[one.array].append(replace(one, episode_keys=[]))
    store.write_state(_ITEM, {array_id: _encode(own).decode() for array_id, own in by_array.items()})


def clear_notifying(store: Store, incidents: Iterable[Incident]) -> None:
    store.write_state(_ITEM, {one.array: "" for one in incidents})
