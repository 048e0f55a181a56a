"""The latest records of each device, in memory. Only a process that is their one writer may rely on them."""

import threading
from collections.abc import Callable

import numpy as np

from pvwatch.columns import Ints, distinct, expand, major_of, minor_of, run_starts
from pvwatch.records import Records, overlay, record_key

_MOST_RECORDS = 1_000_000
_FEWEST_MIN, _MOST_MIN = 64, 2048
# What is read with a record that is not held: enough to carry its day on, and what the next readings will need.
_BEHIND_MIN, _AHEAD_MIN = 45, 120
ReadOver = Callable[[Ints, Ints, Ints], Records]


class RecentRecords:
    """Each device has a ring of minutes, and a span [first, stop) of which the ring holds every record."""

    def __init__(self, device_count: int, read_over: ReadOver) -> None:
        self._read_over, self._lock = read_over, threading.Lock()
        self._ring_min = min(max(_MOST_RECORDS // device_count, _FEWEST_MIN), _MOST_MIN)
        self._first, self._stop = np.zeros((2, device_count), dtype=np.int64)
        self._newest = np.zeros(device_count, dtype=np.int64)
        self._minute = np.zeros(device_count * self._ring_min, dtype=np.int64)
        self._held = Records(self._minute, {}, {})
        self._times_forgotten = 0

    def forget(self, devices: Ints | slice = slice(None)) -> None:
        with self._lock:
            self._forget(devices)
            self._times_forgotten += 1

    def _forget(self, devices: Ints | slice) -> None:
        self._first[devices] = self._stop[devices] = self._newest[devices] = 0
        self._minute.reshape(-1, self._ring_min)[devices] = 0

    def over(self, device: Ints, first_min: Ints, stop_min: Ints) -> Records:
        """At least each device's records in its interval. The store is asked only for what lies outside the span."""
        with self._lock:
            low, high = (ends[device].clip(first_min, stop_min) for ends in (self._first, self._stop))
            held = self._within(device, low, high)
        device, first_min, stop_min = np.tile(device, 2), np.append(first_min, high), np.append(low, stop_min)
        outside = first_min < stop_min
        return overlay([self._read_over(device[outside], first_min[outside], stop_min[outside]), held])

    def at(self, keys: Ints) -> Records:
        """At least the records with these sorted keys. Each device's span moves to the last of them.

        For the writer, between its writes.
        """
        device, minute = major_of(keys), minor_of(keys)
        is_last = run_starts(device[::-1])[::-1]
        self._move_spans(device[is_last], minute[is_last])
        return self.over(device, minute, minute + 1)

    def _move_spans(self, device: Ints, minute: Ints) -> None:
        with self._lock:
            first, stop, times_forgotten = self._first[device], self._stop[device], self._times_forgotten
            is_apart = (minute < first) | (minute >= stop + _AHEAD_MIN)
            moves = is_apart | (minute >= stop)
            self._forget(device[is_apart])
        if not moves.any():
            return
        first, stop = np.where(is_apart, minute - _BEHIND_MIN, stop)[moves], minute[moves] + _AHEAD_MIN
        device, is_apart = device[moves], is_apart[moves]
        found = self._read_over(device, first, stop)
        with self._lock:
            if times_forgotten != self._times_forgotten:
                return
            self._first[device[is_apart]], self._stop[device] = first[is_apart], stop
            # Where a topic is read again, the store is ahead. The ring must not give up the present for that.
            beyond = found.key[found.minute > self._stop[found.device] - _AHEAD_MIN + self._ring_min - _BEHIND_MIN]
            np.minimum.at(self._stop, major_of(beyond), minor_of(beyond))
            self._put(found)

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
