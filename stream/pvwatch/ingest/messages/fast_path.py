"""The fast path for decoding the most common JSON messages, which hold only a device, a time and numbers.

Any other message is left to the general parser, which reads every format and can explain what is wrong.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from itertools import count, pairwise
from operator import attrgetter, iadd
from typing import Any, Literal

import msgspec
import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, run_starts
from pvwatch.ingest.messages.sizes import UNMEASURED_BYTES, excess
from pvwatch.ingest.parsing.times import Timestamps, from_epochs, parse_timestamps
from pvwatch.plant.fleet import NO_DEVICE
from pvwatch.plant.intake import Limits

# Decoded objects must still be in the CPU's cache when they are read, although a service's heap scatters them.
_CHUNK_BYTES = 1 << 14
_EPOCH = -1  # In place of a distinct time's number: the row has the next of the epochs.


@dataclass(frozen=True)
class Columns:
    """Decoded readings, one per row. The rows of a message keep their order, but the messages may not."""

    message: Ints
    device: Ints
    times: Timestamps
    values: dict[str, Floats]
    needs_parser: Bools  # For each message, whether it needs the general parser.


def _packed(numbers: Sequence[Any], code: str) -> bytes:
    """Return the numbers as the bytes of a column. `struct` converts a list in half the time that numpy takes."""
    return struct.Struct(f"{len(numbers)}{code}").pack(*numbers)


class _Column:
    """Numbers that are added a list at a time."""

    def __init__(self, code: Literal["q", "d"]) -> None:
        self._code, self._bytes = code, bytearray()

    def extend(self, numbers: Sequence[Any]) -> None:
        try:
            self._bytes += _packed(numbers, self._code)
        except struct.error:  # There is a null, which numpy makes NaN.
            self._bytes += np.array(numbers, self._code).tobytes()

    def repeat(self, number: float, times: int) -> None:
        self._bytes += struct.pack(self._code, number) * times

    def array(self) -> Any:
        return np.frombuffer(self._bytes, np.int64 if self._code == "q" else np.float64)


class _Times:
    """Times as they were sent. Devices that report together share them, so each distinct one is parsed once."""

    def __init__(self) -> None:
        self._places, self._place = defaultdict[int | str, int](count().__next__), _Column("q")
        self._epochs = bytearray()

    def extend(self, rows: list[Any]) -> None:
        places = self._places
        self._place.extend([places[row.time] for row in rows])

    def extend_series(self, times: list[int | str]) -> None:
        try:
            self._epochs += _packed(times, "q")  # These are quicker to convert than to look up.
            self._place.repeat(_EPOCH, len(times))
        except struct.error:
            self._place.extend([self._places[time] for time in times])

    def parsed(self) -> Timestamps:
        place, epochs = self._place.array(), from_epochs(np.frombuffer(self._epochs, np.int64))
        if not self._places:
            return epochs
        distinct, is_epoch = parse_timestamps(list(self._places)), place == _EPOCH
        seconds = distinct.seconds[place]
        seconds[is_epoch] = epochs.seconds
        return Timestamps(seconds, distinct.is_local[place] & ~is_epoch)


class FastDecoder:
    def __init__(self, numbers: Mapping[str, int], fields: Collection[str], limits: Limits) -> None:
        """`numbers` maps device ids to device numbers, and `fields` are the names of the value fields."""
        self.fields, self._numbers, self._limits = frozenset(fields), numbers, limits
        # Field names need not be valid Python identifiers, so the struct uses generated ones.
        self._slots = {f"field_{index}": name for index, name in enumerate(self.fields)}
        reading = self._shape(int | str, float | None, math.nan)
        series = self._shape(list[int | str], list[float | None], None)
        self._decode_readings = msgspec.json.Decoder(reading | list[reading]).decode  # type: ignore[valid-type]
        self._decode_series = msgspec.json.Decoder(series).decode

    def _shape(self, time: Any, value: Any, absent: float | None) -> Any:
        fields: list[Any] = [("device", str), ("time", time), *((slot, value, absent) for slot in self._slots)]
        return msgspec.defstruct("Plain", fields, rename=self._slots, forbid_unknown_fields=True, gc=False)

    def columns(self, messages: Sequence[bytes]) -> Columns:
        sizes, number_of = np.fromiter(map(len, messages), np.int64), self._numbers.get
        cuts = [*np.flatnonzero(run_starts(sizes.cumsum() // _CHUNK_BYTES)).tolist(), len(messages)]
        fits = sizes <= self._limits.message_bytes
        for index in np.flatnonzero(fits & (sizes > UNMEASURED_BYTES)).tolist():
            fits[index] = not excess(messages[index], self._limits)
        if not fits.all():
            messages = [message if is_fit else b"" for message, is_fit in zip(messages, fits.tolist(), strict=True)]
        counts, series_indexes = np.ones(len(sizes), dtype=np.int64), list[int]()
        device, times, values = _Column("q"), _Times(), {slot: _Column("d") for slot in self._slots}
        for first, stop in pairwise(cuts):
            rows, series = self._decode_each(messages[first:stop])
            if list in set(map(type, rows)):
                counts[first:stop], rows = self._flattened(rows)
            device.extend([number_of(row.device, NO_DEVICE) for row in rows])
            times.extend(rows)
            for slot, column in values.items():
                column.extend(list(map(attrgetter(slot), rows)))
            for index, one in series.items():
                series_indexes.append(first + index)
                counts[first + index] = len(one.time)
                device.repeat(number_of(one.device, NO_DEVICE), len(one.time))
                times.extend_series(one.time)
                for slot, column in values.items():
                    column.extend(getattr(one, slot) or [math.nan] * len(one.time))

        place = 2 * np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        place[series_indexes] += 1  # In each chunk, the series have followed the other messages.
        order = np.argsort(place, kind="stable")
        message = np.repeat(order, counts[order])
        values_by_field = {name: values[slot].array() for slot, name in self._slots.items()}
        needs_parser = np.bincount(message, minlength=len(sizes)) == 0
        needs_parser[message[device.array() == NO_DEVICE]] = True
        return Columns(message, device.array(), times.parsed(), values_by_field, needs_parser)

    def _flattened(self, parsed: list[Any]) -> tuple[list[int], list[Any]]:
        """Return each message's count of readings, and all those readings."""
        most = self._limits.message_readings
        lists = [([] if len(one) > most else one) if type(one) is list else [one] for one in parsed]
        return list(map(len, lists)), reduce(iadd, lists, list[Any]())

    def _decode_each(self, messages: Sequence[bytes]) -> tuple[list[Any], dict[int, Any]]:
        """Return each message's reading or list of readings, and by index the messages that hold series."""
        with suppress(ValueError):
            return list(map(self._decode_readings, messages)), {}
        parsed: list[Any] = [[]] * len(messages)
        series = {}
        for index, message in enumerate(messages):
            try:
                parsed[index] = self._decode_readings(message)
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
