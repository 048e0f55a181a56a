"""The quick way to columns, for the JSON that nearly all senders write: a device, a time and numbers.

A message with anything else in it is left for the way that reads every form, and can say what is wrong.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from pvwatch.columns import Bools, Floats, Ints
from pvwatch.settings.intake import Limits


@dataclass(frozen=True)
class Columns:
    """A row for each reading. The rows of one message are in order, and the messages are not."""

    message: Ints
    device: list[str]
    time: list[Any]
    values: dict[str, Floats]
    is_left: Bools  # By message.


class PlainForms:
    def __init__(self, fields: Collection[str], limits: Limits) -> None:
        """`fields` hold the numbers."""
        self.fields, self._limits = frozenset(fields), limits
        # A field's name need not be one that Python takes.
        self._slots = {f"field_{index}": name for index, name in enumerate(self.fields)}
        reading, series = self._shape(int | str, float | None), self._shape(list[int | str], list[float | None])
        self._decode_readings = msgspec.json.Decoder(reading | list[reading]).decode  # type: ignore[valid-type]
        self._decode_series = msgspec.json.Decoder(series).decode

    def _shape(self, time: Any, value: Any) -> Any:
        fields: list[Any] = [("device", str), ("time", time), *((slot, value, None) for slot in self._slots)]
        return msgspec.defstruct("Plain", fields, rename=self._slots, forbid_unknown_fields=True, gc=False)

    def columns(self, messages: Sequence[bytes]) -> Columns:
        parsed, series = self._parse(messages)
        if list in set(map(type, parsed)):
            most = self._limits.message_readings
            parts = [([] if len(one) > most else one) if type(one) is list else [one] for one in parsed]
            counts, rows = np.fromiter(map(len, parts), np.int64), list(chain.from_iterable(parts))
        else:
            counts, rows = np.ones(len(parsed), dtype=np.int64), parsed
        message = np.repeat(np.arange(len(messages)), counts)
        sent = {slot: list(map(attrgetter(slot), rows)) for slot in ("device", "time", *self._slots)}
        for index, one in series.items():
            counts[index] = length = len(one.time)
            for slot, column in sent.items():
                column += repeat(one.device, length) if slot == "device" else getattr(one, slot) or repeat(None, length)
        message = np.append(message, np.repeat(np.array(list(series), dtype=np.int64), counts[list(series)]))
        values = {name: np.array(sent[slot], dtype=np.float64) for slot, name in self._slots.items()}
        return Columns(message, sent["device"], sent["time"], values, counts == 0)

    def _parse(self, messages: Sequence[bytes]) -> tuple[list[Any], dict[int, Any]]:
        """Each message's reading or list of them; and by their place, the messages that are series instead."""
        decode, most_bytes = self._decode_readings, self._limits.message_bytes
        if max(map(len, messages), default=0) <= most_bytes:
            try:
                return list(map(decode, messages)), {}
            except ValueError:
                pass
        parsed: list[Any] = [[]] * len(messages)
        series = {}
        for index, message in enumerate(messages):
            try:
                parsed[index] = decode(message) if len(message) <= most_bytes else []
            except ValueError:
                if b"[" in message and (one := self._series(message)) is not None:
                    series[index] = one
        return parsed, series

    def _series(self, message: bytes) -> Any:
        try:
            series = self._decode_series(message)
        except ValueError:
            return None
        lengths = {len(column) for slot in ("time", *self._slots) if (column := getattr(series, slot)) is not None}
        return series if len(lengths) == 1 and max(lengths) <= self._limits.message_readings else None
