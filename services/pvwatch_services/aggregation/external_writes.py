"""Invalidate a service's device-days when another process has written them: flag them again, and drop the caches.

A service assumes that it is its devices' only writer, so a command such as `replay` announces its writes in the store.
"""

import secrets
import threading
from collections.abc import Collection

import numpy as np

from pvwatch._util.columns import major_of
from pvwatch_services.aggregation.dirty_days import DirtyDays
from pvwatch_services.aggregation.open_days import OpenDays
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.open_days import void_open_days

_WRITTEN, _HANDED_OVER = "visited", "handed_over"  # The items' stored names.
_RECENT_S = 120


def announce_write(store: Store, devices: list[int]) -> None:
    """Tell any running service that a command has written these devices' records or windows."""
    if devices:
        token, dependants = secrets.randbits(52), store.fleet.dependants
        with store.transaction():
            void_open_days(store, np.array(sorted({array for one in devices for array in dependants.get(one, ())})))
            store.write_state(_WRITTEN, dict.fromkeys(store.fleet.ids[devices], str(token)))
            store.write_number(_WRITTEN, token)


def announce_handover(store: Store) -> None:
    """Tell the other services that this one has left dirty flags for them to take over."""
    store.write_number(_HANDED_OVER, secrets.randbits(52))


class ExternalWrites:
    """Any thread may `check`. The other methods are for the thread that aggregates."""

    def __init__(self, store: Store, dirty: DirtyDays, open_days: OpenDays) -> None:
        self._store, self._dirty, self._open_days, self._lock = store, dirty, open_days, threading.Lock()
        self.recent = RecentWrites[int](max_age_s=_RECENT_S)
        self._numbers: dict[str, int] = {}
        self._tokens: dict[str, str] = {}
        self._is_handed_over = self._is_unannounced = False

    def check(self) -> None:
        """Invalidate the devices of any newly announced write. If there is none, this costs one small query."""
        store, fleet = self._store, self._store.fleet
        with self._lock:
            numbers = store.read_numbers([_WRITTEN, _HANDED_OVER])
            if numbers.get(_WRITTEN) != self._numbers.get(_WRITTEN):
                tokens = store.read_item(_WRITTEN)
                changed = tokens.items() - self._tokens.items()
                written = {fleet.numbers[device_id] for device_id, _ in changed if device_id in fleet.numbers}
                store.forget_cached(written)
                self._invalidate(written.union(*(fleet.dependants.get(device, ()) for device in written)))
                self._tokens = tokens
            self._is_handed_over |= numbers.get(_HANDED_OVER) != self._numbers.get(_HANDED_OVER)
            self._numbers = numbers
            if self._is_handed_over:
                self._dirty.expect_foreign_flags()

    def redo(self) -> bool:
        """Flag the invalid days again. Returns whether another service has left dirty flags to recover."""
        self.check()
        self._flag_again()
        with self._lock:
            is_handed_over, self._is_handed_over = self._is_handed_over, False
        return is_handed_over

    def release(self) -> None:
        """Invalidate all of the work here, since another service owns or has owned some of the devices."""
        with self._lock:
            self.recent.invalidate({*self._dirty.flagged(), *self.recent.written()})

    def hand_over(self) -> None:
        """Flag the invalid days for whoever owns them now. Recent writes for them may have undone its work."""
        with self._lock:
            self._is_unannounced |= self._flag_again()
            if self._is_unannounced:
                announce_handover(self._store)
                self._is_unannounced = False

    def _invalidate(self, devices: Collection[int]) -> None:
        # A command may have cleared a flag that this service still relies on, so flagged days count too.
        held = (*self._dirty.flagged(), *self._open_days.keys(), *self.recent.written())
        self.recent.invalidate({key for key in held if key >> 32 in devices})

    def _flag_again(self) -> bool:
        with self.recent.redoing() as keys:
            self._open_days.forget(major_of(np.array(list(keys), dtype=np.int64)))
            self._dirty.flag_again(sorted(keys))
        return bool(keys)
