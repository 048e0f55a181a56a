"""Send on the readings that came in another site's partition, as when their device has just moved between sites."""

import asyncio
from collections.abc import Callable

import numpy as np

from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Batch, Readings, Reject
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.held_input import HeldInput


class StrayReadings:
    def __init__(self, whole_fleet: Callable[[], Fleet], deliver: Deliver, held_input: HeldInput) -> None:
        self._whole_fleet, self._deliver, self._held_input = whole_fleet, deliver, held_input

    async def find(self, block: bytes, unknown: list[Reject]) -> tuple[Readings, list[Reject]]:
        """Given a block's rejects of devices outside the shard, returns the strays and the rejects that stand."""
        fleet = await asyncio.to_thread(self._whole_fleet)
        if standing := [reject for reject in unknown if reject.device not in fleet.numbers]:
            self._held_input.keep_block(block, fleet)
        numbers = [fleet.numbers[reject.device] for reject in unknown if reject.device in fleet.numbers]
        readings = readings_in(block, fleet)
        return readings.take(np.isin(readings.device, numbers)), standing

    async def forward(self, strays: Readings) -> None:
        await self._deliver(Batch(strays, []))
