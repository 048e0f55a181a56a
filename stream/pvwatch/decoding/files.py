"""Decide which devices a file's rows belong to, and read them as batches."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch.columns import Floats, Ints
from pvwatch.decoding import cells, times
from pvwatch.decoding.extents import Extents
from pvwatch.decoding.refusals import Refusals, brief
from pvwatch.decoding.screening import Screen
from pvwatch.decoding.tables import Chunk, naming_errors, open_table
from pvwatch.errors import PvwatchError
from pvwatch.fleet import NO_DEVICE, Fleet
from pvwatch.readings import NO_READINGS, Batch, Readings, Reject

_TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "measured_on", "__index_level_0__")


@dataclass(frozen=True)
class _Layout:
    """Where the file keeps a device's columns."""

    time: int
    quantities: tuple[tuple[str, int], ...]
    date_order: cells.DateOrder | None


class ReadingsFile:
    """Opening one checks its header, so that a load can refuse a bad file before it stores any."""

    def __init__(self, path: Path, fleet: Fleet, screen: Screen, device_id: str | None) -> None:
        self.path, self._fleet, self._screen = path, fleet, screen
        self._extents = Extents()
        self._absent: dict[int, list[str]] = {}
        self.share_read = 0.0
        self._date_orders: dict[int, cells.DateOrder | None] = {}
        chosen = None if device_id is None else fleet.find_device(device_id)
        with naming_errors(path):
            self._table = open_table(path)
            self._device_column = self._find("device") if chosen is None else None
            self._layouts: dict[_Layout, list[int]] = {}
            for number in self._owners() if chosen is None else [chosen]:
                if layout := self._layout_of(number):
                    self._layouts.setdefault(layout, []).append(number)
            if not self._layouts:
                raise PvwatchError(
                    f"none of its columns is a quantity: it has {brief(self._table.names)}. "
                    "The first line must name the columns, and the device's `columns` must map them"
                )

    def spans(self) -> list[tuple[int, list[str], int, int]]:
        """What the rows read so far cover, with or without values: device, quantities, first minute and stop."""
        layouts = {number: layout for layout, numbers in self._layouts.items() for number in numbers}
        return [(n, list(dict(layouts[n].quantities)), first, stop) for n, first, stop in self._extents.spans()]

    def warnings(self) -> list[str]:
        """About the devices of the rows read so far."""
        devices = {number: self._fleet.devices[number] for number, _, _ in self._extents.spans()}
        return [
            f"{self.path} has no column {device.column_name(quantity)!r} for {device.id}'s {quantity}"
            for number, device in devices.items()
            for quantity in self._absent[number]
        ]

    def _find(self, name: str) -> int | None:
        names = self._table.names
        found = [i for i, other in enumerate(names) if other == name.strip()]
        found = found or [i for i, other in enumerate(names) if _loosely(other) == _loosely(name)]
        if len(found) > 1:
            raise PvwatchError(f"{len(found)} columns are named {name!r}")
        return found[0] if found else None

    def _owners(self) -> list[int]:
        devices = self._fleet.devices
        if self._device_column is not None or len(devices) == 1:
            return list(range(len(devices)))
        owners = [
            number
            for number, device in enumerate(devices)
            if device.columns.keys() - {"time"}
            and all(self._find(device.column_name(name)) is not None for name in device.columns)
        ]
        if not owners:
            raise PvwatchError("it has no `device` column, nor all the `columns` of any device: give --device")
        return owners

    def _layout_of(self, number: int) -> _Layout | None:
        device = self._fleet.devices[number]
        places = {quantity: self._find(name) for quantity, name in device.field_names().items()}
        found = tuple((quantity, place) for quantity, place in places.items() if place is not None)
        if not found:
            return None
        self._absent[number] = [q for q, place in places.items() if place is None and q in device.columns]
        if self._device_column is None and "time" in device.columns and self._find(device.column_name("time")) is None:
            raise PvwatchError(f"it has no column {device.column_name('time')!r} for {device.id}'s time")
        time = self._time_column(device.column_name("time"))
        return _Layout(time, found, self._date_order(time, device.date_order))

    def _time_column(self, own_name: str) -> int:
        typed = self._table.typed_times
        for name in (own_name, *_TIME_NAMES, *(typed if len(typed) == 1 else ())):
            if (place := self._find(name)) is not None:
                return place
        if typed:
            raise PvwatchError(f'{brief(typed)} all hold times; name the right one: columns = {{ time = "..." }}')
        return 0

    def _date_order(self, time: int, configured: cells.DateOrder | None) -> cells.DateOrder | None:
        if configured:
            return configured
        if time not in self._date_orders:
            self._date_orders[time] = self._scan_date_order(time)
        return self._date_orders[time]

    def _scan_date_order(self, time: int) -> cells.DateOrder | None:
        example = None
        for chunk in self._table.chunks([time]):
            column = chunk.columns.column(0)
            if example is None and not cells.has_year_last(column):
                self._require_times(column, time)
                return None
            if order := cells.evident_date_order(column):
                return order
            example = example or column[0].as_py()
        if example is None:
            return None
        raise PvwatchError(
            f'dates such as {example!r} can be read two ways: set the device\'s date_order = "day_first" '
            'or "month_first"'
        )

    def _require_times(self, column: pa.Array, time: int) -> None:
        if len(column) and not (cells.to_stamps(column, None).seconds >= times.EARLIEST_S).any():
            raise PvwatchError(
                f"column {self._table.names[time]!r} holds no ISO 8601 or epoch times: it starts with "
                f'{brief(column[0].as_py())}. If another column does, name it: columns = {{ time = "..." }}'
            )

    def batches(self, now_s: int, as_sent: bool = False) -> Iterator[Batch]:
        """`as_sent` leaves units, stamps and range checks to the intake that the readings are sent to."""
        places = {place for layout in self._layouts for place in (layout.time, *dict(layout.quantities).values())}
        wanted = sorted(places if self._device_column is None else places | {self._device_column})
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
    ) -> Iterator[tuple[_Layout, dict[int, pa.Array], Ints]]:
        """The rows of each layout, with the device of each row."""
        if self._device_column is None:
            for layout, numbers in self._layouts.items():
                for number in numbers:
                    yield layout, columns, np.full(len(columns[layout.time]), number)
            return
        encoded = cells.as_text(columns[self._device_column]).dictionary_encode()
        names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        device = np.array([self._fleet.numbers.get(name, NO_DEVICE) for name in names], dtype=np.int64)[codes]
        unread = np.ones(len(device), dtype=bool)
        for layout, numbers in self._layouts.items():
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

    def _read(self, layout: _Layout, columns: dict[int, pa.Array], device: Ints, now_s: int, as_sent: bool) -> Batch:
        def show(rows: Sequence[int]) -> str:
            places = (layout.time, *dict(layout.quantities).values())
            row = (f"{self._table.names[p]}={cells.as_text(columns[p].slice(rows[0], 1))[0]}" for p in places)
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


def _loosely(name: str) -> str:
    return name.strip().casefold().replace(" ", "_").replace("-", "_")


def _explain_cell(quantity: str, column: pa.Array, row: int) -> str:
    return f"{quantity} is {brief(column[row].as_py())}"
