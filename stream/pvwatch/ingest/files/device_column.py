"""Find the column that holds device ids, in a file that has no column called `device`."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from pvwatch.ingest.files.id_columns import id_like_columns
from pvwatch.ingest.files.time_column import TimeColumn
from pvwatch.ingest.formats.base import Table
from pvwatch.ingest.parsing import cells
from pvwatch.ingest.parsing.times import EARLIEST_S

_FIRST_COLUMNS = 50
_MOST_ROWS = 500_000
_TIME = -1


def find_device_column(
    alike: Sequence[tuple[Table, TimeColumn]], value_indexes: Collection[int], read_further: bool
) -> int | None:
    """Return the device column of tables with the same columns, or None. `read_further` reads past the first chunk."""
    table, time = alike[0]
    named = id_like_columns(table)
    others = [
        index
        for index in dict.fromkeys([*named, *range(min(len(table.names), _FIRST_COLUMNS))])
        if table.names[index] and index not in (*time.indexes, *value_indexes, *table.pivoted_indexes)
        if table.names.count(table.names[index]) == 1
    ]
    values = list(value_indexes)[:_FIRST_COLUMNS]
    if not others or not (parts := list(islice(_parts(alike, [*others, *values]), None if read_further else 1))):
        return None
    rows = pd.concat(parts, ignore_index=True)
    # Ignore a few conflicts: they come from the repeated daylight-saving hour or from corrected rows.
    conflicts = _count_conflicts(rows, [_TIME], values)
    conflicts *= conflicts > 0.1 * rows[_TIME].nunique()
    for index in sorted(others, key=lambda index: (index not in named, rows[index].nunique())):
        ids = rows[index].nunique()
        if conflicts:
            is_few = 1 < ids <= 1.5 * rows[_TIME].value_counts().max() or (index in named and 1 < ids <= len(rows) / 3)
            if is_few and _count_conflicts(rows, [_TIME, index], values) <= 0.1 * conflicts:
                return index
        elif index in named and 1 < ids * ids <= len(rows) and _ids_alternate(rows, index):
            return index
    return None


def _parts(alike: Sequence[tuple[Table, TimeColumn]], indexes: list[int]) -> Iterator[pd.DataFrame]:
    """Yield the rows of the first chunk, and all later rows that fall in its time span."""
    span_s, count = None, 0
    for table, time in alike:
        for columns in table.chunks_by_index(sorted({*time.indexes, *indexes})):
            time_s = time.timestamps(columns).seconds
            if (is_timed := time_s >= EARLIEST_S).any():
                span_s = span_s or (time_s[is_timed].min(), time_s[is_timed].max())
                rows = np.flatnonzero((time_s >= span_s[0]) & (time_s <= span_s[1]))
                text = {index: cells.as_text(columns[index].take(rows)).to_pandas() for index in indexes}
                if len(rows):
                    yield pd.DataFrame({_TIME: time_s[rows]} | text)
                if (count := count + len(rows)) > _MOST_ROWS:
                    return


def _count_conflicts(rows: pd.DataFrame, key: list[int], values: list[int]) -> int:
    """Return the largest count, over the columns, of values that differ from an earlier one with the same key."""
    repeated = rows[rows.duplicated(key, keep=False)]
    filled = (repeated.loc[repeated[index] != "", [*key, index]].drop_duplicates() for index in values)
    return max((int(part.duplicated(key).sum()) for part in filled), default=0)


def _ids_alternate(rows: pd.DataFrame, index: int) -> bool:
    """Return whether the ids alternate, as for devices polled in turn, and unlike one that replaced another."""
    ids = rows[[_TIME, index]].drop_duplicates().set_index(_TIME).sort_index(kind="stable")[index]
    return bool((ids != ids.shift()).iloc[1:].mean() > 0.5)
