"""Find the header among a table's first rows, below any title lines and above the readings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from pvwatch.ingest import vocabulary
from pvwatch.ingest.formats.base import NoReadingsError
from pvwatch.ingest.formats.summary_rows import SummaryRows, is_summary_of_values
from pvwatch.ingest.parsing.dates import is_clock, is_time
from pvwatch.plant.quantities import UNITS, plain_unit

Row = Sequence[str]
HEAD_ROWS = 300
_TIMES_IN_TITLES = 3
# A header this tall lists devices and their channels, and repeats a channel's name for each of a device's inputs.
_LINES_OF_A_CHANNEL_LIST = 4
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*+([eE][+-]?\d+)?")
_HEADER_WORDS = re.compile("|".join(vocabulary.words("header", "names")), re.IGNORECASE)
_SPELLED_UNITS = vocabulary.meanings("unit_words")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]+)[)\]]\s*")


@dataclass(frozen=True)
class HeaderRows:
    names: list[str]
    labels: list[list[str]]
    first_row: int  # The index of the first data row.
    is_toa5: bool
    summaries: SummaryRows | None  # None if no column is known by which to tell them from readings.


def split_unit(name: str) -> tuple[str, str | None]:
    """Return the name and the unit of a header such as `Power (kW)`. The unit is None if there is none."""
    parts = _BRACKETED.fullmatch(name)
    return (parts[1], plain_unit(parts[2])) if parts and plain_unit(parts[2]) in UNITS else (name, None)


def unit_in(label: str) -> str | None:
    """Return the unit that a header cell such as `Power (kW)`, `[kW]` or `Watt` states, or None."""
    unit = split_unit(label)[1] or _SPELLED_UNITS.get(label.lower().strip("[]()")) or plain_unit(label)
    return unit if unit in UNITS else None


def width_of(row: Row) -> int:
    """Return the number of cells in the row, not counting trailing empty ones."""
    return next((index + 1 for index in reversed(range(len(row))) if row[index]), 0)


def time_index(row: Row) -> int | None:
    """Return the index of the row's timestamp, or None. Bare digits may be a serial number, so they are tried last."""
    spelled = (index for index, cell in enumerate(row[:200]) if len(cell) > 5 and not _NUMBER.fullmatch(cell))
    return next((index for index in chain(spelled, range(len(row[:3]))) if is_time(row[index])), None)


def _has_values(row: Row) -> bool:
    return any(_NUMBER.fullmatch(cell) or is_clock(cell) for cell in row)


def find_header_rows(rows: Sequence[Row]) -> HeaderRows:
    used = [line_no for line_no, row in enumerate(rows) if any(row)]
    if not used:
        raise NoReadingsError("the file is empty")
    first_row, column = _first_reading(rows, used)
    for line_no in reversed([line_no for line_no in used[1:] if line_no < first_row]):
        if not is_summary_of_values(rows[line_no]):
            break
        first_row = line_no
    above = [list(rows[line_no]) for line_no in used if line_no < first_row]
    is_toa5 = above[0][0].upper() == "TOA5" and len(above) > 1
    above = above[is_toa5:]
    # A title line is narrower than the table, or holds a timestamp.
    widths = Counter(width_of(row) for row in rows[first_row:] if any(row))
    least = min(max(map(width_of, above)), max(widths, key=widths.__getitem__, default=1 << 20))
    main = max(reversed(above), key=lambda row: (width_of(row) >= least, *_header_score(row)))
    width = max(width_of(main), least)
    header_rows = [row for row in above if row is main or (1 < width_of(row) <= width and not row[0].endswith(":"))]
    lines = [(row + [""] * width)[:width] for row in header_rows]
    labels = [[cell for cell in column if cell] for column in zip(*lines, strict=True)]
    summaries = SummaryRows(column, labels[column]) if column is not None and column < width else None
    return HeaderRows(_names((main + [""] * width)[:width], lines), labels, first_row, is_toa5, summaries)


def _first_reading(rows: Sequence[Row], used: list[int]) -> tuple[int, int | None]:
    """Return the first row of data, and the column of its time if that is known."""
    indexes = {line_no: time_index(rows[line_no]) for line_no in used[1:]}
    counts = Counter(index for index in reversed(indexes.values()) if index is not None)
    if not counts:
        valued = (line_no for line_no in used[1:] if _has_values(rows[line_no][:1]))
        return next(((line_no, 0) for line_no in valued), (used[0] + 1, None))
    column = counts.most_common(1)[0][0]
    timed = [line_no for line_no, index in indexes.items() if index == column]
    # A title line may hold a timestamp too, so the data starts only after the widest line of names.
    worded = [
        line_no
        for line_no in used
        if line_no < timed[: _TIMES_IN_TITLES + 1][-1] and line_no not in timed and not _has_values(rows[line_no])
    ]
    widest = max(worded, key=lambda line_no: len(set(filter(None, rows[line_no]))), default=0)
    position = used.index(next(line_no for line_no in timed if line_no > widest))
    # Rows right below the header are data even if their timestamps are broken.
    while position > 1 and _has_values(rows[used[position - 1]]) and not _is_mostly_words(rows[used[position - 1]]):
        position -= 1
    return used[position], column


def _is_mostly_words(row: Row) -> bool:
    """Return whether most of the row's filled cells, besides the timestamp, are words."""
    filled = [cell for cell in row if cell]
    return 2 * sum(not _NUMBER.fullmatch(cell) for cell in filled) > len(filled) + 1


def _header_score(row: Row) -> tuple[bool, int, int]:
    words = {cell for cell in row if cell and not unit_in(split_unit(cell)[0] or cell) and not _NUMBER.fullmatch(cell)}
    return time_index(row) is None, sum(bool(_HEADER_WORDS.search(word)) for word in words), len(words)


def _names(main: list[str], lines: list[list[str]]) -> list[str]:
    """Return the column names. A duplicated name is prefixed with the header cell that tells its columns apart."""
    names = [
        name or next((line[index] for line in reversed(lines) if line[index]), "") for index, name in enumerate(main)
    ]
    # A header cell that spans several columns is written only above the first of them.
    spread = [[next(filter(None, line[index::-1]), "") for index in range(len(line))] for line in lines]
    for name, uses in Counter(names).items():
        indexes = [index for index, other in enumerate(names) if other == name]
        distinguishing = max(spread, key=lambda line: len({line[index] for index in indexes}))
        groups = [distinguishing[index] for index in indexes]
        if not name or uses == 1 or (len(set(groups)) < uses and len(lines) < _LINES_OF_A_CHANNEL_LIST):
            continue
        for position, (index, group) in enumerate(zip(indexes, groups, strict=True)):
            own = name if groups.count(group) == 1 else _numbered(name, groups[: position + 1].count(group))
            names[index] = f"{group} {own}".strip() if len(set(groups)) > 1 else own
    return names


def _numbered(name: str, number: int) -> str:
    parts = _BRACKETED.fullmatch(name)
    bare = parts[1] if parts else name
    return f"{bare} [{number}]{name[len(bare) :]}"
