"""Read a device's days from the store. Dirty days are aggregated on the spot, so no reader waits for the service."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Ints, distinct, minor_of
from pvwatch.performance.aggregate import AggregatedDays
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.profiles import Profiles, joined_profiles
from pvwatch.plant.fleet import Fleet
from pvwatch_services.aggregation.retention import first_unfrozen_day
from pvwatch_services.aggregation.settings import SETTINGS, settings_digest
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dirty_flags import read_flags
from pvwatch_services.stores.samples import read_profiles
from pvwatch_services.stores.windows import read_days


class StoredDays(DailyData):
    def __init__(self, store: Store, number: int, fleet: Fleet | None = None) -> None:
        """If the stored days were aggregated under different settings, every day counts as dirty."""
        super().__init__(fleet or store.fleet, number, store.records_over)
        self.store, self._sums = store, dict[int, pd.DataFrame]()
        stored_settings = store.read_state([self.id]).get((self.id, SETTINGS))
        self._has_same_settings = stored_settings == settings_digest(self.fleet, number)
        flagged = distinct(minor_of(read_flags(store, self.fleet.sources(number), is_dirty=True)[0]))
        dirty = flagged if self._has_same_settings else self.days_with_records()
        self.first_unfrozen_day = first_unfrozen_day(store, number)
        self._dirty = dirty[dirty >= self.first_unfrozen_day]
        self.first_dirty_day = int(self._dirty.min(initial=1 << 30))
        self.first_flagged_day = int(flagged.min(initial=1 << 30))  # The first whose records have changed.

    def of(self, number: int, fleet: Fleet | None = None) -> "StoredDays":
        return StoredDays(self.store, number, fleet)

    def days_with_records(self) -> Ints:
        day = minor_of(read_flags(self.store, self.fleet.sources(self.number))[0])
        return distinct(np.concatenate([day - 1, day, day + 1]))  # The site's time zone may have changed.

    def sums(self, since: int = 0) -> pd.DataFrame:
        if since not in self._sums:
            fresh = [step.sums() for step in self.aggregated(self._dirty[self._dirty >= since])]
            stored = read_days(self.store, self.number, since)
            valid = stored[self._is_valid(stored["day"].to_numpy())]
            self._sums[since] = pd.concat([valid, *fresh], ignore_index=True).sort_values("day")
        return self._sums[since]

    def profiles(self, since: int = 0, only_own_poa: bool = False) -> Profiles:
        stored = read_profiles(self.store, self.number, since, only_own_poa).where(self._is_valid)
        fresh = (step.profiles() for step in self.aggregated(self._dirty[self._dirty >= since]))
        return joined_profiles([stored, *(one.with_own_poa() if only_own_poa else one for one in fresh)])

    def aggregated(self, days: Ints) -> Iterator[AggregatedDays]:
        return super().aggregated(days[days >= self.first_unfrozen_day])

    def _is_valid(self, day: Ints) -> Bools:
        return ~np.isin(day, self._dirty) & ((day < self.first_unfrozen_day) | self._has_same_settings)
