"""Encode Arrow tables as InfluxDB line protocol, a column at a time."""

import re
from itertools import groupby

import pyarrow as pa
import pyarrow.compute as pc

from pvwatch_services.stores.schema import Table

# Line protocol cannot escape a line break, so text fields get an extra layer of escapes.
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r"}
_UNESCAPES = {escaped: character for character, escaped in _ESCAPES.items()}
_ESCAPED = re.compile("|".join(map(re.escape, _UNESCAPES)))
_TAG_ESCAPES = {character: f"\\{character}" for character in ", ="}
_FIELD_ESCAPES = {character: text.replace("\\", "\\\\") for character, text in _ESCAPES.items()} | {'"': '\\"'}


def to_lines(table: Table, rows: pa.Table) -> bytes:
    """Returns a line for each row, with its time in nanoseconds. Null fields are left out."""
    columns = {name: rows[name].combine_chunks().cast(table.schema.field(name).type) for name in rows.column_names}
    pieces: list[str | pa.Array] = [table.name]
    for tag in table.tags:
        pieces += [f",{tag}=", _escaped(columns[tag], _TAG_ESCAPES)]
    fields = [name for name in columns if name in table.fields and columns[name].null_count < len(rows)]
    texts: list[str | pa.Array] = []
    for name in sorted(fields, key=lambda name: columns[name].null_count):
        field = _field_pieces(f",{name}=", columns[name])
        texts += [_joined(field).fill_null("")] if columns[name].null_count else field
    # Drop the comma before each row's first field. With nulls, that field can differ from row to row.
    first = texts[0]
    texts = [first[1:], *texts[1:]] if isinstance(first, str) else [pc.utf8_slice_codeunits(_joined(texts), 1)]
    lines = _joined([*pieces, " ", *texts, " ", columns["time_ns"].cast(pa.string()), "\n"])
    return _all_bytes(lines)


def _joined(pieces: list[str | pa.Array]) -> pa.Array:
    # Each piece costs time in every row, so texts that follow each other are made one.
    runs = groupby(pieces, lambda piece: isinstance(piece, str))
    fewer = (piece for is_text, run in runs for piece in (["".join(run)] if is_text else run))
    return pc.binary_join_element_wise(*fewer, "")


def _field_pieces(lead: str, column: pa.Array) -> list[str | pa.Array]:
    if pa.types.is_floating(column.type):
        return [lead, column.cast(pa.string())]
    if pa.types.is_integer(column.type):
        return [lead, column.cast(pa.string()), "i"]
    return [lead + '"', _escaped(column, _FIELD_ESCAPES), '"']


def _escaped(column: pa.Array, escapes: dict[str, str]) -> pa.Array:
    content = _all_bytes(column)
    for character, escaped in escapes.items():
        if character.encode() in content:
            column = pc.replace_substring(column, character, escaped)
    return column


def _all_bytes(texts: pa.Array) -> bytes:
    _, offsets, content = texts.buffers()
    ends = memoryview(offsets).cast("i")
    return bytes(memoryview(content or b"")[ends[texts.offset] : ends[texts.offset + len(texts)]])


def unescape(text: str | None) -> str | None:
    """Returns the original text of a field that `to_lines` wrote."""
    return text and _ESCAPED.sub(lambda match: _UNESCAPES[match[0]], text)
