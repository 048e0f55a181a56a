"""Checkpoints: the detectors' state at the start of a day, so that a review need not begin at the first reading."""

import secrets
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch._util.text import digest
from pvwatch.faults.review import Checkpoint
from pvwatch.faults.state import GroupState
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.maintenance import Spans, spans_before
from pvwatch_services.stores.schema import CHECKPOINT, DAY_NS, REVISION

# The latest checkpoint is stored at time zero and overwritten daily. Monthly checkpoints are stored at their dates.
_LATEST_NS, _DATED_NS = (0, 1), (1, ALL_TIME[1])


class Checkpoints:
    """A checkpoint is valid while the settings, and the group's earlier days and declared maintenance, are unchanged.

    InfluxDB limits the length of a text, so each array's row holds an equal part of the group's state.
    """

    def __init__(self, store: Store, array_ids: list[str], settings: str, declared: Spans | None = None) -> None:
        self._array_ids, self._settings, self._declared = array_ids, settings, declared or {}
        self._revisions = store.read(REVISION, array_ids).to_pylist()
        self.added: dict[int, str] = {}

    def _inputs(self, day: int, state: str) -> str:
        revisions = [row for row in self._revisions if row["time_ns"] < day * DAY_NS]
        declared = spans_before(self._declared, self._array_ids, (day + 1) * DAY_S)  # In any time zone.
        return digest(self._settings, day, revisions, declared, zlib.crc32(state.encode()))

    def newest(self, store: Store, no_later_than: int) -> Checkpoint | None:
        for span_ns in (_LATEST_NS, _DATED_NS):
            rows = {
                (row["day"], row["array"]): row for row in store.read(CHECKPOINT, self._array_ids, span_ns).to_pylist()
            }
            for day in sorted({day for day, _ in rows if day <= no_later_than}, reverse=True):
                parts = [rows.get((day, array_id), {}) for array_id in self._array_ids]
                state = "".join(part.get("memory", "") for part in parts)
                if parts[0].get("inputs") == self._inputs(day, state):
                    return day, unpack_state(state)
        return None

    def add(self, day: int, state: GroupState) -> None:
        self.added[day] = pack_state(state)

    def write(self, store: Store) -> None:
        latest, rows = max(self.added, default=None), []
        for day, state in self.added.items():
            size, common = -(-len(state) // len(self._array_ids)), {"day": day, "inputs": self._inputs(day, state)}
            for place, array_id in enumerate(self._array_ids):
                key = {"array": array_id, "time_ns": day * DAY_NS * (day != latest)}
                rows.append(key | common | {"memory": state[place * size : (place + 1) * size]})
        store.write(CHECKPOINT, CHECKPOINT.of_rows(rows))


def delete_checkpoints(store: Store, array_ids: list[str]) -> None:
    for array_id in store.read(CHECKPOINT.only(["day"]), array_ids)["array"].unique().to_pylist():
        store.delete(CHECKPOINT, {"array": array_id})  # Only where there are any, since deleting is slow in InfluxDB.


def revise_months(store: Store, months: Iterable[tuple[str, int]]) -> None:
    """Invalidate the checkpoints that depend on these months, each given as a device id and the month's first day."""
    token = secrets.token_hex(8)
    rows = ({"device": device_id, "time_ns": month * DAY_NS, "token": token} for device_id, month in months)
    store.write(REVISION, REVISION.of_rows(rows))


def _encode_numpy(value: np.ndarray | np.generic) -> object:
    return [value.shape, value.tobytes()] if isinstance(value, np.ndarray) else value.item()


def pack_state(state: GroupState) -> str:
    return b64encode(zlib.compress(msgspec.msgpack.encode(state, enc_hook=_encode_numpy), 1)).decode()


def unpack_state(text: str) -> GroupState:
    def array(_: type, packed: Any) -> object:
        return np.frombuffer(packed[1]).reshape(packed[0]).copy()

    return msgspec.msgpack.decode(zlib.decompress(b64decode(text)), type=GroupState, dec_hook=array)
