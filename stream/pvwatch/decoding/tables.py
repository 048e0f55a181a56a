"""CSV and Parquet files as streams of Arrow batches, so that memory stays flat."""

import csv
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from pvwatch.decoding.text import sniff_encoding
from pvwatch.errors import PvwatchError

_PARQUET_ROWS = 100_000
_CSV_BLOCK_BYTES = 4 << 20


@dataclass(frozen=True)
class Chunk:
    columns: pa.RecordBatch
    share_read: float
    malformed: list[str] = field(default_factory=list)  # Lines with the wrong number of cells, or an open quote.


class Table(Protocol):
    names: list[str]
    typed_times: list[str]  # The columns that the file itself declares to be timestamps.

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        """The given columns, in that order."""


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except PvwatchError as error:
        raise PvwatchError(f"{path}: {error}") from None
    except UnicodeError:
        raise PvwatchError(f"{path} is not UTF-8 text, nor Parquet; save it as CSV in UTF-8") from None
    except (OSError, EOFError, zlib.error, csv.Error, pa.ArrowException) as error:
        raise PvwatchError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def open_table(path: Path) -> Table:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        raise PvwatchError("this is a spreadsheet or an archive; save it as CSV")
    return _Parquet(path) if magic == b"PAR1" else _Csv(path, is_gzip=magic.startswith(b"\x1f\x8b"))


class _Parquet:
    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self._open = partial(parquet.ParquetFile, path)
        with self._open() as file:
            schema = file.schema_arrow
        self._stored_names: list[str] = schema.names
        self.names = [name.strip() for name in self._stored_names]
        self.typed_times = [column.name.strip() for column in schema if pa.types.is_timestamp(column.type)]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        names, rows_read = [self._stored_names[column] for column in columns], 0
        with self._open() as file:
            for batch in file.iter_batches(_PARQUET_ROWS, columns=names):
                rows_read += batch.num_rows
                yield Chunk(batch.select(names), rows_read / file.metadata.num_rows)


class _Csv:
    def __init__(self, path: Path, is_gzip: bool) -> None:
        self._path, self._is_gzip = path, is_gzip
        with self._open() as (stream, _):
            self._encoding = sniff_encoding(stream.read(4))
            stream.seek(0)
            head = list(islice(io.TextIOWrapper(stream, self._encoding), 100))
        blank = [not line.strip(",;\t \n") for line in head]
        if all(blank):
            raise PvwatchError("the file is empty")
        self._header_lines = blank.index(False) + 1
        header = head[self._header_lines - 1]
        if "\0" in header:
            raise UnicodeError
        self._delimiter = max(",;\t|", key=lambda mark: len(next(csv.reader([header], delimiter=mark))))
        cells = next(csv.reader([header], delimiter=self._delimiter, skipinitialspace=True))
        self.names = [name.strip() for name in cells]
        self.typed_times: list[str] = []

    @contextmanager
    def _open(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """The content, and the file beneath it."""
        with self._path.open("rb") as file:
            yield (gzip.GzipFile(fileobj=file) if self._is_gzip else file), file  # type: ignore[misc]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        from pyarrow import csv as arrow_csv

        malformed: list[str] = []

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            if row.text.strip(self._delimiter + " \t\x1a"):
                malformed.append(row.text)
            return "skip"

        wanted = [str(column) for column in columns]
        size = self._path.stat().st_size
        with self._open() as (stream, file):
            text = io.TextIOWrapper(stream, self._encoding)
            for _ in range(self._header_lines):
                text.readline()
            # Cut at line ends here: Arrow's own streaming reader runs far ahead of its consumer.
            while block := text.read(_CSV_BLOCK_BYTES) + text.readline():
                table = arrow_csv.read_csv(
                    pa.BufferReader(self._without_open_quotes(block, malformed).encode()),
                    arrow_csv.ReadOptions(
                        column_names=[str(column) for column in range(len(self.names))],
                        use_threads=False,
                        block_size=8 * _CSV_BLOCK_BYTES,
                    ),
                    arrow_csv.ParseOptions(delimiter=self._delimiter, invalid_row_handler=set_aside),
                    arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
                )
                batch = pa.RecordBatch.from_arrays([column.combine_chunks() for column in table.columns], wanted)
                yield Chunk(batch, file.tell() / size, malformed.copy())
                malformed.clear()

    def _without_open_quotes(self, block: str, malformed: list[str]) -> str:
        """A quote that is never closed would swallow every row after it."""
        if '"' not in block:
            return block
        mark = f"\\x{ord(self._delimiter):02x}"
        bare = f'([^"{mark}][^{mark}]*)?'
        cell = f'("([^"]|"")*")?{bare}'
        lines = pa.array(block.split("\n"))
        is_closed = pc.match_substring_regex(lines, f"^{cell}({mark}{cell})*$")
        malformed += lines.filter(pc.invert(is_closed)).to_pylist()
        return "\n".join(lines.filter(is_closed).to_pylist()) + "\n"
