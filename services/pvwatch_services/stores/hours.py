"""SQLite keeps a device's records an hour to a row, as one packed blob. A row a minute is too slow to load."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvwatch.columns import Ints, run_starts
from pvwatch.records import NO_RECORDS, Records, record_key

# A quantity's code is its place here. Stored data depends on it: only append.
QUANTITY_CODES = (
    "p_dc",
    "p_ac",
    "energy_ac",
    "energy_ac_interval",
    "v_dc",
    "p_limit",
    "poa_global",
    "temp_module",
    "temp_air",
    "wind_speed",
    "ghi",
)
_ENTRY = np.dtype([("minute", "u1"), ("quantity", "u1"), ("mean", "<f8"), ("seen", "<i8")])


def pack(records: Records) -> Iterator[tuple[int, int, bytes]]:
    """Device, hour since 1970, and blob. An hour whose records are all empty gives an empty blob."""
    seen = np.column_stack(list(records.seen.values()))
    row, column = np.nonzero(seen)
    entries = np.empty(len(row), _ENTRY)
    entries["minute"] = records.minute[row] % 60
    entries["quantity"] = np.array([QUANTITY_CODES.index(quantity) for quantity in records.seen])[column]
    entries["mean"] = np.column_stack([records.mean[quantity] for quantity in records.seen])[row, column]
    entries["seen"] = seen[row, column]

    hour = records.minute // 60
    firsts = np.flatnonzero(run_starts(record_key(records.device, hour)))
    cuts = (np.append(np.searchsorted(row, firsts), len(row)) * _ENTRY.itemsize).tolist()
    content = entries.tobytes()
    blobs = map(content.__getitem__, map(slice, cuts, cuts[1:]))
    return zip(records.device[firsts].tolist(), hour[firsts].tolist(), blobs, strict=True)


def unpack(device: Ints, hour: Ints, blobs: Sequence[bytes]) -> Records:
    if not blobs:
        return NO_RECORDS
    order = np.argsort(record_key(device, hour))
    blobs = [blobs[index] for index in order.tolist()]
    entries = np.frombuffer(b"".join(blobs), _ENTRY)
    lengths = np.array(list(map(len, blobs))) // _ENTRY.itemsize
    key = np.repeat(record_key(device, hour * 60)[order], lengths) + entries["minute"]
    opens_record = run_starts(key)
    row = np.cumsum(opens_record) - 1

    codes = np.flatnonzero(np.bincount(entries["quantity"]))
    column = np.searchsorted(codes, entries["quantity"])
    mean = np.full((len(codes), row[-1] + 1), np.nan)
    seen = np.zeros(mean.shape, dtype=np.int64)
    mean[column, row], seen[column, row] = entries["mean"], entries["seen"]
    names = [QUANTITY_CODES[code] for code in codes]
    return Records(key[opens_record], dict(zip(names, mean, strict=True)), dict(zip(names, seen, strict=True)))
