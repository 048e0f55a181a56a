"""Find the column or columns that hold a file's timestamps, and detect their format."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files.id_columns import id_like_columns
from pvwatch.ingest.formats.base import NoReadingsError, Table
from pvwatch.ingest.formats.header_rows import time_index
from pvwatch.ingest.parsing import dates, times
from pvwatch.ingest.parsing.cells import as_text
from pvwatch.ingest.parsing.date_order import AmbiguousDatesError, declared_order, find_order
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.vocabulary import words
from pvwatch.plant.devices import DateOrder

_NAMES = ("time", "timestamp", "datetime", "date_time", "measured_on", "__index_level_0__")
_PART_NAMES = (
    ("year", "yr", "yyyy", "jahr"),
    ("month", "mo", "monat"),
    ("day", "dy", "dd", "tag"),
    words("times", "hour_columns"),
    ("minute", "minutes", "min", "mi", "mn"),
    ("second", "seconds", "sec", "ss", "sekunde"),
)
_SAMPLE_ROWS = 50
_FIRST_COLUMNS = 200
_SHORTEST_DAY_H = 23


@dataclass(frozen=True)
class TimeColumn:
    indexes: tuple[int, ...]  # One timestamp column; or date and time of day; or year, month, day and so on.
    order: DateOrder | None = None
    offset_s: int | None = None  # The UTC offset, if the header states one.
    clock: str | None = None  # The device's time zone, which decides what an abbreviation such as CST means.
    has_ranges: bool = False  # Whether 05:00-06:00 is an interval, and not a time with a UTC offset.

    def column(self, columns: Mapping[int, pa.Array]) -> pa.Array:
        parts = [columns[index] for index in self.indexes]
        if len(parts) > 2:
            return dates.join_date_parts(parts)
        column = parts[0] if len(parts) == 1 else dates.join_date_and_time(*parts)
        return dates.range_starts(column) if self.has_ranges else column

    def timestamps(self, columns: Mapping[int, pa.Array]) -> times.Timestamps:
        timestamps = dates.to_timestamps(self.column(columns), self.order, self.clock)
        if self.offset_s is None:
            return timestamps
        is_shifted = timestamps.is_local & (timestamps.seconds >= times.EARLIEST_S)
        return times.Timestamps(timestamps.seconds - is_shifted * self.offset_s, np.zeros(len(is_shifted), dtype=bool))


class TimeColumns:
    """Finds a table's time column. For ambiguous dates it uses `fallback_order`, the order of similar files."""

    def __init__(self, table: Table, fallback_order: DateOrder | None = None) -> None:
        self._table, self._fallback_order = table, fallback_order
        self._found: dict[tuple[int | None, DateOrder | None], TimeColumn] = {}
        self.proven_order: DateOrder | None = None

    def find(self, named: int | None, order: DateOrder | None) -> TimeColumn:
        """Return the time column. `named` is the index of the configured time column, if there is one."""
        if (named, order) not in self._found:
            self._found[named, order] = self._find(named, order)
        return self._found[named, order]

    def _find(self, named: int | None, order: DateOrder | None) -> TimeColumn:
        table = self._table
        indexes = sorted({*range(min(len(table.names), _FIRST_COLUMNS)), named or 0, table.index_of(_NAMES) or 0})
        columns = next((chunk for chunk in table.chunks_by_index(indexes) if len(chunk[indexes[0]])), None)
        if columns is None:
            return TimeColumn((named or 0,))
        samples = {index: _sample(column) for index, column in columns.items()}
        found = TimeColumn(self._parts(named, samples) or self._completed(self._choose(named, samples), samples))
        labels = [label for index in found.indexes for label in table.labels_of(index)]
        found = replace(
            found, offset_s=_declared_offset_s(labels), has_ranges=dates.are_ranges(_sample(found.column(columns)))
        )
        if len(found.indexes) > 2:
            found = replace(found, order="year_first")
        elif not pa.types.is_timestamp(found.column(columns).type):
            found = replace(found, order=order or declared_order(labels) or self._order(found, columns))
        self._require_times(found, columns)
        return found

    def _parts(self, named: int | None, samples: dict[int, list[str]]) -> tuple[int, ...]:
        """Return the columns of year, month, day and so on, or () if they are absent or a column has whole dates."""
        indexes = [self._table.index_of(names) for names in _PART_NAMES]
        parts = tuple(index for index in takewhile(samples.__contains__, indexes) if index is not None)
        if len(parts) < 4 or named not in (None, *parts) or self._table.typed_times:
            return ()
        whole = self._table.index_of(_NAMES)
        has_dates = any(time_index(row) is not None for row in _first_rows(samples))
        if has_dates or whole not in (None, *parts):
            return ()
        return parts[:4] if any(map(dates.is_clock, samples[parts[3]])) else parts

    def _choose(self, named: int | None, samples: dict[int, list[str]]) -> int:
        table = self._table
        typed = table.typed_times
        if named is None:
            named = table.index_of((*_NAMES, *(typed if len(typed) == 1 else ())))
        if named is None and typed:
            raise PvwatchError(f'{short_repr(typed)} all hold times; name the right one: columns = {{ time = "..." }}')
        detected = next((index for index in map(time_index, _first_rows(samples)) if index is not None), 0)
        return detected if named is None else named

    def _completed(self, index: int, samples: dict[int, list[str]]) -> tuple[int, ...]:
        """Return the column, with another that completes it if it has only dates or only times of day."""
        nearest = sorted(samples, key=lambda other: (abs(other - index), -other))[1:]
        if _are_clocks(samples[index]):
            return next(((other, index) for other in nearest if _are_dates(samples[other])), (index,))
        if not _are_dates(samples[index]):
            return (index,)
        # With one row for each day, a time of day further along the row is that of something else, such as the peak.
        is_daily = len(set(samples[index])) == len(samples[index]) > 2
        hour = None if is_daily else self._table.index_of(_PART_NAMES[3])
        for other in nearest:
            if _are_clocks(samples[other]) and (abs(other - index) == 1 or not is_daily):
                return index, other
        if hour in nearest and _mostly(samples[hour], lambda cell: dates.is_time(f"2000-01-01 {cell}")):
            return index, hour
        for other in () if is_daily else nearest:
            if len(set(samples[other])) > len(set(samples[index])) and _are_full_times(samples[other]):
                return (other,)
            is_count = len(set(samples[index][:_SHORTEST_DAY_H])) == 1 and _counts_intervals(samples[other])
            if is_count and other not in id_like_columns(self._table):
                raise PvwatchError(
                    f"column {self._table.names[index]!r} has only dates, and {self._table.names[other]!r} seems to "
                    "number the intervals of each day: export the time of day, or name a column of hours `Hour`"
                )
        return (index,)

    def _order(self, found: TimeColumn, first: Mapping[int, pa.Array]) -> DateOrder | None:
        if all(re.match(r"\d{4}", cell) for cell in _sample(found.column(first))):
            return None
        chunks = self._table.chunks_by_index(list(found.indexes))
        try:
            order, is_proven = find_order(map(found.column, chunks))
        except AmbiguousDatesError:
            if not self._fallback_order:
                raise
            return self._fallback_order
        self.proven_order = order if is_proven else self.proven_order
        return order

    def _require_times(self, found: TimeColumn, columns: Mapping[int, pa.Array]) -> None:
        if not np.any(found.timestamps(columns).seconds >= times.EARLIEST_S):
            raise NoReadingsError(
                f"column {self._table.names[found.indexes[0]]!r} holds no ISO 8601 or epoch times, nor dates: it "
                f"starts with {short_repr(''.join(_sample(found.column(columns))[:1]))}. If another column does, "
                'name it: columns = { time = "..." }'
            )


