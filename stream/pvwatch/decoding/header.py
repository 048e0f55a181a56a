"""Decide which devices a file is about, and which of its columns hold what."""

from dataclasses import dataclass

import pyarrow as pa

from pvwatch.decoding import cells, times
from pvwatch.decoding.refusals import brief
from pvwatch.decoding.tables import Table
from pvwatch.errors import PvwatchError
from pvwatch.fleet import Fleet
from pvwatch.settings.devices import DateOrder

_TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "measured_on", "__index_level_0__")


@dataclass(frozen=True)
class Layout:
    """Where the file keeps a device's columns."""

    time: int
    quantities: tuple[tuple[str, int], ...]
    date_order: DateOrder | None

    @property
    def places(self) -> tuple[int, ...]:
        return (self.time, *(place for _, place in self.quantities))


class Header:
    def __init__(self, table: Table, fleet: Fleet, chosen_device: int | None) -> None:
        self._table, self._fleet = table, fleet
        self._date_orders: dict[int, DateOrder | None] = {}
        self.device_column = self._find("device") if chosen_device is None else None
        self.layouts: dict[Layout, list[int]] = {}  # Each with the devices that share it.
        self.absent: dict[int, list[str]] = {}  # By device: quantities in its `columns` that the file lacks.
        for number in self._owners() if chosen_device is None else [chosen_device]:
            if layout := self._layout_of(number):
                self.layouts.setdefault(layout, []).append(number)
        if not self.layouts:
            raise PvwatchError(
                f"none of its columns is a quantity: it has {brief(table.names)}. "
                "The first line must name the columns, and the device's `columns` must map them"
            )

    def _find(self, name: str) -> int | None:
        names = self._table.names
        found = [i for i, other in enumerate(names) if other == name.strip()]
        found = found or [i for i, other in enumerate(names) if _loosely(other) == _loosely(name)]
        if len(found) > 1:
            raise PvwatchError(f"{len(found)} columns are named {name!r}")
        return found[0] if found else None

    def _owners(self) -> list[int]:
        devices = self._fleet.devices
        if self.device_column is not None or len(devices) == 1:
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

    def _layout_of(self, number: int) -> Layout | None:
        device = self._fleet.devices[number]
        places = {quantity: self._find(name) for quantity, name in device.field_names().items()}
        found = tuple((quantity, place) for quantity, place in places.items() if place is not None)
        if not found:
            return None
        self.absent[number] = [q for q, place in places.items() if place is None and q in device.columns]
        if self.device_column is None and "time" in device.columns and self._find(device.column_name("time")) is None:
            raise PvwatchError(f"it has no column {device.column_name('time')!r} for {device.id}'s time")
        time = self._time_column(device.column_name("time"))
        return Layout(time, found, self._date_order(time, device.date_order))

    def _time_column(self, own_name: str) -> int:
        typed = self._table.typed_times
        for name in (own_name, *_TIME_NAMES, *(typed if len(typed) == 1 else ())):
            if (place := self._find(name)) is not None:
                return place
        if typed:
            raise PvwatchError(f'{brief(typed)} all hold times; name the right one: columns = {{ time = "..." }}')
        return 0

    def _date_order(self, time: int, configured: DateOrder | None) -> DateOrder | None:
        if configured:
            return configured
        if time not in self._date_orders:
            self._date_orders[time] = self._scan_date_order(time)
        return self._date_orders[time]

    def _scan_date_order(self, time: int) -> DateOrder | None:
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


def _loosely(name: str) -> str:
    return name.strip().casefold().replace(" ", "_").replace("-", "_")
