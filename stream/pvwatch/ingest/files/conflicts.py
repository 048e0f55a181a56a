"""Detect a file that has two different values for the same device and time. Only the first is stored."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints, distinct, join_key, major_of, minor_of, run_starts
from pvwatch.timeseries.readings import Readings

_SAMPLE_SIZE = 20_000  # The most values of each quantity to keep from earlier batches.


@dataclass(frozen=True)
class Conflict:
    device: int
    time_s: int
    quantity: str
    first: float
    other: float


class ConflictFinder:
    """Compares all rows within a batch, and with a uniform sample of earlier batches, which bounds memory use."""

    def __init__(self) -> None:
        self.example: Conflict | None = None
        self._kept: dict[str, tuple[Ints, Floats, int]] = {}

    def add(self, raw: Readings) -> None:
        keys = join_key(raw.device, raw.time_s)
        if self._kept and ((keys[1:] > keys[:-1]).all() or len(distinct(keys)) == len(keys)):
            # This batch has no duplicate times, so only rows that fall in the sample can conflict.
            rows = np.flatnonzero(_hashes(keys) < (1 << 32) >> min(halvings for *_, halvings in self._kept.values()))
            raw, keys = raw.take(rows), keys[rows]
        for quantity, sent in raw.values.items():
            if self.example is None:
                known = ~np.isnan(sent)
                self._add(quantity, keys[known], sent[known])

    def conflict_with(self, later: "ConflictFinder") -> Conflict | None:
        """Return the largest difference between the samples of two files, in the first quantity that has one."""
        for quantity in (one for one in self._kept if one in later._kept):
            (keys, values, _), (later_keys, later_values, _) = self._kept[quantity], later._kept[quantity]
            shared, own, other = np.intersect1d(keys, later_keys, assume_unique=True, return_indices=True)
            if (apart := np.abs(values[own] - later_values[other])).any():
                row = apart.argmax()
                device, time_s = int(major_of(shared)[row]), int(minor_of(shared)[row])
                return Conflict(device, time_s, quantity, float(values[own[row]]), float(later_values[other[row]]))
        return None

    def _add(self, quantity: str, keys: Ints, values: Floats) -> None:
        old_keys, old_values, halvings = self._kept.get(quantity, (keys[:0], values[:0], 0))
        keys, values = np.concatenate([old_keys, keys]), np.concatenate([old_values, values])
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], values[order]
        is_first = run_starts(keys)
        if len(rows := np.flatnonzero(~is_first[1:] & (values[1:] != values[:-1]))):
            row = rows[np.argmax(np.abs(values[rows + 1] - values[rows]))]
            device, time_s = int(major_of(keys)[row]), int(minor_of(keys)[row])
            self.example = Conflict(device, time_s, quantity, float(values[row]), float(values[row + 1]))
        hashes = _hashes(keys)
        while np.count_nonzero(kept := is_first & (hashes < (1 << 32) >> halvings)) > _SAMPLE_SIZE:
            halvings += 1
        self._kept[quantity] = keys[kept], values[kept], halvings


def _hashes(keys: Ints) -> Ints:
    """Return Fibonacci hashes in [0, 2**32) to sample by. Taking every n-th row could pick only night hours."""
    return (keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)).view(np.int64)
