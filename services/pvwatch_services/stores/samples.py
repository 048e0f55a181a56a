"""Read and write profiles: one row for each device-day, with its samples and operating states packed as base64."""

from base64 import b64decode, b64encode
from itertools import compress, pairwise

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Arrays, Ints, differs_from_all, join_key, take, to_arrays
from pvwatch.performance.daily_sums import day_keys
from pvwatch.performance.profiles import NO_PROFILES, RUN_COLUMNS, Profiles
from pvwatch.performance.samples import COLUMNS, OPTIONAL_COLUMNS
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import DAY_NS, OPERATING_STATE, SAMPLE

_VALUE, _MINUTE = np.dtype("<f4"), np.dtype("<i2")
_KEY, _PACKED = ["array", "day"], ["columns", "values", "pulse"]


def read_profiles(
    store: Store, devices: list[int], since: int, only_own_poa: bool, unwanted_keys: Ints
) -> dict[int, Profiles]:
    span_ns, where = (since * DAY_NS, ALL_TIME[1]), "own_poa = 1" * only_own_poa
    rows = _to_arrays(store, store.read(SAMPLE, store.fleet.ids[devices].tolist(), span_ns, where))
    rows = take(rows, ~np.isin(day_keys(rows), unwanted_keys))
    return {device: _unpack(take(rows, rows["array"] == device)) for device in devices}


def _unpack(rows: Arrays) -> Profiles:
    if not len(rows["day"]):
        return NO_PROFILES
    packed = msgspec.convert(rows["pulse"].tolist(), list[bytes])
    counts = np.fromiter(map(len, packed), np.int64) // (len(RUN_COLUMNS) * _MINUTE.itemsize)
    states = np.column_stack([*(rows[name].repeat(counts) for name in _KEY), _to_runs(b"".join(packed))])
    state_frame = pd.DataFrame(states, columns=NO_PROFILES.states.columns)
    days = pd.DataFrame({name: column for name, column in rows.items() if name not in _PACKED})
    return Profiles(days, _unpack_samples(rows), state_frame)


