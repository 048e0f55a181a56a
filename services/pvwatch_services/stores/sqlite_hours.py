"""Pack an hour of a device's minute records into one blob. In SQLite, a row for each minute is too slow to load."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvwatch._util.columns import Ints, run_starts
from pvwatch.plant.quantities import MAX_INPUTS, input_quantity
from pvwatch.timeseries.records import NO_RECORDS, Records, record_key

# A quantity's stored code is its index here, so only ever append to this list. Inputs have the codes from 64 on.
_NAMED = (
    *("p_dc", "p_ac", "energy_ac", "energy_ac_interval", "v_dc", "p_limit"),
    *("poa_global", "temp_module", "temp_air", "wind_speed", "ghi", "poa_rear", "p_grid", "soc", "status"),
    *("p_dc_doubtful", "p_ac_doubtful", "energy_ac_doubtful", "energy_ac_interval_doubtful"),
    *("poa_global_doubtful", "ghi_doubtful"),
)
_OF_INPUTS = (input_quantity(place, one) for place in range(MAX_INPUTS) for one in ("current", "voltage", "power"))
QUANTITY_CODES = {name: code for code, name in (*enumerate(_NAMED), *enumerate(_OF_INPUTS, 64))}
_QUANTITY_OF_CODE = {code: name for name, code in QUANTITY_CODES.items()}
_ENTRY = np.dtype([("minute", "u1"), ("quantity", "u1"), ("mean", "<f8"), ("seen", "<i8")])


def pack(records: Records) -> Iterator[tuple[int, int, bytes]]:
    """Returns the device, the hour since 1970 and the blob of each hour. An hour of empty records has an empty blob."""
    table = np.empty((len(records), len(records.seen)), _ENTRY)
    is_seen, counts = np.empty(table.shape, dtype=bool), np.zeros(len(records) + 1, dtype=np.int64)
    hour = records.minute // 60
    minute = (records.minute - hour * 60).astype(np.uint8)
    for place, (quantity, seen) in enumerate(records.seen.items()):
        column = table[:, place]
        column["minute"], column["quantity"] = minute, QUANTITY_CODES[quantity]
        column["mean"], column["seen"] = records.mean[quantity], seen
        is_seen[:, place] = present = seen != 0
        counts[1:] += present
    # NumPy copies plain bytes much faster than structured fields.
    entries = table.view((np.void, _ENTRY.itemsize)).ravel()
    content = (entries if is_seen.all() else entries[is_seen.ravel()]).view(np.uint8).tobytes()

    firsts = np.flatnonzero(run_starts(record_key(records.device, hour)))
    cuts = (np.cumsum(counts)[np.append(firsts, len(records))] * _ENTRY.itemsize).tolist()
    blobs = map(content.__getitem__, map(slice, cuts, cuts[1:]))
    return zip(records.device[firsts].tolist(), hour[firsts].tolist(), blobs, strict=True)


def unpack(device: Ints, hour: Ints, blobs: Sequence[bytes]) -> Records:
    if not blobs:
        return NO_RECORDS
    order = np.argsort(record_key(device, hour))
    blobs = [blobs[index] for index in order.tolist()]
    entries = np.frombuffer(b"".join(blobs), _ENTRY)
    lengths = np.array(list(map(len, blobs))) // _ENTRY.itemsize
    minute, code = entries["minute"].copy(), entries["quantity"].copy()
    opens_record, blob_starts = run_starts(minute), np.cumsum(lengths) - lengths
    opens_record[blob_starts[lengths > 0]] = True
    firsts = np.flatnonzero(opens_record)
    records_in_blob = np.diff(np.searchsorted(firsts, blob_starts), append=len(firsts))
    key = np.repeat(record_key(device, hour * 60)[order], records_in_blob) + minute[firsts]

    mean, seen, means, masks = {}, {}, entries["mean"].copy(), entries["seen"].copy()
    for number in np.flatnonzero(np.bincount(code)).tolist():
        quantity, places = _QUANTITY_OF_CODE[number], np.flatnonzero(code == number)
        if len(places) == len(key):
            mean[quantity], seen[quantity] = means[places], masks[places]
        else:
            is_present = np.logical_or.reduceat(code == number, firsts)
            mean[quantity], seen[quantity] = np.full(len(key), np.nan), np.zeros(len(key), dtype=np.int64)
            mean[quantity][is_present], seen[quantity][is_present] = means[places], masks[places]
    return Records(key, mean, seen)