def _declared_offset_s(labels: list[str]) -> int | None:
    """Return the UTC offset in seconds that a header such as `time_utc` or `Date Time, GMT-07:00` states, or None."""
    for label in labels:
        if found := re.search(r"(?<![a-z])(?:utc|gmt) ?(?:([+-])(\d\d?):?(\d\d)?)?[)\] ]*$", label.lower()):
            return int(f"{found[1] or ''}{int(found[2] or 0) * 3600 + int(found[3] or 0) * 60}")
    return None


def _sample(column: pa.Array) -> list[str]:
    if pa.types.is_binary(column.type):
        return []
    return [cell for cell in as_text(column.slice(0, 20 * _SAMPLE_ROWS)).to_pylist() if cell][:_SAMPLE_ROWS]


def _first_rows(samples: dict[int, list[str]]) -> Iterator[tuple[str, ...]]:
    return zip(*(sample + [""] * (3 - len(sample[:3])) for sample in samples.values()), strict=False)


def _mostly(cells: list[str], is_so: Callable[[str], bool]) -> bool:
    return 2 * sum(map(is_so, cells)) > len(cells)


def _are_clocks(cells: list[str]) -> bool:
    return _mostly(cells, dates.is_clock)


def _are_dates(cells: list[str]) -> bool:
    return _mostly(cells, lambda cell: dates.is_bare_date(re.sub(r"[ T]0?0:00(:00(\.0+)?)?$", "", cell)))


def _are_full_times(cells: list[str]) -> bool:
    return _mostly(cells, lambda cell: ":" in cell and dates.is_time(cell))


def _counts_intervals(cells: list[str]) -> bool:
    return any(cells[:_SHORTEST_DAY_H] == [str(first + n) for n in range(_SHORTEST_DAY_H)] for first in (0, 1))
