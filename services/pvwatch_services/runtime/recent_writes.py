"""A leader that was frozen may, on waking, have stored old results over its successor's. They must be found again."""

import time
from collections import deque

from pvwatch_services.alerting.review import REVIEWED
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import CHECKPOINT

_RECENT_S = 120
_MOST_JOBS = 200  # Far more than can be stored between waking and noticing it.


class RecentWork:
    def __init__(self, store: Store) -> None:
        self._store, self._ended = store, deque[tuple[float, str, str]](maxlen=_MOST_JOBS)

    def note(self, job: str, number: int) -> None:
        self._ended.append((time.monotonic(), job, self._store.fleet.ids[number]))

    def distrust(self) -> None:
        """Makes those jobs due again, with no checkpoint to resume from. It may be repeated if the store fails."""
        since_s = time.monotonic() - _RECENT_S
        for job, array_id in {(job, array_id) for ended_s, job, array_id in self._ended if ended_s > since_s}:
            if job == REVIEWED:
                self._store.delete(CHECKPOINT, {"array": array_id})
            self._store.write_state(job, {array_id: ""})
        self._ended.clear()
