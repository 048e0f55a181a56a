"""Map a file's columns to the configured devices and their quantities."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import loosely
from pvwatch.ingest.files.time_column import TimeColumn, TimeColumns
from pvwatch.ingest.formats.base import NoReadingsError, Table
from pvwatch.ingest.formats.heading import split_unit
from pvwatch.ingest.refusals import brief
from pvwatch.plant.devices import Decimal, Device
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import QUANTITIES, UNITS, plain_unit


@dataclass(frozen=True)
class Source:
    quantity: str
    place: int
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
    def places(self) -> tuple[int, ...]:
        return (*self.time.places, *(source.place for source in self.sources))


def stated_unit(table: Table, place: int) -> str | None:
    """Return the unit given in a column's name or in a header line of units, or None."""
    units = (split_unit(label)[1] or plain_unit(label) for label in (table.names[place], *table.labels_of(place)))
    return next((unit for unit in units if unit in UNITS), None)


class Header:
    def __init__(self, table: Table, times: TimeColumns, fleet: Fleet, chosen_device: int | None) -> None:
        self._table, self._times, self._fleet = table, times, fleet
        # From strictest to loosest: the exact name, any spelling of it, in any header line, and without its unit.
        self._indexes = [
            self._index(lambda place: [table.names[place]]),
            self._index(lambda place: [loosely(table.names[place])]),
            self._index(lambda place: map(loosely, table.labels_of(place))),
            self._index(lambda place: [loosely(split_unit(table.names[place])[0])]),
        ]
        self.device_column = None
        if chosen_device is None:
            self.device_column = table.place_of(("device", fleet.config.readings.device_tag))
        self.layouts: dict[Layout, list[int]] = {}  # Each layout, with the devices that share it.
        self.doubts: dict[int, list[str]] = defaultdict(list)  # Keyed by device number.
        for number in self._owners() if chosen_device is None else [chosen_device]:
            if layout := self._layout_of(number):
                self.layouts.setdefault(layout, []).append(number)
        if not self.layouts:
            raise NoReadingsError(
                f"none of its columns is a quantity: it has {brief(table.names)}. "
                "Map them in the device's `columns`; `pvwatch init` can propose a mapping"
            )

    def _index(self, keys_of: Callable[[int], Iterable[str]]) -> dict[str, list[int]]:
        index = defaultdict(list)
        for place in range(len(self._table.names)):
            for key in set(keys_of(place)):
                index[key].append(place)
        return index

    def _find(self, name: str) -> int | None:
        keys = (name.strip(), *[loosely(name)] * 3)
        found = next((index[key] for index, key in zip(self._indexes, keys, strict=True) if key in index), [])
        if len(found) > 1:
            names = sorted({self._table.names[place] for place in found})
            raise PvwatchError(f"{len(found)} columns are named {name!r}" + f": take one of {names}" * (len(names) > 1))
        return found[0] if found else None

    def _places(self, device: Device, quantity: str) -> list[int]:
        """Return the quantity's column, or all the columns of its `sum`. The list is empty if any is missing."""
        found = [self._find(name) for name in device.source_names(quantity)]
        places = [place for place in found if place is not None]
        if len(places) < len(found):
            total = self._find(quantity) if device.column(quantity).sum else None
            return [] if total is None else [total]
        if len(places) > 1 and any(place in self._table.key_places for place in places):
            raise PvwatchError(
                f"the `sum` of {device.id}'s {quantity} needs its parts in one row, and this file has a row for each "
                "value: export the total, or a column for each part"
            )
        return places

    def _owners(self) -> list[int]:
        devices = self._fleet.devices
        if self.device_column is not None or len(devices) == 1:
            return list(range(len(devices)))
        owners = [
            number
            for number, device in enumerate(devices)
            if device.columns.keys() - {"time"} and all(self._places(device, quantity) for quantity in device.columns)
        ]
        if not owners:
            raise NoReadingsError("it has no `device` column, nor all the `columns` of any device: give --device")
        return owners

    def _layout_of(self, number: int) -> Layout | None:
        device = self._fleet.devices[number]
        places = {quantity: self._places(device, quantity) for quantity in device.field_names()}
        if not any(places.values()):
            return None
        sources = tuple(self._source(number, q, place) for q, own in places.items() for place in own)
        self.doubts[number] += [
            f"has no column {name!r} for {device.id}'s {quantity}"
            for quantity, own in places.items()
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

    def _source(self, number: int, quantity: str, place: int) -> Source:
        device, name = self._fleet.devices[number], self._table.names[place]
        configured, stated = device.column(quantity).unit, stated_unit(self._table, place)
        if stated is None or stated == plain_unit(configured or QUANTITIES[quantity].unit):
            return Source(quantity, place, None)
        if split_unit(name)[1] and loosely(name) not in map(loosely, device.source_names(quantity)):
            if configured or stated not in QUANTITIES[quantity].units:
                expected = configured or QUANTITIES[quantity].unit
                raise PvwatchError(f"column {name!r} is in {stated}, but {device.id}'s {quantity} is in {expected}")
            return Source(quantity, place, stated)
        # Header lines of units are often wrong, so the configuration takes precedence.
        if not configured:
            self.doubts[number].append(
                f"says that {name!r} is in {stated}, but it was read in {QUANTITIES[quantity].unit}: "
                f"set the `unit` of {device.id}'s {quantity}, and replay with --replace if the file is right"
            )
        return Source(quantity, place, None)
