"""Read a sample from the start of each file, keeping the columns that look like quantities."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvwatch._util.columns import Floats, Ints, rows_by
from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import loosely
from pvwatch.ingest.files.column_mapping import stated_unit
from pvwatch.ingest.files.decimals import NumberParser
from pvwatch.ingest.files.device_column import find_device_column
from pvwatch.ingest.files.id_columns import id_like_columns
from pvwatch.ingest.files.time_column import TimeColumns
from pvwatch.ingest.formats.base import NoReadingsError, Table, errors_prefixed_with
from pvwatch.ingest.parsing import cells
from pvwatch.ingest.parsing.times import EARLIEST_S
from pvwatch.ingest.refusals import short_repr
from pvwatch.ingest.vocabulary import plain_words, says
from pvwatch.ingest.wizard.column_names import (
    AUXILIARY,
    ENERGY,
    ColumnGuess,
    as_production,
    guess_from_name,
    has_other_unit,
)
from pvwatch.ingest.wizard.told import Told
from pvwatch.plant.devices import DateOrder, Decimal
from pvwatch.plant.intake import Screening
from pvwatch.plant.quantities import PRODUCTION, QUANTITIES, UNITS

NAME_THE_COLUMNS = "Name each array's column with --production"
_MOST_ROWS = 200_000  # The most rows to sample for one device.
_UNIT_ROWS = 2000  # Enough rows to get past a night of zeros that have no unit.


@dataclass(frozen=True)
class Candidate:
    name: str
    guess: ColumnGuess
    values: Floats  # NaN for a missing value or a sentinel.
    parts: tuple[str, ...] = ()  # If it is a sum, the names of the summed columns.
    is_negated: bool = False
    remark: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.parts or (self.name,)


@dataclass(frozen=True)
class Sample:
    """The sampled rows of one device, or of a whole file if it has no device column."""

    device_id: str | None
    time_s: Ints  # Local time if `is_local`, otherwise UTC.
    is_local: bool
    candidates: list[Candidate]
    left_out: Mapping[str, str] = field(default_factory=dict)  # Power and energy that is no production, and why.
    midnight_hour: int = 0  # The hour of `time_s` in which the sun is lowest, as far as that is known.
    strings: Sequence[Candidate] = ()  # Columns of inverters' DC inputs.
    hybrids: Sequence[str] = ()  # The AC power columns that have a battery behind them.

    def of_kind(self, *kinds: str) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.guess.kind in kinds]

    def at(self, time_s: Ints, values: Floats) -> Floats:
        """Return another sample's values at this sample's times, or NaN outside its span."""
        known = ~np.isnan(values)
        if not known.any():
            return np.full(len(self.time_s), np.nan)
        return np.interp(self.time_s, time_s[known], values[known], np.nan, np.nan)


def peak(values: Floats) -> float:
    """Return the 99th percentile of the positive values, which ignores spikes, or 0 if there are none."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.99, method="lower")) if len(positive) else 0.0


def energy_ratio(values: Floats, reference: Floats) -> float:
    """Return the sum of the positive values over that of the reference, in the rows that have both, or NaN."""
    both = ~np.isnan(values + reference)
    total = reference[both].clip(0).sum()
    return float(values[both].clip(0).sum() / total) if total > 0 else np.nan


def agree(one: Floats, other: Floats, share: float) -> bool:
    """Return whether two columns differ by less than `share` of their total, even if one is in W and one in kW."""
    both = ~np.isnan(one + other)
    one, other = np.abs(one[both]), np.abs(other[both])
    return any(np.abs(one * factor - other).sum() < share * other.sum() for factor in (1, 1e3, 1e-3))


def correlation(values: Floats, reference: Floats | None) -> float:
    if reference is None or (both := ~np.isnan(values + reference)).sum() < 3:
        return 0
    one, other = values[both], reference[both]
    return round(float(np.corrcoef(one, other)[0, 1]), 2) if one.std() > 0 and other.std() > 0 else 0


