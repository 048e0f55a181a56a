"""Tell by its field names which device a nested message without a device id is from."""

from collections import defaultdict
from collections.abc import Sequence

from pvwatch.ingest.messages.nested import Row
from pvwatch.plant.devices import Device
from pvwatch.plant.quantities import QUANTITIES


class FieldOwners:
    def __init__(self, devices: Sequence[Device] = (), device_tag: str = "device") -> None:
        self._fields = {one.id: [name for key in one.columns for name in one.source_names(key)] for one in devices}
        users = defaultdict(set)
        for device in devices:
            for name in (name for key in device.columns.keys() - {"time"} for name in device.source_names(key)):
                users[name].add(device.id)
        self._owners = {name: ids.pop() for name, ids in users.items() if len(ids) == 1}
        self.names = frozenset(["time", device_tag, *QUANTITIES]).union(*self._fields.values())
        self.has_paths = any("." in name for name in self.names)

    def split(self, row: Row) -> list[Row]:
        """Return a row for each device that alone has one of these fields in its `columns`, or else the row itself."""
        ids = dict.fromkeys(self._owners[name] for name in row if name in self._owners)
        own = (
            {name: row[name] for name in ("time", *self._fields[one]) if name in row} | {"device": one} for one in ids
        )
        return list(own) or [row]
