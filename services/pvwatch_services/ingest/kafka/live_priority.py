"""Give live readings priority over a backlog, even within one partition.

A processor that is behind scans to the end of its partitions, which is far quicker than storing, and first stores the
devices that have sent little. Storing a reading twice has no effect, so their blocks can be processed again in order.
"""

import asyncio
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from pvwatch._util.columns import Ints
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Readings, joined

_BASE_READINGS, _READINGS_PER_S = 5000, 2500  # How many readings get priority: per scan, and per second that it spans.
_TIMEOUT_S = 1


class LivePriority:
    def __init__(self, reader: Any) -> None:
        """`reader` is a consumer of the processors' group that never joins it, and never commits."""
        self._reader = reader
        self._newest_skipped_s = WeakKeyDictionary[Fleet, Ints]()
        self._stored_before: dict[TopicPartition, int] = {}

    def assign(self, partitions: list[TopicPartition]) -> None:
        self._reader.assign(partitions)
        self._stored_before = {}

    def note_stored(self, blocks: list[Any]) -> None:
        self._stored_before |= {TopicPartition(block.topic, block.partition): block.offset + 1 for block in blocks}

    async def read_live(self, fleet: Fleet) -> tuple[Readings, list[Any]]:
        """Returns the readings that get priority, which the caller must now store, and the blocks that hold them."""
        reader, parts, sources = self._reader, [], []
        # A failure here loses nothing, since every block is processed in order later.
        with suppress(KafkaError, TimeoutError):
            async with asyncio.timeout(_TIMEOUT_S):
                for partition in reader.assignment():
                    if await reader.position(partition) < self._stored_before.get(partition, 0):
                        reader.seek(partition, self._stored_before[partition])
                ends = await reader.end_offsets(list(reader.assignment()))
                while any([await reader.position(partition) < end for partition, end in ends.items()]):
                    blocks = [block for part in (await reader.getmany(timeout_ms=100)).values() for block in part]
                    readings, holding = self._choose(blocks, fleet)
                    parts.append(readings)
                    sources += holding
        return joined(parts), sources

    def _choose(self, blocks: list[Any], fleet: Fleet) -> tuple[Readings, list[Any]]:
        newest_skipped_s = self._newest_skipped_s.setdefault(fleet, np.zeros(len(fleet.devices), dtype=np.int64))
        parts = [readings_in(block.value or b"", fleet) for block in blocks]
        readings, span_s = joined(parts), np.ptp([block.timestamp for block in blocks] or [0]) / 1000
        counts = np.bincount(readings.device, minlength=len(fleet.devices))
        fewest_first, sent_little = np.argsort(counts, kind="stable"), np.empty(len(counts), dtype=bool)
        sent_little[fewest_first] = counts[fewest_first].cumsum() <= _BASE_READINGS + _READINGS_PER_S * span_s
        # The first value for a second wins, so a reading must be newer than all skipped ones of its device.
        is_live = sent_little[readings.device] & (readings.time_s > newest_skipped_s[readings.device])
        np.maximum.at(newest_skipped_s, readings.device[~is_live], readings.time_s[~is_live])
        block = np.repeat(np.arange(len(blocks)), [len(part) for part in parts])
        return readings.take(is_live), [blocks[index] for index in np.unique(block[is_live]).tolist()]
