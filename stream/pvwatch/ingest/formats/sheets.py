"""Make tables of sheets, which are grids of text that are read whole."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice, zip_longest
from pathlib import Path

import pyarrow as pa

from pvwatch.ingest.formats.base import Chunk, NoReadingsError, Table
from pvwatch.ingest.formats.header_rows import HEAD_ROWS, find_header_rows

Rows = Iterable[Sequence[str]]
SheetReader = Callable[[Path, str], Iterator[tuple[str, Rows]]]  # From a path and an encoding to titles and rows.
_ROWS_PER_CHUNK = 20_000


def sheets_of(path: Path, encoding: str, read: SheetReader) -> list[Table]:
    """Return a table for each sheet that is not empty."""
    modified_ns, tables = path.stat().st_mtime_ns, list[Table]()
    for position, (title, _) in enumerate(_grids(path, encoding, read, modified_ns)):
        with suppress(NoReadingsError):
            tables.append(_Sheet(title, lambda at=position: _grids(path, encoding, read, modified_ns)[at][1]))
    if not tables:
        raise NoReadingsError("it has no table with any content")
    titles = defaultdict[tuple[str, ...], list[str]](list)
    for table in tables:
        titles[tuple(table.names)].append(table.sheet)
        table.sheets_alike = titles[tuple(table.names)]
    return tables


@lru_cache(maxsize=1)
def _grids(path: Path, encoding: str, read: SheetReader, modified_ns: int) -> list[tuple[str, list[list[pa.Array]]]]:
    """Return each sheet's title and chunks of columns. A table is read several times, so the latest file is kept."""
    return [(title, list(_in_chunks(iter(rows)))) for title, rows in read(path, encoding)]


def _in_chunks(rows: Iterator[Sequence[str]]) -> Iterator[list[pa.Array]]:
    while part := [row or [""] for row in islice(rows, _ROWS_PER_CHUNK)]:
        yield [pa.array(column, pa.string()) for column in zip_longest(*part, fillvalue="")]


class _Sheet(Table):
    def __init__(self, title: str, grid: Callable[..., list[list[pa.Array]]]) -> None:
        head = (column[:HEAD_ROWS].to_pylist() for chunk in grid()[:1] for column in chunk)
        self._header, self._grid, self.sheet = find_header_rows(list(zip(*head, strict=True))), grid, title
        self.names, self.labels, self.is_toa5 = self._header.names, self._header.labels, self._header.is_toa5

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        grid, summaries = self._grid(), self._header.summaries
        for done, stored in enumerate(grid):
            stored = [column[0 if done else self._header.first_row :] for column in stored]
            stored += [pa.repeat("", len(stored[0]))] * (len(self.names) - len(stored))
            may_have = summaries and summaries.may_be_among(stored[summaries.time_index])
            found = summaries.find(stored) if summaries and may_have else {}
            yield Chunk([stored[index] for index in columns], (done + 1) / len(grid)).without(found)
