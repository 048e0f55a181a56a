"""The output of ingest: accepted readings as columns, and the input that was rejected."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from pvwatch._util.columns import Bools, Floats, Ints

Reason = Literal[
    # A whole message or row is refused.
    "bad_json",
    "bad_line",
    "too_large",
    "bad_shape",
    "bad_row",
    "bad_block",
    "missing_device",
    "unknown_device",
    "missing_time",
    "bad_time",
    "future_time",
    "too_old",
    "no_quantity",
    # One value is dropped.
    "not_a_number",
    "not_finite",
    "sentinel",
    "out_of_range",
]


class Reject(Struct, frozen=True):
    """The part of one message, or of one stretch of a file, that was rejected for the same reason."""

    reason: str
    detail: str
    payload: str
    device: str | None = None
    quantity: str | None = None  # Set when only this value was dropped.
    count: int = 1
    received_ns: int = 0


@dataclass(frozen=True)
class Readings:
    """Readings as columns, with a row for each device and timestamp, in order of arrival. An absent value is NaN."""

    device: Ints
    time_s: Ints
    values: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.device)

    def take(self, rows: Ints | Bools | slice) -> "Readings":
        return Readings(self.device[rows], self.time_s[rows], {q: v[rows] for q, v in self.values.items()})

    def reported(self) -> dict[str, Floats]:
        """Return the columns that hold at least one value."""
        return {quantity: column for quantity, column in self.values.items() if not np.isnan(column).all()}

    def has_value(self) -> Bools:
        known = np.zeros(len(self), dtype=bool)
        for column in self.values.values():
            known |= ~np.isnan(column)
        return known


NO_READINGS = Readings(np.empty(0, np.int64), np.empty(0, np.int64), {})


def joined(parts: Sequence[Readings]) -> Readings:
    """Return the parts concatenated in order."""
    parts = [part for part in parts if len(part)] or [NO_READINGS]
    if len(parts) == 1:
        return parts[0]
    values = {
        quantity: np.concatenate([one.values.get(quantity, np.broadcast_to(np.nan, len(one))) for one in parts])
        for quantity in dict.fromkeys(quantity for part in parts for quantity in part.values)
    }
    device = np.concatenate([one.device for one in parts])
    return Readings(device, np.concatenate([one.time_s for one in parts]), values)


@dataclass(frozen=True)
class Batch:
    readings: Readings
    rejects: list[Reject]
