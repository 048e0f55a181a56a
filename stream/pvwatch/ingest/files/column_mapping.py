"""Map a file's columns to the configured devices and their quantities."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import loosely
from pvwatch.ingest.files.origins import as_id
from pvwatch.ingest.files.time_column import TimeColumn, TimeColumns
from pvwatch.ingest.formats.base import NoReadingsError, Table
from pvwatch.ingest.formats.header_rows import split_unit, unit_in
from pvwatch.ingest.refusals import short_repr
from pvwatch.plant.devices import Decimal, Device
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import PRODUCTION, QUANTITIES, plain_unit
from pvwatch.plant.unit_mistakes import THEN_REPLAY


@dataclass(frozen=True)
class Source:
    quantity: str
    index: int
    unit: str | None  # Set if the unit comes from the file's header instead of the configuration.


@dataclass(frozen=True)
class Layout:
    """The columns of a file that hold a device's times and values."""

    time: TimeColumn
    sources: tuple[Source, ...]  # Columns with the same quantity are added up.
    decimal: Decimal | None

    @property
    def quantities(self) -> list[str]:
        return list(dict.fromkeys(source.quantity for source in self.sources))

    @property
    def indexes(self) -> tuple[int, ...]:
        return (*self.time.indexes, *(source.index for source in self.sources))


def stated_unit(table: Table, index: int) -> str | None:
    """Return the unit given in a column's name or in a header line of units, or None."""
    return next(filter(None, map(unit_in, (table.names[index], *table.labels_of(index)))), None)


