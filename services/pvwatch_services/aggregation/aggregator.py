"""Bring the stored windows and profiles of dirty days up to date with their records."""

import logging
import secrets
import time
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from pvwatch._util.columns import Arrays, Ints, distinct, major_of, minor_of, take
from pvwatch._util.dates import DAY_S, days_at, midnight_s
from pvwatch.performance.aggregate import aggregate_in_steps
from pvwatch.performance.daily_sums import NO_DAYS, day_arrays, day_keys
from pvwatch.performance.profiles import joined_profiles
from pvwatch.performance.windows import roll_up
from pvwatch.timeseries.periods import Period, bounds
from pvwatch_services.aggregation.carried_days import carry_energy
from pvwatch_services.aggregation.dirty_days import WHOLE_DAY, DirtyDays
from pvwatch_services.aggregation.external_writes import announce_write
from pvwatch_services.aggregation.open_days import OpenDays
from pvwatch_services.aggregation.retention import frozen_before
from pvwatch_services.aggregation.settings import SETTINGS, settings_digest
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.stores import windows
from pvwatch_services.stores.base import REVISED, REVISED_MONTH, WATCHED_UNTIL, Store
from pvwatch_services.stores.checkpoints import revise_months
from pvwatch_services.stores.dashboards import delete_instants, write_instants
from pvwatch_services.stores.dirty_flags import read_flags
from pvwatch_services.stores.samples import ProfileUpdate, days_with_profiles

log = logging.getLogger(__name__)

DEVICE_DAYS_PER_STEP = 1000
_SERVICE_ALIVE_S = 60
# This digest matches no settings, so days aggregated under a mix are not trusted even if the old settings return.
_CHANGING = "changing"


