"""Marks say, durably, which days of which devices have records that their windows do not yet reflect.

A writer of records sets `touched` to a fresh token. A settler copies the token that it saw to `settled`.
If more records came meanwhile the two differ, and the day stays due. That needs no lock.
"""

import secrets
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Ints, distinct, join_key, major_of, minor_of, run_starts
from pvwatch._util.dates import DAY_S, local_days
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.intervals import CONTEXT_MIN
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import DIRTY_FLAG, NS


def touched_days(fleet: Fleet, keys: Ints) -> tuple[Ints, Ints]:
    """`join_key(device, day)` of every day that depends on the records with these sorted keys, and its earliest."""
    device, minute = major_of(keys), minor_of(keys)
    zone = _zone_numbers(fleet)[device]
    days = np.empty((len(keys), 2), dtype=np.int64)
    for number in np.flatnonzero(np.bincount(zone)).tolist():
        rows = zone == number
        times_s = np.add.outer(minute[rows], [-CONTEXT_MIN, CONTEXT_MIN]) * 60
        days[rows] = local_days(times_s.ravel(), fleet.zones[device[rows][0]]).reshape(-1, 2)
    before, after = (join_key(device, day) for day in days.T)
    marks = distinct(np.concatenate([before[run_starts(before)], after[run_starts(after)]]))
    return marks, minute[np.searchsorted(after, marks)]


@lru_cache(maxsize=4)
def _zone_numbers(fleet: Fleet) -> Ints:
    return np.unique(fleet.zones, return_inverse=True)[1]


def mark_touched(store: Store, keys: list[int]) -> dict[int, int]:
    """Returns each mark's token."""
    token = secrets.randbits(52) + 1
    _write(store, keys, touched=np.full(len(keys), token), settled=np.zeros(len(keys), dtype=np.int64))
    return dict.fromkeys(keys, token)


def mark_settled(store: Store, tokens: dict[int, int]) -> None:
    _write(store, list(tokens), settled=np.array(list(tokens.values()), dtype=np.int64))


def _write(store: Store, keys: list[int], **fields: Ints) -> None:
    if keys:
        key = np.array(keys)
        place = {"device": store.id_column(major_of(key)), "time_ns": minor_of(key) * (DAY_S * NS)}
        store.write(DIRTY_FLAG, pa.table(place | fields))


def read_marks(store: Store, devices: Iterable[int], where: str = "") -> pd.DataFrame:
    fleet = store.fleet
    rows = store.read(DIRTY_FLAG, fleet.ids[list(devices)].tolist(), where=where)
    device = np.array([fleet.numbers[name] for name in rows["device"].to_pylist()], dtype=np.int64)
    day, token = rows["time_ns"].to_numpy() // (DAY_S * NS), rows["touched"].to_numpy()
    return pd.DataFrame({"device": device, "day": day, "token": token})


def days_with_records(store: Store, array: int) -> Ints:
    """Every day that can hold the array's data, even if its site's time zone has changed."""
    day = read_marks(store, store.fleet.sources(array))["day"].to_numpy()
    return distinct(np.concatenate([day - 1, day, day + 1]))
