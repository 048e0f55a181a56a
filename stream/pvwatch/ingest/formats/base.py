"""The `Table` interface that every file format implements, and helpers for reading text files."""

import csv
import gzip
import io
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np
import pyarrow as pa

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import WESTERN_FALLBACK, loosely
from pvwatch.plant.devices import Decimal
from pvwatch.timeseries.readings import Reject

BLOCK_CHARS = 4 << 20


class NoReadingsError(PvwatchError):
    """The file or sheet holds no readings."""


@dataclass(frozen=True)
class Chunk:
    columns: list[pa.Array]
    share_read: float
    rejects: list[Reject] = field(default_factory=list)  # Input that could not be parsed into a row.
    summaries: Sequence[str] = ()  # The text of the rows that were left out as totals or footnotes.

    def without(self, summaries: Mapping[int, str]) -> "Chunk":
        """Return the chunk without the summary rows at these positions."""
        if not summaries:
            return self
        is_kept = np.ones(len(self.columns[0]), dtype=bool)
        is_kept[list(summaries)] = False
        columns = [column.filter(is_kept) for column in self.columns]
        return replace(self, columns=columns, summaries=[*summaries.values(), *self.summaries])


class Table(ABC):
    names: list[str]
    labels: Sequence[Sequence[str]] = ()  # For each column, its cell in every header line.
    typed_times: Sequence[str] = ()  # The columns that the file itself declares to be timestamps.
    pivoted_indexes: Sequence[int] = ()  # In long format, the columns that were pivoted from rows.
    decimal: Decimal | None = None  # Set if the file format fixes the decimal mark.
    declared_decimal: Decimal | None = None
    remarks: Sequence[str] = ()  # What the user should know about parts of the file that are not in the table.
    delimiter = ""
    sheet = ""
    sheets_alike: Sequence[str] = ()  # The titles of the workbook's sheets that have the same columns.
    is_toa5 = False

    @abstractmethod
    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        """Yield the table in chunks that hold the given columns, in that order."""

    def chunks_by_index(self, columns: list[int]) -> Iterator[dict[int, pa.Array]]:
        return (dict(zip(columns, chunk.columns, strict=True)) for chunk in self.chunks(columns))

    def name_in(self, path: Path) -> str:
        return f"{path}, sheet {self.sheet!r}" if self.sheet else str(path)

    def labels_of(self, index: int) -> Sequence[str]:
        return self.labels[index] if self.labels else [self.names[index]]

    def index_of(self, names: Iterable[str]) -> int | None:
        """Return the index of the first of these names that the table has, ignoring case and spacing, or None."""
        own = list(map(loosely, self.names))
        return next((own.index(loosely(name)) for name in names if loosely(name) in own), None)


@contextmanager
def errors_prefixed_with(name: object) -> Iterator[None]:
    try:
        yield
    except PvwatchError as error:
        error.args = (f"{name}: {error}",)
        raise
    except (OSError, EOFError, UnicodeError, zlib.error, csv.Error, pa.ArrowException) as error:
        raise PvwatchError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def open_content(path: Path) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """Yield the content, decompressed if it is gzipped, and the underlying file."""
    with path.open("rb") as file:
        yield (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file), file  # type: ignore[misc]


def as_lines(content: BinaryIO, encoding: str) -> TextIO:
    return io.TextIOWrapper(content, encoding, WESTERN_FALLBACK)


def text_blocks(path: Path, encoding: str, skipped_lines: int = 0) -> Iterator[tuple[str, float]]:
    """Yield blocks of whole lines, a few megabytes each, with the fraction of the file read so far."""
    size = path.stat().st_size
    with open_content(path) as (content, file):
        text = as_lines(content, encoding)
        for _ in range(skipped_lines):
            text.readline()
        while block := text.read(BLOCK_CHARS):
            rest = text.readline(8 << 20)
            if len(rest) == 8 << 20:
                raise PvwatchError("it has a line of over 8 MB")
            yield block + rest, file.tell() / size
