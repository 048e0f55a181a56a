"""Store the blocks that Faust delivers, in batches, and only then acknowledge them."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

from pvwatch.ingest.refusals import stamp_received
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import DamagedBlockError, decode_block
from pvwatch.timeseries.readings import NO_READINGS, Batch, Readings, Reject, joined
from pvwatch_services.ingest.held_input import lacks_a_device
from pvwatch_services.ingest.kafka.live_priority import LivePriority
from pvwatch_services.ingest.kafka.resend import ResendFromKafka
from pvwatch_services.ingest.kafka.strays import StrayReadings
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores.base import Store

_MOST_BYTES = 2 << 20  # The limit of a batch. A larger one would make live blocks wait behind a backlog.
_GATHER_S = 0.03  # Intake sends a block to each partition at once, so wait briefly for the others.


class Processor(Protocol):
    """Stores the readings of the sites in this process's partitions."""

    store: Store

    async def process(self, batch: Batch) -> None: ...


class BlockConsumer:
    def __init__(
        self,
        app: Any,
        processor: Callable[[Callable[[], bool]], Awaitable[Processor | None]],
        health: Health,
        resend: ResendFromKafka,
        live: LivePriority,
        strays: StrayReadings,
    ) -> None:
        """`processor` waits for the one of the present assignment, for as long as the given condition holds."""
        self._app, self._processor, self._health = app, processor, health
        self._resend, self._live_priority, self._strays = resend, live, strays
        self._events: list[Any] = []
        self._bytes = 0
        self._has_events, self._has_room = asyncio.Event(), asyncio.Event()
        self.failure: Exception | None = None

    async def gather(self, stream: Any) -> None:
        """Collect blocks as the Faust agent. Faust would acknowledge them even on failure, so `run` does that."""
        self._stream = stream
        async for event in stream.noack().events():
            self._events.append(event)
            self._bytes += len(event.message.value or b"")
            self._has_events.set()
            if self._bytes >= _MOST_BYTES:
                self._has_room.clear()
                await self._has_room.wait()

    async def run(self, stopping: asyncio.Event) -> None:
        while await self._has_events.wait():
            await asyncio.sleep(_GATHER_S if self._bytes < _MOST_BYTES else 0)
            events, is_behind = self._events, self._bytes >= _MOST_BYTES
            self._events, self._bytes = [], 0
            self._has_events.clear()
            self._has_room.set()
            try:
                if not self.failure:
                    await self._handle(events, is_behind)
            except Exception as error:
                self.failure = error
                stopping.set()
            for event in events:
                # Stop Faust waiting for it. The partition's next owner starts at the first unacknowledged block.
                self._app.consumer.unacked.discard(event.message)

    async def _handle(self, events: list[Any], is_behind: bool) -> None:
        generation = self._app.consumer_generation_id
        events = [event for event in events if event.message.generation_id == generation]
        processor = await self._processor(lambda: self._still_owns(generation)) if events else None
        if not processor or not self._still_owns(generation):
            return
        fleet = processor.store.fleet
        if is_behind:
            readings, sources = await self._live_priority.read_live(fleet)
            if sources and not await self._store(processor, Batch(readings, []), sources, generation):
                return
        blocks = [event.message for event in events]
        read = [await self._read_block(block, fleet) for block in blocks]
        whole = Batch(joined([one.readings for one, _ in read]), [reject for one, _ in read for reject in one.rejects])
        if await self._store(processor, whole, blocks, generation, joined([strays for _, strays in read])):
            self._live_priority.note_stored(blocks)
            for event in events:
                await self._stream.ack(event)

    def _still_owns(self, generation: int) -> bool:
        return bool(self._app.flow_control.is_active() and generation == self._app.consumer_generation_id)

    async def _store(
        self, processor: Processor, batch: Batch, blocks: list[Any], generation: int, strays: Readings = NO_READINGS
    ) -> bool:
        """Retry until the batch is stored. Returns False if a rebalance or a shutdown comes first."""
        while self._still_owns(generation):
            with self._health.attempt("processor"):
                with self._resend.writing(blocks):
                    await processor.process(batch)
                if len(strays):
                    await self._strays.forward(strays)
                return True
            await asyncio.sleep(1)
        self._health.forget("processor")
        return False

    async def _read_block(self, message: Any, fleet: Fleet) -> tuple[Batch, Readings]:
        """Returns what the block has for this fleet, and its readings that belong in other partitions."""
        try:
            batch = decode_block(message.value or b"", fleet)
        except DamagedBlockError as error:
            place = f"partition {message.partition}, offset {message.offset}"
            batch = Batch(NO_READINGS, [Reject("bad_block", f"{error}, at {place}", repr(message.value))])
        # Intake has stamped and counted its own rejects.
        found_here = stamp_received([reject for reject in batch.rejects if not reject.received_ns], time.time_ns())
        strays = NO_READINGS
        if lacks_a_device(found_here):
            strays, found_here = await self._strays.find(message.value, found_here)
        metrics.count_rejects(found_here)
        return Batch(batch.readings, [reject for reject in batch.rejects if reject.received_ns] + found_here), strays
