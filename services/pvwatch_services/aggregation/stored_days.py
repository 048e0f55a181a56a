"""Read a device's days from the store. Dirty days are aggregated on the spot, so no reader waits for the service."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Ints, distinct, join_key, major_of, minor_of
from pvwatch.performance.aggregate import AggregatedDays, aggregate_in_steps
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.profiles import Profiles, joined_profiles
from pvwatch.plant.fleet import Fleet
from pvwatch_services.aggregation.retention import first_unfrozen_day
from pvwatch_services.aggregation.settings import SETTINGS, settings_digest
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dirty_flags import read_flags
from pvwatch_services.stores.samples import read_profiles
from pvwatch_services.stores.windows import read_days


class _Group:
    """Devices that are read together, so that they take no more queries than one device does."""

    def __init__(self, store: Store, fleet: Fleet, numbers: Sequence[int]) -> None:
        sources = sorted({source for number in numbers for source in fleet.sources(number)})
        self._store, self._fleet = store, fleet
        self.state = store.read_state(fleet.ids[sources].tolist())
        self.dirty_keys = read_flags(store, sources, is_dirty=True)[0]
        self.dirty_days: dict[int, Ints] = {}  # Each member enters its own.
        self._unclaimed: dict[tuple[int, int, bool], tuple[Profiles, list[Profiles]]] = {}

    def profiles(self, number: int, since: int, only_own_poa: bool) -> tuple[Profiles, list[Profiles]]:
        """Returns the profiles of the clean days, and of the dirty ones. The others' are kept until they ask too."""
        if (number, since, only_own_poa) not in self._unclaimed:
            days = {one: dirty[dirty >= since] for one, dirty in sorted(self.dirty_days.items())}
            device, day = np.repeat(list(days), list(map(len, days.values()))), np.concatenate(list(days.values()))
            stored = read_profiles(self._store, list(days), since, only_own_poa, join_key(device, day))
            fresh = [step.profiles() for step in aggregate_in_steps(self._fleet, self._store.records_over, device, day)]
            self._unclaimed = {
                (one, since, only_own_poa): (stored[one], [part.of_device(one) for part in fresh]) for one in days
            }
        return self._unclaimed.pop((number, since, only_own_poa))


def read_together(store: Store, arrays: Sequence[int]) -> list["StoredDays"]:
    """Returns the days of arrays that will all be asked for the same profiles, as peers are in a review."""
    group = _Group(store, store.fleet, arrays)
    return [StoredDays(store, number, group=group) for number in arrays]


class StoredDays(DailyData):
    def __init__(self, store: Store, number: int, fleet: Fleet | None = None, group: _Group | None = None) -> None:
        """If the stored days were aggregated under different settings, every day counts as dirty."""
        super().__init__(fleet or store.fleet, number, store.records_over)
        self.store, self._sums = store, dict[int, pd.DataFrame]()
        self._group = group = group or _Group(store, self.fleet, [number])
        self._has_same_settings = group.state.get((self.id, SETTINGS)) == settings_digest(self.fleet, number)
        is_own = np.isin(major_of(group.dirty_keys), self.fleet.sources(number))
        flagged = distinct(minor_of(group.dirty_keys[is_own]))
        dirty = flagged if self._has_same_settings else self.days_with_records()
        self.first_unfrozen_day = first_unfrozen_day(self.fleet, number, group.state)
        self._dirty = group.dirty_days[number] = dirty[dirty >= self.first_unfrozen_day]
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
        stored, fresh = self._group.profiles(self.number, since, only_own_poa)
        wanted = (one.with_own_poa() if only_own_poa else one for one in fresh)
        return joined_profiles([stored.where(self._is_valid), *wanted])

    def aggregated(self, days: Ints) -> Iterator[AggregatedDays]:
        return super().aggregated(days[days >= self.first_unfrozen_day])

    def _is_valid(self, day: Ints) -> Bools:
        return ~np.isin(day, self._dirty) & ((day < self.first_unfrozen_day) | self._has_same_settings)
