"""Which partition of the blocks topic a site belongs to. Its processor and its analyst both follow from that."""

from typing import NamedTuple
from zlib import crc32


def partition_of(site_id: str, partition_count: int) -> int:
    return crc32(site_id.encode()) % partition_count


class Partitions(NamedTuple):
    """Some of the topic's partitions."""

    numbers: frozenset[int]
    total: int

    def hold(self, site_id: str) -> bool:
        return partition_of(site_id, self.total) in self.numbers


WITHOUT_KAFKA = Partitions(frozenset([0]), 1)
