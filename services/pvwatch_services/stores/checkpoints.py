"""The detectors' memory as it stood at the start of a day, so that a review need not begin at the first reading."""

import zlib
from base64 import b64decode, b64encode
from typing import Any

import msgspec
import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch._util.text import digest
from pvwatch.faults.state import DetectorState
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import CHECKPOINT, NS, REVISION


def freeze(memory: DetectorState) -> str:
    def plain(value: np.ndarray | np.generic) -> object:
        return [value.shape, value.tobytes()] if isinstance(value, np.ndarray) else value.item()

    return b64encode(zlib.compress(msgspec.msgpack.encode(memory, enc_hook=plain))).decode()


def thaw(text: str) -> DetectorState:
    def array(_: type, packed: Any) -> object:
        return np.frombuffer(packed[1]).reshape(packed[0]).copy()

    return msgspec.msgpack.decode(zlib.decompress(b64decode(text)), type=DetectorState, dec_hook=array)


class Checkpoints:
    """One holds for as long as the settings, and all days before it of the array and its witnesses, are unchanged."""

    def __init__(self, store: Store, device_ids: list[str], settings: str) -> None:
        self._array_id, self._settings = device_ids[0], settings
        self._revisions = store.read(REVISION, device_ids).to_pylist()

    def _inputs(self, day: int) -> str:
        return digest(self._settings, day, [row for row in self._revisions if row["time_ns"] < day * DAY_S * NS])

    def newest(self, store: Store, no_later_than: int) -> tuple[int, DetectorState] | None:
        for span_ns in ((0, 1), (1, 1 << 62)):
            rows = store.read(CHECKPOINT, [self._array_id], span_ns).to_pylist()
            for row in reversed(rows):
                if row["day"] <= no_later_than and row["inputs"] == self._inputs(row["day"]):
                    return row["day"], thaw(row["memory"])
        return None

    def forget(self, store: Store) -> None:
        if len(store.read(CHECKPOINT, [self._array_id], (0, 1))):
            store.delete(CHECKPOINT, {"array": self._array_id})

    def keep(self, store: Store, frozen: dict[int, str]) -> None:
        """The last of these days overwrites the row at time zero. The others, first days of months, have their own."""
        places = {day * DAY_S * NS: day for day in sorted(frozen)[:-1]} | ({0: max(frozen)} if frozen else {})
        rows = [
            {
                "array": self._array_id,
                "time_ns": time_ns,
                "day": day,
                "inputs": self._inputs(day),
                "memory": frozen[day],
            }
            for time_ns, day in places.items()
        ]
        store.write(CHECKPOINT, CHECKPOINT.of_rows(rows))
