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
from pvwatch.ingest.files.clashes import Clashes
from pvwatch.ingest.files.decimals import Decimals
from pvwatch.ingest.files.device_column import find_device_column, named_like_ids
from pvwatch.ingest.files.extents import Extents
from pvwatch.ingest.files.header import Header, Layout, Source
from pvwatch.ingest.files.time_column import TimeColumns
from pvwatch.ingest.formats.base import Table, naming_errors
from pvwatch.ingest.parsing import cells, dates
from pvwatch.ingest.parsing.passes import Passes
from pvwatch.ingest.parsing.times import SKIPPED
from pvwatch.ingest.refusals import Refusals, brief, folded
from pvwatch.ingest.screening import Screen
from pvwatch.plant.devices import DateOrder
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.timeseries.readings import NO_READINGS, Batch, Readings, Reject


class ReadingsFile:
    """A file of readings, or one sheet of a workbook. The constructor checks its header."""

    def __init__(
        self, path: Path, table: Table, screen: Screen, device: int | None, usual_order: DateOrder | None = None
    ) -> None:
        self.path, self._table, self._fleet, self._screen = path, table, screen.fleet, screen
        self.name = f"{path}, sheet {table.sheet!r}" if table.sheet else str(path)
        self.share_read, self.rows_read = 0.0, 0
        self._extents, self._passes, self._clashes = Extents(), Passes(), Clashes()
        self._has_chosen_device = device is not None
        time_columns = TimeColumns(table, usual_order)
        with naming_errors(self.name):
            self._header = Header(table, time_columns, self._fleet, device)
        self.proven_order = time_columns.proven_order
        self._decimals = Decimals(table, tuple(p for layout in self._header.layouts for p in layout.time.places))

    def spans(self) -> list[tuple[int, list[str], int, int]]:
        """Return the spans read so far, empty rows included: device, quantities, first minute and exclusive end."""
        quantities = {
            number: layout.quantities for layout, numbers in self._header.layouts.items() for number in numbers
        }
        return [(n, quantities[n], first, stop) for n, first, stop in self._extents.spans()]

    def warnings(self) -> list[str]:
        """Return data-quality warnings about the rows read so far."""
        devices = dict.fromkeys(number for number, _, _ in self._extents.spans())
        doubts = [doubt for number in devices for doubt in self._header.doubts[number]]
        read = {place for layout in self._header.layouts for place in layout.places}
        if unread := [self._table.names[place] for place in self._table.key_places if place not in read]:
            doubts.append(f"has rows of {brief(unread)}, which are in no device's `columns` and were not read")
        return [f"{self.name} {doubt}" for doubt in (*self._mixed_rows(), *doubts)]

    def _mixed_rows(self) -> Iterator[str]:
        """Yield a warning if rows that were assigned to one device seem to come from several."""
        table, layout, clash = self._table, next(iter(self._header.layouts)), self._clashes.example
        telling = None
        if self._header.device_column is None and (clash or named_like_ids(table)):
            with naming_errors(self.name):
                values = [source.place for source in layout.sources]
                telling = find_device_column([(table, layout.time)], values, reads_on=bool(clash))
        if telling is None:
            advice = "If the rows are of several devices, set readings.device_tag to the column that names them"
        else:
            advice = (
                f"Its column {table.names[telling]!r} seems to hold device ids: configure a device for each id in it, "
                f'set device_tag = "{table.names[telling]}" under [readings], and replay with --replace'
            )
        advice += ", without --device" * self._has_chosen_device
        if clash:
            when = rfc3339(clash.time_s, self._fleet.zones[clash.device])
            yield (
                f"repeats times with different values, and only the first counts: {self._fleet.ids[clash.device]}'s "
                f"{clash.quantity} at {when} is both {clash.first:.10g} and {clash.other:.10g}. {advice}"
            )
        elif telling is not None:
            yield f"has rows of several devices, which were read as one. {advice}"

    def batches(self, now_s: int, as_sent: bool = False) -> Iterator[Batch]:
        """Yield the batches. `as_sent` skips conversion and range checks, for readings to be sent to a service."""
        places = {place for layout in self._header.layouts for place in layout.places}
        wanted = sorted(places if self._header.device_column is None else places | {self._header.device_column})
        self.rows_read, self._passes, self._clashes = 0, Passes(), Clashes()
        with naming_errors(self.name):
            for chunk in self._table.chunks(wanted):
                columns = self._reading_rows(dict(zip(wanted, chunk.columns, strict=True)))
                self.share_read, rejects = chunk.share_read, list(chunk.rejects)
                self.rows_read += len(columns[wanted[0]]) + sum(reject.count for reject in rejects)
                for layout, part, device in self._split(columns, rejects):
                    yield self._read(layout, part, device, now_s, as_sent)
                if rejects:
                    yield Batch(NO_READINGS, folded(rejects))

    def _reading_rows(self, columns: dict[int, pa.Array]) -> dict[int, pa.Array]:
        """Return the columns without empty rows, and without the repeated headers of concatenated files."""
        kept = np.zeros(len(next(iter(columns.values()))), dtype=bool)
        for column in columns.values():
            is_text = column.type == pa.string()
            kept |= cells.as_mask(pc.not_equal(cells.as_text(column), "") if is_text else column.is_valid())
            if kept.all():
                break
        kept &= ~self._header_rows(columns)
        return columns if kept.all() else {place: column.filter(kept) for place, column in columns.items()}

    def _header_rows(self, columns: dict[int, pa.Array]) -> Bools:
        """Return a mask of the rows that only repeat the header."""
        table, time = self._table, next(iter(self._header.layouts)).time.places[0]
        found = np.zeros(len(columns[time]), dtype=bool)
        if columns[time].type != pa.string():
            return found
        labels = {"", *(label for column in table.labels for label in column)}
        rows = np.flatnonzero(cells.as_mask(pc.is_in(columns[time], pa.array(sorted(labels)))))
        text = {place: cells.as_text(column.take(rows)).to_pylist() for place, column in columns.items()}
        for index, row in enumerate(rows.tolist()):
            others = [place for place in columns if text[place][index] not in ("", *table.labels_of(place))]
            if others and text[time][index] and text[time][index] in table.names:
                cell, name = text[others[0]][index], table.names[others[0]]
                raise PvwatchError(
                    f"a second header has {brief(cell)} where the first has {name!r}: split the file there"
                )
            found[row] = all(text[place][index] in labels for place in others)
        return found

    def _split(
        self, columns: dict[int, pa.Array], rejects: list[Reject]
    ) -> Iterator[tuple[Layout, dict[int, pa.Array], Ints]]:
        """Yield each layout with its rows and the device number of each row."""
        if self._header.device_column is None:
            for layout, numbers in self._header.layouts.items():
                for number in numbers:
                    yield layout, columns, np.full(len(columns[layout.places[0]]), number)
            return
        encoded = cells.as_text(columns[self._header.device_column]).dictionary_encode()
        names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        device = np.array(list(map(self._device_number, names)), dtype=np.int64)[codes]
        unread = np.ones(len(device), dtype=bool)
        for layout, numbers in self._header.layouts.items():
            rows = np.isin(device, numbers)
            unread &= ~rows
            yield layout, {place: column.filter(rows) for place, column in columns.items()}, device[rows]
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
        detail = f"device {brief(name)} is not in the configuration"
        return Reject("unknown_device", detail, self.path.name, brief(name).strip("'"), count=count)

    def _read(self, layout: Layout, columns: dict[int, pa.Array], device: Ints, now_s: int, as_sent: bool) -> Batch:
        def show(rows: Sequence[int]) -> str:
            row = (f"{self._table.names[p]}={cells.as_text(columns[p].slice(rows[0], 1))[0]}" for p in layout.places)
            return f"{self.path.name}: {', '.join(row)}"

        def explain_time(row: int) -> str:
            text = layout.time.column({place: columns[place].slice(row, 1) for place in layout.time.places})
            cell = f"{brief(text[0].as_py())} in {self.path.name}"
            if dates.to_stamps(text, layout.time.order).seconds[0] >= 0:
                return f"{cell} ends in an abbreviation that several zones have: set the device's `clock`"
            return f"{cell} is not a time"

        numbers = {source: self._numbers(source, columns[source.place], layout, device) for source in layout.sources}
        refusals = Refusals(self._fleet, device, np.zeros(len(device), dtype=np.int64), show)
        resolved = layout.time.stamps(columns).in_utc(self._fleet.clocks, device)
        time_s = self._passes.choose(
            resolved,
            device,
            lambda row: list({source.quantity for source, (sent, _) in numbers.items() if not np.isnan(sent[row])}),
        )
        # A regular grid of local times has empty rows in the hour that daylight saving skips. They are not errors.
        is_void = (time_s == SKIPPED) & np.all([np.isnan(sent) for sent, _ in numbers.values()], axis=0)
        timely = self._screen.timely(device, np.where(is_void, now_s, time_s), now_s, refusals, explain_time) & ~is_void
        self._extents.add(device[timely], (time_s - self._fleet.stamps_end[device])[timely] // 60)
        values: dict[str, Floats] = {}
        for source, (sent, is_text) in numbers.items():
            explain = partial(_explain_cell, source.quantity, columns[source.place])
            refusals.add(is_text & timely, "not_a_number", explain, source.quantity)
            refusals.add(np.isinf(sent) & timely, "not_finite", explain, source.quantity)
            part = np.where(timely & np.isfinite(sent), sent, np.nan)
            if source.quantity in values:
                part = self._screen.added(values[source.quantity], part)
            values[source.quantity] = part
        raw = Readings(device, time_s, values)
        self._clashes.add(raw.take(resolved.repeat_s == 0))
        readings = raw.take(raw.has_value()) if as_sent else self._screen.clean(raw, refusals)
        return Batch(readings, refusals.rejects)

    def _numbers(self, source: Source, column: pa.Array, layout: Layout, device: Ints) -> tuple[Floats, Bools]:
        """Return the values in the device's configured unit, and a mask of the cells that are not numbers."""
        units = QUANTITIES[source.quantity].units
        sent, is_text = self._decimals.numbers(source.place, column, layout.decimal)
        if source.unit:
            factor, offset = units[source.unit]
            with np.errstate(over="ignore"):
                sent = np.where(np.isin(sent, self._screen.sentinels), sent, sent * factor + offset)
        if is_text.any():
            stored = self._decimals.with_units(source.place, column, layout.decimal, units)
            has_unit = is_text & ~np.isnan(stored)
            sent = np.where(has_unit, self._screen.as_sent(stored, source.quantity, device), sent)
            is_text = is_text & ~has_unit
        return sent, is_text


@lru_cache(maxsize=1)
def _loose_numbers(fleet: Fleet) -> dict[str, int]:
    uses = Counter(map(loosely, fleet.numbers))
    return {loosely(name): number for name, number in fleet.numbers.items() if uses[loosely(name)] == 1}


def _explain_cell(quantity: str, column: pa.Array, row: int) -> str:
    return f"{quantity} is {brief(column[row].as_py())}"
