"""Invalidate minute records that a late write may have overwritten, by delivering their readings again.

A frozen processor's write, or one that timed out, can overwrite a minute record that has since gained readings.
Flagging the day would not help, since the store has lost those readings. Merging them twice has no effect.
"""

import logging
from abc import ABC, abstractmethod
from itertools import count
from typing import Generic

import numpy as np

from pvwatch._util.columns import Ints
from pvwatch.timeseries.readings import Batch, Readings, joined
from pvwatch.timeseries.records import keys_of, record_key
from pvwatch_services.ingest import Deliver
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.recent_writes import Key, RecentWrites, TimedOutWriteError

log = logging.getLogger(__name__)

# This is enough: a processor that lost its partitions notices within a heartbeat, and can fetch no further blocks.
_RECENT_WRITES = 100
_MOST_UNACKNOWLEDGED_READINGS = 1_000_000  # Their senders send them again, so an outage need not fill the memory.


def in_minutes(readings: Readings, record_keys: Ints) -> Readings:
    return readings.take(np.isin(record_key(readings.device, readings.time_s // 60), record_keys))


class Resend(ABC, Generic[Key]):
    """A key names a batch that was written. Each subclass knows where its readings are still to be found."""

    def __init__(self, deliver: Deliver, health: Health) -> None:
        self._deliver, self._health, self.recent = deliver, health, RecentWrites[Key](_RECENT_WRITES)

    async def redo(self) -> None:
        with self._health.attempt("repair"), self.recent.redoing() as keys:
            if keys:
                await self._send_again(keys)
                log.warning("a write may have come late, so this processor has sent the readings of its minutes again")

    @abstractmethod
    async def _send_again(self, keys: set[Key]) -> None:
        """Deliver these batches again, and whatever later ones have added to the same minutes."""


class ResendFromMemory(Resend[int]):
    """Without Kafka, nothing else has the readings. So those of the minutes in doubt are held until they are redone."""

    def __init__(self, deliver: Deliver, health: Health) -> None:
        super().__init__(deliver, health)
        self._numbers = count()
        self._in_doubt: dict[int, Ints] = {}  # The record keys of each batch whose write timed out.
        self._held: list[Readings] = []  # In order of arrival, since a second's first value must win.

    async def deliver(self, batch: Batch) -> None:
        number = next(self._numbers)
        try:
            with self.recent.writing([number]):
                await self._deliver(batch)
        except TimedOutWriteError:
            keys = keys_of(batch.readings)
            # A minute waits for the last of its writes that timed out.
            earlier = ((one, np.setdiff1d(of_one, keys)) for one, of_one in self._in_doubt.items())
            self._in_doubt = {one: left for one, left in earlier if len(left)} | {number: keys}
            if sum(map(len, self._held)) < _MOST_UNACKNOWLEDGED_READINGS:
                self._held.append(batch.readings)
            raise
        if self._in_doubt and len(readings := in_minutes(batch.readings, self._keys_in_doubt())):
            self._held.append(readings)

    def _keys_in_doubt(self, numbers: set[int] | None = None) -> Ints:
        chosen = (keys for one, keys in self._in_doubt.items() if numbers is None or one in numbers)
        return np.concatenate([np.empty(0, np.int64), *chosen])

    async def _send_again(self, keys: set[int]) -> None:
        await self.deliver(Batch(in_minutes(joined(self._held), self._keys_in_doubt(keys)), []))
        self._in_doubt = {one: of_one for one, of_one in self._in_doubt.items() if one not in keys}
        still_needed = in_minutes(joined(self._held), self._keys_in_doubt())
        self._held = [still_needed] if len(still_needed) else []
