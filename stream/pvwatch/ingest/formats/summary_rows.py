"""Find the rows of a table that are no readings: totals, means and extremes, and footnotes."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.columns import Bools
from pvwatch.ingest.parsing import cells
from pvwatch.ingest.parsing.dates import is_time
from pvwatch.ingest.vocabulary import words

_LETTER = r"[^\x00-\x40\x5b-\x60]"  # Python and Arrow agree on this class, and not on \w.
_NO_LETTER = r"[\x00-\x40\x5b-\x60]"
_STARTS_AS_A_NUMBER = re.compile(r"[+-]?[.,]?\d")
_MOST_ROWS_AT_AN_END = 50
_FEWEST_ADDENDS = 3
_ROUNDING = 0.002  # A total is of the values before they were rounded for the export.


def _label_pattern(*keys: str) -> str:
    """Return a pattern that finds any of these lists' labels as a word of a text in lower case."""
    labels = "|".join(label.replace("*", f"{_LETTER}*") for key in keys for label in words("summaries", key))
    return f"(?:^|{_NO_LETTER})(?:{labels})(?:$|{_NO_LETTER})"


_LABEL = re.compile(_label_pattern("totals", "statistics"))


def is_total(name: str) -> bool:
    return bool(re.search(_label_pattern("totals"), name.lower()))


def is_labelled(cell: str) -> bool:
    return bool(_LABEL.search(cell[:100].lower()))


def is_summary_of_values(row: Sequence[str]) -> bool:
    """Return whether the row is a label such as `Total` and numbers, unlike a line of names that starts so."""
    label, *rest = [cell for cell in row if cell] or [""]
    return is_labelled(label) and 2 * sum(bool(_STARTS_AS_A_NUMBER.match(cell)) for cell in rest) > len(rest)


def as_shown(row: Iterable[str]) -> str:
    return " ".join(filter(None, row))


class SummaryRows:
    """A row with a label is a summary anywhere. At the table's ends, so are notes, and sums under any other name."""

    def __init__(self, time_index: int, header_cells: Iterable[str]) -> None:
        self.time_index, self._header_cells = time_index, set(header_cells)

    def may_be_among(self, times: pa.Array) -> bool:
        """Return False if the time column alone shows that `find` would find nothing, which is much quicker."""
        if not len(times):
            return False
        if not (self._is_timed(times[0].as_py()) and self._is_timed(times[-1].as_py())):
            return True
        is_letter = np.frombuffer(times.buffers()[2], np.uint8) >= ord("A")
        if pc.min(pc.binary_length(times)).as_py() and not (is_letter[1:] & is_letter[:-1]).any():
            return False
        return bool(self._suspects(cells.as_text(times)).any())

    def find(self, columns: Sequence[pa.Array]) -> dict[int, str]:
        """Return the position and the text of each summary row. `columns` are all of the table's."""
        columns = [cells.as_text(column) for column in columns]
        times = columns[self.time_index]
        is_filled = np.any([cells.as_mask(pc.not_equal(column, "")) for column in columns], axis=0)

        def rows_at(positions: list[int]) -> Iterable[tuple[int, tuple[str, ...]]]:
            taken = (column.take(pa.array(positions, pa.int64())).to_pylist() for column in columns)
            return zip(positions, zip(*taken, strict=True), strict=True)

        suspects = np.flatnonzero(self._suspects(times) & is_filled).tolist()
        found = {position: as_shown(row) for position, row in rows_at(suspects) if self.is_summary(row, False)}
        filled = np.flatnonzero(is_filled).tolist()
        top, bottom = (
            list(islice(takewhile(lambda at: not self._is_timed(times[at].as_py()), end), _MOST_ROWS_AT_AN_END))
            for end in (filled, reversed(filled))
        )
        if len(top) < min(len(filled), _MOST_ROWS_AT_AN_END):
            is_reading = is_filled.copy()
            is_reading[[*top, *bottom, *found]] = False
            for position, row in rows_at([*top, *reversed(bottom)]):
                is_below_total = position in bottom and any(above in found for above in bottom if above < position)
                if is_below_total or self.is_summary(row, True) or _adds_up(row, columns, is_reading):
                    found[position] = as_shown(row)
        return found

    def is_summary(self, row: Sequence[str], is_at_an_end: bool) -> bool:
        time, first = "".join(row[self.time_index : self.time_index + 1]), next(filter(None, row), "")
        if not first or self._is_timed(time) or time in self._header_cells:
            return False
        if is_labelled(time) or is_labelled(first):
            return True
        has_values = any(_STARTS_AS_A_NUMBER.match(cell) and not is_time(cell) for cell in row)
        return (
            is_at_an_end
            and not first[0].isdigit()
            and (not has_values or first.endswith(":") or first[:2] in ("# ", "* "))
        )

    def is_reading(self, row: Sequence[str]) -> bool:
        return any(map(self._is_timed, row[self.time_index : self.time_index + 1]))

    def _is_timed(self, time: str) -> bool:
        """Return whether the cell is a time, or a damaged one."""
        return (time.lstrip()[:1].isdigit() and not is_labelled(time)) or is_time(time)

    def _suspects(self, times: pa.Array) -> Bools:
        return cells.as_mask(pc.match_substring_regex(pc.utf8_lower(times), f"^$|{_LABEL.pattern}"))


def _adds_up(row: Sequence[str], columns: Sequence[pa.Array], is_reading: Bools) -> bool:
    """Return whether one of the row's numbers is the sum of its column, with either decimal mark."""
    for cell, column in zip(row, columns, strict=True):
        for decimal in ("point", "comma") if _STARTS_AS_A_NUMBER.match(cell) else ():
            values = cells.to_numbers(column.filter(is_reading), decimal)[0]
            addends, stated = values[np.isfinite(values) & (values > 0)], cells.to_numbers(pa.array([cell]), decimal)[0]
            if len(addends) >= _FEWEST_ADDENDS and abs(stated[0] - addends.sum()) <= _ROUNDING * addends.sum():
                return True
    return False
