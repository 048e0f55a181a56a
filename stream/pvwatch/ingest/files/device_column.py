"""Find the column that holds device ids, in a file that has no column called `device`."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from pvwatch._util.text import loosely
from pvwatch.ingest.files.time_column import TimeColumn
from pvwatch.ingest.formats.base import Table
from pvwatch.ingest.parsing import cells
from pvwatch.ingest.parsing.times import EARLIEST_S

_ID = r"(id|name|no|nr|number|key|sn|serial(_?(no|number))?|seriennummer)\.?"
_THING = r"inv(erter)?|wechselrichter|wr|device|gerät|system|anlage|plant|site|station|array|logger|source"
_NAMES_A_DEVICE = re.compile(rf"({_THING})(_?{_ID})?|{_ID}")
_FIRST_COLUMNS = 50
_MOST_ROWS = 500_000
_TIME = -1


def named_like_ids(table: Table) -> list[int]:
    return [place for place, name in enumerate(table.names) if _NAMES_A_DEVICE.fullmatch(loosely(name))]


def find_device_column(
    alike: Sequence[tuple[Table, TimeColumn]], value_places: Collection[int], reads_on: bool
) -> int | None:
    """Return the device column of tables with the same columns, or None. `reads_on` looks beyond the first chunk."""
    table, time = alike[0]
    named = named_like_ids(table)
    others = [
        place
        for place in dict.fromkeys([*named, *range(min(len(table.names), _FIRST_COLUMNS))])
        if table.names[place] and place not in (*time.places, *value_places, *table.key_places)
        if table.names.count(table.names[place]) == 1
    ]
    values = list(value_places)[:_FIRST_COLUMNS]
    if not others or not (parts := list(islice(_parts(alike, [*others, *values]), None if reads_on else 1))):
        return None
    rows = pd.concat(parts, ignore_index=True)
    # Ignore a few conflicts: they come from the repeated daylight-saving hour or from corrected rows.
    clashes = _clashes(rows, [_TIME], values)
    clashes *= clashes > 0.1 * rows[_TIME].nunique()
    for place in sorted(others, key=lambda place: (place not in named, rows[place].nunique())):
        ids = rows[place].nunique()
        if clashes:
            is_few = 1 < ids <= 1.5 * rows[_TIME].value_counts().max() or (place in named and 1 < ids <= len(rows) / 3)
            if is_few and _clashes(rows, [_TIME, place], values) <= 0.1 * clashes:
                return place
        elif place in named and 1 < ids * ids <= len(rows) and _take_turns(rows, place):
            return place
    return None


def _parts(alike: Sequence[tuple[Table, TimeColumn]], places: list[int]) -> Iterator[pd.DataFrame]:
    """Yield the rows of the first chunk, and all later rows that fall in its time span."""
    span_s, count = None, 0
    for table, time in alike:
        wanted = sorted({*time.places, *places})
        for chunk in table.chunks(wanted):
            columns = dict(zip(wanted, chunk.columns, strict=True))
            time_s = time.stamps(columns).seconds
            if (is_timed := time_s >= EARLIEST_S).any():
                span_s = span_s or (time_s[is_timed].min(), time_s[is_timed].max())
                rows = np.flatnonzero((time_s >= span_s[0]) & (time_s <= span_s[1]))
                text = {place: cells.as_text(columns[place].take(rows)).to_pandas() for place in places}
                if len(rows):
                    yield pd.DataFrame({_TIME: time_s[rows]} | text)
                if (count := count + len(rows)) > _MOST_ROWS:
                    return


def _clashes(rows: pd.DataFrame, key: list[int], values: list[int]) -> int:
    """Return the largest count, over the columns, of values that differ from an earlier one with the same key."""
    repeated = rows[rows.duplicated(key, keep=False)]
    filled = (repeated.loc[repeated[place] != "", [*key, place]].drop_duplicates() for place in values)
    return max((int(part.duplicated(key).sum()) for part in filled), default=0)


def _take_turns(rows: pd.DataFrame, place: int) -> bool:
    """Return whether the ids alternate, as for devices polled in turn, and unlike one that replaced another."""
    ids = rows[[_TIME, place]].drop_duplicates().set_index(_TIME).sort_index(kind="stable")[place]
    return bool((ids != ids.shift()).iloc[1:].mean() > 0.5)
