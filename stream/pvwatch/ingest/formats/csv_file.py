"""Read delimited text files, as data loggers and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pvwatch.ingest.formats.base import Chunk, NoReadingsError, Table, as_lines, open_content, text_blocks
from pvwatch.ingest.formats.header_rows import HEAD_ROWS, find_header_rows, time_index, width_of
from pvwatch.ingest.formats.summary_rows import as_shown
from pvwatch.timeseries.readings import Reject

_DELIMITERS = ",;\t|"
_LONGEST_LINE = 1 << 20
_MOST_LINES_IN_A_ROW = 8
_FOOTER_CHARS = 5000


class CsvTable(Table):
    def __init__(self, path: Path, encoding: str) -> None:
        self._path, self._encoding = path, encoding
        with open_content(path) as (content, _):
            text = as_lines(content, encoding)
            head = [line.rstrip("\n") for line in islice(iter(lambda: text.readline(_LONGEST_LINE), ""), HEAD_ROWS)]
        if "\0" in "".join(head[:1]):
            raise NoReadingsError("it is neither text, Parquet nor a workbook")
        if declared := re.fullmatch(r'"?sep=([^\w"])"?\W*', "".join(head[:1]), re.IGNORECASE | re.ASCII):
            self.delimiter, head[0] = declared[1], ""
        else:
            self.delimiter = max(_DELIMITERS, key=lambda mark: _delimiter_score(head, mark))
        rows = [_cells(line, self.delimiter) for line in _with_wrapped_cells_joined(head, self.delimiter)]
        header = find_header_rows(rows)
        self.names, self.labels, self.is_toa5 = header.names, header.labels, header.is_toa5
        self._header_lines, self._summaries = header.first_row, header.summaries
        if word := re.search(r"Decimalpoint (comma|dot)", "\n".join(head[: header.first_row])):
            self.declared_decimal = "comma" if word[1] == "comma" else "point"
        # The data rows may all have trailing empty cells that the header lacks.
        padded = Counter(len(row) for row in rows[header.first_row :] if width_of(row) <= len(self.names) <= len(row))
        self._width = max(padded, key=padded.__getitem__, default=len(self.names))

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        # Split into blocks here, because Arrow's streaming reader would buffer far ahead of its consumer.
        for block, share_read in text_blocks(self._path, self._encoding, self._header_lines):
            unclosed: list[str] = []
            block = self._without_open_quotes(block.replace("\0", "") if "\0" in block else block, unclosed)
            wanted = list(dict.fromkeys([*columns, *([self._summaries.time_index] if self._summaries else [])]))
            arrays, bad_rows = self._parse(block, wanted)
            if fixed := {line: fitted for line in bad_rows if (fitted := self._fitted(line))}:
                block = "\n".join(fixed.get(line, line) for line in block.split("\n"))
                arrays, bad_rows = self._parse(block, wanted)
            notes, refused = self._sorted_out(unclosed + bad_rows, block)
            chunk = Chunk([arrays[index] for index in columns], share_read, self._refuse(refused), notes)
            if self._summaries and self._summaries.may_be_among(arrays[self._summaries.time_index]):
                everything, _ = self._parse(block, list(range(self._width)))
                chunk = chunk.without(self._summaries.find(list(everything.values())))
            yield chunk

    def _sorted_out(self, lines: list[str], block: str) -> tuple[list[str], list[str]]:
        """Return those of the lines of a wrong width that are totals or footnotes, and the others."""
        if not lines or not self._summaries:
            return [], lines
        is_reading, last_lines = self._summaries.is_reading, block[-_FOOTER_CHARS:].split("\n")
        footer = set(takewhile(lambda line: not is_reading(_cells(line, self.delimiter)), reversed(last_lines)))
        notes, others = [], []
        for line in lines:
            if self._summaries.is_summary(row := _cells(line, self.delimiter), line in footer):
                notes.append(as_shown(row))
            else:
                others.append(line)
        return notes, others

    def _parse(self, block: str, columns: list[int]) -> tuple[dict[int, pa.Array], list[str]]:
        from pyarrow import csv as arrow_csv

        bad_rows: list[str] = []

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            if row.text.strip(self.delimiter + " \t\x1a"):
                bad_rows.append(row.text)
            return "skip"

        wanted, content = [str(column) for column in columns], (block + "\n").encode()
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(
                column_names=[str(column) for column in range(self._width)],
                use_threads=False,
                block_size=len(content) + 1,
            ),
            arrow_csv.ParseOptions(delimiter=self.delimiter, invalid_row_handler=set_aside),
            arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
        )
        arrays = (one.chunk(0) if one.num_chunks == 1 else one.combine_chunks() for one in table.columns)
        return dict(zip(columns, arrays, strict=True)), bad_rows

    def _fitted(self, line: str) -> str | None:
        """Return the line padded or cut to the table's width, or None unless only trailing empty cells differ."""
        row = _cells(line, self.delimiter)
        if not width_of(row) <= len(self.names) <= len(row):
            return None
        quoted = ('"' + cell.replace('"', '""') + '"' for cell in (row + [""] * self._width)[: self._width])
        return self.delimiter.join(quoted)

    def _refuse(self, lines: list[str]) -> list[Reject]:
        detail = f"a row of {self._path.name} has an unclosed quote, or not the header's {len(self.names)} cells"
        return [Reject("bad_row", detail, "\n".join(lines[:20]), count=len(lines))] if lines else []

    def _without_open_quotes(self, block: str, unclosed: list[str]) -> str:
        """Return the block without lines that leave a quote open. Such a quote would swallow all later rows."""
        if '"' not in block:
            return block
        closed = _closed_line(self.delimiter)
        lines = pa.array(block.split("\n"))
        if pc.all(pc.match_substring_regex(lines, closed)).as_py():
            return block
        lines = pa.array(_with_wrapped_cells_joined(lines.to_pylist(), self.delimiter))
        is_closed = pc.match_substring_regex(lines, closed)
        unclosed += lines.filter(pc.invert(is_closed)).to_pylist()
        return "\n".join(lines.filter(is_closed).to_pylist())


