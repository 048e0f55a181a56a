"""Read a table's rows as batches of screened readings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import rfc3339
from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import loosely
from pvwatch.ingest.files.column_mapping import ColumnMapping, Layout, Source
from pvwatch.ingest.files.conflicts import Conflict, ConflictFinder
from pvwatch.ingest.files.decimals import NumberParser
from pvwatch.ingest.files.device_column import find_device_column
from pvwatch.ingest.files.id_columns import id_like_columns
from pvwatch.ingest.files.origins import origin_ids
from pvwatch.ingest.files.time_column import TimeColumns
from pvwatch.ingest.files.time_spans import TimeSpans
from pvwatch.ingest.formats.base import Table, errors_prefixed_with
from pvwatch.ingest.parsing import cells, dates
from pvwatch.ingest.parsing.repeated_hour import RepeatedHour
from pvwatch.ingest.parsing.times import SKIPPED
from pvwatch.ingest.refusals import Refusals, merge_excess, short_repr
from pvwatch.ingest.screening import Screen
from pvwatch.plant.devices import DateOrder
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.timeseries.readings import NO_READINGS, Batch, Readings, Reject


class ReadingsFile:
    """A file of readings, or one sheet of a workbook. The constructor checks its header."""

    def __init__(
        self, path: Path, table: Table, fallback_order: DateOrder | None, screen: Screen, device: int | None
    ) -> None:
        self.path, self._table, self._fleet, self._screen = path, table, screen.fleet, screen
        self.name = table.name_in(path)
        self.share_read, self.rows_read = 0.0, 0
        self._summary_count, self._first_summary = 0, ""
        self._spans, self._repeated_hour, self._conflicts = TimeSpans(), RepeatedHour(), ConflictFinder()
        self._has_chosen_device = device is not None
        time_columns = TimeColumns(table, fallback_order)
        with errors_prefixed_with(self.name):
            self._mapping = ColumnMapping(table, time_columns, self._fleet, device, origin_ids(path, table.sheet))
        self.proven_order = time_columns.proven_order
        self._parser = NumberParser(table, tuple(p for layout in self._mapping.layouts for p in layout.time.indexes))

    def spans(self) -> list[tuple[int, list[str], int, int]]:
        """Return the spans read so far, empty rows included: device, quantities, first minute and exclusive end."""
        quantities = {n: layout.quantities for layout, numbers in self._mapping.layouts.items() for n in numbers}
        return [(n, quantities[n], first, stop) for n, first, stop in self._spans.spans()]

    def warnings(self) -> list[str]:
        """Return data-quality warnings about the rows read so far."""
        devices = dict.fromkeys(number for number, _, _ in self._spans.spans())
        warnings = [warning for number in devices for warning in self._mapping.warnings[number]]
        read = {index for layout in self._mapping.layouts for index in layout.indexes}
        if unread := [self._table.names[index] for index in self._table.pivoted_indexes if index not in read]:
            warnings.append(f"has rows of {short_repr(unread)}, which are in no device's `columns` and were not read")
        if count := self._summary_count:
            rows = "a total or a note, which was" if count == 1 else f"{count:,} totals or notes, which were"
            warnings.append(f"has {rows} skipped: {short_repr(self._first_summary)}{', ...' * (count > 1)}")
        return [f"{self.name} {warning}" for warning in (*self._mixed_rows(), *self._table.remarks, *warnings)]

    def disagreement_with(self, earlier: "ReadingsFile") -> str | None:
        """Return a warning if the rows read so far have another value than the earlier file for a device and time."""
        if (conflict := earlier._conflicts.conflict_with(self._conflicts)) is None:
            return None
        return (
            f"{self.name} repeats times of {earlier.name} with different values, and only the first counts: "
            f"{self._described(conflict)}. If they are of two devices, configure both, and name each sheet or file "
            "after its device's id, or load each with --device"
        )

    def _described(self, conflict: Conflict) -> str:
        device_id, when = self._fleet.ids[conflict.device], rfc3339(conflict.time_s, self._fleet.zones[conflict.device])
        return f"{device_id}'s {conflict.quantity} at {when} is both {conflict.first:.10g} and {conflict.other:.10g}"

    def _mixed_rows(self) -> Iterator[str]:
        """Yield a warning if rows that were assigned to one device seem to come from several."""
        table, layout, conflict = self._table, next(iter(self._mapping.layouts)), self._conflicts.example
        id_index = None
        if self._mapping.device_column is None and (conflict or id_like_columns(table)):
            with errors_prefixed_with(self.name):
                values = [source.index for source in layout.sources]
                id_index = find_device_column([(table, layout.time)], values, read_further=bool(conflict))
        advice = self._advice_on_mixed_rows(id_index)
        if conflict:
            described = self._described(conflict)
            yield f"repeats times with different values, and only the first counts: {described}. {advice}"
        elif id_index is not None:
            yield f"has rows of several devices, which were read as one. {advice}"

    def _advice_on_mixed_rows(self, id_index: int | None) -> str:
        advice = "If the rows are of several devices, set readings.device_tag to the column that names them"
        if id_index is not None:
            name = self._table.names[id_index]
            advice = (
                f"Its column {name!r} seems to hold device ids: configure a device for each id in it, "
                f'set device_tag = "{name}" under [readings], and replay with --replace'
            )
        return advice + ", without --device" * self._has_chosen_device

    def batches(self, now_s: int, as_sent: bool = False) -> Iterator[Batch]:
        """Yield the batches. `as_sent` skips conversion and range checks, for readings to be sent to a service."""
        indexes = {index for layout in self._mapping.layouts for index in layout.indexes}
        wanted = sorted(indexes if self._mapping.device_column is None else indexes | {self._mapping.device_column})
        self.rows_read, self._repeated_hour, self._conflicts = 0, RepeatedHour(), ConflictFinder()
        self._summary_count = 0
        with errors_prefixed_with(self.name):
            for chunk in self._table.chunks(wanted):
                columns = self._reading_rows(dict(zip(wanted, chunk.columns, strict=True)))
                self.share_read, rejects = chunk.share_read, list(chunk.rejects)
                self._summary_count += len(chunk.summaries)
                self._first_summary = self._first_summary or "".join(chunk.summaries[:1])
                self.rows_read += len(columns[wanted[0]]) + sum(reject.count for reject in rejects)
                for layout, part, device in self._split(columns, rejects):
                    yield self._read(layout, part, device, now_s, as_sent)
                if rejects:
                    yield Batch(NO_READINGS, merge_excess(rejects))

    def _reading_rows(self, columns: dict[int, pa.Array]) -> dict[int, pa.Array]:
        """Return the columns without empty rows, and without the repeated headers of concatenated files."""
        kept = np.zeros(len(next(iter(columns.values()))), dtype=bool)
        for column in columns.values():
            is_text = column.type == pa.string()
            kept |= cells.as_mask(pc.not_equal(cells.as_text(column), "") if is_text else column.is_valid())
            if kept.all():
                break
        kept &= ~self._header_rows(columns)
        return columns if kept.all() else {index: column.filter(kept) for index, column in columns.items()}

    def _header_rows(self, columns: dict[int, pa.Array]) -> Bools:
        """Return a mask of the rows that only repeat the header."""
        table, time = self._table, next(iter(self._mapping.layouts)).time.indexes[0]
        found = np.zeros(len(columns[time]), dtype=bool)
        if columns[time].type != pa.string():
            return found
        labels = {"", *(label for column in table.labels for label in column)}
        rows = np.flatnonzero(cells.as_mask(pc.is_in(columns[time], pa.array(sorted(labels)))))
        text = {index: cells.as_text(column.take(rows)).to_pylist() for index, column in columns.items()}
        for position, row in enumerate(rows.tolist()):
            others = [index for index in columns if text[index][position] not in ("", *table.labels_of(index))]
            if others and text[time][position] and text[time][position] in table.names:
                cell, name = text[others[0]][position], table.names[others[0]]
                raise PvwatchError(
                    f"a second header has {short_repr(cell)} where the first has {name!r}: split the file there"
                )
            found[row] = all(text[index][position] in labels for index in others)
        return found

    def _split(
        self, columns: dict[int, pa.Array], rejects: list[Reject]
    ) -> Iterator[tuple[Layout, dict[int, pa.Array], Ints]]:
        """Yield each layout with its rows and the device number of each row."""
        if self._mapping.device_column is None:
            for layout, numbers in self._mapping.layouts.items():
                for number in numbers:
                    yield layout, columns, np.full(len(columns[layout.indexes[0]]), number)
            return
        encoded = cells.as_text(columns[self._mapping.device_column]).dictionary_encode()
        names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        device = np.array(list(map(self._device_number, names)), dtype=np.int64)[codes]
        unread = np.ones(len(device), dtype=bool)
        for layout, numbers in self._mapping.layouts.items():
            rows = np.isin(device, numbers)
            unread &= ~rows
            yield layout, {index: column.filter(rows) for index, column in columns.items()}, device[rows]
        for code, count in Counter(codes[unread].tolist()).items():
            rejects.append(self._unread(names[code], count))

    def _device_number(self, name: str) -> int:
        """Return the device's number, or NO_DEVICE. Case and spacing may differ if only one device matches."""
        if name in self._fleet.numbers:
            return self._fleet.numbers[name]
        return _loose_numbers(self._fleet).get(loosely(name), NO_DEVICE)

    def _unread(self, name: str, count: int) -> Reject:
        if not name:
            return Reject("missing_device", "the `device` cell is empty", self.path.name, count=count)
        if self._device_number(name) != NO_DEVICE:
            return Reject("no_quantity", "the file has no column of this device", self.path.name, name, count=count)
        detail = f"device {short_repr(name)} is not in the configuration"
        return Reject("unknown_device", detail, self.path.name, short_repr(name).strip("'"), count=count)

    def _read(self, layout: Layout, columns: dict[int, pa.Array], device: Ints, now_s: int, as_sent: bool) -> Batch:
        def show(rows: Sequence[int]) -> str:
            row = (f"{self._table.names[p]}={cells.as_text(columns[p].slice(rows[0], 1))[0]}" for p in layout.indexes)
            return f"{self.path.name}: {', '.join(row)}"

        def explain_time(row: int) -> str:
            text = layout.time.column({index: columns[index].slice(row, 1) for index in layout.time.indexes})
            cell = f"{short_repr(text[0].as_py())} in {self.path.name}"
            if dates.to_timestamps(text, layout.time.order).seconds[0] >= 0:
                return f"{cell} ends in an abbreviation that several zones have: set the device's `clock`"
            return f"{cell} is not a time"

        numbers = {source: self._numbers(source, columns[source.index], layout, device) for source in layout.sources}
        refusals = Refusals(self._fleet, device, np.zeros(len(device), dtype=np.int64), show)
        resolved = layout.time.timestamps(columns).in_utc(self._fleet.clocks, device)
        time_s = self._repeated_hour.choose(
            resolved,
            device,
            lambda row: list({source.quantity for source, (sent, _) in numbers.items() if not np.isnan(sent[row])}),
        )
        # A regular grid of local times has empty rows in the hour that daylight saving skips. They are not errors.
        is_filler = (time_s == SKIPPED) & np.all([np.isnan(sent) for sent, _ in numbers.values()], axis=0)
        checked_s = np.where(is_filler, now_s, time_s)
        timely = self._screen.valid_times(device, checked_s, now_s, refusals, explain_time) & ~is_filler
        rows = slice(None) if timely.all() else timely
        self._spans.add(device[rows], (time_s - self._fleet.stamps_end[device])[rows] // 60)
        values: dict[str, Floats] = {}
        for source, (sent, is_text) in numbers.items():
            explain = partial(_explain_cell, source.quantity, columns[source.index])
            refusals.add(is_text & timely, "not_a_number", explain, source.quantity)
            refusals.add(np.isinf(sent) & timely, "not_finite", explain, source.quantity)
            part = np.where(timely & np.isfinite(sent), sent, np.nan)
            if source.quantity in values:
                part = self._screen.sum_parts(values[source.quantity], part)
            values[source.quantity] = part
        raw = Readings(device, time_s, values)
        self._conflicts.add(raw.take(resolved.repeat_s == 0) if resolved.repeat_s.any() else raw)
        readings = raw.take(raw.has_value()) if as_sent else self._screen.clean(raw, refusals)
        return Batch(readings, refusals.rejects)

    def _numbers(self, source: Source, column: pa.Array, layout: Layout, device: Ints) -> tuple[Floats, Bools]:
        """Return the values in the device's configured unit, and a mask of the cells that are not numbers."""
        units = QUANTITIES[source.quantity].units
        sent, is_text = self._parser.numbers(source.index, column, layout.decimal)
        if source.unit:
            factor, offset = units[source.unit]
            with np.errstate(over="ignore"):
                sent = np.where(np.isin(sent, self._screen.sentinels), sent, sent * factor + offset)
        if is_text.any():
            stored = self._parser.with_units(source.index, column, layout.decimal, units)
            has_unit = is_text & ~np.isnan(stored)
            sent = np.where(has_unit, self._screen.as_sent(stored, source.quantity, device), sent)
            is_text = is_text & ~has_unit
        return sent, is_text


@lru_cache(maxsize=1)
def _loose_numbers(fleet: Fleet) -> dict[str, int]:
    uses = Counter(map(loosely, fleet.numbers))
    return {loosely(name): number for name, number in fleet.numbers.items() if uses[loosely(name)] == 1}


def _explain_cell(quantity: str, column: pa.Array, row: int) -> str:
    return f"{quantity} is {short_repr(column[row].as_py())}"
