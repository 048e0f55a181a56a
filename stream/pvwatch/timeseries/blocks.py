"""Encode and decode blocks, the form in which a batch of readings travels through Kafka to the processor.

A block is four magic bytes, one version byte, and then MessagePack. Its columns are little-endian.
"""

import math
from collections.abc import Callable, Iterator

import msgspec
import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.plant.quantities import DOUBTFUL, PRODUCTION, QUANTITIES, WEATHER
from pvwatch.timeseries.readings import NO_READINGS, Batch, Readings, Reject

MAGIC = b"PVWB"
VERSION = 4
# A block has the oldest version that knows all of its quantities, so that older processors can read most blocks.
_FIRST_VERSIONS = dict.fromkeys(QUANTITIES.keys() - DOUBTFUL.values(), 3)
_FIRST_VERSIONS |= dict.fromkeys((*PRODUCTION, *WEATHER, "v_dc", "p_limit"), 1) | {"ghi": 2}
MAX_PAYLOAD_CHARS = 15_000  # Stays under InfluxDB's limit of 64 kB for a string, even at 4 bytes a character.
_MAX_BLOCK_BYTES = 700_000  # Well under a Kafka broker's default limit of 1 MB.
_KEY_BYTES, _VALUE_BYTES = 12, 8  # What a block takes for a reading's device and time, and for each of its values.


class DamagedBlockError(PvwatchError):
    """The bytes are not a valid block, so a newer pvwatch could not read them either."""


class _Block(msgspec.Struct):
    ids: list[str]
    device: bytes  # int32, an index into ids
    time_s: bytes  # int64
    values: dict[str, bytes]  # float64 in the quantity's own unit, NaN for absent
    rejects: list[Reject]


def encode_blocks(batch: Batch, fleet: Fleet, most_bytes: int = _MAX_BLOCK_BYTES) -> Iterator[bytes]:
    """Yield the batch as blocks of at most `most_bytes`. Only a block of one reading or one reject can be larger."""
    most_bytes = min(most_bytes, _MAX_BLOCK_BYTES)
    if len(batch.readings):
        yield from _encode_readings(batch.readings, fleet, most_bytes)
    if rejects := [msgspec.structs.replace(r, payload=r.payload[:MAX_PAYLOAD_CHARS]) for r in batch.rejects]:
        yield from _encode_rejects(rejects, most_bytes)


def encode_within(reject: Reject, encode: Callable[[Reject], bytes], most_bytes: int) -> bytes:
    """Return the encoded reject, with its payload cut short if it would not fit otherwise."""
    while len(encoded := encode(reject)) > most_bytes and reject.payload:
        kept_chars = len(reject.payload) * most_bytes // len(encoded)
        reject = msgspec.structs.replace(reject, payload=reject.payload[:kept_chars])
    return encoded


def _encode_rejects(rejects: list[Reject], most_bytes: int) -> Iterator[bytes]:
    if len(rejects) == 1:
        yield encode_within(rejects[0], lambda reject: _frame(_Block([], b"", b"", {}, [reject])), most_bytes)
    elif len(block := _frame(_Block([], b"", b"", {}, rejects))) <= most_bytes:
        yield block
    else:
        yield from _encode_rejects(rejects[: len(rejects) // 2], most_bytes)
        yield from _encode_rejects(rejects[len(rejects) // 2 :], most_bytes)


def _encode_readings(readings: Readings, fleet: Fleet, most_bytes: int) -> Iterator[bytes]:
    values = readings.reported()
    # The columns' size is known beforehand, so they are seldom packed only to be split.
    parts = math.ceil(len(readings) * (_KEY_BYTES + _VALUE_BYTES * len(values)) / most_bytes)
    if parts == 1 or len(readings) == 1:
        device, numbers = pd.factorize(readings.device)
        columns = {quantity: column.astype("<f8", copy=False).tobytes() for quantity, column in values.items()}
        time_s = readings.time_s.astype("<i8", copy=False).tobytes()
        block = _frame(_Block(fleet.ids[numbers].tolist(), device.astype("<i4").tobytes(), time_s, columns, []))
        if len(block) <= most_bytes or len(readings) == 1:
            yield block
            return
    step = math.ceil(len(readings) / max(parts, 2))
    for start in range(0, len(readings), step):
        yield from _encode_readings(readings.take(slice(start, start + step)), fleet, most_bytes)


def _frame(block: _Block) -> bytes:
    version = max((_FIRST_VERSIONS.get(quantity, VERSION) for quantity in block.values), default=1)
    return MAGIC + bytes([version]) + msgspec.msgpack.encode(block)


def decode_block(data: bytes, fleet: Fleet) -> Batch:
    """Return the block's batch. A newer format raises an error, so that the block waits in Kafka for an upgrade."""
    if len(data) <= len(MAGIC) or not data.startswith(MAGIC):
        raise DamagedBlockError("not a pvwatch block")
    if (version := data[len(MAGIC)]) > VERSION:
        raise PvwatchError(f"a block has format {version}, and this pvwatch reads up to {VERSION}: upgrade it")
    try:
        block = msgspec.msgpack.decode(data[len(MAGIC) + 1 :], type=_Block)
        if not block.ids:
            return Batch(NO_READINGS, block.rejects)
        numbers = np.array([fleet.numbers.get(name, NO_DEVICE) for name in block.ids])
        id_index = np.frombuffer(block.device, "<i4")
        device = numbers[id_index]
        time_s = np.frombuffer(block.time_s, "<i8")
        values = {quantity: np.frombuffer(column, "<f8") for quantity, column in block.values.items()}
    except (msgspec.DecodeError, ValueError, IndexError) as error:
        raise DamagedBlockError(f"damaged block: {error}") from None
    if {len(column) for column in (time_s, *values.values())} != {len(device)} or values.keys() - QUANTITIES:
        raise DamagedBlockError("damaged block: its columns do not match")
    readings, known = Readings(device, time_s, values), device != NO_DEVICE
    if known.all():
        return Batch(readings, block.rejects)
    unknown = [
        _unknown_device(
            block.ids[index], time_s[id_index == index], {q: v[id_index == index] for q, v in values.items()}
        )
        for index in np.unique(id_index[~known]).tolist()
    ]
    return Batch(readings.take(known), block.rejects + unknown)


def readings_in(data: bytes, fleet: Fleet) -> Readings:
    """Return the block's readings, or none if it is unreadable. The block consumer reports that error."""
    try:
        return decode_block(data, fleet).readings
    except PvwatchError:
        return NO_READINGS


def _unknown_device(device_id: str, time_s: Ints, values: dict[str, Floats]) -> Reject:
    """Return the reject for a device that ingest accepted, but that this process's configuration lacks."""
    message = {"device": device_id, "time": time_s.tolist()} | {q: column.tolist() for q, column in values.items()}
    detail = f"device {device_id!r} is not in the processor's configuration"
    payload = msgspec.json.encode(message).decode()
    return Reject("unknown_device", detail, payload, device_id, count=len(time_s))