class SampledTable:
    def __init__(self, path: Path, table: Table, told: Told, fallback_order: DateOrder | None) -> None:
        self.path, self.table, self.name = path, table, table.name_in(path)
        self.device_id: str | None = None  # Set if the whole table is one of several devices with the same columns.
        self._production = {loosely(name): unit for name, unit in told.production.items()}
        self.device_tag: str | None = None
        time_columns = TimeColumns(table, fallback_order)
        with errors_prefixed_with(path):
            self.time = time_columns.find(None, told.date_order)
            self.device_column = table.index_of(["device"])
            others = [p for p in range(len(table.names)) if p not in (*self.time.indexes, self.device_column)]
            self._cell_units = _cell_units(table, others)
            self.guesses = {index: guess for index in others if (guess := self._guess(index))}
            if not self.guesses and len(others) == 1 and not has_other_unit(table.names[others[0]]):
                self.guesses = {others[0]: ColumnGuess("p_ac", 0, None, "")}
            if all(guess.kind in AUXILIARY and guess.score < 10 for guess in self.guesses.values()):
                names = short_repr(table.names)
                raise NoReadingsError(f"no name among {names} says power, energy or weather. {NAME_THE_COLUMNS}")
        self.proven_order = time_columns.proven_order

    @property
    def main_column(self) -> int:
        """The column by which to compare this table with others: its likeliest one of production, if it has any."""
        ranks = {index: (guess.kind in (*PRODUCTION, ENERGY), guess.score) for index, guess in self.guesses.items()}
        return max(ranks, key=ranks.__getitem__)

    def first_values(self, decimal: Decimal | None) -> tuple[Ints, Floats]:
        """Return the times and values of the main column's first chunk, in order of time."""
        index, decimals = self.main_column, NumberParser(self.table, self.time.indexes)
        with errors_prefixed_with(self.path):
            for columns in self.table.chunks_by_index([*self.time.indexes, index]):
                time_s = self.time.timestamps(columns).seconds
                values = self._numbers(decimals, index, columns[index], decimal)
                is_known = (time_s >= EARLIEST_S) & np.isfinite(values)
                time_s, first = np.unique(time_s[is_known], return_index=True)
                return time_s, values[is_known][first]
        return np.empty(0, np.int64), np.empty(0)

    @property
    def stamps_end(self) -> bool:
        """Whether a row's time is the end of its interval, as a Campbell logger or a name such as `end_at` has it."""
        return self.table.is_toa5 or says(plain_words(self.table.names[self.time.indexes[-1]]), "interval_end")

    def set_device_tag(self, tag: str) -> None:
        self.device_tag, self.device_column = tag, self.table.index_of(["device", tag])

    def _guess(self, index: int) -> ColumnGuess | None:
        name, unit = self.table.names[index], stated_unit(self.table, index) or self._cell_units.get(index)
        if self.table.names.count(name) > 1:
            return None
        if loosely(name) in self._production:
            return as_production(name, self._production[loosely(name)] or unit)
        if has_other_unit("", self.table.labels_of(index)):
            return None
        guess = guess_from_name(name, self.table.is_toa5)
        if unit and not (guess and guess.unit):
            is_auxiliary = guess and guess.kind in AUXILIARY and not guess.channel
            guess = guess if is_auxiliary else guess_from_name(f"{name} [{unit}]", self.table.is_toa5)
        if self._production and guess and guess.is_power_or_energy and not guess.channel:
            return replace(guess, kind=guess.flow, unit=unit) if guess.flow else None
        return guess and replace(guess, unit=guess.unit or unit)

    def _numbers(self, decimals: NumberParser, index: int, column: pa.Array, decimal: Decimal | None) -> Floats:
        """Return the values in the column's unit, converting cells that carry a unit of their own."""
        values, is_text = decimals.numbers(index, column, decimal)
        unit = self.guesses[index].unit
        units = next((quantity.units for quantity in QUANTITIES.values() if unit in quantity.units), None)
        if unit and units and is_text.any():
            factor, offset = units[unit]
            return np.where(is_text, (decimals.with_units(index, column, decimal, units) - offset) / factor, values)
        return values

    def read(self, parts: dict[str | None, list[Sample]], decimal: Decimal | None) -> None:
        """Append this table's rows to each device's list in `parts`, until the device has enough rows."""
        decimals, sentinels = NumberParser(self.table, self.time.indexes), np.array(Screening().sentinels, np.float32)
        indexes = [index for index in (*self.time.indexes, *self.guesses, self.device_column) if index is not None]
        with errors_prefixed_with(self.path):
            for columns in self.table.chunks_by_index(indexes):
                if self.device_column is None and _is_full(parts[self.device_id]):
                    return
                timestamps = self.time.timestamps(columns)
                numbers = {index: self._numbers(decimals, index, columns[index], decimal) for index in self.guesses}
                numbers = {p: np.where(np.abs(v) < 1e30, v, np.nan) for p, v in numbers.items()}
                numbers = {p: np.where(np.isin(v.astype(np.float32), sentinels), np.nan, v) for p, v in numbers.items()}
                ids, owner = [self.device_id], np.zeros(len(timestamps.seconds), np.int64)
                if self.device_column is not None:
                    encoded = cells.as_text(columns[self.device_column]).dictionary_encode()
                    ids, owner = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
                for rows in rows_by(owner):
                    device_id, rows = ids[owner[rows[0]]], rows[timestamps.seconds[rows] >= EARLIEST_S]
                    if len(rows) and device_id != "" and not _is_full(parts[device_id]):
                        found = [Candidate(self.table.names[p], self.guesses[p], v[rows]) for p, v in numbers.items()]
                        is_local = bool(timestamps.is_local[rows].any())
                        parts[device_id].append(Sample(device_id, timestamps.seconds[rows], is_local, found))


