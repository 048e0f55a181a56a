"""The cells that wait to be settled, and the marks that stand for them in the store.

A cell is one device's results on one day. Cells and marks go by `join_key(device, day)`.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, join_key, major_of, minor_of
from pvwatch_services.runtime import metrics
from pvwatch_services.stores import dirty_flags
from pvwatch_services.stores.base import Store

WHOLE_DAY = 0  # As a `first_min`: what has changed is not known.


class Change(NamedTuple):
    first_min: int  # The earliest record that changed.
    at_s: float  # Of the latest change, by the monotonic clock.


class Due:
    """Any thread may be `touching`. All else is for the one thread that settles."""

    def __init__(self, store: Store, remembers_marks: bool) -> None:
        """A process that `remembers_marks` writes none again until it has settled it."""
        self._store, self._fleet, self._remembers_marks = store, store.fleet, remembers_marks
        self._lock = threading.Lock()
        self._tokens: dict[int, int] = {}
        self._cells: dict[int, Change] = {}  # The longest waiting comes first.
        self._news: dict[int, Change] = {}
        # Until a device's marks have been read, a new one may overwrite another process's unfinished work.
        self._is_adopted = np.zeros(len(self._fleet.devices), dtype=bool)

    def __len__(self) -> int:
        return len(self._cells)

    @contextmanager
    def touching(self, record_keys: Ints) -> Iterator[None]:
        """A transaction in which to write these records. It ends by marking their days."""
        touched, first_min = dirty_flags.touched_days(self._fleet, record_keys)
        keys = touched.tolist()
        with self._lock:
            with self._store.transaction():
                yield
                unmarked = [key for key in keys if key not in self._tokens] if self._remembers_marks else keys
                tokens = dirty_flags.mark_touched(self._store, unmarked)
            self._tokens |= tokens
            self._add(keys, np.where(self._is_adopted[major_of(touched)], first_min, WHOLE_DAY).tolist())

    def expect_marks(self) -> None:
        """Another process has left some."""
        self._is_adopted[:] = False

    def adopt(self, devices: Collection[int], found: pd.DataFrame) -> None:
        """Take on the marks that were read from the store for these devices."""
        keys = join_key(found["device"].to_numpy(), found["day"].to_numpy()).tolist()
        with self._lock:
            read = zip(keys, found["token"].tolist(), strict=True)
            tokens = {key: token for key, token in read if self._tokens.get(key) != token}
            if self._remembers_marks:
                # Under a token of its own, which whoever left the mark cannot declare settled.
                tokens = dirty_flags.mark_touched(self._store, list(tokens))
            self._tokens |= tokens
            self._add(tokens, [WHOLE_DAY] * len(tokens))
            self._is_adopted[list(devices)] = True

    def marks_of(self, devices: Collection[int]) -> list[int]:
        with self._lock:
            return [key for key in self._tokens if key >> 32 in devices]

    def redo(self, keys: list[int]) -> None:
        """Mark these days afresh, though their records have not changed."""
        with self._lock:
            self._tokens |= dirty_flags.mark_touched(self._store, keys)
            self._add(keys, [WHOLE_DAY] * len(keys))

    def drop(self, devices: Collection[int]) -> None:
        with self._lock:
            self._is_adopted[list(devices)] = False
            self._tokens = {key: token for key, token in self._tokens.items() if key >> 32 not in devices}
            self._cells = {key: change for key, change in self._cells.items() if key >> 32 not in devices}
            self._news = {key: change for key, change in self._news.items() if key >> 32 not in devices}
            metrics.DIRTY_DAYS.set(len(self._cells))

    def _add(self, keys: Iterable[int], first_min: list[int]) -> None:
        now_s = time.monotonic()
        for key, first in zip(keys, first_min, strict=True):
            change = Change(first, now_s)
            for device_day in self._cells_of(key):
                _merge(self._cells, device_day, change)
                if self._remembers_marks:
                    _merge(self._news, device_day, change)
        metrics.DIRTY_DAYS.set(len(self._cells))

    def _cells_of(self, mark: int) -> list[int]:
        device, dependants = mark >> 32, self._fleet.dependants.get(mark >> 32, ())
        return [mark, *(mark + ((array - device) << 32) for array in dependants if array != device)]

    def news(self) -> dict[int, Change]:
        """The cells that have changed since the last call."""
        with self._lock:
            news, self._news = self._news, {}
        return news

    def waiting(self, most: int, is_wanted: Callable[[int, Change], bool] = lambda *_: True) -> list[int]:
        """The longest waiting cells."""
        with self._lock:
            return list(islice((key for key, change in self._cells.items() if is_wanted(key, change)), most))

    def take(self, keys: Iterable[int]) -> dict[int, Change]:
        """Then either `put_back` or `finish` them."""
        with self._lock:
            taken = {key: self._cells.pop(key) for key in keys if key in self._cells}
            for key in taken:
                self._news.pop(key, None)
            return taken

    def put_back(self, taken: dict[int, Change]) -> None:
        with self._lock:
            for key, change in taken.items():
                _merge(self._cells, key, change)

    def finish(self, taken: dict[int, Change]) -> None:
        """Declare settled each mark that has no cell left."""
        device_days: Ints = np.array(list(taken), dtype=np.int64)
        sources = {*taken, *join_key(self._fleet.weather[major_of(device_days)], minor_of(device_days)).tolist()}
        with self._lock:
            done = [
                key for key in sources if key in self._tokens and self._cells.keys().isdisjoint(self._cells_of(key))
            ]
            tokens = {key: self._tokens.pop(key) for key in done}
        # If this fails, it is unknown which marks are still due, and they must be read again.
        dirty_flags.mark_settled(self._store, tokens)
        metrics.DIRTY_DAYS.set(len(self._cells))


def _merge(changes: dict[int, Change], key: int, change: Change) -> None:
    known = changes.get(key)
    changes[key] = Change(known.first_min, change.at_s) if known and known.first_min < change.first_min else change


def to_frame(changes: dict[int, Change]) -> pd.DataFrame:
    """`array`, which may be a sensor's number, `day` and `first_min`; in order."""
    key = np.array(sorted(changes), dtype=np.int64)
    first_min = np.array([changes[one].first_min for one in key.tolist()], dtype=np.int64)
    return pd.DataFrame({"array": major_of(key), "day": minor_of(key), "first_min": first_min})
