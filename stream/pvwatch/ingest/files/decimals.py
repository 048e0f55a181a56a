"""Detect a file's decimal mark (whether 1,234 is about one or about a thousand), and parse its numbers."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pvwatch._util.columns import Bools, Floats
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.base import Table
from pvwatch.ingest.parsing import cells
from pvwatch.plant.devices import Decimal


class AmbiguousNumbersError(PvwatchError):
    """A file's decimal mark cannot be told from its content."""


class NumberParser:
    """Parses numbers. The decimal mark comes from the column's cells, or else the header, or else other columns."""

    def __init__(self, table: Table, time_indexes: tuple[int, ...]) -> None:
        self._table, self._time_indexes = table, time_indexes
        self._known: dict[int, Decimal] = {}

    def numbers(self, index: int, column: pa.Array, configured: Decimal | None = None) -> tuple[Floats, Bools]:
        if cells.is_numeric(column):
            return cells.to_numbers(column)
        return cells.to_numbers(column, self._table.decimal or configured or self._decimal(index, column))

    def with_units(
        self, index: int, column: pa.Array, configured: Decimal | None, units: dict[str, tuple[float, float]]
    ) -> Floats:
        """Return the values of cells that end in one of `units`, in the stored unit. Other cells give NaN."""
        bare, unit = cells.split_units(column)
        stored = np.full(len(column), np.nan)
        for name in units.keys() & set(np.unique(unit).tolist()):
            (factor, offset), rows = units[name], unit == name
            with np.errstate(over="ignore"):
                stored[rows] = self.numbers(index, bare.filter(rows), configured)[0] * factor + offset
        return stored

    def _decimal(self, index: int, column: pa.Array) -> Decimal:
        if index in self._known:
            return self._known[index]
        proven, ambiguous = cells.decimal_evidence(column)
        if not proven and not ambiguous:
            return "point"  # The column has only whole numbers so far, so the mark does not matter.
        proven = proven or next(filter(None, self._further_evidence(index, ambiguous or "")), None)
        if not proven:
            raise AmbiguousNumbersError(
                f"column {self._table.names[index]!r} holds {ambiguous!r}, which can be read two ways: "
                'set the device\'s decimal = "point" or "comma"'
            )
        self._known[index] = proven
        return proven

    def _further_evidence(self, index: int, ambiguous: str) -> Iterator[Decimal | None]:
        table = self._table
        yield table.declared_decimal
        for chunk in table.chunks([index]):
            yield cells.decimal_evidence(chunk.columns[0])[0]
        for chunk in table.chunks([other for other in range(len(table.names)) if other not in self._time_indexes]):
            text = [column for column in chunk.columns if column.type == pa.string()]
            yield cells.decimal_evidence(pa.concat_arrays(text))[0] if text else None
        # Files with decimal commas usually have semicolons as delimiters.
        yield "point" if "." in ambiguous and table.delimiter != ";" else None
