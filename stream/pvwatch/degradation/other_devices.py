"""Read what the methods need from the site's other devices: those that `Fleet.site_devices` lists, and no others."""

from collections.abc import Callable
from itertools import islice
from typing import Protocol, TypeVar

import pandas as pd

from pvwatch.degradation.history import NoRateError
from pvwatch.degradation.power_only.clear_sky import fit_index
from pvwatch.degradation.robust.clear_sky import clear_days
from pvwatch.degradation.series import FittedIndex, Series
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.samples import at_first_rating, column, time_days
from pvwatch.plant.quantities import Side

_MOST_SENSORS, _MOST_MODELLED, _MOST_ARRAYS = 3, 2, 5
T = TypeVar("T")
Reader = Callable[[DailyData, range], T]
ClearDays = dict[str, Series | None]  # By device id.


class ReadPeer(Protocol):
    def __call__(self, read: Reader[T], peer: DailyData, days: range) -> T:
        """Return what `read` gives for these days of the peer."""


def read_afresh(read: Reader[T], peer: DailyData, days: range) -> T:
    return read(peer, days)


class OtherDevices:
    def __init__(self, data: DailyData, days: range, read_peer: ReadPeer) -> None:
        self._data, self._days, self._read_peer = data, days, read_peer
        self._numbers = data.fleet.site_devices(data.number)

    def _read(self, read: Reader[T], number: int) -> T:
        return self._read_peer(read, self._data.of(number), self._days)

    def sensors(self, but_not: int | None) -> ClearDays:
        """Return the clear days of the devices that measure irradiance."""
        found = ClearDays()
        for number in self._numbers:
            if number != but_not and not self._data.fleet.is_modelled[number] and len(found) < _MOST_SENSORS:
                found |= self._read(_clear_days, number)
        return found

    def modelled_series(self) -> dict[str, pd.DataFrame]:
        fleet = self._data.fleet
        numbers = [number for number in self._numbers if fleet.is_modelled[number]][:_MOST_MODELLED]
        return {fleet.ids[number]: self._read(_irradiance, number) for number in numbers}

    def arrays(self, side: Side) -> dict[str, FittedIndex]:
        """Return the index of the arrays that have enough clear days."""
        fleet, read = self._data.fleet, _ac_index if side == "ac" else _dc_index
        found = ((fleet.ids[one], self._read(read, one)) for one in self._numbers if one in fleet.arrays)
        return dict(islice(((name, index) for name, index in found if index), _MOST_ARRAYS))


def _clear_days(data: DailyData, days: range) -> ClearDays:
    """The result is empty for a device without an irradiance sensor."""
    profiles = data.profiles(only_own_poa=True).within(days)
    return {data.id: clear_days(profiles.samples, data.fleet.sites[data.number])} if len(profiles.days) else {}


def _irradiance(data: DailyData, days: range) -> pd.DataFrame:
    samples = data.profiles().within(days).samples
    columns = {name: column(samples, name) for name in ("minutes", "ghi", "poa_global")}
    return pd.DataFrame({"time": time_days(samples)} | columns)


def _ac_index(data: DailyData, days: range) -> FittedIndex | None:
    return _index(data, days, "ac")


def _dc_index(data: DailyData, days: range) -> FittedIndex | None:
    return _index(data, days, "dc")


def _index(data: DailyData, days: range, side: Side) -> FittedIndex | None:
    fleet = data.fleet
    samples = at_first_rating(data.profiles().within(days).samples, fleet)
    try:
        return fit_index(samples, fleet.sites[data.number], fleet.arrays[data.number], side)[0]
    except NoRateError:
        return None
