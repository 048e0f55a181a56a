"""Convert payloads on a device's own MQTT topics to pvwatch's JSON messages."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pvwatch.plant.fleet import Fleet

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NO_VALUE = ("", "null", "nan", "none", "unknown", "unavailable")
_DEEPEST_FIELD = 5
_LONGEST_PATH = 300  # Every field within an object gets a copy of its path.
_LARGEST_PAYLOAD_BYTES = 1 << 20


class DeviceTopics:
    def __init__(self, fleet: Fleet) -> None:
        self._numbers = {topic: (d, quantity) for d in fleet.devices for quantity, topic in d.topics.items()}
        self._objects = {device.topic: device for device in fleet.devices if device.topic}
        self.names = [*self._numbers, *self._objects]
        self.json_names = list(self._objects)

    def __contains__(self, topic: str) -> bool:
        return topic in self._numbers or topic in self._objects

    def message(self, topic: str, payload: bytes, received_s: int | None) -> bytes | None:
        """Return the message, or None if there is nothing to store. A payload of unknown age has no `received_s`."""
        if topic in self._numbers:
            device, quantity = self._numbers[topic]
            text = payload[:200].decode(errors="backslashreplace").strip().strip('"')
            if text.lower() in _NO_VALUE:
                return None
            fields: dict[str, Any] = {device.column_name(quantity): float(text) if _NUMBER.fullmatch(text) else text}
        else:
            device = self._objects[topic]
            try:
                document = json.loads(payload) if len(payload) <= _LARGEST_PAYLOAD_BYTES else None
            except (ValueError, RecursionError):
                document = None
            if type(document) is not dict:
                return payload or None  # The decoder will say what is wrong with it.
            fields = dict(_flattened(document, "", _DEEPEST_FIELD))
        if fields.get(device.column_name("time"), fields.get("time")) is None:
            if received_s is None:
                return None
            fields[device.column_name("time")] = received_s
        try:
            return json.dumps(fields | {"device": device.id}).encode()
        except RecursionError:
            return payload


def _flattened(document: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield nested fields under dotted names: {"ENERGY": {"Power": 5}} gives `ENERGY.Power`."""
    for name, value in document.items():
        if type(value) is dict and depth > 1 and len(prefix) + len(name) < _LONGEST_PATH:
            yield from _flattened(value, f"{prefix}{name}.", depth - 1)
        else:
            yield prefix + name, value
