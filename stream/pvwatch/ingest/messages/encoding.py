"""Encode readings as the JSON messages that their devices would send."""

from collections.abc import Iterator

import msgspec

from pvwatch._util.columns import rows_by
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Readings

_READINGS_PER_MESSAGE = 1000


def to_messages(raw: Readings, fleet: Fleet) -> Iterator[tuple[str, bytes]]:
    """Yield pairs of device id and message. `raw` is in each device's own units, and its field names are used."""
    for rows in rows_by(raw.device):
        device = fleet.devices[raw.device[rows[0]]]
        for start in range(0, len(rows), _READINGS_PER_MESSAGE):
            part = raw.take(rows[start : start + _READINGS_PER_MESSAGE])
            # NaN is encoded as null.
            fields = {device.column_name(q): v.tolist() for q, v in part.reported().items()}
            yield device.id, msgspec.json.encode({"device": device.id, "time": part.time_s.tolist(), **fields})
