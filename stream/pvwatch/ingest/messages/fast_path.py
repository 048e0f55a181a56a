"""The fast path for decoding the most common JSON messages, which hold only a device, a time and numbers.

Any other message is left to the general parser, which reads every format and can explain what is wrong.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count, pairwise
from operator import attrgetter
from typing import Any, Literal

import msgspec
import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, run_starts
from pvwatch.ingest.messages.sizes import UNMEASURED_BYTES, excess
from pvwatch.plant.intake import Limits

_CHUNK_BYTES = 1 << 17  # Small enough that decoded objects are still in the CPU cache when they are read.


@dataclass(frozen=True)
class Columns:
    """Decoded readings, one per row. The rows of a message keep their order, but the messages may not."""

    message: Ints
    device: Ints
    time: Ints  # An index into `times`, because devices that report together share timestamps.
    times: list[Any]
    values: dict[str, Floats]
    needs_parser: Bools  # For each message, whether it needs the general parser.


class FastDecoder:
    def __init__(self, numbers: Mapping[str, int], fields: Collection[str], limits: Limits) -> None:
        """`numbers` maps device ids to device numbers, and `fields` are the names of the value fields."""
        self.fields, self._numbers, self._limits = frozenset(fields), numbers, limits
        # Field names need not be valid Python identifiers, so the struct uses generated ones.
        self._slots = {f"field_{index}": name for index, name in enumerate(self.fields)}
        reading, series = self._shape(int | str, float | None), self._shape(list[int | str], list[float | None])
        self._decode_readings = msgspec.json.Decoder(reading | list[reading]).decode  # type: ignore[valid-type]
        self._decode_series = msgspec.json.Decoder(series).decode

    def _shape(self, time: Any, value: Any) -> Any:
        device: Any = Literal[tuple(self._numbers)]
        fields: list[Any] = [("device", device), ("time", time), *((slot, value, None) for slot in self._slots)]
        return msgspec.defstruct("Plain", fields, rename=self._slots, forbid_unknown_fields=True, gc=False)

    def columns(self, messages: Sequence[bytes]) -> Columns:
        sizes, places = np.fromiter(map(len, messages), np.int64), defaultdict[Any, int](count().__next__)
        cuts = [*np.flatnonzero(run_starts(sizes.cumsum() // _CHUNK_BYTES)).tolist(), len(messages)]
        parts: dict[str, list[Any]] = defaultdict(list)

        def add(message: Ints, device: Iterable[int], time: Iterable[Any], values: Iterable[Iterable[Any]]) -> None:
            parts["message"].append(message)
            parts["device"].append(np.fromiter(device, np.int64, len(message)))
            parts["time"].append(np.fromiter(map(places.__getitem__, time), np.int64, len(message)))
            for slot, column in zip(self._slots, values, strict=True):
                parts[slot].append(np.fromiter(column, np.float64, len(message)))

        for first, stop in pairwise(cuts):
            counts, rows, series = self._parse(messages[first:stop], sizes[first:stop])
            ids, times, *values = (map(attrgetter(slot), rows) for slot in ("device", "time", *self._slots))
            add(np.repeat(np.arange(first, stop), counts), map(self._numbers.__getitem__, ids), times, values)
            for index, one in series.items():
                sent = (getattr(one, slot) or [None] * len(one.time) for slot in self._slots)
                add(np.full(len(one.time), first + index), [self._numbers[one.device]] * len(one.time), one.time, sent)

        message, device, time = (np.concatenate(parts[name]) for name in ("message", "device", "time"))
        values_by_field = {name: np.concatenate(parts[slot]) for slot, name in self._slots.items()}
        needs_parser = np.bincount(message, minlength=len(sizes)) == 0
        return Columns(message, device, time, list(places), values_by_field, needs_parser)

    def _parse(self, messages: Sequence[bytes], sizes: Ints) -> tuple[Ints, list[Any], dict[int, Any]]:
        """Return each message's count of readings, all those readings, and by index the messages that hold series."""
        parsed, series = self._decode_each(messages, sizes)
        if list not in set(map(type, parsed)):
            return np.ones(len(parsed), dtype=np.int64), parsed, series
        most = self._limits.message_readings
        lists = [([] if len(one) > most else one) if type(one) is list else [one] for one in parsed]
        return np.fromiter(map(len, lists), np.int64), list(chain.from_iterable(lists)), series

    def _decode_each(self, messages: Sequence[bytes], sizes: Ints) -> tuple[list[Any], dict[int, Any]]:
        decode, fits = self._decode_readings, sizes <= self._limits.message_bytes
        for index in np.flatnonzero(fits & (sizes > UNMEASURED_BYTES)).tolist():
            fits[index] = not excess(messages[index], self._limits)
        if fits.all():
            try:
                return list(map(decode, messages)), {}
            except ValueError:
                pass
        parsed: list[Any] = [[]] * len(messages)
        series = {}
        for index in np.flatnonzero(fits).tolist():
            try:
                parsed[index] = decode(messages[index])
            except ValueError:
                if b"[" in messages[index] and (one := self._series(messages[index])) is not None:
                    series[index] = one
        return parsed, series

    def _series(self, message: bytes) -> Any:
        try:
            series = self._decode_series(message)
        except ValueError:
            return None
        lengths = {len(column) for slot in ("time", *self._slots) if (column := getattr(series, slot)) is not None}
        return series if len(lengths) == 1 and max(lengths) <= self._limits.message_readings else None
