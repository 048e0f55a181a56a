"""Collect the rejects that arise while a batch of readings is decoded."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec import structs

from pvwatch._util.columns import Bools, Ints, join_key, rows_by
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Reason, Reject

_KEPT_APART = 100
_FOLDED_PAYLOADS = 1000


def brief(value: Any) -> str:
    """Return a short, printable form of untrusted input, for a message to the user."""
    text = _spelled(repr, value)
    return text if len(text) <= 80 else text[:77] + "..."


def as_json(value: Any) -> str:
    """Return untrusted input in full as JSON, for a reject's payload."""
    return _spelled(json.dumps, value)


def _spelled(spell: Callable[[Any], str], value: Any) -> str:
    try:
        return spell(value)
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


class Doubts:
    """A substitute for `Refusals` that only records which rows fail, in the mask `rows`."""

    def __init__(self, rows: Bools) -> None:
        self.rows = rows

    def add(self, where: Bools, *_: object) -> None:
        self.rows |= where


def folded(rejects: list[Reject]) -> list[Reject]:
    """Return one message's rejects, with those beyond the first hundred merged into one for each reason."""
    if len(rejects) <= _KEPT_APART:
        return rejects
    alike: dict[str, list[Reject]] = {}
    for reject in rejects[_KEPT_APART:]:
        alike.setdefault(reject.reason, []).append(reject)
    return rejects[:_KEPT_APART] + [
        structs.replace(
            part[0],
            device=None,
            payload="\n".join(reject.payload for reject in part[:_FOLDED_PAYLOADS]),
            count=sum(reject.count for reject in part),
        )
        for part in alike.values()
    ]


def stamp_received(rejects: list[Reject], now_ns: int) -> list[Reject]:
    """Return the rejects with receipt times 1 ns apart, because the store identifies a reject by its time."""
    return [structs.replace(reject, received_ns=now_ns + index) for index, reject in enumerate(rejects)]
