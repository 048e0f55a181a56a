"""Detect a file that has two different values for the same device and time. Only the first is stored."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints, distinct, join_key, major_of, minor_of, run_starts
from pvwatch.timeseries.readings import Readings

_REMEMBERED = 20_000  # The most values of each quantity to keep from earlier batches.


@dataclass(frozen=True)
class Clash:
    device: int
    time_s: int
    quantity: str
    first: float
    other: float


class Clashes:
    """Compares all rows within a batch, and with a uniform sample of earlier batches, which bounds memory use."""

    def __init__(self) -> None:
        self.example: Clash | None = None
        self._kept: dict[str, tuple[Ints, Floats, int]] = {}

    def add(self, raw: Readings) -> None:
        moments = join_key(raw.device, raw.time_s)
        if self._kept and len(distinct(moments)) == len(moments):
            # This batch has no duplicate times, so only rows that fall in the sample can conflict.
            rows = np.flatnonzero(_lots(moments) < (1 << 32) >> min(halvings for *_, halvings in self._kept.values()))
            raw, moments = raw.take(rows), moments[rows]
        for quantity, sent in raw.values.items():
            if self.example is None:
                known = ~np.isnan(sent)
                self._add(quantity, moments[known], sent[known])

    def _add(self, quantity: str, moments: Ints, values: Floats) -> None:
        old_moments, old_values, halvings = self._kept.get(quantity, (moments[:0], values[:0], 0))
        moments, values = np.concatenate([old_moments, moments]), np.concatenate([old_values, values])
        order = np.argsort(moments, kind="stable")
        moments, values = moments[order], values[order]
        is_first = run_starts(moments)
        if len(rows := np.flatnonzero(~is_first[1:] & (values[1:] != values[:-1]))):
            row = rows[np.argmax(np.abs(values[rows + 1] - values[rows]))]
            device, time_s = int(major_of(moments)[row]), int(minor_of(moments)[row])
            self.example = Clash(device, time_s, quantity, float(values[row]), float(values[row + 1]))
        lot = _lots(moments)
        while np.count_nonzero(kept := is_first & (lot < (1 << 32) >> halvings)) > _REMEMBERED:
            halvings += 1
        self._kept[quantity] = moments[kept], values[kept], halvings


def _lots(moments: Ints) -> Ints:
    """Return Fibonacci hashes in [0, 2**32) to sample by. Taking every n-th row could pick only night hours."""
    return (moments.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)).astype(np.int64)
