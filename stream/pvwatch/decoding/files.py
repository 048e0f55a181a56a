"""Read a file's rows as batches."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch.columns import Floats, Ints
from pvwatch.decoding import cells
from pvwatch.decoding.extents import Extents
from pvwatch.decoding.header import Header, Layout
from pvwatch.decoding.refusals import Refusals, brief
from pvwatch.decoding.screening import Screen
from pvwatch.decoding.tables import Chunk, naming_errors, open_table
from pvwatch.errors import PvwatchError
from pvwatch.fleet import NO_DEVICE, Fleet
from pvwatch.readings import NO_READINGS, Batch, Readings, Reject


class ReadingsFile:
    """Opening one checks its header, so that a load can refuse a bad file before it stores any."""

    def __init__(self, path: Path, fleet: Fleet, screen: Screen, device_id: str | None) -> None:
        self.path, self._fleet, self._screen = path, fleet, screen
        self.share_read = 0.0
        self._extents = Extents()
        chosen = None if device_id is None else fleet.find_device(device_id)
        with naming_errors(path):
            self._table = open_table(path)
            self._header = Header(self._table, fleet, chosen)

    def spans(self) -> list[tuple[int, list[str], int, int]]:
        """What the rows read so far cover, with or without values: device, quantities, first minute and stop."""
        layouts = {number: layout for layout, numbers in self._header.layouts.items() for number in numbers}
        return [(n, list(dict(layouts[n].quantities)), first, stop) for n, first, stop in self._extents.spans()]

    def warnings(self) -> list[str]:
        """About the devices of the rows read so far."""
        devices = {number: self._fleet.devices[number] for number, _, _ in self._extents.spans()}
        return [
            f"{self.path} has no column {device.column_name(quantity)!r} for {device.id}'s {quantity}"
            for number, device in devices.items()
            for quantity in self._header.absent[number]
        ]

    def batches(self, now_s: int, as_sent: bool = False) -> Iterator[Batch]:
        """`as_sent` leaves units, stamps and range checks to the intake that the readings are sent to."""
        places = {place for layout in self._header.layouts for place in layout.places}
        wanted = sorted(places if self._header.device_column is None else places | {self._header.device_column})
        with naming_errors(self.path):
            for chunk in self._table.chunks(wanted):
                self.share_read = chunk.share_read
                columns = self._filled_rows(dict(zip(wanted, chunk.columns.columns, strict=True)))
                rejects = self._malformed(chunk)
                for layout, part, device in self._split(columns, rejects):
                    yield self._read(layout, part, device, now_s, as_sent)
                if rejects:
                    yield Batch(NO_READINGS, rejects)

    def _filled_rows(self, columns: dict[int, pa.Array]) -> dict[int, pa.Array]:
        """Without the rows of empty cells that spreadsheets leave."""
        filled = np.zeros(len(next(iter(columns.values()))), dtype=bool)
        for column in columns.values():
            has_content = pc.not_equal(cells.as_text(column), "") if column.type == pa.string() else column.is_valid()
            filled |= has_content.to_numpy(zero_copy_only=False)
            if filled.all():
                return columns
        return {place: column.filter(filled) for place, column in columns.items()}

    def _malformed(self, chunk: Chunk) -> list[Reject]:
        if not chunk.malformed:
            return []
        detail = f"a row of {self.path.name} has an open quote, or not {len(self._table.names)} cells as the header has"
        return [Reject("bad_row", detail, "\n".join(chunk.malformed[:20]), count=len(chunk.malformed))]

    def _split(
        self, columns: dict[int, pa.Array], rejects: list[Reject]
    ) -> Iterator[tuple[Layout, dict[int, pa.Array], Ints]]:
        """The rows of each layout, with the device of each row."""
        if self._header.device_column is None:
            for layout, numbers in self._header.layouts.items():
                for number in numbers:
                    yield layout, columns, np.full(len(columns[layout.time]), number)
            return
        encoded = cells.as_text(columns[self._header.device_column]).dictionary_encode()
        names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        device = np.array([self._fleet.numbers.get(name, NO_DEVICE) for name in names], dtype=np.int64)[codes]
        unread = np.ones(len(device), dtype=bool)
        for layout, numbers in self._header.layouts.items():
            rows = np.isin(device, numbers)
            unread &= ~rows
            yield layout, {place: column.filter(rows) for place, column in columns.items()}, device[rows]
        for code, count in Counter(codes[unread].tolist()).items():
            rejects.append(self._unread(names[code], count))

    def _unread(self, name: str, count: int) -> Reject:
        if not name:
            return Reject("missing_device", "the `device` cell is empty", self.path.name, count=count)
        if name in self._fleet.numbers:
            return Reject("no_quantity", "the file has no column of this device", self.path.name, name, count=count)
        detail = f"device {brief(name)} is not in the configuration"
        return Reject("unknown_device", detail, self.path.name, brief(name).strip("'"), count=count)

    def _read(self, layout: Layout, columns: dict[int, pa.Array], device: Ints, now_s: int, as_sent: bool) -> Batch:
        def show(rows: Sequence[int]) -> str:
            row = (f"{self._table.names[p]}={cells.as_text(columns[p].slice(rows[0], 1))[0]}" for p in layout.places)
            return f"{self.path.name}: {', '.join(row)}"

        refusals = Refusals(self._fleet, device, np.zeros(len(device), dtype=np.int64), show)
        time_s = cells.to_stamps(columns[layout.time], layout.date_order).in_utc(self._fleet.clocks, device)
        timely = self._screen.timely(device, time_s, now_s, refusals)
        self._extents.add(device[timely], (time_s - self._fleet.stamps_end[device])[timely] // 60)
        values: dict[str, Floats] = {}
        for quantity, place in layout.quantities:
            numbers, is_text = cells.to_numbers(columns[place])
            if example := is_text.any() and cells.has_comma_number(columns[place].filter(is_text & timely)):
                raise PvwatchError(
                    f"column {self._table.names[place]!r} holds {example!r}: "
                    "write numbers with a decimal point and no thousands separator"
                )
            explain = partial(_explain_cell, quantity, columns[place])
            refusals.add(is_text & timely, "not_a_number", explain, quantity)
            refusals.add(np.isinf(numbers) & timely, "not_finite", explain, quantity)
            values[quantity] = np.where(timely & np.isfinite(numbers), numbers, np.nan)
        raw = Readings(device, time_s, values)
        readings = raw.take(raw.has_value()) if as_sent else self._screen.clean(raw, refusals)
        return Batch(readings, refusals.rejects)


def _explain_cell(quantity: str, column: pa.Array, row: int) -> str:
    return f"{quantity} is {brief(column[row].as_py())}"
