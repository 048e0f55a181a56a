"""The configured devices, numbered so that their settings can be looked up as numpy columns."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from datetime import date
from itertools import islice
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import to_day
from pvwatch._util.errors import NotFoundError, nearest
from pvwatch.plant.devices import Device
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Array, Site

NO_DEVICE = -1
MAX_SITE_DEVICES = 8
MAX_PEER_GROUP = 32  # More peers add no precision, and a group's whole history must fit in memory.


class Fleet:
    """All configured devices. Device numbers are valid within one process only: store and send ids instead."""

    def __init__(self, config: Config) -> None:
        self.config = config
        placed = [(site, device) for site in config.sites for device in (*site.sensors, *site.arrays)]
        self.sites = [site for site, _ in placed]
        self.devices: list[Device] = [device for _, device in placed]
        self.ids = np.array([device.id for device in self.devices], dtype=object)
        self.numbers = {device.id: number for number, device in enumerate(self.devices)}
        self.arrays = {n: device for n, device in enumerate(self.devices) if isinstance(device, Array)}
        self.zones = np.array([site.timezone for site in self.sites], dtype=str)
        self.clocks = np.array([device.clock or site.timezone for site, device in placed], dtype=str)
        self.stamps_end = np.array([device.stamp == "end" for device in self.devices], dtype=bool)
        self.latitudes = np.array([site.latitude for site in self.sites])
        self.longitudes = np.array([site.longitude for site in self.sites])
        self.weather: Ints = np.full(len(placed), NO_DEVICE)
        # For each device, the arrays whose results depend on its readings.
        self.dependants: dict[int, list[int]] = defaultdict(list)
        for number, array in self.arrays.items():
            self.dependants[number].append(number)
            if array.weather is not None:
                self.weather[number] = self.numbers[array.weather]
                self.dependants[self.numbers[array.weather]].append(number)
        # If an array's weather device is an array that borrows its own weather, the device at the end of that chain.
        self.second_weather: Ints = np.full(len(placed), NO_DEVICE)
        for number in np.flatnonzero(self.weather != NO_DEVICE).tolist():
            chain = [number]
            while (further := int(self.weather[chain[-1]])) not in (NO_DEVICE, *chain):
                chain.append(further)
            if len(chain) > 2:
                self.second_weather[number] = chain[-1]
                self.dependants[chain[-1]].append(number)
        self.is_modelled = np.array([device.is_modelled for device in self.devices], dtype=bool)
        self.has_own_plane = np.array(
            [n not in self.arrays and bool(one.geometry) for n, one in enumerate(self.devices)], dtype=bool
        )
        self.export_limits_w = np.array([site.export_limit_w for site in self.sites], dtype=np.float64)
        # For each array behind an export limit, the other device that measures `p_grid`.
        self.meter: Ints = np.full(len(placed), NO_DEVICE)
        for site in config.sites:
            meter = self.numbers.get(_meter_id(site), NO_DEVICE) if site.export_limit_w is not None else NO_DEVICE
            for number in (self.numbers[array.id] for array in site.arrays) if meter != NO_DEVICE else ():
                if meter not in self.sources(number):
                    self.meter[number] = meter
                    self.dependants[meter].append(number)
        self._has_dates = {n for n, one in self.arrays.items() if one.rating_changes or one.start_date or one.end_date}
        self._site_devices: dict[str, list[int]] = defaultdict(list)
        for number in np.argsort(self.weather != NO_DEVICE, kind="stable").tolist():
            self._site_devices[self.sites[number].id].append(number)
        self._settings: dict[str, Floats] = {}
        self._peer_groups: dict[int, tuple[int, ...]] = {}

    def setting(self, name: str) -> Floats:
        """Return a numeric array setting, such as `thresholds.gap_steps`, by device number. Sensors have NaN."""
        if name not in self._settings:
            column = np.full(len(self.devices), np.nan)
            column[list(self.arrays)] = list(map(attrgetter(name), self.arrays.values()))
            self._settings[name] = column
        return self._settings[name]

    def with_thresholds(self, array: int, **changes: object) -> "Fleet":
        """Return a copy of the fleet with some of one array's thresholds changed."""
        fleet, settings = copy(self), self.arrays[array]
        changed = replace(settings, thresholds=replace(settings.thresholds, **changes))
        fleet.arrays, fleet._settings = self.arrays | {array: changed}, {}
        return fleet

    def sources(self, array: int) -> list[int]:
        """Return the devices that an array's results are computed from: itself and its other sources."""
        return [int(one) for one in (array, *(source[array] for source in self.other_sources)) if one != NO_DEVICE]

    @property
    def other_sources(self) -> tuple[Ints, ...]:
        """Return the columns that name, for each array, another device whose readings it depends on."""
        return self.weather, self.second_weather, self.meter

    def site_devices(self, array: int) -> list[int]:
        """Return a few other devices of the array's site, those most likely to measure irradiance first."""
        return list(islice((one for one in self._site_devices[self.sites[array].id] if one != array), MAX_SITE_DEVICES))

    def site_arrays(self, device: int) -> list[int]:
        """Return all arrays of the device's site, in the order of the configuration."""
        return sorted(one for one in self._site_devices[self.sites[device].id] if one in self.arrays)

    def peer_group(self, array: int) -> tuple[int, ...]:
        """Return the array and the peers that are reviewed with it. A large site has several such groups."""
        if array not in self._peer_groups:
            arrays = self.site_arrays(array)
            for group in np.array_split(arrays, -(-len(arrays) // MAX_PEER_GROUP)):
                self._peer_groups |= dict.fromkeys(group.tolist(), tuple(group.tolist()))
        return self._peer_groups[array]

    def rating_w(self, array: Ints, day: Ints) -> Floats:
        """Return the DC rating of each array on the corresponding day, in W."""
        rating_w = self.setting("rating_w")[array]
        for number in self._has_dates.intersection(array.tolist()) if self._has_dates else ():
            for change in self.arrays[number].rating_changes:
                rating_w[(array == number) & (day >= to_day(change.date))] = change.rating_w
        return rating_w

    def in_service(self, array: Ints, day: Ints) -> Bools:
        is_in_service = np.ones(len(array), dtype=bool)
        for number in self._has_dates.intersection(array.tolist()) if self._has_dates else ():
            first, last = self.arrays[number].start_date or date.min, self.arrays[number].end_date or date.max
            is_in_service &= (array != number) | ((day >= to_day(first)) & (day <= to_day(last)))
        return is_in_service

    def rating_in_service_w(self, arrays: Sequence[int], day: Ints) -> Floats:
        """Return the total DC rating of those of the arrays that are in service, on each day."""
        total_w = np.full(len(day), self.setting("rating_w")[list(set(arrays) - self._has_dates)].sum())
        for number in self._has_dates.intersection(arrays):
            array = np.full(len(day), number)
            total_w += self.rating_w(array, day) * self.in_service(array, day)
        return total_w

    def find_device(self, device_id: str) -> int:
        if device_id not in self.numbers:
            raise NotFoundError(f"unknown device {device_id!r}; did you mean {nearest(device_id, self.numbers)!r}?")
        return self.numbers[device_id]

    def find_array(self, array_id: str) -> int:
        number = self.numbers.get(array_id, NO_DEVICE)
        if number not in self.arrays:
            suggestion = nearest(array_id, (array.id for array in self.arrays.values()))
            raise NotFoundError(f"unknown array {array_id!r}; did you mean {suggestion!r}?")
        return number


def _meter_id(site: Site) -> str:
    """Return the device that maps `p_grid`, or else a sensor that has no other use, or else nothing."""
    mapping = (one for one in (*site.sensors, *site.arrays) if "p_grid" in one.columns or "p_grid" in one.topics)
    weather = {array.weather for array in site.arrays}
    unused = (one for one in site.sensors if one.id not in weather and not (one.columns or one.is_modelled))
    return next((one.id for one in (*mapping, *unused)), "")
