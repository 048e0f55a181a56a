"""Measure each compressed batch before aiokafka unpacks it.

A broker limits only the compressed size, and aiokafka unpacks a batch whole, so a few kilobytes could fill the memory.
It has no setting or hook for this, so the class with which its consumers read a fetch is replaced.
"""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import cramjam
import numpy as np
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords

from pvwatch.plant.intake import Limits

FETCH_BYTES = 8 << 20  # Once this much of a fetch has been unpacked, the rest is left to be fetched again.
_NEIGHBOURS_BYTES = 1 << 20  # Room beside the largest message, for the others of a producer's usual batch.
_GZIP, _SNAPPY, _LZ4, _ZSTD, _CODEC_MASK = 1, 2, 3, 4, 7
_XERIAL_HEADER = b"\x82SNAPPY\0\0\0\0\1\0\0\0\1"  # Java's framing of snappy blocks.
# Byte positions in a batch of format 2, and in a message of the formats 0 and 1, which wraps its batch.
_LENGTH_AT, _BODY_AT, _FORMAT_AT, _CODEC_AT, _COUNT_AT, _RECORDS_AT = 8, 12, 16, 22, 57, 61
_OLD_CODEC_AT, _OLD_KEY_AT = 17, (18, 26)
_INT32 = struct.Struct(">i")


class RefusedBatch(bytes):
    """The value of the one message that a consumer gets in place of a refused batch. Its text says why."""

    message_count: int


def bound_batches(limits: Limits) -> None:
    """Apply the bound to every consumer of this process."""
    # A low limit on messages must not refuse a usual batch of many small ones.
    most_bytes = max(limits.message_bytes, Limits().message_bytes) + _NEIGHBOURS_BYTES
    fetcher.MemoryRecords = partial(_BoundedFetch, most_bytes=most_bytes)


class _BoundedFetch:
    """The batches that one fetch has brought for one partition."""

    def __init__(self, data: bytes, most_bytes: int) -> None:
        self._data, self._batches, self._most_bytes = data, MemoryRecords(data), most_bytes
        self._position = self._unpacked_bytes = 0

    def size_in_bytes(self) -> int:
        return len(self._data)

    def has_next(self) -> bool:
        return self._unpacked_bytes < FETCH_BYTES and self._batches.has_next()

    def next_batch(self) -> Any:
        batch, data, start = self._batches.next_batch(), self._data, self._position
        self._position += _BODY_AT + _INT32.unpack_from(data, start + _LENGTH_AT)[0]
        is_old = data[start + _FORMAT_AT] < 2
        if not (codec := data[start + (_OLD_CODEC_AT if is_old else _CODEC_AT)] & _CODEC_MASK):
            return batch
        whole = data[start : self._position]
        size_bytes = _unpacked_bytes(codec, _old_value(whole) if is_old else whole[_RECORDS_AT:], self._most_bytes)
        self._unpacked_bytes += size_bytes
        if size_bytes <= self._most_bytes:
            return batch
        return _Refusal(batch, 1 if is_old else _INT32.unpack_from(whole, _COUNT_AT)[0], self._most_bytes)


class _Refusal:
    """Stands in for a batch. It keeps its offsets and its part in a transaction, and holds one `RefusedBatch`."""

    def __init__(self, batch: Any, message_count: int, most_bytes: int) -> None:
        text = f"a compressed batch is damaged or unpacks to over {most_bytes:,} bytes"
        self._batch, self._value = batch, RefusedBatch(text.encode())
        self._value.message_count = message_count

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        unknown = {"key": None, "headers": (), "checksum": None, "timestamp_type": 0}
        timestamp_ms = getattr(self._batch, "max_timestamp", 0)
        yield SimpleNamespace(offset=self._batch.next_offset - 1, value=self._value, timestamp=timestamp_ms, **unknown)


def _old_value(message: bytes) -> bytes:
    key_at = _OLD_KEY_AT[message[_FORMAT_AT]]
    return message[key_at + max(_INT32.unpack_from(message, key_at)[0], 0) + 2 * _INT32.size :]


def _unpacked_bytes(codec: int, packed: bytes, most_bytes: int) -> int:
    """Returns the unpacked size, or more than `most_bytes` if it is larger or unreadable. No more is ever unpacked."""
    try:
        if codec == _GZIP:
            return gzip.GzipFile(fileobj=io.BytesIO(packed)).seek(most_bytes + 1)
        if codec == _SNAPPY:
            return sum(map(cramjam.snappy.decompress_raw_len, _snappy_blocks(packed)))
        # The size that such a frame states is optional, and need not be true.
        return int({_LZ4: cramjam.lz4, _ZSTD: cramjam.zstd}[codec].decompress_into(packed, np.empty(most_bytes, "u1")))
    except (cramjam.DecompressionError, OSError, EOFError, zlib.error, struct.error, KeyError):
        return most_bytes + 1


def _snappy_blocks(packed: bytes) -> Iterator[bytes]:
    """Yields the blocks. Each states its unpacked size, and cannot unpack to more."""
    if not packed.startswith(_XERIAL_HEADER):
        yield packed
        return
    stream = io.BytesIO(packed[len(_XERIAL_HEADER) :])
    while length := stream.read(_INT32.size):
        yield stream.read(_INT32.unpack(length)[0])
