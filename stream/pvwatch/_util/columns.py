"""Column types, and the few grouped operations that numpy lacks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Row = dict[str, Any]
Columns = dict[str, Any]  # By name, a numpy array of floats or a list.
# Numpy columns of one length, by name. On a few rows, each step with a DataFrame takes a hundred times as long.
Arrays = dict[str, NDArray[Any]]


def join_key(major: Ints, minor: Ints) -> Ints:
    """One column that sorts by `major`, then by `minor`, which lies in [0, 2**32)."""
    return major << 32 | minor


def major_of(key: Ints) -> Ints:
    return key >> 32


def minor_of(key: Ints) -> Ints:
    return key & 0xFFFFFFFF


def expand(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every integer of each range [start, stop): the range's index, and the integer."""
    lengths = stops - starts
    integers = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    integers += np.arange(len(integers))
    return np.repeat(np.arange(len(starts)), lengths), integers


def run_starts(keys: NDArray[np.integer]) -> Bools:
    """True where a run of equal keys begins."""
    starts = np.ones(len(keys), dtype=bool)
    starts[1:] = keys[1:] != keys[:-1]
    return starts


def rows_by(keys: Ints) -> list[Ints]:
    """The rows of each key, in order of key and then of row."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(run_starts(keys[order])))[1:]


def stable_order(keys: Ints) -> Ints | slice:
    """An index that sorts the keys. If they are sorted already, as they often are, it copies no column."""
    return slice(None) if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")


def distinct(values: Ints) -> Ints:
    """Sorted, without repeats. A stable sort is far quicker than `np.unique` on nearly sorted columns."""
    ordered = np.sort(values, kind="stable")
    is_first = run_starts(ordered)
    return ordered if is_first.all() else ordered[is_first]


def count_distinct(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in order, and how often each occurs. It is quick on long runs, as of a logger's steps."""
    firsts = np.flatnonzero(run_starts(values))
    order = np.argsort(values[firsts], kind="stable")
    ordered, lengths = values[firsts[order]], np.diff(firsts, append=len(values))[order]
    groups = np.flatnonzero(run_starts(ordered))
    return ordered[groups], np.add.reduceat(lengths, groups)


def sum_by(group: Ints, values: Floats, size: int) -> Floats:
    """Adds in column order, so a group's sum does not depend on which other groups are present."""
    return np.bincount(group, weights=values, minlength=size).astype(np.float64, copy=False)


def sum_runs(sorted_group: Ints, values: Floats, size: int) -> Floats:
    """`sum_by` for groups that are in order, which is several times as quick if they are long."""
    cuts, sums = sorted_group.searchsorted(np.arange(size + 1)), np.zeros(size)
    is_filled = cuts[1:] > cuts[:-1]
    sums[is_filled] = np.add.reduceat(values, cuts[:-1][is_filled])
    return sums


def mean_by(group: Ints, values: Floats, weights: Floats, size: int) -> Floats:
    """The weighted mean of each group's known values; NaN for a group with none."""
    known = ~np.isnan(values) & (weights > 0)
    if not known.all():
        group, values, weights = group[known], values[known], weights[known]
    # Averaging offsets from a member keeps a constant exact, so a value on a threshold stays on it.
    anchor = np.zeros(size)
    anchor[group] = values
    offsets = sum_by(group, (values - anchor[group]) * weights, size)
    return anchor + ratio(offsets, sum_by(group, weights, size))


def lower_median_by(group: Ints, values: Ints, size: int, default: int) -> Ints:
    """The lower median of each group's values, which lie in [0, 2**32)."""
    keys, counts = count_distinct(join_key(group, values))
    sizes = np.bincount(major_of(keys), counts, size).astype(np.int64)
    middle = np.cumsum(sizes) - sizes + (sizes - 1) // 2
    medians = np.full(size, default)
    medians[sizes > 0] = minor_of(keys[np.searchsorted(np.cumsum(counts), middle[sizes > 0], side="right")])
    return medians


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def to_arrays(numbers: pd.DataFrame, whole: Iterable[str] = ()) -> Arrays:
    """A frame of numbers as floats, and the columns named in `whole` as integers. Those must lie below 2**53."""
    columns = dict(zip(numbers.columns.tolist(), numbers.to_numpy(np.float64).T, strict=True))
    return columns | {name: columns[name].astype(np.int64) for name in whole}


def take(columns: Arrays, rows: Ints | Bools) -> Arrays:
    return {name: column[rows] for name, column in columns.items()}


def rows_where(table: pd.DataFrame, mask: Bools) -> pd.DataFrame:
    """The same as `table[mask]`, but with a new index, and without a copy if the rows lie together."""
    rows = np.flatnonzero(mask)
    if len(rows) and rows[-1] - rows[0] < len(rows):
        return table.iloc[rows[0] : rows[-1] + 1].reset_index(drop=True)
    return table.take(rows).reset_index(drop=True)


def differs_from_all(rows: Arrays, others: Arrays) -> Bools:
    """True for the rows that equal none of `others` in the shared columns. A merge on so many would be far slower."""
    shared = [name for name in rows if name in others]
    own, theirs = (zip(*(_with_nulls(table[name]) for name in shared), strict=True) for table in (rows, others))
    return ~np.fromiter(map(set(theirs).__contains__, own), bool)


def _with_nulls(column: NDArray[Any]) -> list[Any]:
    """A column as a list, with None for NaN. Unlike NaN, it equals itself."""
    values: list[Any] = column.tolist()
    for row in (column != column).nonzero()[0].tolist():
        values[row] = None
    return values


def to_rows(columns: Columns) -> Iterator[Row]:
    """Columns as JSON rows, with null for NaN."""
    lists = [_with_nulls(column) if isinstance(column, np.ndarray) else column for column in columns.values()]
    return (dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True))
