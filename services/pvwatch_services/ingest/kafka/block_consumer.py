"""Store the blocks that Faust delivers, in batches, and only then acknowledge them."""

import asyncio
import time
from typing import Any

from pvwatch.ingest.refusals import stamp_received
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import DamagedBlockError, decode_block
from pvwatch.timeseries.readings import NO_READINGS, Batch, Reject, joined
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.held_input import HeldInput, lacks_a_device
from pvwatch_services.ingest.kafka.live_priority import LivePriority
from pvwatch_services.ingest.kafka.resend import ResendFromKafka
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health

_MOST_BYTES = 2 << 20  # The limit of a batch. A larger one would make live blocks wait behind a backlog.
_GATHER_S = 0.03  # Intake sends a block to each partition at once, so wait briefly for the others.


class BlockConsumer:
    def __init__(
        self,
        app: Any,
        fleet: Fleet,
        store: Deliver,
        health: Health,
        resend: ResendFromKafka,
        live: LivePriority,
        held_input: HeldInput,
    ) -> None:
        self._app, self._fleet, self._store_batch, self._health = app, fleet, store, health
        self._resend, self._live_priority, self._held_input = resend, live, held_input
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
        if events and is_behind:
            readings, sources = await self._live_priority.read_live()
            if sources and not await self._store(Batch(readings, []), sources, generation):
                return
        blocks = [event.message for event in events]
        batches = [_read_block(block, self._fleet, self._held_input) for block in blocks]
        whole = Batch(joined([one.readings for one in batches]), [reject for one in batches for reject in one.rejects])
        if events and await self._store(whole, blocks, generation):
            self._live_priority.note_stored(blocks)
            for event in events:
                await self._stream.ack(event)

    async def _store(self, batch: Batch, blocks: list[Any], generation: int) -> bool:
        """Retry until the batch is stored. Returns False if a rebalance or a shutdown comes first."""
        app, health = self._app, self._health
        while app.flow_control.is_active() and generation == app.consumer_generation_id:
            with health.attempt("processor"), self._resend.writing(blocks):
                await self._store_batch(batch)
                return True
            await asyncio.sleep(1)
        health.forget("processor")
        return False


def _read_block(message: Any, fleet: Fleet, held_input: HeldInput) -> Batch:
    try:
        batch = decode_block(message.value or b"", fleet)
    except DamagedBlockError as error:
        place = f"partition {message.partition}, offset {message.offset}"
        batch = Batch(NO_READINGS, [Reject("bad_block", f"{error}, at {place}", repr(message.value))])
    # Intake has stamped and counted its own rejects.
    found_here = stamp_received([reject for reject in batch.rejects if not reject.received_ns], time.time_ns())
    metrics.count_rejects(found_here)
    if lacks_a_device(found_here):
        held_input.keep_block(message.value, fleet)
    return Batch(batch.readings, [reject for reject in batch.rejects if reject.received_ns] + found_here)
