"""Minute records: for each quantity, the mean of a minute's readings and a bit mask of the seconds that had one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvwatch._util.columns import (
    Bools,
    Floats,
    Ints,
    distinct,
    join_key,
    major_of,
    minor_of,
    run_starts,
    stable_order,
    sum_by,
)
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.timeseries.readings import Readings

_ORDER = {quantity: place for place, quantity in enumerate(QUANTITIES)}


def record_key(device: Ints, minute: Ints) -> Ints:
    """Return keys that sort records by device, then by minute since 1970."""
    return join_key(device, minute)


def keys_of(readings: Readings) -> Ints:
    return distinct(record_key(readings.device, readings.time_s // 60))


@dataclass(frozen=True)
class Records:
    """Minute records, sorted by key. Where a quantity has no reading, its `seen` mask is 0 and its mean is NaN."""

    key: Ints
    mean: dict[str, Floats]
    seen: dict[str, Ints]

    def __len__(self) -> int:
        return len(self.key)

    @cached_property
    def device(self) -> Ints:
        return major_of(self.key)

    @cached_property
    def minute(self) -> Ints:
        return minor_of(self.key)

    @cached_property
    def seen_any(self) -> Ints:
        union = np.zeros(len(self), dtype=np.int64)
        for mask in self.seen.values():
            union |= mask
        return union

    def take(self, rows: Ints | Bools | slice) -> "Records":
        return Records(
            self.key[rows],
            {quantity: column[rows] for quantity, column in self.mean.items()},
            {quantity: column[rows] for quantity, column in self.seen.items()},
        )

    def means(self, quantity: str, rows: Ints) -> Floats:
        """Return the quantity's mean in each of these rows, or NaN for row -1."""
        if quantity not in self.mean or not len(self):
            return np.full(len(rows), np.nan)
        means = self.mean[quantity][rows]
        means[rows < 0] = np.nan
        return means

    def counts(self, quantity: str, rows: Ints) -> Floats:
        """Return the number of readings of the quantity in each of these rows."""
        if quantity not in self.seen:
            return np.zeros(len(rows))
        return np.bitwise_count(self.seen[quantity][rows]).astype(np.float64)


NO_RECORDS = Records(np.empty(0, np.int64), {}, {})


def overlay(parts: Sequence[Records]) -> Records:
    """Return the records of all parts together. Where parts share a key, the last part's record wins."""
    parts = [part for part in parts if len(part)]
    if len(parts) <= 1:
        return parts[0] if parts else NO_RECORDS
    key = np.concatenate([part.key for part in parts])
    if not (key[1:] > key[:-1]).all():
        return _reindex(parts, distinct(key))
    mean, seen = {}, {}
    for quantity in _quantities_of(parts):
        mean[quantity] = np.concatenate([one.mean.get(quantity, np.broadcast_to(np.nan, len(one))) for one in parts])
        seen[quantity] = np.concatenate([one.seen.get(quantity, np.broadcast_to(0, len(one))) for one in parts])
    return Records(key, mean, seen)


def _quantities_of(parts: Sequence[Records]) -> list[str]:
    return sorted({quantity for part in parts for quantity in part.mean}, key=_ORDER.__getitem__)


def _reindex(parts: Sequence[Records], key: Ints) -> Records:
    """Return the parts' records at exactly these keys. A key that no part has gets an empty record."""
    quantities = _quantities_of(parts)
    mean = {quantity: np.full(len(key), np.nan) for quantity in quantities}
    seen = {quantity: np.zeros(len(key), dtype=np.int64) for quantity in quantities}
    for part in parts:
        slot = np.searchsorted(key, part.key).clip(max=len(key) - 1)
        wanted = np.flatnonzero(key[slot] == part.key)
        slot = slot[wanted]
        for quantity in quantities:
            present = quantity in part.mean
            mean[quantity][slot] = part.mean[quantity][wanted] if present else np.nan
            seen[quantity][slot] = part.seen[quantity][wanted] if present else 0
    return Records(key, mean, seen)


@dataclass(frozen=True)
class Merged:
    records: Records  # Every record that the readings fall in.
    changed: Bools
    new_timestamps: int


def merge(stored: Records, readings: Readings) -> Merged:
    """Return the stored records with these readings added. A second that already has a value keeps it."""
    minute, second = np.divmod(readings.time_s, 60)
    second_key = record_key(readings.device, minute) << 6 | second
    order = stable_order(second_key)
    second_key = second_key[order]
    starts_record, has_duplicates = run_starts(second_key >> 6), not run_starts(second_key).all()
    slot = np.cumsum(starts_record) - 1
    bit = 1 << second[order]

    before = _reindex([stored], second_key[starts_record] >> 6)
    size = len(before)
    mean, seen = dict(before.mean), dict(before.seen)
    changed = np.zeros(size, dtype=bool)
    for quantity, column in readings.values.items():
        values = column[order]
        if size == len(values) and not (quantity in seen and seen[quantity].any()):
            # Fast path, usual in a history: each reading is the only one in a new minute.
            known = ~np.isnan(values)
            mean[quantity], seen[quantity] = values, bit if known.all() else bit * known
            changed |= known
            continue
        old_mean = mean.get(quantity, np.full(size, np.nan))
        old_seen = seen.get(quantity, np.zeros(size, dtype=np.int64))
        filled, bits, is_fresh = slot, bit, ~np.isnan(values) & (old_seen[slot] & bit == 0)
        if has_duplicates or not is_fresh.all():
            fresh = np.flatnonzero(is_fresh)
            fresh = fresh[run_starts(second_key[fresh])] if has_duplicates else fresh
            filled, bits, values = slot[fresh], bit[fresh], values[fresh]
        seen[quantity] = old_seen.copy()
        np.add.at(seen[quantity], filled, bits)
        if QUANTITIES[quantity].is_code:
            is_latest = seen[quantity][filled] < 2 * bits
            mean[quantity] = old_mean.copy()
            mean[quantity][filled[is_latest]] = values[is_latest]
        else:
            mean[quantity] = _new_mean(quantity, old_mean, old_seen, seen[quantity], filled, values)
        changed |= seen[quantity] != old_seen
    after = Records(before.key, mean, seen)
    return Merged(after, changed, int(np.bitwise_count(after.seen_any & ~before.seen_any).sum()))


def _new_mean(quantity: str, old_mean: Floats, old_seen: Ints, seen: Ints, slot: Ints, values: Floats) -> Floats:
    # Integers add exactly, so the mean is the same to the bit in whatever order the readings arrive.
    steps = QUANTITIES[quantity].steps_per_unit
    old_count, count = (np.bitwise_count(mask).astype(np.float64) for mask in (old_seen, seen))
    total = np.rint(np.where(old_count > 0, old_mean, 0) * (old_count * steps))
    total += sum_by(slot, np.rint(values * steps), len(old_mean))
    mean = np.empty(len(old_mean))
    mean[slot] = values  # A single reading is stored unrounded.
    np.divide(total, count * steps, out=mean, where=count > 1)
    return np.where(count > old_count, mean, old_mean)
