"""Dirty flags: the durable record of which device-days have records that their windows do not yet reflect.

Flagging a day stores a fresh token in `touched`. Clearing it copies the token that the aggregator saw to `settled`.
If the day was flagged again meanwhile, the two differ and it stays dirty, so no lock is needed.
Flags are keyed by `join_key(device, day)`.
"""

import secrets
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from pvwatch._util.columns import Ints, join_key, major_of, minor_of
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import CLEAN, DAY_NS, DIRTY, DIRTY_FLAG


def flag_dirty(store: Store, keys: list[int]) -> dict[int, int]:
    """Flag these device-days as dirty. Returns each flag's token, by key."""
    token = secrets.randbits(52) + 1
    _write(store, keys, touched=np.full(len(keys), token), settled=np.zeros(len(keys), dtype=np.int64))
    return dict.fromkeys(keys, token)


def clear_flags(store: Store, tokens: dict[int, int]) -> None:
    _write(store, list(tokens), settled=np.array(list(tokens.values()), dtype=np.int64))


def _write(store: Store, keys: list[int], **fields: Ints) -> None:
    if keys:
        key = np.array(keys)
        place = {"device": store.id_column(major_of(key)), "time_ns": minor_of(key) * DAY_NS}
        store.write(DIRTY_FLAG, pa.table(place | fields))


def read_flags(store: Store, devices: Iterable[int], is_dirty: bool | None = None) -> tuple[Ints, Ints]:
    """Returns the keys and tokens of the devices' dirty or clean days; by default, of all days that had records."""
    where = {True: DIRTY, False: CLEAN, None: ""}[is_dirty]
    rows = store.read(DIRTY_FLAG, store.fleet.ids[list(devices)].tolist(), where=where)
    keys = join_key(store.number_column(rows["device"]), rows["time_ns"].to_numpy() // DAY_NS)
    return keys, rows["touched"].to_numpy()