def _cell_units(table: Table, indexes: list[int]) -> dict[int, str]:
    """Return the first unit found in each column that has cells such as `1.2 kW`."""
    first = next(table.chunks(indexes), None) if indexes else None
    found = {}
    for index, column in zip(indexes, first.columns if first else (), strict=False):
        if column.type == pa.string() and cells.cast_to_floats(column) is None:
            number, units = cells.split_units(column.slice(0, _UNIT_ROWS))
            known = np.isin(units, list(UNITS)) & ~(cells.to_numbers(number)[1] & cells.to_numbers(number, "comma")[1])
            if known.any():
                found[index] = str(units[known][0])
    return found


def device_tag_of(groups: Iterable[list[SampledTable]]) -> str | None:
    """Return the name of the device column, unless it is `device`. The tables of a group have the same columns."""
    tags = {}
    for tables_alike in groups:
        first = tables_alike[0]
        if first.device_column is None:
            with errors_prefixed_with(first.path):
                tables = [(one.table, one.time) for one in tables_alike]
                index = find_device_column(tables, first.guesses, read_further=bool(id_like_columns(first.table)))
            if index is not None:
                tags[loosely(first.table.names[index])] = first.table.names[index]
    if len(tags) > 1:
        raise PvwatchError(
            f"the files name their devices in different columns, {short_repr(list(tags.values()))}, and "
            "readings.device_tag takes one: rename the others to `device`"
        )
    return next(iter(tags.values()), None)


def _is_full(parts: list[Sample]) -> bool:
    return sum(len(part.time_s) for part in parts) >= _MOST_ROWS


def samples_of(tables_alike: list[SampledTable], decimal: Decimal | None) -> list[Sample]:
    """Return one sample for each device, from tables that have the same columns."""
    parts: dict[str | None, list[Sample]] = defaultdict(list)
    for table in tables_alike:
        table.read(parts, decimal)
    return [_merged(own) for own in parts.values() if own]


def _merged(parts: list[Sample]) -> Sample:
    """Return the parts as one sample, sorted, with one row for each time and without empty columns."""
    time_s, slot = np.unique(np.concatenate([part.time_s for part in parts]), return_inverse=True)
    candidates = []
    for candidate in parts[0].candidates:
        pieces = [
            next((c.values for c in part.candidates if c.name == candidate.name), part.time_s * np.nan)
            for part in parts
        ]
        values = np.full(len(time_s), np.nan)
        np.fmax.at(values, slot, np.concatenate(pieces))
        candidates.append(replace(candidate, values=values))
    filled = [candidate for candidate in candidates if not np.isnan(candidate.values).all()]
    # A device with rows and no measurement in them is an inverter that is down.
    if parts[0].device_id and all(candidate.guess.kind == "status" for candidate in filled):
        filled += [candidate for candidate in candidates if candidate.guess.is_power_or_energy]
    return Sample(parts[0].device_id, time_s, parts[0].is_local, filled)
