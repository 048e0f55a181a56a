"""A Faust consumer that leaves no block out.

Faust drops what it fetches during a rebalance and seeks back, but only to a committed offset above zero. It would then
commit past the blocks that it had dropped.
"""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import Any

from aiokafka.errors import IllegalStateError
from faust.transport.drivers.aiokafka import Consumer
from faust.types import TP, Message

log = logging.getLogger(__name__)


class InOrderConsumer(Consumer):
    logger = logging.getLogger("faust")  # Or Faust would chatter in this module's log.

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # A partition has none from its revocation until Faust has sought its committed offset.
        self._next_offset: dict[TP, int] = {}
        self._asked_again: set[TP] = set()

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._next_offset.clear()
        await super().on_partitions_revoked(revoked)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        committed = {partition: offset or 0 for partition, offset in (await super().seek_to_committed()).items()}
        for partition in (one for one, offset in committed.items() if not offset):
            await self._go_back(partition, 0)
        self._next_offset |= committed
        self._asked_again.clear()
        return committed

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:  # noqa: ASYNC109
        passed_over: dict[TP, int] = {}
        async for partition, message in super().getmany(timeout):
            expected = self._next_offset.get(partition)
            if expected is None or message.offset < expected:
                continue
            if message.offset > expected and partition not in self._asked_again:
                passed_over[partition] = expected
                continue
            if message.offset > expected > 0:
                lost = message.offset - expected
                log.warning("%d blocks of partition %d left Kafka before they were stored", lost, partition.partition)
            self._asked_again.discard(partition)
            self._next_offset[partition] = message.offset + 1
            yield partition, message
        for partition, offset in passed_over.items():
            await self._go_back(partition, offset)
            self._asked_again.add(partition)

    async def _go_back(self, partition: TP, offset: int) -> None:
        async def seek() -> None:
            with suppress(IllegalStateError):  # It has just been revoked.
                self._thread.seek(partition, offset)

        await self._thread.call_thread(seek)
