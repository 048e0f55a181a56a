"""Arrow tables as InfluxDB line protocol, a column at a time."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from pvwatch_services.stores.schema import Table

# Line protocol has no escape for a line break, so text fields carry their own.
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r"}
_UNESCAPES = {escaped: character for character, escaped in _ESCAPES.items()}
_ESCAPED = re.compile("|".join(map(re.escape, _UNESCAPES)))


def to_lines(table: Table, rows: pa.Table) -> str:
    """Null fields are left out. Times are in nanoseconds."""
    join = pc.binary_join_element_wise
    tags = [join(f"{tag}=", pc.replace_substring_regex(rows[tag], "([, =])", r"\\\1"), "") for tag in table.tags]
    fields = [
        join(f",{name}=", _field_text(rows[name]), "").fill_null("")
        for name in rows.column_names
        if name in table.fields and rows[name].null_count < len(rows)
    ]
    field_set = pc.utf8_slice_codeunits(join(*fields, ""), 1)
    lines = join(join(table.name, *tags, ","), field_set, rows["time_ns"].cast(pa.string()), " ")
    return "\n".join(lines.to_pylist())


def _field_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        return column.cast(pa.string())
    if pa.types.is_integer(column.type):
        return pc.binary_join_element_wise(column.cast(pa.string()), "i", "")
    for character, escaped in _ESCAPES.items():
        column = pc.replace_substring(column, character, escaped)
    return pc.binary_join_element_wise('"', pc.replace_substring_regex(column, r'(["\\])', r"\\\1"), '"', "")


def unescape(text: str | None) -> str | None:
    """A text field as it was before `to_lines`."""
    return text and _ESCAPED.sub(lambda match: _UNESCAPES[match[0]], text)
