"""A Faust consumer that never skips a block.

Faust drops what it fetches during a rebalance, and seeks back only if the committed offset is above zero. Otherwise it
would go on to commit past the blocks that it dropped.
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
    logger = logging.getLogger("faust")  # Otherwise Faust's messages would go to this module's log.

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # A partition has no entry from its revocation until Faust seeks to its committed offset.
        self._next_offset: dict[TP, int] = {}
        self._rewound: set[TP] = set()

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._next_offset.clear()
        await super().on_partitions_revoked(revoked)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        committed = {partition: offset or 0 for partition, offset in (await super().seek_to_committed()).items()}
        for partition in (one for one, offset in committed.items() if not offset):
            await self._rewind(partition, 0)
        self._next_offset |= committed
        self._rewound.clear()
        return committed

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:  # noqa: ASYNC109
        skipped: dict[TP, int] = {}
        async for partition, message in super().getmany(timeout):
            expected = self._next_offset.get(partition)
            if expected is None or message.offset < expected:
                continue
            if message.offset > expected and partition not in self._rewound:
                skipped[partition] = expected
                continue
            if message.offset > expected > 0:
                lost = message.offset - expected
                log.warning("%d blocks of partition %d left Kafka before they were stored", lost, partition.partition)
            self._rewound.discard(partition)
            self._next_offset[partition] = message.offset + 1
            yield partition, message
        for partition, offset in skipped.items():
            await self._rewind(partition, offset)
            self._rewound.add(partition)

    async def _rewind(self, partition: TP, offset: int) -> None:
        async def seek() -> None:
            with suppress(IllegalStateError):  # It has just been revoked.
                self._thread.seek(partition, offset)

        await self._thread.call_thread(seek)
