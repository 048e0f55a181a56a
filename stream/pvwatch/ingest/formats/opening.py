"""Open files and folders as tables. A file's format is detected from its content."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Protocol, TypeVar

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import WESTERN_FALLBACK, choose_encoding
from pvwatch.ingest.formats.base import NoReadingsError, Table, naming_errors, open_content
from pvwatch.ingest.formats.csv_file import CsvTable
from pvwatch.ingest.formats.long_form import widened
from pvwatch.ingest.formats.message_file import MessageTable, holds_messages
from pvwatch.ingest.formats.parquet_file import ParquetTable
from pvwatch.ingest.formats.workbook import sheets_of
from pvwatch.ingest.messages.forms import Forms
from pvwatch.ingest.parsing.date_order import AmbiguousDatesError
from pvwatch.plant.devices import DateOrder

_SUFFIXES = {
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".parquet",
    ".pq",
    ".xlsx",
    ".xlsm",
    ".json",
    ".jsonl",
    ".ndjson",
    ".lp",
    ".gz",
}
_HEAD_BYTES = 1 << 16


@dataclass(frozen=True)
class Expected:
    """What is known about the files before they are opened."""

    forms: Forms
    names: Collection[str] = ()  # Column names and device ids.
    encoding: str | None = None


class Reader(Protocol):
    proven_order: DateOrder | None


R = TypeVar("R", bound=Reader)


def open_each(
    paths: Sequence[Path], expected: Expected, reader: Callable[[Path, Table, DateOrder | None], R]
) -> tuple[list[R], list[str]]:
    """Return a reader for each table, and the reason for each file or sheet that was skipped.

    A table without readings is skipped only if its workbook or folder has others. A table with ambiguous dates takes
    the date order that other tables with the same columns prove.
    """
    skipped: list[str] = []
    readers: dict[int, R] = {}
    proven: dict[tuple[str, ...], set[DateOrder | None]] = defaultdict(set)
    undecided: list[tuple[int, Path, Table]] = []
    places = count()
    for given in paths:
        refusals: list[str] = []
        before = len(readers) + len(undecided)
        for path in _files_in(given, skipped) if given.is_dir() else [given]:
            with _noting(refusals):
                for place, table in zip(places, _open_tables(path, expected), strict=False):
                    with _noting(refusals):
                        try:
                            readers[place] = reader(path, table, None)
                            proven[tuple(table.names)].add(readers[place].proven_order)
                        except AmbiguousDatesError:
                            undecided.append((place, path, table))
        if len(readers) + len(undecided) == before:
            raise NoReadingsError("\n".join(refusals[:5]))
        skipped += refusals
    for place, path, table in undecided:
        orders = proven[tuple(table.names)] - {None}
        readers[place] = reader(path, table, next(iter(orders)) if len(orders) == 1 else None)
    return [readers[place] for place in sorted(readers)], skipped


@contextmanager
def _noting(refusals: list[str]) -> Iterator[None]:
    try:
        yield
    except NoReadingsError as error:
        refusals.append(str(error))


def _files_in(folder: Path, skipped: list[str]) -> list[Path]:
    """Return the folder's data files at any depth, sorted. Other files, unless hidden, are noted in `skipped`."""
    found = []
    for path in sorted(folder.rglob("*")):
        if path.is_dir() or any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts):
            continue
        if path.suffix.lower() in _SUFFIXES:
            found.append(path)
        else:
            skipped.append(f"{path}: its extension is not that of a data file, such as .csv")
    if not found:
        raise PvwatchError(f"{folder} holds no data file")
    return found


def _open_tables(path: Path, expected: Expected) -> list[Table]:
    """Return the file as one table, or a workbook as a table for each sheet."""
    with naming_errors(path):
        return [widened(table, expected.names) for table in _tables(path, expected)]


def _tables(path: Path, expected: Expected) -> Iterator[Table]:
    if path.exists() and not path.is_file():
        raise PvwatchError("it is read more than once, so it must be a file and not a pipe")
    with open_content(path) as (content, _):
        head = content.read(_HEAD_BYTES)
    if head.startswith(b"PK\x03\x04"):
        yield from sheets_of(path)
    elif head.startswith(b"PAR1"):
        yield ParquetTable(path)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        raise PvwatchError("this is an old (.xls) or encrypted workbook; save it as xlsx or CSV")
    else:
        encoding = expected.encoding or choose_encoding(head, expected.names)
        text = head.decode(encoding, WESTERN_FALLBACK)
        yield MessageTable(path, encoding, text, expected.forms) if holds_messages(text) else CsvTable(path, encoding)
