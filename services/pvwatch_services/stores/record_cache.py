"""Cache each device's latest minute records in memory. This is valid only in a process that is their sole writer."""

import threading
import time
from collections.abc import Callable

import numpy as np

from pvwatch._util.columns import Ints, distinct, expand, major_of, minor_of, run_starts
from pvwatch.timeseries.records import Records, overlay, record_key

_MOST_RECORDS = 1_000_000
_SHORTEST_RING_MIN, _LONGEST_RING_MIN = 64, 2048
# A cache miss also reads the minutes before it, to update the open day, and those after it, for the next readings.
_READ_BEFORE_MIN, _PREFETCH_MIN, _LIVE_PREFETCH_MIN = 45, 120, 20 * 1440
_PREFETCH_BATCHES = 4  # A device that sends hours at a time would otherwise miss the cache with every other batch.
ReadOver = Callable[[Ints, Ints, Ints], Records]


class RecentRecords:
    """Each device has a ring buffer of minutes, and a span [first, stop) in which the buffer holds every record."""

    def __init__(self, device_count: int, read_over: ReadOver, share: float = 1) -> None:
        """A process that works on a share of the fleet holds that share of the records."""
        self._read_over, self._lock = read_over, threading.Lock()
        ring_min = int(share * _MOST_RECORDS) // max(device_count, 1)
        self._ring_min = min(max(ring_min, _SHORTEST_RING_MIN), _LONGEST_RING_MIN)
        self._first, self._stop = np.zeros((2, device_count), dtype=np.int64)
        self._newest = np.zeros(device_count, dtype=np.int64)
        self._minute = np.zeros(device_count * self._ring_min, dtype=np.int64)
        self._held = Records(self._minute, {}, {})
        self._times_forgotten = 0

    def forget(self, devices: Ints) -> None:
        with self._lock:
            self._forget(devices)
            self._times_forgotten += 1

    def _forget(self, devices: Ints) -> None:
        self._first[devices] = self._stop[devices] = self._newest[devices] = 0
        self._minute.reshape(-1, self._ring_min)[devices] = 0

    def over(self, device: Ints, first_min: Ints, stop_min: Ints) -> Records:
        """Returns at least each device's records in its interval. Only uncached minutes are read from the store."""
        with self._lock:
            low, high = (ends[device].clip(first_min, stop_min) for ends in (self._first, self._stop))
            held = self._within(device, low, high)
        return overlay([self._read_outside(device, first_min, low, high, stop_min), held])

    def at(self, keys: Ints) -> Records:
        """Move the cached spans to these sorted keys, and return at least their records. Only the writer calls this."""
        device, minute = major_of(keys), minor_of(keys)
        is_first = run_starts(device)
        self._move_spans(device[is_first], minute[is_first], minute[np.roll(is_first, -1)])
        return self.over(device, minute, minute + 1)

    def _move_spans(self, device: Ints, low: Ints, high: Ints) -> None:
        ring_min = self._ring_min
        wanted_first = np.maximum(low - _READ_BEFORE_MIN, high - ring_min + 1)
        with self._lock:
            is_apart = (wanted_first > self._stop[device] + ring_min) | (high <= self._newest[device] - ring_min)
            self._forget(device[is_apart])
            self._first[device[is_apart]] = self._stop[device[is_apart]] = wanted_first[is_apart]
            first, stop, times_forgotten = self._first[device], self._stop[device], self._times_forgotten
            wanted_first = np.maximum(wanted_first, self._newest[device] - ring_min + 1)
        new_first = np.where(low < first, np.minimum(wanted_first, first), first)
        # The store holds almost nothing for the future, so a live device's span can cover weeks of it at no cost.
        ahead_min = np.maximum(np.minimum(_PREFETCH_BATCHES * (high - low), ring_min // 2), _PREFETCH_MIN)
        prefetch_min = np.where(high + ahead_min > time.time() // 60, _LIVE_PREFETCH_MIN, ahead_min)
        new_stop = np.where(high >= stop, high + prefetch_min, stop)
        if (new_first == first).all() and (new_stop == stop).all():
            return
        found = self._read_outside(device, new_first, first, stop, new_stop)
        # When a topic is read again, later records already exist. They must not evict the minutes being written.
        owner = np.searchsorted(device, found.device)
        beyond = found.minute >= high[owner] + ring_min - _READ_BEFORE_MIN
        np.minimum.at(new_stop, owner[beyond], np.maximum(found.minute[beyond], stop[owner[beyond]]))
        with self._lock:
            if times_forgotten == self._times_forgotten:
                self._first[device], self._stop[device] = new_first, new_stop
                self._put(found)

    def _read_outside(self, device: Ints, first: Ints, low: Ints, high: Ints, stop: Ints) -> Records:
        """Read [first, low) and [high, stop) from the store, separately so that the minutes between are skipped."""
        sides = ((first, low), (high, stop))
        return overlay([self._read_over(device[a < b], a[a < b], b[a < b]) for a, b in sides if (a < b).any()])

    def put(self, records: Records) -> None:
        with self._lock:
            self._put(records)

    def _put(self, records: Records) -> None:
        device, minute = records.device, records.minute
        inside = (minute >= self._first[device]) & (minute < self._stop[device])
        np.maximum.at(self._newest, device[inside], minute[inside])
        self._first[device] = np.maximum(self._first[device], self._newest[device] - self._ring_min + 1)
        records = records.take(inside & (minute >= self._first[device]))
        slot, held = self._slot(records.device, records.minute), self._held
        self._minute[slot] = records.minute
        for quantity in records.seen.keys() - held.seen.keys():
            held.mean[quantity], held.seen[quantity] = np.full(len(held), np.nan), np.zeros(len(held), dtype=np.int64)
        for quantity in held.seen:
            held.mean[quantity][slot] = records.mean.get(quantity, np.nan)
            held.seen[quantity][slot] = records.seen.get(quantity, 0)

    def _slot(self, device: Ints, minute: Ints) -> Ints:
        return device * self._ring_min + minute % self._ring_min

    def _within(self, device: Ints, first_min: Ints, stop_min: Ints) -> Records:
        interval, minute = expand(first_min, (self._newest[device] + 1).clip(first_min, stop_min))
        key = distinct(record_key(device[interval], minute))
        slot = self._slot(major_of(key), minor_of(key))
        exists = self._minute[slot] == minor_of(key)
        found = self._held.take(slot[exists])
        return Records(key[exists], found.mean, found.seen)
