"""Collect the rejects that arise while a batch of readings is decoded."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec import structs

from pvwatch._util.columns import Bools, Ints, join_key, rows_by
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Reason, Reject

_MOST_UNMERGED = 100
_MOST_MERGED_PAYLOADS = 1000


def short_repr(value: Any) -> str:
    """Return a short, printable form of untrusted input, for a message to the user."""
    text = _serialised(repr, value)
    return text if len(text) <= 80 else text[:77] + "..."


def as_json(value: Any) -> str:
    """Return untrusted input in full as JSON, for a reject's payload."""
    return _serialised(json.dumps, value)


def _serialised(serialise: Callable[[Any], str], value: Any) -> str:
    try:
        return serialise(value)
    except RecursionError:  # A value that only just fitted the stack when it was parsed can overflow it here.
        return "(nested too deeply to show)"


class Refusals:
    """Collects rejects. Rows of one message and device that fail in the same way become one reject with a count."""

    def __init__(self, fleet: Fleet, device: Ints, message: Ints, show: Callable[[Sequence[int]], str]) -> None:
        self.rejects: list[Reject] = []
        self._fleet, self._device, self._message, self._show = fleet, device, message, show

    def add(self, where: Bools, reason: Reason, explain: Callable[[int], str], quantity: str | None = None) -> None:
        """Reject the rows in `where`, or only their `quantity`. `explain` returns the message for a row index."""
        rows = np.flatnonzero(where)
        if not len(rows):
            return
        for members in rows_by(join_key(self._message[rows], self._device[rows])):
            part = rows[members].tolist()
            device_id = self._fleet.ids[self._device[part[0]]]
            self.rejects.append(Reject(reason, explain(part[0]), self._show(part), device_id, quantity, len(part)))


class RejectMask:
    """A substitute for `Refusals` that only records which rows fail, in the mask `rows`."""

    def __init__(self, rows: Bools) -> None:
        self.rows = rows

    def add(self, where: Bools, *_: object) -> None:
        self.rows |= where


def merge_excess(rejects: list[Reject]) -> list[Reject]:
    """Return one message's rejects, with those beyond the first hundred merged into one for each reason."""
    if len(rejects) <= _MOST_UNMERGED:
        return rejects
    by_reason: dict[str, list[Reject]] = {}
    for reject in rejects[_MOST_UNMERGED:]:
        by_reason.setdefault(reject.reason, []).append(reject)
    return rejects[:_MOST_UNMERGED] + [
        structs.replace(
            part[0],
            device=None,
            payload="\n".join(reject.payload for reject in part[:_MOST_MERGED_PAYLOADS]),
            count=sum(reject.count for reject in part),
        )
        for part in by_reason.values()
    ]


def stamp_received(rejects: list[Reject], now_ns: int) -> list[Reject]:
    """Return the rejects with receipt times 1 ns apart, because the store identifies a reject by its time."""
    return [structs.replace(reject, received_ns=now_ns + index) for index, reject in enumerate(rejects)]
