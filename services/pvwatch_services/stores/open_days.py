"""Read and write the checkpoints of open days, from which another process can go on updating their windows."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvwatch._util.columns import Floats, Ints
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.samples import pack_runs, unpack_runs
from pvwatch_services.stores.schema import OPEN_DAY

_SUM = np.dtype("<f8")


class OpenDay(NamedTuple):
    array: int
    day: int
    cutoff_min: int
    inputs: str  # A digest of the settings and of the order of the sums.
    sums: Floats
    runs: Ints  # Of operating states.


def write_open_days(store: Store, days: Iterable[OpenDay]) -> None:
    rows = [
        {"array": store.fleet.ids[one.array], "time_ns": 0, "day": one.day, "cutoff_min": one.cutoff_min}
        | {"inputs": one.inputs, "sums": _pack(one.sums), "states": pack_runs(one.runs)}
        for one in days
    ]
    if rows:
        store.write(OPEN_DAY, OPEN_DAY.of_rows(rows))


def void_open_days(store: Store, arrays: Ints) -> None:
    """The rows are overwritten, since deleting is slow in InfluxDB."""
    if len(arrays):
        zeros = np.zeros(len(arrays), dtype=np.int64)
        store.write(OPEN_DAY, pa.table({"array": store.id_column(arrays), "time_ns": zeros, "day": zeros}))


def read_open_days(store: Store) -> Iterator[OpenDay]:
    for row in store.read(OPEN_DAY, where='"day" > 0').to_pylist():
        if (array := store.fleet.numbers.get(row["array"], -1)) in store.fleet.arrays:
            sums = np.frombuffer(zlib.decompress(b64decode(row["sums"])), _SUM)
            yield OpenDay(array, row["day"], row["cutoff_min"], row["inputs"], sums, unpack_runs(row["states"]))


def _pack(sums: Floats) -> str:
    return b64encode(zlib.compress(sums.astype(_SUM).tobytes(), level=1)).decode()  # Half of the sums are zero.