def _closed_line(delimiter: str) -> str:
    mark = f"\\x{ord(delimiter):02x}"
    cell = f'("([^"]|"")*")?([^"{mark}][^{mark}]*)?'
    return f"^{cell}({mark}{cell})*$"


def _with_wrapped_cells_joined(lines: list[str], delimiter: str) -> list[str]:
    """Return the lines with each multi-line row joined onto its first line. Its other lines become empty."""
    closed, lines = _closed_line(delimiter), lines.copy()
    is_open = pc.invert(pc.match_substring_regex(pa.array(lines, pa.string()), closed))
    for first in pc.indices_nonzero(is_open).to_pylist():
        for last in range(first + 1, min(first + _MOST_LINES_IN_A_ROW, len(lines))):
            if not lines[first] or time_index(_cells(lines[last], delimiter)[:1]) is not None:
                break
            row = " ".join(lines[first : last + 1])
            if pc.match_substring_regex(row, closed).as_py():
                lines[first : last + 1] = [row, *[""] * (last - first)]
                break
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A cell too long to be a name or a reading.
        return []
    return [cell.strip().strip("\ufeff\u200b\x1a") for cell in row]


def _delimiter_score(head: list[str], delimiter: str) -> tuple[bool, int]:
    """Return a sort key for a candidate delimiter. The right one puts timestamps in cells of their own."""
    rows = [_cells(line, delimiter) for line in [line for line in head if line.strip(_DELIMITERS + " ")][-40:]]
    timed = [row for row in rows if len(row) > 1 and time_index(row) is not None]
    widths = Counter(len(row) for row in timed or rows if len(row) > 1)
    usual = max(widths, key=widths.__getitem__, default=-1)  # With the right delimiter, the header is as wide.
    return bool(timed), sum(len(row) == usual for row in rows) * 1000 + max(widths, default=0)
