"""Read the sheets of an xlsx workbook as tables."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.base import Chunk, NoReadingsError, Table
from pvwatch.ingest.formats.header_rows import HEAD_ROWS, find_header_rows

_ROWS_PER_CHUNK = 20_000


def sheets_of(path: Path) -> list[Table]:
    """Return a table for each sheet that is not empty."""
    tables: list[Table] = []
    with _opened(path) as book:
        heads = {sheet.title: list(islice(_rows(sheet), HEAD_ROWS)) for sheet in book.worksheets}
    for title, head in heads.items():
        with suppress(NoReadingsError):
            tables.append(_Sheet(path, title, [[_text(cell) for cell in row] for row in head]))
    if not tables:
        raise NoReadingsError("the workbook is empty")
    return tables


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # It warns about styles and extensions that it skips.
    with path.open("rb") as file:
        try:
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                yield book
        except Exception as error:  # openpyxl has no error of its own for a damaged file.
            raise PvwatchError(
                f"it is not a valid xlsx workbook ({error}); if it is a zip archive, unpack it, else save it as CSV"
            ) from None


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
    rows: Iterator[tuple[Any, ...]] = sheet.iter_rows(values_only=True)
    return rows


def _text(cell: object) -> str:
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min  # noqa: DTZ901
    # Spreadsheets store times as fractions of a day, which can fall just short of the intended second.
    if isinstance(cell, timedelta):
        minutes, second = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=2 * (cell.year < 9999))).isoformat(" ", "seconds")
    if isinstance(cell, float):
        return f"{cell!r}0" if f"{cell:.3f}" == repr(cell) else repr(cell)  # 1.234 could be read as 1234.
    return "" if cell is None else " ".join(str(cell).split())


class _Sheet(Table):
    def __init__(self, path: Path, title: str, head: list[list[str]]) -> None:
        header = find_header_rows(head)
        self._path, self._first_row, self.sheet = path, header.first_row, title
        self.names, self.labels, self.is_toa5 = header.names, header.labels, header.is_toa5

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        with _opened(self._path) as book:
            sheet, done = book[self.sheet], 0
            size, rows = sheet.max_row or 1 << 20, islice(_rows(sheet), self._first_row, None)
            while part := [
                [_text(row[index]) if index < len(row) else "" for index in columns]
                for row in islice(rows, _ROWS_PER_CHUNK)
            ]:
                done += len(part)
                yield Chunk([pa.array(column, pa.string()) for column in zip(*part, strict=True)], min(done / size, 1))
