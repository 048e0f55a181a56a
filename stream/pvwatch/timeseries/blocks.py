"""The block: a batch as it travels from intake to the processor through Kafka.

Four magic bytes, one byte of version, then MessagePack. Columns are little-endian.
"""

from collections.abc import Iterator
from itertools import accumulate, groupby

import msgspec
import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.timeseries.readings import NO_READINGS, Batch, Readings, Reject

MAGIC = b"PVWB"
VERSION = 2  # It adds `ghi`. A block without that is still written as 1, which older processors read.
MAX_PAYLOAD_CHARS = 15_000  # Under InfluxDB's 64 kB for a string, whatever the characters.
# Well under the 1 MB that a default broker takes.
_MAX_BLOCK_BYTES = 700_000


class DamagedBlockError(PvwatchError):
    """The bytes are no block, and no other version could read them either."""


class _Block(msgspec.Struct):
    ids: list[str]
    device: bytes  # int32, an index into ids
    time_s: bytes  # int64
    values: dict[str, bytes]  # float64 in the quantity's own unit, NaN for absent
    rejects: list[Reject]


def encode_blocks(batch: Batch, fleet: Fleet) -> Iterator[bytes]:
    if len(batch.readings):
        yield from _encode_readings(batch.readings, fleet)
    rejects = [msgspec.structs.replace(r, payload=r.payload[:MAX_PAYLOAD_CHARS]) for r in batch.rejects]
    ends = accumulate(len(msgspec.msgpack.encode(reject)) for reject in rejects)
    for _, part in groupby(zip(ends, rejects, strict=True), key=lambda pair: pair[0] // _MAX_BLOCK_BYTES):
        yield _frame(_Block([], b"", b"", {}, [reject for _, reject in part]))


def _encode_readings(readings: Readings, fleet: Fleet) -> Iterator[bytes]:
    numbers, device = np.unique(readings.device, return_inverse=True)
    values = {q: v.astype("<f8").tobytes() for q, v in readings.reported().items()}
    time_s = readings.time_s.astype("<i8").tobytes()
    block = _frame(_Block(fleet.ids[numbers].tolist(), device.astype("<i4").tobytes(), time_s, values, []))
    if len(block) <= _MAX_BLOCK_BYTES:
        yield block
    else:
        yield from _encode_readings(readings.take(slice(len(readings) // 2)), fleet)
        yield from _encode_readings(readings.take(slice(len(readings) // 2, None)), fleet)


def _frame(block: _Block) -> bytes:
    return MAGIC + bytes([VERSION if "ghi" in block.values else 1]) + msgspec.msgpack.encode(block)


def decode_block(data: bytes, fleet: Fleet) -> Batch:
    """A block of a newer format is an error, so that it waits in Kafka for a process that can read it."""
    if len(data) <= len(MAGIC) or not data.startswith(MAGIC):
        raise DamagedBlockError("not a pvwatch block")
    if (version := data[len(MAGIC)]) > VERSION:
        raise PvwatchError(f"a block has format {version}, and this pvwatch reads up to {VERSION}: upgrade it")
    try:
        block = msgspec.msgpack.decode(data[len(MAGIC) + 1 :], type=_Block)
        if not block.ids:
            return Batch(NO_READINGS, block.rejects)
        numbers = np.array([fleet.numbers.get(name, NO_DEVICE) for name in block.ids])
        place = np.frombuffer(block.device, "<i4")
        device = numbers[place]
        time_s = np.frombuffer(block.time_s, "<i8")
        values = {quantity: np.frombuffer(column, "<f8") for quantity, column in block.values.items()}
    except (msgspec.DecodeError, ValueError, IndexError) as error:
        raise DamagedBlockError(f"damaged block: {error}") from None
    if {len(column) for column in (time_s, *values.values())} != {len(device)} or values.keys() - QUANTITIES:
        raise DamagedBlockError("damaged block: its columns do not match")
    known = device != NO_DEVICE
    strangers = [
        _unknown_device(block.ids[index], time_s[place == index], {q: v[place == index] for q, v in values.items()})
        for index in np.unique(place[~known]).tolist()
    ]
    return Batch(Readings(device, time_s, values).take(known), block.rejects + strangers)


def readings_in(data: bytes, fleet: Fleet) -> Readings:
    """For a second look at a block. What is wrong with it is said at the first."""
    try:
        return decode_block(data, fleet).readings
    except PvwatchError:
        return NO_READINGS


def _unknown_device(device_id: str, time_s: Ints, values: dict[str, Floats]) -> Reject:
    """Intake knew the device, but it has left the configuration since, or is not in this process's yet."""
    message = {"device": device_id, "time": time_s.tolist()} | {q: column.tolist() for q, column in values.items()}
    detail = f"device {device_id!r} is not in the processor's configuration"
    payload = msgspec.json.encode(message).decode()
    return Reject("unknown_device", detail, payload, device_id, count=len(time_s))