class Aggregator:
    def __init__(self, store: Store, open_days: OpenDays | None = None) -> None:
        """A service passes its `open_days`. A command passes none, and its writes are then announced as external."""
        self._store, self._fleet, self._open_days = store, store.fleet, open_days
        self.dirty = DirtyDays(store, is_service=open_days is not None)

    def recover(self, devices: Collection[int], keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Take over these devices' dirty days, and aggregate all days of those whose settings have changed.

        Returns False if `keep_going` cut that short, so that it must be called again.
        """
        store, fleet = self._store, self._fleet
        store.upgrade()
        if self._open_days:
            self._open_days.restore(time.time())
        keys, tokens = read_flags(store, devices, is_dirty=True)
        if not self._open_days and time.time() - (store.read_number(WATCHED_UNTIL) or 0) < _SERVICE_ALIVE_S:
            is_past = minor_of(keys) < time.time() // DAY_S - 1  # A command leaves the present to a running service.
            keys, tokens = keys[is_past], tokens[is_past]
        self.dirty.adopt(devices, keys, tokens)
        state, digests = store.read_state(), {one: settings_digest(fleet, one) for one in devices}
        stale = [one for one in devices if state.get((fleet.ids[one], SETTINGS)) != digests[one]]
        # A new device has nothing to aggregate again, unless its weather device already has a past.
        new = [one for one in stale if (fleet.ids[one], SETTINGS) not in state]
        sources = {source for one in new for source in fleet.sources(one)}
        with_past = set(major_of(read_flags(store, sources, is_dirty=False)[0]).tolist())
        ready = {one for one in new if with_past.isdisjoint(fleet.sources(one))}
        store.write_state(SETTINGS, {fleet.ids[one]: digests[one] if one in ready else _CHANGING for one in stale})
        for device in sorted(set(stale) - ready):
            self._aggregate_history(device)
            store.write_state(SETTINGS, {fleet.ids[device]: digests[device]})
            if not keep_going():
                return False
        return True

    def aggregate_all(self, advance: Callable[[int], None] = lambda _: None) -> None:
        while keys := self.dirty.waiting(DEVICE_DAYS_PER_STEP):
            self.aggregate(keys)
            advance(len(keys))

    def aggregate(self, keys: list[int]) -> None:
        """Aggregate these dirty device-days, and clear their flags."""
        with self.dirty.aggregating(keys) as changes:
            is_array = np.array([number in self._fleet.arrays for number in changes["array"].tolist()], dtype=bool)
            for is_of_kind in (is_array, ~is_array):
                if is_of_kind.any():
                    self._aggregate(changes[is_of_kind])
        self._announce_if_external(changes["array"].unique().tolist())

    def _aggregate_history(self, device: int) -> None:
        store, stored = self._store, StoredDays(self._store, device)
        first_day = stored.first_unfrozen_day
        first_s = first_day and midnight_s(first_day, self._fleet.zones[device])
        # Rows are overwritten where they can be. InfluxDB 1.x may hide a series that is deleted and written again.
        if device not in self._fleet.arrays or windows.are_in_other_zone(store, device, first_s):
            windows.delete_windows(store, device, first_s)
        windowed = windows.read_days(store, device, first_day)["day"].to_numpy()
        days = distinct(np.concatenate([stored.days_with_records(), days_with_profiles(store, device), windowed]))
        if len(days):
            delete_instants(store, device, first_s, max(midnight_s(int(days[-1]), self._fleet.zones[device]), first_s))
        self._aggregate(pd.DataFrame({"array": device, "day": days, "first_min": WHOLE_DAY}))
        self._announce_if_external([device])

    def _aggregate(self, changes: pd.DataFrame) -> None:
        """Aggregate device-days that are all of arrays or all of sensors. A sensor has profiles, but no windows."""
        store = self._store
        first_day = frozen_before(store, changes["array"].to_numpy(), changes["day"].to_numpy())
        changes = changes[changes["day"].to_numpy() >= first_day]
        if changes.empty:
            return
        device, day = changes["array"].to_numpy(), changes["day"].to_numpy()
        has_windows, sums, profiles = device[0] in self._fleet.arrays, [NO_DAYS], []
        for step in aggregate_in_steps(self._fleet, store.records_over, device, day):
            profiles.append(step.profiles())
            if has_windows:
                sums.append(step.sums())
                write_instants(store, step.paired, changes)
            if has_windows and self._open_days:
                self._open_days.begin(step.paired, time.time())
        wanted, days = {"array": device, "day": day}, day_arrays(pd.concat(sums))
        update = ProfileUpdate(store, wanted, joined_profiles(profiles))
        stored = windows.read_windows(store, "day", wanted, "day") if has_windows else days
        emptied = take(stored, ~np.isin(day_keys(stored), day_keys(days)))
        days, differing, touched = carry_energy(store, wanted, days, stored)
        # After another process's write, the analyst may have seen a day in a state that was never stored.
        doubtful = day_keys(wanted)[changes["first_min"].to_numpy() == WHOLE_DAY]
        revised = np.concatenate([differing, day_keys(emptied), doubtful, update.changed_keys])
        self._note_revised(revised)  # Before the writes, in case of a crash among them.
        update.write()
        if has_windows:
            windows.delete_days(store, emptied)
            self._write_windows(touched, days)
        self._note_revised(revised)  # After them too, in case the analyst looked in between.
        self._check_for_mixed_settings(distinct(device).tolist())

    def _write_windows(self, changes: Arrays, days: Arrays) -> None:
        """Store the days, and add up the weeks, months and years that hold them."""
        store, parts = self._store, dict[Period, Arrays]()
        with store.transaction():
            windows.write_windows(store, "day", days)
            around = windows.read_windows(store, "day", changes, "week", "month")
            for period in ("week", "month", "year"):
                found = windows.read_windows(store, "month", changes, period) if period == "year" else around
                parts[period] = take(found, windows.shares_period(found, changes, period))
                windows.write_windows(store, period, roll_up(parts[period], period))
            if self._open_days:
                self._open_days.stored(days, parts)
                self._open_days.save(distinct(changes["array"]))

    def _note_revised(self, keys: Ints) -> None:
        """Tell the analyst which devices have a finished day that changed, and which have such a month."""
        store, fleet, device, day = self._store, self._fleet, major_of(keys), minor_of(keys)
        today, month = days_at(time.time(), fleet.zones[device]), bounds(day, "month")[0]
        is_past = day < today
        if not is_past.any():
            return
        with store.transaction():
            revise_months(store, set(zip(fleet.ids[device[is_past]], month[is_past].tolist(), strict=True)))
            # These tokens are written last, since they trigger the analyst.
            for item, first_open_day in ((REVISED, today), (REVISED_MONTH, bounds(today, "month")[0])):
                store.write_state(item, dict.fromkeys(fleet.ids[device[day < first_open_day]], secrets.token_hex(8)))

    def _check_for_mixed_settings(self, devices: list[int]) -> None:
        """Warn, and have the history aggregated again, if another process uses other settings for these devices."""
        expected = {self._fleet.ids[one]: (None, _CHANGING, settings_digest(self._fleet, one)) for one in devices}
        state = self._store.read_state(list(expected))
        if mixed := [one for one, digests in expected.items() if state.get((one, SETTINGS)) not in digests]:
            named = ", ".join(mixed[:5])
            log.warning("another process uses different settings for %s: restart all with one configuration", named)
            self._store.write_state(SETTINGS, dict.fromkeys(mixed, _CHANGING))

    def _announce_if_external(self, devices: list[int]) -> None:
        if not self._open_days:
            announce_write(self._store, devices)
