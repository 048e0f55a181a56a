"""Find the header among a table's first rows, below any title lines and above the readings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from pvwatch.ingest.formats.base import NoReadingsError
from pvwatch.ingest.parsing.dates import is_clock, is_time
from pvwatch.plant.quantities import UNITS, plain_unit

Row = Sequence[str]
HEAD_ROWS = 300
_TIMES_IN_TITLES = 3
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*+([eE][+-]?\d+)?")
_TELLING = re.compile(r"time|date|power|yield|energy|total|temp|irr|poa|wind|p_?[ad]c", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]+)[)\]]\s*")


@dataclass(frozen=True)
class Heading:
    names: list[str]
    labels: list[list[str]]
    first_row: int  # The index of the first data row.
    is_toa5: bool


def split_unit(name: str) -> tuple[str, str | None]:
    """Return the name and the unit of a header such as `Power (kW)`. The unit is None if there is none."""
    parts = _BRACKETED.fullmatch(name)
    return (parts[1], plain_unit(parts[2])) if parts and plain_unit(parts[2]) in UNITS else (name, None)


def width_of(row: Row) -> int:
    """Return the number of cells in the row, not counting trailing empty ones."""
    return next((place + 1 for place in reversed(range(len(row))) if row[place]), 0)


def time_place(row: Row) -> int | None:
    """Return the index of the row's timestamp, or None. Bare digits may be a serial number, so they are tried last."""
    spelled = (place for place, cell in enumerate(row[:200]) if len(cell) > 5 and not _NUMBER.fullmatch(cell))
    return next((place for place in chain(spelled, range(len(row[:3]))) if is_time(row[place])), None)


def _has_values(row: Row) -> bool:
    return any(_NUMBER.fullmatch(cell) or is_clock(cell) for cell in row)


def find_heading(rows: Sequence[Row]) -> Heading:
    used = [index for index, row in enumerate(rows) if any(row)]
    if not used:
        raise NoReadingsError("the file is empty")
    first_row = _first_reading(rows, used)
    above = [list(rows[index]) for index in used if index < first_row]
    is_toa5 = above[0][0].upper() == "TOA5" and len(above) > 1
    above = above[is_toa5:]
    # A title line is narrower than the table, or holds a timestamp.
    widths = Counter(width_of(row) for row in rows[first_row:] if any(row))
    least = min(max(map(width_of, above)), max(widths, key=widths.__getitem__, default=1 << 20))
    main = max(reversed(above), key=lambda row: (width_of(row) >= least, *_worth_as_names(row)))
    width = max(width_of(main), least)
    header_rows = [row for row in above if row is main or (1 < width_of(row) <= width and not row[0].endswith(":"))]
    lines = [(row + [""] * width)[:width] for row in header_rows]
    labels = [[cell for cell in column if cell] for column in zip(*lines, strict=True)]
    return Heading(_names((main + [""] * width)[:width], lines), labels, first_row, is_toa5)


def _first_reading(rows: Sequence[Row], used: list[int]) -> int:
    places = {index: time_place(rows[index]) for index in used[1:]}
    counts = Counter(place for place in reversed(places.values()) if place is not None)
    if not counts:
        valued = (index for index in used[1:] if _has_values(rows[index][:1]))
        return next(valued, used[0] + 1)
    column = counts.most_common(1)[0][0]
    timed = [index for index, place in places.items() if place == column]
    # A title line may hold a timestamp too, so the data starts only after the widest line of names.
    worded = [
        index
        for index in used
        if index < timed[: _TIMES_IN_TITLES + 1][-1] and index not in timed and not _has_values(rows[index])
    ]
    widest = max(worded, key=lambda index: len(set(filter(None, rows[index]))), default=0)
    position = used.index(next(index for index in timed if index > widest))
    # Rows right below the header are data even if their timestamps are broken.
    while position > 1 and _has_values(rows[used[position - 1]]) and not _is_worded(rows[used[position - 1]]):
        position -= 1
    return used[position]


def _is_worded(row: Row) -> bool:
    """Return whether most of the row's filled cells, besides the timestamp, are words."""
    filled = [cell for cell in row if cell]
    return 2 * sum(not _NUMBER.fullmatch(cell) for cell in filled) > len(filled) + 1


def _worth_as_names(row: Row) -> tuple[bool, int, int]:
    words = {cell for cell in row if cell and plain_unit(cell) not in UNITS and not _NUMBER.fullmatch(cell)}
    return time_place(row) is None, sum(bool(_TELLING.search(word)) for word in words), len(words)


def _names(main: list[str], lines: list[list[str]]) -> list[str]:
    """Return the column names. A duplicated name is prefixed with the header cell that tells its columns apart."""
    names = [
        name or next((line[place] for line in reversed(lines) if line[place]), "") for place, name in enumerate(main)
    ]
    # A header cell that spans several columns is written only above the first of them.
    spread = [[next(filter(None, line[place::-1]), "") for place in range(len(line))] for line in lines]
    for name, uses in Counter(names).items():
        places = [place for place, other in enumerate(names) if other == name]
        telling = next((line for line in spread if len({line[place] for place in places}) == uses), None)
        if name and uses > 1 and telling:
            for place in places:
                names[place] = f"{telling[place]} {name}".strip()
    return names
