"""Marks say, durably, which days of which devices have records that their windows do not yet reflect.

A writer of records sets `touched` to a fresh token. A settler copies the token that it saw to `settled`.
If more records came meanwhile the two differ, and the day stays due. That needs no lock.
"""

import secrets
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pvwatch.columns import Ints, distinct, join_key, major_of, minor_of
from pvwatch.fleet import Fleet
from pvwatch.intervals import CONTEXT_MIN
from pvwatch.periods import DAY_S, local_days
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import MARK, NS

# Marks are frames of `device`, `day`, `token`, and `first_min`: the earliest minute that changed.
NO_MARKS = pd.DataFrame({name: np.empty(0, np.int64) for name in ("device", "day", "token", "first_min")})


def touch(store: Store, keys: Ints) -> pd.DataFrame:
    """Mark every day that depends on the records with these keys, which are sorted."""
    device, minute = major_of(keys), minor_of(keys)
    devices, slot = np.unique(device, return_inverse=True)
    zones = store.fleet.zones[devices]
    days = np.empty((2, len(keys)), dtype=np.int64)
    for zone in set(zones.tolist()):
        rows = (zones == zone)[slot]
        days[:, rows] = [local_days((minute[rows] + reach) * 60, zone) for reach in (-CONTEXT_MIN, CONTEXT_MIN)]
    pairs, first = np.unique(join_key(device, days).T.ravel(), return_index=True)
    token = secrets.randbits(52) + 1
    marks = pd.DataFrame(
        {"device": major_of(pairs), "day": minor_of(pairs), "token": token, "first_min": minute[first // 2]}
    )
    _write(store, marks.assign(touched=token, settled=0))
    return marks


def mark_settled(store: Store, marks: pd.DataFrame) -> None:
    _write(store, marks.assign(settled=marks["token"]))


def _write(store: Store, marks: pd.DataFrame) -> None:
    ids = store.fleet.ids[marks["device"].to_numpy()]
    store.write(MARK, MARK.of_frame(marks.assign(device=ids, time_ns=marks["day"] * (DAY_S * NS))))


def read_marks(store: Store, devices: Iterable[int], where: str = "") -> pd.DataFrame:
    fleet = store.fleet
    rows = store.read(MARK, fleet.ids[list(devices)].tolist(), where=where)
    device = np.array([fleet.numbers[name] for name in rows["device"].to_pylist()], dtype=np.int64)
    day, token = rows["time_ns"].to_numpy() // (DAY_S * NS), rows["touched"].to_numpy()
    return pd.DataFrame({"device": device, "day": day, "token": token, "first_min": 0})


def days_with_records(store: Store, array: int) -> Ints:
    """Every day that can hold the array's data, even if its site's time zone has changed."""
    day = read_marks(store, store.fleet.sources(array))["day"].to_numpy()
    return distinct(np.concatenate([day - 1, day, day + 1]))


def combine(older: pd.DataFrame, newer: pd.DataFrame) -> pd.DataFrame:
    groups = pd.concat([older, newer]).groupby(["device", "day"], as_index=False)
    return groups.agg(token=("token", "last"), first_min=("first_min", "min"))


def affected_cells(fleet: Fleet, marks: pd.DataFrame) -> pd.DataFrame:
    """The `array`, `day` and `first_min` of the results that the marks put out of date."""
    arrays = [fleet.dependants.get(device, []) for device in marks["device"].tolist()]
    cells = marks.iloc[np.repeat(np.arange(len(marks)), [len(group) for group in arrays])]
    cells = cells.assign(array=np.array([array for group in arrays for array in group], dtype=np.int64))
    return cells.groupby(["day", "array"], as_index=False).agg(first_min=("first_min", "min"))
