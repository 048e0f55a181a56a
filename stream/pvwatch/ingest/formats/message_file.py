"""Read a file of messages as a table: JSON lines, a single JSON document, or Influx line protocol."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.base import Chunk, NoReadingsError, Table, as_lines, open_content, text_blocks
from pvwatch.ingest.messages.line_protocol import starts_with_timed_points, with_whole_points
from pvwatch.ingest.messages.nested import Measured
from pvwatch.ingest.messages.parser import MessageParser, Row
from pvwatch.plant.intake import Limits
from pvwatch.timeseries.readings import Reject

_MOST_FIELDS = 5000
_LIMITS = Limits(message_bytes=64 << 20, message_readings=10_000_000)


def holds_messages(head: str) -> bool:
    if re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', head):
        return True
    return starts_with_timed_points(head)


class MessageTable(Table):
    decimal = "point"

    def __init__(self, path: Path, encoding: str, head: str, parser: MessageParser) -> None:
        self._path, self._encoding, self._parser = path, encoding, replace(parser, known_fields=None, limits=_LIMITS)
        self._is_one_document = not re.match(r"\s*(\{.*\},?[ \t]*[\r\n]|[^\s\[{])", head)
        # Scan the whole file, because a field may first appear on the last line.
        fields: dict[str, None] = {}
        self._units: dict[str, str] = {}
        cause = ""
        for rows, rejects, _ in self._rows():
            cause = cause or "".join(f": {reject.detail}" for reject in rejects[:1])
            for names in dict.fromkeys(map(tuple, rows)):
                fields |= dict.fromkeys(names)
            units = ((name, cell.unit) for row in rows for name, cell in row.items() if type(cell) is Measured)
            self._units = dict(reversed(list(units))) | self._units
            if len(fields) > _MOST_FIELDS:
                raise PvwatchError(f"it has over {_MOST_FIELDS:,} different fields")
        if not fields:
            raise NoReadingsError(f"it holds no reading{cause}")
        self._fields, self.names = list(fields), [_text(name).strip() for name in fields]
        self.labels = [
            [own, *filter(None, [_text(self._units.get(name))])] for name, own in zip(fields, self.names, strict=True)
        ]

    def _blocks(self) -> Iterator[tuple[str, float]]:
        if self._is_one_document:
            with open_content(self._path) as (content, _):
                whole = as_lines(content, self._encoding).read(_LIMITS.message_bytes + 1)
            if len(whole) <= _LIMITS.message_bytes:
                return iter([(_as_lines(whole), 1.0)])
        return with_whole_points(text_blocks(self._path, self._encoding))

    def _rows(self) -> Iterator[tuple[list[Row], list[Reject], float]]:
        for block, share_read in self._blocks():
            rejects: list[Reject] = []
            yield self._parser.rows_of(block.encode(), rejects) if block.strip() else [], rejects, share_read

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        for rows, rejects, share_read in self._rows():
            cells = [self._column(rows, self._fields[index]) for index in columns]
            yield Chunk([pa.array(column, pa.string()) for column in cells], share_read, rejects)

    def _column(self, rows: list[Row], name: str) -> list[str]:
        return [_text(row.get(name), self._units.get(name)) for row in rows]


def _as_lines(text: str) -> str:
    """Return indented documents that follow each other, as a script appends a device's answers, each on one line."""
    documents = re.split(r"(?<=\n\})\s*(?=\{)", text)
    return "\n".join(one.replace("\n", " ") for one in documents) if len(documents) > 1 else text


def _text(value: Any, usual_unit: str | None = None) -> str:
    if isinstance(value, Measured):
        number = _text(value.value)
        return f"{number} {_text(value.unit)}" if number and value.unit != usual_unit else number
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    return "" if value is None else f"a {type(value).__name__}" if isinstance(value, list | dict) else repr(value)
