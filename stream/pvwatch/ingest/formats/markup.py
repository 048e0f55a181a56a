"""Read the tables of HTML or of Excel's XML of 2003, which portals often hand out under the name of an xls file."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.base import as_lines, open_content
from pvwatch.ingest.formats.header_rows import HEAD_ROWS, time_index
from pvwatch.ingest.formats.sheets import Rows

MOST_CHARS = 50_000_000
_MOST_CELLS = 10_000_000
_MOST_COLUMNS = 5000


def holds_markup(head: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!doctype|!--|html|head|meta|body|div|style|table|workbook)", head, re.IGNORECASE))


def markup_sheets(path: Path, encoding: str) -> Iterator[tuple[str, Rows]]:
    with open_content(path) as (content, _):
        text = as_lines(content, encoding).read(MOST_CHARS + 1)
    if len(text) > MOST_CHARS:
        raise PvwatchError(f"it is HTML or XML of over {MOST_CHARS // 10**6} MB: save it as CSV")
    parser = _TableParser()
    parser.feed(text)
    above: list[list[str]] = []
    for title, cells in parser.tables:
        rows = [[" ".join("".join(cell).split()) for cell in row] for row in cells]
        # A page may keep its title or its header in a table of its own.
        if title or any(time_index(row) is not None for row in rows[:HEAD_ROWS]):
            yield title, above + rows
            above = []
        else:
            above += rows
    if above and len(parser.tables) == 1:
        yield "", above


class _TableParser(HTMLParser):
    """Collects each table's rows. A cell is a list of pieces of text, and a merged cell is followed by empty ones."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[tuple[str, list[list[list[str]]]]] = []
        self._title, self._cell_count = "", 0
        self._cell: list[str] | None = None
        self._covered_until: dict[int, int] = {}  # For a column, the last row that a cell from above reaches.

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {name.removeprefix("ss:"): value or "" for name, value in attrs}
        if tag == "worksheet":
            self._title = given.get("name", "")
        elif tag == "table":
            self.tables.append((self._title, []))
            self._cell, self._covered_until = None, {}
        elif tag in ("tr", "row") and self.tables:
            self.tables[-1][1].append([])
        elif tag in ("td", "th", "cell") and self.tables:
            self._add_cell(self.tables[-1][1], given)
        elif tag == "br":
            self.handle_data(" ")
        elif tag in ("script", "style", "comment"):
            self._cell = None

    def _add_cell(self, rows: list[list[list[str]]], given: dict[str, str]) -> None:
        def number(name: str) -> int:
            return int(text) if (text := given.get(name, "")[:9]).isdecimal() else 0

        if not rows:
            rows.append([])
        row, first = rows[-1], max(len(rows[-1]), number("index") - 1)
        while self._covered_until.get(first, 0) >= len(rows):
            first += 1
        stop = first + max(number("colspan"), number("mergeacross") + 1)
        self._cell_count += stop - len(row)
        if stop > _MOST_COLUMNS or self._cell_count > _MOST_CELLS:
            raise PvwatchError(f"its tables have over {_MOST_COLUMNS:,} columns or {_MOST_CELLS:,} cells")
        row += [[] for _ in range(stop - len(row))]
        self._cell = row[first]
        if below := max(number("rowspan") - 1, number("mergedown")):
            self._covered_until |= dict.fromkeys(range(first, stop), len(rows) + below)

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._cell.append(data)
