"""Collect what is refused while a batch is decoded."""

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
    """Untrusted input, short and printable, for a message to the user."""
    text = _spelled(repr, value)
    return text if len(text) <= 80 else text[:77] + "..."


def as_json(value: Any) -> str:
    """Untrusted input, whole, for a reject's payload."""
    return _spelled(json.dumps, value)


def _spelled(spell: Callable[[Any], str], value: Any) -> str:
    try:
        return spell(value)
    except RecursionError:  # What just fitted the stack when it was parsed may not fit it here.
        return "(nested too deeply to show)"


class Refusals:
    """Rows of one message and device that fail in the same way become one reject, with a count."""

    def __init__(self, fleet: Fleet, device: Ints, message: Ints, show: Callable[[Sequence[int]], str]) -> None:
        self.rejects: list[Reject] = []
        self._fleet, self._device, self._message, self._show = fleet, device, message, show

    def add(self, where: Bools, reason: Reason, explain: Callable[[int], str], quantity: str | None = None) -> None:
        """`explain` describes one row. Without a quantity, the whole row is refused."""
        rows = np.flatnonzero(where)
        if not len(rows):
            return
        for members in rows_by(join_key(self._message[rows], self._device[rows])):
            part = rows[members]
            first = int(part[0])
            device_id = self._fleet.ids[self._device[first]]
            self.rejects.append(
                Reject(reason, explain(first), self._show(part.tolist()), device_id, quantity, len(part))
            )


class Doubts:
    """Stands in for `Refusals` where it only matters which rows have a fault."""

    def __init__(self, rows: Bools) -> None:
        self.rows = rows

    def add(self, where: Bools, *_: object) -> None:
        self.rows |= where


def folded(rejects: list[Reject]) -> list[Reject]:
    """One message's rejects. Beyond the first hundred, those of one reason become one."""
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
    """A nanosecond apart, because the store tells rejects apart by their time."""
    return [structs.replace(reject, received_ns=now_ns + index) for index, reject in enumerate(rejects)]
