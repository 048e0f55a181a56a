"""A device's samples as they are stored: a day to a row, beside that day's sums of the threshold sweep."""

from base64 import b64decode, b64encode
from itertools import compress

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Ints, join_key
from pvwatch._util.dates import DAY_S
from pvwatch.performance.operating_state import state_runs
from pvwatch.performance.samples import COLUMNS, NO_SAMPLES, sample_days
from pvwatch.performance.threshold_sums import sweep_sums
from pvwatch.timeseries.pairing import Paired
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import NS, SAMPLE

_VALUE, _MINUTE = np.dtype("<f4"), np.dtype("<i2")
_DAY_NS = DAY_S * NS


def to_frame(store: Store, rows: pa.Table) -> pd.DataFrame:
    """`array`, which may be a sensor's number, `day`, and the table's fields."""
    array = np.array([store.fleet.numbers[name] for name in rows["device"].to_pylist()], dtype=np.int64)
    fields = {name: rows[name].to_numpy() for name in SAMPLE.fields}
    texts = {name: pd.Series(fields[name], dtype=object) for name in ("columns", "values", "pulse")}
    return pd.DataFrame({"array": array, "day": rows["time_ns"].to_numpy() // _DAY_NS} | fields | texts)


def pack(paired: Paired) -> pd.DataFrame:
    """A row for each cell that has samples or a pulse."""
    device_days, own, samples = paired.device_days, paired.own, sample_days(paired)
    sample_key = join_key(samples["array"].to_numpy(), samples["day"].to_numpy())
    sample_cell = pd.Index(join_key(device_days.array, device_days.day)).get_indexer(pd.Index(sample_key))
    values, (run_cell, found) = samples[list(COLUMNS)].to_numpy(_VALUE), state_runs(paired)
    sample_cuts, run_cuts = (np.searchsorted(one, np.arange(len(device_days) + 1)) for one in (sample_cell, run_cell))
    kept = np.flatnonzero(np.diff(sample_cuts) + np.diff(run_cuts))
    known, sampled = np.zeros((len(device_days), len(COLUMNS)), dtype=bool), np.flatnonzero(np.diff(sample_cuts))
    known[sampled] = np.logical_or.reduceat(~np.isnan(values), sample_cuts[sampled])
    known[:, 0] = True  # It keeps a day without samples readable.
    texts = {
        "columns": [",".join(compress(COLUMNS, row)) for row in known[kept].tolist()],
        "values": _encoded(values[known[sample_cell]], np.diff(sample_cuts) * known.sum(axis=1), kept),
        "pulse": _encoded(found.astype(_MINUTE), np.diff(run_cuts) * found.shape[1], kept),
    }
    own_poa = np.zeros(len(device_days), dtype=bool)
    own_poa[own.device_day[own.inside & (paired.records.counts("poa_global", own.row) > 0)]] = True
    place = {
        "array": device_days.array,
        "day": device_days.day,
        "own_poa": own_poa.astype(np.int64),
        "step_min": own.step_min,
    }
    frame = pd.DataFrame({name: column[kept] for name, column in (place | sweep_sums(paired)).items()})
    return frame.assign(**{name: pd.Series(text, dtype=object) for name, text in texts.items()})


def _encoded(values: np.ndarray, counts: Ints, device_days: Ints) -> list[str]:
    """The values of each of these cells as base64. `counts` has every cell's number of values."""
    content, cuts = values.tobytes(), (np.append(0, np.cumsum(counts)) * values.itemsize).tolist()
    return [b64encode(content[cuts[device_day] : cuts[device_day + 1]]).decode() for device_day in device_days.tolist()]


def to_pulse(runs: Ints) -> str:
    return b64encode(runs.astype(_MINUTE).tobytes()).decode()


def to_runs(pulse: str) -> Ints:
    return np.frombuffer(b64decode(pulse), _MINUTE).reshape(-1, 3).astype(np.int64)


def runs(rows: pd.DataFrame) -> dict[int, Ints]:
    """By day, as `pulse_runs` gives them."""
    return {day: to_runs(pulse) for day, pulse in zip(rows["day"].tolist(), rows["pulse"], strict=True) if pulse}


def unpack(rows: pd.DataFrame) -> pd.DataFrame:
    """The samples of the rows, in their order."""
    if rows.empty:
        return NO_SAMPLES
    contents = msgspec.convert(rows["values"].tolist(), list[bytes])  # Base64, three times as fast as the stdlib.
    layout, layouts = pd.factorize(rows["columns"])
    names = [text.split(",") for text in layouts]
    sample_bytes = _VALUE.itemsize * np.fromiter(map(len, names), np.int64)
    counts = np.fromiter(map(len, contents), np.int64) // sample_bytes[layout]
    values = np.full((len(COLUMNS), counts.sum()), np.nan, dtype=np.float32)
    for number, columns in enumerate(names):
        content = b"".join(contents[row] for row in np.flatnonzero(layout == number))
        place = np.repeat(layout == number, counts) if len(names) > 1 else slice(None)
        for name, column in zip(columns, np.frombuffer(content, _VALUE).reshape(-1, len(columns)).T, strict=True):
            values[COLUMNS.index(name)][place] = column
    days = {name: np.repeat(rows[name].to_numpy(), counts) for name in ("array", "day")}
    return pd.DataFrame(days | dict(zip(COLUMNS, values, strict=True)), copy=False)


def changes(store: Store, device_days: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With `rows` as the result of `cells`: those that differ from the stored ones, and stored ones that must go."""
    time_ns, ids = device_days["day"].to_numpy() * _DAY_NS, store.fleet.ids[device_days["array"].to_numpy()].tolist()
    stored = to_frame(store, store.rows_over(SAMPLE, ids, time_ns, time_ns + 1)).merge(device_days[["array", "day"]])
    differing = rows.merge(stored, how="left", indicator=True).query("_merge == 'left_only'")
    emptied = stored.merge(rows[["array", "day"]], how="left", indicator=True).query("_merge == 'left_only'")
    return differing, emptied


def write(store: Store, differing: pd.DataFrame, emptied: pd.DataFrame) -> None:
    ids = store.fleet.ids
    for array, day in zip(emptied["array"].tolist(), emptied["day"].tolist(), strict=True):
        store.delete_row(SAMPLE, {"device": ids[array], "time_ns": day * _DAY_NS})
    if len(differing):
        placed = differing.assign(device=ids[differing["array"].to_numpy()], time_ns=differing["day"] * _DAY_NS)
        store.write(SAMPLE, SAMPLE.of_frame(placed))
