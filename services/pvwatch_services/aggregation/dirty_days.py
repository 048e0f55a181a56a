"""The queue of device-days that need aggregating, kept in the store as dirty flags.

Both are keyed by `join_key(device, day)`. A sensor's flag also covers the arrays that take their weather from it.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, join_key, major_of, minor_of
from pvwatch.performance.aggregate import affected_days
from pvwatch_services.runtime import metrics
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dirty_flags import clear_flags, flag_dirty

WHOLE_DAY = 0  # As a `first_min`, it means that any record of the day may have changed.
_HANDOVER_MIN = 2  # The last owner of an open day had written its windows up to about this long ago.


class Change(NamedTuple):
    first_min: int  # The earliest record that changed.
    at_s: float  # When the latest change came, by the monotonic clock.


class DirtyDays:
    """Any thread may call `flagging`. Only the one thread that aggregates takes days off the queue."""

    def __init__(self, store: Store, is_service: bool) -> None:
        """A service is the only writer of its devices, so it flags a day once and not again with every batch."""
        self._store, self._fleet, self._is_service = store, store.fleet, is_service
        self._lock = threading.Lock()
        self._tokens: dict[int, int] = {}  # The tokens of the flags that this process has set.
        self._queue: dict[int, Change] = {}  # The longest waiting comes first.
        self._new_changes: dict[int, Change] = {}
        # Until a device's flags have been read, a new flag may hide another process's unfinished work on that day.
        self._is_adopted = np.zeros(len(self._fleet.devices), dtype=bool)

    def __len__(self) -> int:
        return len(self._queue)

    @contextmanager
    def flagging(self, record_keys: Ints) -> Iterator[None]:
        """Open a transaction in which to write these records. Their days are flagged as dirty before it commits."""
        affected, first_min = affected_days(self._fleet, record_keys)
        keys = affected.tolist()
        with self._lock:
            with self._store.transaction():
                yield
                unflagged = [key for key in keys if key not in self._tokens] if self._is_service else keys
                tokens = flag_dirty(self._store, unflagged)
            self._tokens |= tokens
            queued_min = np.where(self._is_adopted[major_of(affected)], first_min, WHOLE_DAY)
            self._enqueue(keys, queued_min.tolist(), first_min.tolist())

    def flag_again(self, keys: list[int]) -> None:
        """Have these days aggregated whole, although this process has not changed their records."""
        with self._lock:
            self._tokens |= flag_dirty(self._store, keys)
            self._enqueue(keys, repeat(WHOLE_DAY), repeat(WHOLE_DAY))

    def expect_foreign_flags(self) -> None:
        self._is_adopted[:] = False

    def adopt(self, devices: Collection[int], keys: Ints, tokens: Ints) -> None:
        """Take on the dirty flags that were read from the store for these devices."""
        with self._lock:
            read = zip(keys.tolist(), tokens.tolist(), strict=True)
            foreign = {key: token for key, token in read if self._tokens.get(key) != token}
            # A service flags them under its own token, so that whoever set them can no longer clear them.
            self._tokens |= flag_dirty(self._store, list(foreign)) if self._is_service else foreign
            self._enqueue(foreign, repeat(WHOLE_DAY), repeat(int(time.time() // 60) - _HANDOVER_MIN))
            self._is_adopted[list(devices)] = True

    def flagged(self) -> list[int]:
        with self._lock:
            return list(self._tokens)

    def new_changes(self) -> dict[int, Change]:
        """Returns the device-days that have changed since the last call."""
        with self._lock:
            changes, self._new_changes = self._new_changes, {}
        return changes

    def waiting(self, most: int, is_wanted: Callable[[int, Change], bool] = lambda *_: True) -> list[int]:
        """Returns up to `most` of the wanted device-days, starting with those that have waited longest."""
        with self._lock:
            return list(islice((key for key, change in self._queue.items() if is_wanted(key, change)), most))

    @contextmanager
    def aggregating(self, keys: list[int]) -> Iterator[pd.DataFrame]:
        """Take these device-days off the queue, as `to_frame` gives them. They go back if the caller fails."""
        with self._lock:
            taken = {key: self._queue.pop(key) for key in keys if key in self._queue}
            for key in taken:
                self._new_changes.pop(key, None)
        try:
            yield to_frame(taken)
            self._clear_flags(np.array(list(taken), dtype=np.int64))
        except BaseException:
            with self._lock:
                for key, change in taken.items():
                    _merge(self._queue, key, change)
            raise

    def _clear_flags(self, keys: Ints) -> None:
        """Clear the flags that cover these device-days, unless they also cover a device-day that is still queued."""
        sources = (weather[major_of(keys)] for weather in self._fleet.other_sources)
        flags = set(keys.tolist()).union(*(join_key(source, minor_of(keys)).tolist() for source in sources))
        with self._lock:
            own = (flag for flag in flags if flag in self._tokens)
            done = [flag for flag in own if self._queue.keys().isdisjoint(self._covered_by(flag))]
            tokens = {flag: self._tokens.pop(flag) for flag in done}
        # If this fails, it is unknown which flags are still dirty, and they must be read again.
        clear_flags(self._store, tokens)
        metrics.DIRTY_DAYS.set(len(self._queue))

    def _enqueue(self, flags: Iterable[int], queued_min: Iterable[int], new_min: Iterable[int]) -> None:
        """`queued_min` is for the full aggregation, which must be exact. `new_min` is for an open day's next update."""
        now_s = time.monotonic()
        for flag, queued_first, new_first in zip(flags, queued_min, new_min, strict=False):
            queued, new = Change(queued_first, now_s), Change(new_first, now_s)
            for key in self._covered_by(flag):
                _merge(self._queue, key, queued)
                if self._is_service:
                    _merge(self._new_changes, key, new)
        metrics.DIRTY_DAYS.set(len(self._queue))

    def _covered_by(self, flag: int) -> list[int]:
        device, dependants = flag >> 32, self._fleet.dependants.get(flag >> 32, ())
        return [flag, *(flag + ((array - device) << 32) for array in dependants if array != device)]


def _merge(changes: dict[int, Change], key: int, change: Change) -> None:
    known = changes.get(key)
    changes[key] = Change(known.first_min, change.at_s) if known and known.first_min < change.first_min else change


def to_frame(changes: dict[int, Change]) -> pd.DataFrame:
    """Returns the changes as sorted rows of `array`, which may be a sensor's number, `day` and `first_min`."""
    key = np.array(sorted(changes), dtype=np.int64)
    first_min = np.array([changes[one].first_min for one in key.tolist()], dtype=np.int64)
    return pd.DataFrame({"array": major_of(key), "day": minor_of(key), "first_min": first_min})
