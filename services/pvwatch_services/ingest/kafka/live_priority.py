"""Let live readings pass a backlog, even in their own partition.

A processor that is behind reads on to the end of its partitions, which is far quicker than storing, and stores the
devices that have sent little. Their blocks still get their turn, when they change nothing.
"""

import asyncio
from contextlib import suppress
from typing import Any

import numpy as np
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Readings, joined

_FREE_READINGS, _READINGS_PER_S = 5000, 2500  # What may overtake: at a time, and for the time over which it came.
_MOST_S = 1


class LivePriority:
    def __init__(self, fleet: Fleet, reader: Any) -> None:
        """`reader` is a consumer of the processors' group that never joins it, and never commits."""
        self._fleet, self._reader = fleet, reader
        self._newest_passed_s = np.zeros(len(fleet.devices), dtype=np.int64)
        self._stored_before: dict[TopicPartition, int] = {}

    def assign(self, partitions: list[TopicPartition]) -> None:
        self._reader.assign(partitions)
        self._stored_before = {}

    def note_stored(self, blocks: list[Any]) -> None:
        self._stored_before |= {TopicPartition(block.topic, block.partition): block.offset + 1 for block in blocks}

    async def read_on(self) -> tuple[Readings, list[Any]]:
        """The readings that may overtake, which must now be stored; and the blocks that they are from."""
        reader, parts, sources = self._reader, [], []
        # The blocks get their turn whatever happens here.
        with suppress(KafkaError, TimeoutError):
            async with asyncio.timeout(_MOST_S):
                for partition in reader.assignment():
                    if await reader.position(partition) < self._stored_before.get(partition, 0):
                        reader.seek(partition, self._stored_before[partition])
                ends = await reader.end_offsets(list(reader.assignment()))
                while any([await reader.position(partition) < end for partition, end in ends.items()]):
                    blocks = [block for part in (await reader.getmany(timeout_ms=100)).values() for block in part]
                    readings, holding = self._choose(blocks)
                    parts.append(readings)
                    sources += holding
        return joined(parts), sources

    def _choose(self, blocks: list[Any]) -> tuple[Readings, list[Any]]:
        parts = [readings_in(block.value or b"", self._fleet) for block in blocks]
        readings, span_s = joined(parts), np.ptp([block.timestamp for block in blocks] or [0]) / 1000
        counts = np.bincount(readings.device, minlength=len(self._fleet.devices))
        lightest, is_light = np.argsort(counts, kind="stable"), np.empty(len(counts), dtype=bool)
        is_light[lightest] = counts[lightest].cumsum() <= _FREE_READINGS + _READINGS_PER_S * span_s
        # The first value for a second stands, so none may pass one that could be for the same second.
        may = is_light[readings.device] & (readings.time_s > self._newest_passed_s[readings.device])
        np.maximum.at(self._newest_passed_s, readings.device[~may], readings.time_s[~may])
        block = np.repeat(np.arange(len(blocks)), [len(part) for part in parts])
        return readings.take(may), [blocks[index] for index in np.unique(block[may]).tolist()]
