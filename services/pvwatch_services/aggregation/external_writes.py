"""How a service learns that another process has written what it takes for its own.

A service is the one writer of its sites, and keeps their present in memory. `replay` and `analyse` visit them.
"""

import secrets
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import SERVICE, STATE

_VISITED, _HANDED_OVER = "visited", "handed_over"


def announce_visit(store: Store, devices: Iterable[int]) -> None:
    """After writing these devices' records or windows."""
    token = secrets.randbits(52)
    with store.transaction():
        store.write_state(_VISITED, dict.fromkeys(store.fleet.ids[list(devices)], str(token)))
        store.write_number(_VISITED, token)


def announce_handover(store: Store) -> None:
    """After leaving marks for another service to find."""
    store.write_number(_HANDED_OVER, secrets.randbits(52))


class Visits:
    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._numbers: dict[str, int] = {}
        self._tokens: dict[str, str] = {}
        self._visited: set[int] = set()
        self._is_handed_over = False

    def look(self) -> bool:
        """Make the store forget what it holds of visited devices. True while a handover is news."""
        store, known = self._store, self._store.fleet.numbers
        with self._lock:
            rows = store.read(SERVICE, [_VISITED, _HANDED_OVER]).to_pylist()
            numbers = {row["item"]: row["number"] for row in rows}
            if numbers.get(_VISITED) != self._numbers.get(_VISITED):
                rows = store.read(STATE, where=f"item = '{_VISITED}'").to_pylist()
                tokens = {row["array"]: row["text"] for row in rows if row["array"] in known}
                visited = {known[device_id] for device_id, _ in tokens.items() - self._tokens.items()}
                self._tokens, self._visited = tokens, self._visited | visited
                store.forget_cached(visited)
            self._is_handed_over |= numbers.get(_HANDED_OVER) != self._numbers.get(_HANDED_OVER)
            self._numbers = numbers
            return self._is_handed_over

    @contextmanager
    def news(self) -> Iterator[tuple[set[int], bool]]:
        """The visited devices, and whether marks were handed over. They stay news if acting on them fails."""
        self.look()
        with self._lock:
            visited, is_handed_over = self._visited, self._is_handed_over
            self._visited, self._is_handed_over = set(), False
        try:
            yield visited, is_handed_over
        except BaseException:
            with self._lock:
                self._visited |= visited
                self._is_handed_over |= is_handed_over
            raise
