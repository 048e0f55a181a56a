"""Pivot a table in long format (a row for each value) to wide format (a column for each quantity)."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import loosely
from pvwatch.ingest.formats.base import Chunk, Table
from pvwatch.ingest.formats.header_rows import split_unit, unit_in
from pvwatch.ingest.parsing.cells import as_text
from pvwatch.ingest.vocabulary import plain_words, says, section
from pvwatch.plant.quantities import UNITS, plain_unit

_MOST_KEYS = 5000
_MOST_COLUMNS, _FIRST_KEYS = 8, 50  # How far to look for a column of keys that has an unknown name.


def to_wide_format(table: Table, configured_names: Collection[str]) -> Table:
    """Return the table, pivoted if it is in long format. A configured column is never taken as key or value."""
    taken = set(map(loosely, configured_names))
    key, value = (
        table.index_of(name for name in section("long_form")[role] if name not in taken) for role in ("key", "value")
    )
    if value is not None and key is None:
        key = _column_of_quantities(table, [i for i, name in enumerate(table.names) if loosely(name) not in taken])
    return table if key is None or value is None else _LongTable(table, key, value)


def _column_of_quantities(table: Table, indexes: list[int]) -> int | None:
    """Return the first of these columns whose cells name quantities, such as `Power L1`, or None."""
    indexes = indexes[:_MOST_COLUMNS]
    first = next(table.chunks(indexes), None)
    for index, column in zip(indexes, first.columns if first else (), strict=False):
        cells = as_text(column.slice(0, _FIRST_KEYS)).unique().to_pylist()
        named = (cell for cell in cells if not unit_in(cell) and not cell[:1].isdigit())
        if any(says(plain_words(cell), "power", "energy", "production", "phase") for cell in named):
            return index
    return None


class _LongTable(Table):
    def __init__(self, table: Table, key: int, value: int) -> None:
        unit = table.index_of(section("long_form")["unit"])
        self._table, self._value, self._key_sources = table, value, [key] if unit is None else [key, unit]
        self._kept = [index for index in range(len(table.names)) if index not in (key, value, unit)]
        keys: dict[str, None] = {}
        for chunk in table.chunks(self._key_sources):
            keys |= dict.fromkeys(self._keys(chunk.columns).unique().to_pylist())
            if len(keys) > _MOST_KEYS:
                raise PvwatchError(f"its column {table.names[key]!r} names over {_MOST_KEYS:,} quantities")
        # Map each new column to the keys that fill it. Some rows of a quantity may omit its unit.
        names = {loosely(name): name for name in map(_column_name, reversed(keys))}
        names |= {loosely(split_unit(name)[0]): name for name in names.values() if split_unit(name)[1]}
        self._columns: dict[str, list[str]] = {}
        for text in keys:
            self._columns.setdefault(names[loosely(_column_name(text))], []).append(text)
        self.names = [table.names[index] for index in self._kept] + list(self._columns)
        self.labels = [table.labels_of(index) for index in self._kept] + [
            [name, *table.labels_of(value)[1:]] for name in self._columns
        ]
        self.pivoted_indexes = range(len(self._kept), len(self.names))
        self.typed_times, self.sheet, self.delimiter = table.typed_times, table.sheet, table.delimiter
        self.sheets_alike = table.sheets_alike
        self.decimal, self.declared_decimal = table.decimal, table.declared_decimal

    @staticmethod
    def _keys(columns: list[pa.Array]) -> pa.Array:
        return pc.binary_join_element_wise(*map(as_text, columns), "\n")

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        kept = [self._kept[index] for index in columns if index < len(self._kept)]
        for chunk in self._table.chunks([self._value, *self._key_sources, *kept]):
            values, *rest = chunk.columns
            keys, as_stored = self._keys(rest[: len(self._key_sources)]), iter(rest[len(self._key_sources) :])
            wide = [
                next(as_stored)
                if index < len(self._kept)
                else pc.if_else(pc.is_in(keys, pa.array(self._columns[self.names[index]])), values, None)
                for index in columns
            ]
            yield replace(chunk, columns=wide)


def _column_name(key: str) -> str:
    name, _, unit = key.partition("\n")
    return f"{name} [{unit}]" if plain_unit(unit) in UNITS else name or "(empty)"
