"""Invalidation: the one way to recover from a write by another process, or from one that landed late.

InfluxDB has no conditional write, so it cannot refuse a stale one. Instead each writer remembers what it wrote lately.
If another write may have crossed those, it drops its caches and redoes them. Every write can safely be repeated.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from pvwatch_services.runtime.health import UnavailableError

Key = TypeVar("Key", bound=Hashable)


class TimedOutWriteError(UnavailableError):
    """A write timed out. It may still be applied, even after later writes."""

    def __init__(self, message: str, may_land_within_s: float = 0) -> None:
        super().__init__(message)
        self.may_land_within_s = may_land_within_s


@dataclass
class _Write(Generic[Key]):
    keys: set[Key]
    ended_s: float = math.inf


class RecentWrites(Generic[Key]):
    """A key names what was written: a block, a device-day, or an array's analysis. Safe to use from any thread."""

    def __init__(self, most_writes: int | None = None, max_age_s: float = math.inf) -> None:
        """Age counts back from the latest write, so an outage in which nothing is written makes it forget nothing."""
        self._writes, self._max_age_s = deque[_Write[Key]](maxlen=most_writes), max_age_s
        self._lock = threading.Lock()
        self._invalid: set[Key] = set()
        self._invalid_at_s: dict[Key, float] = {}

    @contextmanager
    def writing(self, keys: Iterable[Key]) -> Iterator[None]:
        """Remember these keys, whatever becomes of the write. If it times out, they are redone once it has landed."""
        keys = set(keys)
        write = _Write(keys.copy())
        with self._lock:
            if self._writes and self._writes[-1].keys == write.keys:  # Retries must not push older writes out.
                self._writes.pop()
            self._writes.append(write)
        try:
            yield
        except TimedOutWriteError as error:
            self.invalidate(keys, error.may_land_within_s)
            raise
        finally:
            with self._lock:
                write.ended_s = time.monotonic()
                while self._writes and self._writes[0].ended_s < write.ended_s - self._max_age_s:
                    self._writes.popleft()

    def written(self, since_s: float = -math.inf) -> set[Key]:
        """Returns the keys of the writes that had not ended by this time on the monotonic clock."""
        with self._lock:
            return {key for write in self._writes if write.ended_s >= since_s for key in write.keys}

    def invalidate(self, keys: set[Key], after_s: float = 0) -> None:
        """Have these redone. `after_s` gives a write that is still on its way the time to land first."""
        with self._lock:
            if after_s:
                self._invalid_at_s |= dict.fromkeys(keys, time.monotonic() + after_s)
                return
            self._invalid |= keys
            for write in self._writes:
                write.keys -= keys

    def has_invalid(self) -> bool:
        """Returns whether anything is to be redone, now or once a late write has had time to land."""
        with self._lock:
            return bool(self._invalid or self._invalid_at_s)

    def has_due(self) -> bool:
        with self._lock:
            return bool(self._invalid) or min(self._invalid_at_s.values(), default=math.inf) < time.monotonic()

    @contextmanager
    def redoing(self) -> Iterator[set[Key]]:
        """The keys to redo now. They stay invalid if the caller fails."""
        with self._lock:
            now_s, waiting = time.monotonic(), self._invalid_at_s
            keys = self._invalid | {key for key, at_s in waiting.items() if at_s < now_s}
            self._invalid, self._invalid_at_s = set(), {key: at_s for key, at_s in waiting.items() if at_s >= now_s}
        try:
            yield keys
        except BaseException:
            self.invalidate(keys)
            raise