class ColumnMapping:
    def __init__(
        self, table: Table, times: TimeColumns, fleet: Fleet, chosen_device: int | None, origins: list[list[str]]
    ) -> None:
        self._table, self._times, self._fleet, self._origins = table, times, fleet, origins
        # From strictest to loosest: the exact name, any spelling of it, in any header line, and without its unit.
        self._lookups = [
            self._lookup(lambda index: [table.names[index]]),
            self._lookup(lambda index: [loosely(table.names[index])]),
            self._lookup(lambda index: map(loosely, table.labels_of(index))),
            self._lookup(lambda index: [loosely(split_unit(table.names[index])[0])]),
        ]
        self.device_column = None
        if chosen_device is None:
            self.device_column = table.index_of(("device", fleet.config.readings.device_tag))
        self.layouts: dict[Layout, list[int]] = {}  # Each layout, with the devices that share it.
        self.warnings: dict[int, list[str]] = defaultdict(list)  # Keyed by device number.
        for number in self._without_other_sheets(self._devices_in_file()) if chosen_device is None else [chosen_device]:
            if layout := self._layout_of(number):
                self.layouts.setdefault(layout, []).append(number)
        if not self.layouts:
            raise NoReadingsError(
                f"none of its columns is a quantity: it has {short_repr(table.names)}. "
                "Map them in the device's `columns`; `pvwatch init` can propose a mapping"
            )

    def _lookup(self, keys_of: Callable[[int], Iterable[str]]) -> dict[str, list[int]]:
        lookup = defaultdict(list)
        for index in range(len(self._table.names)):
            for key in set(keys_of(index)):
                lookup[key].append(index)
        return lookup

    def _find(self, name: str) -> int | None:
        keys = (name.strip(), *[loosely(name)] * 3)
        found = next((lookup[key] for lookup, key in zip(self._lookups, keys, strict=True) if key in lookup), [])
        if len(found) > 1:
            names = sorted({self._table.names[index] for index in found})
            raise PvwatchError(f"{len(found)} columns are named {name!r}" + f": take one of {names}" * (len(names) > 1))
        return found[0] if found else None

    def _columns_of(self, device: Device, quantity: str) -> list[int]:
        """Return the quantity's column, or all the columns of its `sum`. The list is empty if any is missing."""
        found = [self._find(name) for name in device.source_names(quantity)]
        indexes = [index for index in found if index is not None]
        if len(indexes) < len(found):
            total = self._find(quantity) if device.column(quantity).sum else None
            return [] if total is None else [total]
        if len(indexes) > 1 and any(index in self._table.pivoted_indexes for index in indexes):
            raise PvwatchError(
                f"the `sum` of {device.id}'s {quantity} needs its parts in one row, and this file has a row for each "
                "value: export the total, or a column for each part"
            )
        return indexes

    def _devices_in_file(self) -> list[int]:
        devices = self._fleet.devices
        if self.device_column is not None or len(devices) == 1:
            return list(range(len(devices)))
        matching = [
            number
            for number, device in enumerate(devices)
            if device.columns.keys() - {"time"} and all(self._columns_of(device, key) for key in device.columns)
        ]
        if not matching:
            raise NoReadingsError("it has no `device` column, nor all the `columns` of any device: give --device")
        return self._without_rivals(matching) if len(matching) > 1 else matching

    def _without_other_sheets(self, numbers: list[int]) -> list[int]:
        """Return the devices, but not one that has a sheet of its own name beside this sheet of another name."""
        if self.device_column is not None:
            return numbers
        others = {one for one in map(as_id, self._table.sheets_alike) if one not in as_id(self._table.sheet)}
        if kept := [number for number in numbers if as_id(self._fleet.ids[number]) not in others]:
            return kept
        raise NoReadingsError(
            f"{self._fleet.ids[numbers[0]]} has a sheet of its own, and this one is named for no device"
        )

    def _without_rivals(self, matching: list[int]) -> list[int]:
        """Return the devices. Of several that would get the same readings, the table's name must single one out."""
        devices, arrays = self._fleet.devices, self._fleet.arrays
        ids = {as_id(devices[number].id): number for number in matching}
        sheet, file, folder, both = self._origins
        named = next((ids[one] for one in (*both[::-1], *sheet[::-1], *file[::-1], *folder[::-1]) if one in ids), None)

        def columns(number: int) -> frozenset[int]:
            device = devices[number]
            own = (key for key in device.columns if key in PRODUCTION or (number not in arrays and key != "time"))
            return frozenset(index for key in own for index in self._columns_of(device, key))

        own = {number: columns(number) for number in matching}
        if named is not None and own[named]:
            rivals = {n for n in matching if own[n] and (own[n] <= own[named] or own[n] >= own[named])} - {named}
            matching = [number for number in matching if number not in rivals]
        claimed: dict[frozenset[int], int] = {}
        for number in (number for number in matching if number in arrays and own[number]):
            if (first := claimed.setdefault(own[number], number)) != number:
                raise NoReadingsError(
                    f"its columns fit both {devices[first].id} and {devices[number].id}: name the sheet or the file "
                    "after its device's id, or give --device"
                )
        return matching

    def _layout_of(self, number: int) -> Layout | None:
        device = self._fleet.devices[number]
        indexes = {quantity: self._columns_of(device, quantity) for quantity in device.field_names()}
        if not any(indexes.values()):
            return None
        sources = tuple(self._source(number, q, index) for q, own in indexes.items() for index in own)
        self.warnings[number] += [
            f"has no column {name!r} for {device.id}'s {quantity}"
            for quantity, own in indexes.items()
            if not own and quantity in device.columns
            for name in device.source_names(quantity)
            if self._find(name) is None
        ]
        return Layout(replace(self._time_of(device), clock=self._fleet.clocks[number]), sources, device.decimal)

    def _time_of(self, device: Device) -> TimeColumn:
        named = self._find(device.column_name("time")) if "time" in device.columns else None
        if self.device_column is None and "time" in device.columns and named is None:
            raise PvwatchError(f"it has no column {device.column_name('time')!r} for {device.id}'s time")
        time = self._times.find(named, device.date_order)
        return replace(time, offset_s=None) if device.clock else time

    def _source(self, number: int, quantity: str, index: int) -> Source:
        device, name = self._fleet.devices[number], self._table.names[index]
        configured, stated = device.column(quantity).unit, stated_unit(self._table, index)
        if stated is None or stated == plain_unit(configured or QUANTITIES[quantity].unit):
            return Source(quantity, index, None)
        if split_unit(name)[1] and loosely(name) not in map(loosely, device.source_names(quantity)):
            if configured or stated not in QUANTITIES[quantity].units:
                expected = configured or QUANTITIES[quantity].unit
                raise PvwatchError(f"column {name!r} is in {stated}, but {device.id}'s {quantity} is in {expected}")
            return Source(quantity, index, stated)
        # Header lines of units are often wrong, so the configuration takes precedence.
        if not configured:
            self.warnings[number].append(
                f"says that {name!r} is in {stated}, but it was read in {QUANTITIES[quantity].unit}: "
                f"if {stated} is right, set the `unit` of {device.id}'s {quantity}{THEN_REPLAY}"
            )
        return Source(quantity, index, None)