def read_states(store: Store, ids: list[str] | None, days: range) -> dict[tuple[str, int], tuple[Ints, int]]:
    """Returns the runs of operating states and the step in minutes, by device id and day. It reads no samples."""
    rows = store.read(OPERATING_STATE, ids, (days.start * DAY_NS, days.stop * DAY_NS))
    return {
        (device_id, time_ns // DAY_NS): (unpack_runs(runs), step_min)
        for device_id, time_ns, runs, step_min in zip(*(column.to_pylist() for column in rows.columns), strict=True)
    }


def write_states(store: Store, device: Ints, day: Ints, runs: list[Ints]) -> None:
    packed = pa.array(map(pack_runs, runs), pa.string())
    rows = pa.table({"device": store.id_column(device), "time_ns": day * DAY_NS, "pulse": packed})
    store.write(OPERATING_STATE, rows)


def pack_runs(runs: Ints) -> str:
    return b64encode(runs.astype(_MINUTE).tobytes()).decode()


def unpack_runs(text: str | None) -> Ints:
    return _to_runs(b64decode(text or ""))


def write_profiles(store: Store, profiles: Profiles, devices: Ints) -> None:
    """Store these devices' profiles, without comparing them with the stored ones."""
    rows = _pack(profiles)
    _write(store, take(rows, np.isin(rows["array"], devices)))


def days_with_profiles(store: Store, device: int) -> Ints:
    days: Ints = store.read(SAMPLE.only(["columns"]), [store.fleet.ids[device]])["time_ns"].to_numpy() // DAY_NS
    return days


class ProfileUpdate:
    """The new profiles of some device-days, compared with the stored ones. Nothing changes until `write`."""

    def __init__(self, store: Store, device_days: Arrays, profiles: Profiles) -> None:
        self._store, self._rows = store, _pack(profiles)
        time_ns, ids = device_days["day"] * DAY_NS, store.fleet.ids[device_days["array"]].tolist()
        stored = _to_arrays(store, store.rows_over(SAMPLE, ids, time_ns, time_ns + 1))
        stored = take(stored, np.isin(day_keys(stored), day_keys(device_days)))
        self._differing = take(self._rows, differs_from_all(self._rows, stored))
        self._emptied_keys = np.setdiff1d(day_keys(stored), day_keys(self._rows))
        self.changed_keys = np.append(day_keys(self._differing), self._emptied_keys)

    def write(self) -> None:
        store = self._store
        for key in self._emptied_keys.tolist():
            device, day = divmod(key, 1 << 32)
            store.delete_row(SAMPLE, {"device": store.fleet.ids[device], "time_ns": day * DAY_NS})
        _write(store, self._rows if store.shows_failed_writes else self._differing)


def _write(store: Store, rows: Arrays) -> None:
    if len(rows["day"]):
        place = {"device": store.id_column(rows["array"]), "time_ns": rows["day"] * DAY_NS}
        store.write(SAMPLE, SAMPLE.of_columns(rows | place))


def _to_arrays(store: Store, rows: pa.Table) -> Arrays:
    place = {"array": store.number_column(rows["device"]), "day": rows["time_ns"].to_numpy() // DAY_NS}
    return place | {name: rows[name].to_numpy() for name in SAMPLE.fields}


def _pack(profiles: Profiles) -> Arrays:
    columns = to_arrays(profiles.days, whole=(*_KEY, "own_poa", "step_min"))
    days = pd.Index(day_keys(columns))
    details = (join_key(table["array"].to_numpy(), table["day"].to_numpy()) for table in profiles[1:])
    sample_counts, run_counts = (np.bincount(days.get_indexer(pd.Index(keys)), minlength=len(days)) for keys in details)
    names = [*COLUMNS, *(name for name in OPTIONAL_COLUMNS if name in profiles.samples)]
    values, runs = profiles.samples[names].to_numpy(_VALUE), profiles.states[RUN_COLUMNS].to_numpy(_MINUTE)
    # A row leaves out the columns that are unknown all day.
    known, is_sampled = np.zeros((len(days), len(names)), dtype=bool), sample_counts > 0
    known[is_sampled] = np.logical_or.reduceat(~np.isnan(values), (sample_counts.cumsum() - sample_counts)[is_sampled])
    known[:, 0] = True  # This keeps a day without samples readable.
    texts = {
        "columns": [",".join(compress(names, row)) for row in known.tolist()],
        "values": _to_base64(values[known.repeat(sample_counts, axis=0)], sample_counts * known.sum(axis=1)),
        "pulse": _to_base64(runs, run_counts * len(RUN_COLUMNS)),
    }
    return columns | {name: np.array(text, object) for name, text in texts.items()}


def _to_base64(values: np.ndarray, counts: Ints) -> list[str]:
    """Split the values into consecutive parts of these lengths, and return each part as base64."""
    content, cuts = values.tobytes(), (np.append(0, np.cumsum(counts)) * values.itemsize).tolist()
    return [b64encode(content[start:stop]).decode() for start, stop in pairwise(cuts)]


def _to_runs(content: bytes) -> Ints:
    return np.frombuffer(content, _MINUTE).reshape(-1, len(RUN_COLUMNS)).astype(np.int64)


def _unpack_samples(rows: Arrays) -> pd.DataFrame:
    contents = msgspec.convert(rows["values"].tolist(), list[bytes])  # This decodes base64 faster than the stdlib.
    layout, layouts = pd.factorize(rows["columns"])
    names = [text.split(",") for text in layouts]
    sample_bytes = _VALUE.itemsize * np.fromiter(map(len, names), np.int64)
    counts = np.fromiter(map(len, contents), np.int64) // sample_bytes[layout]
    present = [*COLUMNS, *(name for name in OPTIONAL_COLUMNS if any(name in columns for columns in names))]
    values = np.full((len(present), counts.sum()), np.nan, dtype=np.float32)
    for number, columns in enumerate(names):
        content = b"".join(contents[row] for row in np.flatnonzero(layout == number))
        place = np.repeat(layout == number, counts) if len(names) > 1 else slice(None)
        for name, column in zip(columns, np.frombuffer(content, _VALUE).reshape(-1, len(columns)).T, strict=True):
            values[present.index(name)][place] = column
    days = {name: np.repeat(rows[name], counts) for name in _KEY}
    return pd.DataFrame(days | dict(zip(present, values, strict=True)), copy=False)
