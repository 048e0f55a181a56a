"""Open files and folders as tables. A file's format is detected from its content."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Protocol, TypeVar

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import WESTERN_FALLBACK, choose_encoding
from pvwatch.ingest.formats import solar_log, workbook
from pvwatch.ingest.formats.base import NoReadingsError, Table, errors_prefixed_with, open_content
from pvwatch.ingest.formats.csv_file import CsvTable
from pvwatch.ingest.formats.long_format import to_wide_format
from pvwatch.ingest.formats.markup import holds_markup, markup_sheets
from pvwatch.ingest.formats.message_file import MessageTable, holds_messages
from pvwatch.ingest.formats.parquet_file import ParquetTable
from pvwatch.ingest.formats.sheets import sheets_of
from pvwatch.ingest.messages.parser import MessageParser
from pvwatch.ingest.parsing.date_order import AmbiguousDatesError
from pvwatch.plant.devices import DateOrder

_TEXT_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".lp", ".js"}
_SUFFIXES = _TEXT_SUFFIXES | {".gz", ".parquet", ".pq", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_HEAD_BYTES = 1 << 16


@dataclass(frozen=True)
class OpenOptions:
    """What is known about the files before they are opened."""

    parser: MessageParser
    names: Collection[str] = ()  # Column names and device ids.
    encoding: str | None = None


class Reader(Protocol):
    proven_order: DateOrder | None


R = TypeVar("R", bound=Reader)


def open_each(
    paths: Sequence[Path], options: OpenOptions, reader: Callable[[Path, Table, DateOrder | None], R]
) -> tuple[list[R], list[str]]:
    """Return a reader for each table, and the reason for each file or sheet that was skipped.

    A table without readings is skipped only if its workbook or folder has others. A table with ambiguous dates takes
    the date order that other tables with the same columns prove.
    """
    skipped: list[str] = []
    readers: dict[int, R] = {}
    proven: dict[tuple[str, ...], set[DateOrder | None]] = defaultdict(set)
    undecided: list[tuple[int, Path, Table]] = []
    positions = count()
    files = [_files_in(given, skipped) if given.is_dir() else [given] for given in paths]
    everything = tuple(chain(*files))
    for own in files:
        reasons: list[str] = []
        before = len(readers) + len(undecided)
        for path in own:
            with _collect_skips(reasons):
                for position, table in zip(positions, _open_tables(path, options, everything), strict=False):
                    with _collect_skips(reasons):
                        try:
                            readers[position] = reader(path, table, None)
                            proven[tuple(table.names)].add(readers[position].proven_order)
                        except AmbiguousDatesError:
                            undecided.append((position, path, table))
        # A Solar-Log keeps its settings in scripts too, so `*.js` names some without readings.
        if len(readers) + len(undecided) == before and own[0].suffix != ".js":
            raise NoReadingsError("\n".join(reasons[:5]))
        skipped += reasons
    if not readers and not undecided:
        raise NoReadingsError("\n".join(skipped[:5]))
    for position, path, table in undecided:
        orders = proven[tuple(table.names)] - {None}
        readers[position] = reader(path, table, next(iter(orders)) if len(orders) == 1 else None)
    return [readers[position] for position in sorted(readers)], skipped


@contextmanager
def _collect_skips(reasons: list[str]) -> Iterator[None]:
    try:
        yield
    except NoReadingsError as error:
        reasons.append(str(error))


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


def _open_tables(path: Path, options: OpenOptions, everything: tuple[Path, ...]) -> list[Table]:
    """Return the file as one table, or a workbook as a table for each sheet."""
    with errors_prefixed_with(path):
        tables = map(solar_log.with_groups_as_rows, _tables(path, options, everything))
        return [to_wide_format(table, options.names) for table in tables]


def _tables(path: Path, options: OpenOptions, everything: tuple[Path, ...]) -> Iterator[Table]:
    if path.exists() and not path.is_file():
        raise PvwatchError("it is read more than once, so it must be a file and not a pipe")
    with open_content(path) as (content, _):
        head = content.read(_HEAD_BYTES)
    if head.startswith(workbook.SIGNATURES):
        yield from sheets_of(path, "", workbook.workbook_sheets)
        return
    if head.startswith(b"PAR1"):
        yield ParquetTable(path)
        return
    encoding = options.encoding or choose_encoding(head, options.names)
    text = head.decode(encoding, WESTERN_FALLBACK)
    if holds_markup(text):
        yield from sheets_of(path, encoding, markup_sheets)
    elif solar_log.is_script(text):
        yield solar_log.ScriptTable(path, encoding, everything)
    elif holds_messages(text):
        yield MessageTable(path, encoding, text, options.parser)
    else:
        yield CsvTable(path, encoding)
