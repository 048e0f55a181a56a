"""A device's days, aggregated from minute records that are all held in memory."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, distinct, expand, major_of, minor_of
from pvwatch.performance.aggregate import affected_days
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.daily_sums import NO_DAYS
from pvwatch.performance.profiles import Profiles, joined_profiles
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.records import Records, overlay, record_key


class RecordsInMemory:
    """A fleet's records. Each device's days are aggregated once, when they are first needed."""

    def __init__(self, fleet: Fleet, parts: Sequence[Records]) -> None:
        """Each part holds one device's records, in order of time. It may replace the last record of the one before.

        The parts are never joined, since a second copy of years of records is slow to allocate.
        """
        self.fleet, self._parts = fleet, sorted(filter(len, parts), key=lambda part: part.key[0])
        self._first_keys, self._last_keys = (np.array([part.key[end] for part in self._parts]) for end in (0, -1))
        self.day_keys = distinct(np.concatenate([affected_days(fleet, part.key)[0] for part in parts]))
        self._days: dict[int, DailyData] = {}

    def days_of(self, number: int) -> DailyData:
        if number not in self._days:
            self._days[number] = _DaysInMemory(self, self.fleet, number)
        return self._days[number]

    def read(self, device: Ints, first_min: Ints, stop_min: Ints) -> Records:
        """Return each device's records in its interval."""
        first_key, stop_key = record_key(device, first_min), record_key(device, stop_min)
        _, touched = expand(self._last_keys.searchsorted(first_key), self._first_keys.searchsorted(stop_key))
        return overlay([_between(self._parts[one], first_key, stop_key) for one in distinct(touched).tolist()])


def _between(records: Records, first_key: Ints, stop_key: Ints) -> Records:
    order = np.argsort(first_key)
    first, stop = (records.key.searchsorted(edge[order]) for edge in (first_key, stop_key))
    reach = np.maximum.accumulate(stop)
    first[1:] = np.maximum(first[1:], reach[:-1])  # Neighbouring days' intervals overlap.
    is_unbroken = (first[1:] == reach[:-1]).all()
    return records.take(slice(first[0], reach[-1]) if is_unbroken else expand(first, reach)[1])


class _DaysInMemory(DailyData):
    def __init__(self, records: RecordsInMemory, fleet: Fleet, number: int) -> None:
        super().__init__(fleet, number, records.read)
        self._records = records

    def of(self, number: int, fleet: Fleet | None = None) -> DailyData:
        return _DaysInMemory(self._records, fleet, number) if fleet else self._records.days_of(number)

    def days_with_records(self) -> Ints:
        keys = self._records.day_keys
        return distinct(minor_of(keys[np.isin(major_of(keys), self.fleet.sources(self.number))]))

    def sums(self, since: int = 0) -> pd.DataFrame:
        sums = self._results[0]
        return sums[sums["day"] >= since]

    def profiles(self, since: int = 0, only_own_poa: bool = False) -> Profiles:
        profiles = self._results[1].where(lambda day: day >= since)
        return profiles.with_own_poa() if only_own_poa else profiles

    @cached_property
    def _results(self) -> tuple[pd.DataFrame, Profiles]:
        sums, profiles = [NO_DAYS], []
        for step in self.aggregated(self.days_with_records()):
            profiles.append(step.profiles())
            if self.number in self.fleet.arrays:
                sums.append(step.sums())
        return pd.concat(sums, ignore_index=True), joined_profiles(profiles)
