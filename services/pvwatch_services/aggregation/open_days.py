"""Keep today's stored windows fresh without reading the whole day again, so that dusk costs no more than dawn.

An open day has a cutoff about half an hour ago. Only the records after it are aggregated again, and added to the sums
from before it. Filters that need the whole day see only that part, so the result is provisional.
"""

from itertools import compress

import numpy as np
import pandas as pd

from pvwatch._util.columns import Arrays, Bools, Floats, Ints, expand, join_key, take
from pvwatch._util.dates import days_at
from pvwatch._util.text import digest
from pvwatch.performance.aggregate import AggregatedDays, aggregate_days
from pvwatch.performance.daily_sums import SUMS, day_arrays
from pvwatch.performance.operating_state import join_runs, state_runs
from pvwatch.plant.fleet import NO_DEVICE
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch.timeseries.pairing import Paired
from pvwatch.timeseries.periods import Period, bounds
from pvwatch.timeseries.records import Records, record_key
from pvwatch_services.aggregation.open_sums import OpenSums, as_matrix
from pvwatch_services.aggregation.settings import settings_digest
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dashboards import write_instants
from pvwatch_services.stores.open_days import OpenDay, read_open_days, void_open_days, write_open_days
from pvwatch_services.stores.samples import write_profiles, write_states
from pvwatch_services.stores.windows import HEADLINE_FIELDS, fields_of_sides, write_windows

_LONGEST_STEP_MIN = 5  # A day of slower readings is quickly aggregated whole.
_REACH_MIN = 2 * _LONGEST_STEP_MIN  # How far back a new record can change others.
_OPEN_MIN = _REACH_MIN + 15  # Slightly late readings, such as a logger's batch of ten, also fall after the cutoff.
_MOVE_CUTOFF_BY_MIN = 10
_LONGER_IN_FULL_MIN = 60  # An hour changes the ratios of a week, a month or a year little.
_NO_DAY = -1
_NO_RUNS = np.empty((0, 3), dtype=np.int64)
_LAYOUT, _ALL_FIELDS = digest(SUMS), fields_of_sides(SUMS)


class OpenDays:
    """Holds at most one day for each array. The store has a checkpoint of it, which is at most ten minutes old."""

    def __init__(self, store: Store) -> None:
        self._store, self._fleet, size = store, store.fleet, len(store.fleet.devices)
        self._day, self._cutoff_min = np.full(size, _NO_DAY), np.zeros(size, dtype=np.int64)
        self._sums, self._runs = OpenSums(size), dict[int, Ints]()
        self._ready, self._has_checkpoint = np.zeros((2, size), dtype=bool)
        self._is_restored = False

    def restore(self, now_s: float) -> None:
        """Go on from the checkpoints of the arrays' last owner. Only the first call that succeeds does anything."""
        if self._is_restored:
            return
        yesterday = days_at(now_s, self._fleet.zones) - 1
        for array, day, cutoff_min, inputs, sums, runs in read_open_days(self._store):
            self._has_checkpoint[array] = True
            if day >= yesterday[array] and inputs == self._inputs(array):
                self._day[array], self._cutoff_min[array], self._ready[array] = day, cutoff_min, True
                self._sums.values[array], self._runs[array] = sums, runs
        self._is_restored = True

    def keys(self) -> list[int]:
        day = self._day.copy()
        return list(join_key(np.arange(len(day)), day)[day != _NO_DAY].tolist())

    def is_open(self, array: Ints, day: Ints) -> Bools:
        is_open: Bools = self._ready[array] & (self._day[array] == day)
        return is_open

    def can_update(self, array: Ints, day: Ints, first_min: Ints) -> Bools:
        """Returns, for each change, whether its day is open or the next, and nothing before the cutoff changes."""
        is_next = self.is_open(array, day - 1) & self._fleet.in_service(array, day)
        return is_next | (self.is_open(array, day) & (first_min - _REACH_MIN >= self._cutoff_min[array]))

    def minutes_to_read(self, array: Ints, now_s: float) -> Ints:
        return int(now_s // 60) - self._cutoff_min[array] + _REACH_MIN

    def forget(self, arrays: Ints) -> None:
        self._day[arrays], self._ready[arrays] = _NO_DAY, False

    def begin(self, paired: Paired, now_s: float) -> None:
        """Open today's days among these fully aggregated ones. They can be updated once `stored` has been called."""
        days, own = paired.device_days, paired.own
        self.forget(days.array[self._day[days.array] == days.day])
        is_present = (days.start_min * 60 <= now_s) & (now_s < days.end_min * 60)
        is_present &= paired.fleet.second_weather[days.array] == NO_DEVICE  # Its source is chosen by the whole day.
        if not (is_present := is_present & (paired.slower_step_min <= _LONGEST_STEP_MIN)).any():
            return
        newest_min = np.zeros(len(days), dtype=np.int64)
        newest_min[own.device_day[own.inside]] = paired.records.minute[own.row[own.inside]]
        run_day, runs = state_runs(paired)
        run_cuts = np.searchsorted(run_day, np.arange(len(days) + 1))
        if not len(chosen := np.flatnonzero(is_present & (np.diff(run_cuts) > 0))):
            return
        array = days.array[chosen]
        self._day[array], self._ready[array] = days.day[chosen], False
        self._cutoff_min[array] = np.minimum(newest_min[chosen], int(now_s // 60)) - _OPEN_MIN
        self._runs |= {int(days.array[one]): runs[run_cuts[one] : run_cuts[one + 1]].copy() for one in chosen.tolist()}
        self._sums.tail[array] = self._sums_after_cutoff(self._tail(array, paired.as_stored))

    def stored(self, days: Arrays, parts: dict[Period, Arrays]) -> None:
        """Note days that have just been fully aggregated and written, and the parts of their longer windows."""
        for period, of_period in parts.items():
            self._sums.take_earlier(period, of_period, self._day)
        begun = take(days, (self._day[days["array"]] == days["day"]) & ~self._ready[days["array"]])
        self._sums.head[begun["array"]] = as_matrix(begun) - self._sums.tail[begun["array"]]
        self._ready[begun["array"]] = True

    def save(self, arrays: Ints) -> None:
        """Bring these arrays' checkpoints up to date."""
        is_open, day, cutoff_min = self._ready[arrays], self._day, self._cutoff_min
        void_open_days(self._store, arrays[~is_open & self._has_checkpoint[arrays]])
        self._has_checkpoint[arrays] = is_open
        checkpoints = (
            OpenDay(
                one, int(day[one]), int(cutoff_min[one]), self._inputs(one), self._sums.values[one], self._runs[one]
            )
            for one in arrays[is_open].tolist()
        )
        write_open_days(self._store, checkpoints)

    def _inputs(self, array: int) -> str:
        return f"{settings_digest(self._fleet, array)}/{_LAYOUT}"

    def update(self, changes: pd.DataFrame, now_s: float) -> None:
        """Store the effect of new readings. `changes` has the columns `array`, in order, `day` and `first_min`."""
        is_next = changes["day"].to_numpy() > self._day[changes["array"].to_numpy()]
        self._update(changes[~is_next], now_s)
        array = changes["array"].to_numpy()[is_next]
        if len(array := self._start_next_day(array[self._ready[array]])):
            self._update(changes[is_next & changes["array"].isin(array)].assign(first_min=0), now_s)

    def _start_next_day(self, array: Ints) -> Ints:
        """Returns those of the arrays that have a record of the next day, which is now their open day."""
        if not len(array):
            return array
        following = DeviceDays.of(self._fleet, array, self._day[array] + 1)
        keys = self._store.records_over(array, following.start_min, following.end_min).key
        first, stop = (
            np.searchsorted(keys, record_key(array, end)) for end in (following.start_min, following.end_min)
        )
        array, start_min = array[first < stop], following.start_min[first < stop]
        if len(array):
            self._sums.end_days(DeviceDays.of(self._fleet, array, self._day[array]))
            self._day[array], self._cutoff_min[array] = self._day[array] + 1, start_min - _OPEN_MIN
            self._runs |= dict.fromkeys(array.tolist(), _NO_RUNS)
        return array

    def _update(self, changes: pd.DataFrame, now_s: float) -> None:
        if changes.empty:
            return
        store, sums, array = self._store, self._sums, changes["array"].to_numpy()
        tail = self._tail(array)
        days, tail_sums, runs = tail.paired.device_days, self._sums_after_cutoff(tail), self._extended_runs(tail.paired)
        newest_min = self._newest_min(tail, now_s)
        # Cutoffs move together, since that takes a second pass over the tail.
        leeway_min = newest_min - _OPEN_MIN - self._cutoff_min[array]
        moves = (leeway_min >= _MOVE_CUTOFF_BY_MIN / 2) & (leeway_min.max() >= _MOVE_CUTOFF_BY_MIN)
        turn_min = self._cutoff_min[array] + array  # The arrays take turns through the hour.
        has_turn = moves & ((turn_min + leeway_min) // _LONGER_IN_FULL_MIN > turn_min // _LONGER_IN_FULL_MIN)
        before, after = (sums.windows(days, part) for part in (sums.tail[array], tail_sums))
        has_data = np.count_nonzero(as_matrix(after["day"]), axis=1) > 0
        is_new = has_data & ~as_matrix(before["day"]).any(axis=1)
        write_instants(store, tail.paired, changes)
        with store.transaction():
            if is_new.any():
                write_profiles(store, tail.profiles(), array[is_new])
            for period, windows in after.items():
                is_over = (newest_min >= days.end_min) & (bounds(days.day, period)[1] == days.day + 1)
                is_due = is_over | (moves if period == "day" else has_turn)
                self._write(
                    period,
                    take(before[period], has_data),
                    take(windows, has_data),
                    is_due[has_data],
                    bool(is_new.any()),
                )
            write_states(store, array[has_data], days.day[has_data], list(compress(runs, has_data)))
        self._runs |= zip(array.tolist(), runs, strict=True)
        if moves.any():
            self._cutoff_min[array[moves]] += leeway_min[moves]
            later_sums = self._sums_after_cutoff(tail)
            sums.head[array] += tail_sums - later_sums
            tail_sums = later_sums
        sums.tail[array] = tail_sums
        self.forget(array[tail.paired.slower_step_min > _LONGEST_STEP_MIN])
        self.save(array[moves | is_new])

    def _write(self, period: Period, before: Arrays, windows: Arrays, is_due_in_full: Bools, has_new_day: bool) -> None:
        """InfluxDB's work grows with the number of fields, so most updates write only those that people watch."""
        was_zero, is_zero = as_matrix(before) == 0, as_matrix(windows) == 0
        in_use = fields_of_sides(list(compress(SUMS, ~is_zero.all(axis=0))))
        headline = [name for name in in_use if name in HEADLINE_FIELDS[period]] + ["end_s"] * has_new_day
        # A sum's first value can change what the others mean, as that of `poa_modelled_h` does.
        is_new, is_full = was_zero.all(axis=1), is_due_in_full | (was_zero & ~is_zero).any(axis=1)
        for rows, fields in ((is_new, _ALL_FIELDS), (is_full & ~is_new, in_use), (~is_full & ~is_new, headline)):
            if rows.any() and fields:
                write_windows(self._store, period, take(windows, rows), only=fields)

    def _newest_min(self, tail: AggregatedDays, now_s: float) -> Ints:
        newest_min, own = self._cutoff_min[tail.paired.device_days.array], tail.paired.own
        newest_min[own.device_day] = np.minimum(tail.paired.records.minute[own.row], int(now_s // 60))
        return newest_min

    def _tail(self, array: Ints, loaded: Records | None = None) -> AggregatedDays:
        """Returns the arrays' open days, aggregated only from the records since just before their cutoffs."""
        fleet, cutoff_min = self._fleet, self._cutoff_min[array]
        days = DeviceDays.of(fleet, array, self._day[array])
        device, _, stop_min = days.needs(fleet)
        of_sources = (cutoff_min[source[array] != NO_DEVICE] for source in fleet.other_sources)
        first_min = np.concatenate([cutoff_min, *of_sources]) - _REACH_MIN
        records = self._store.records_over(device, first_min, stop_min) if loaded is None else loaded
        ends = (np.searchsorted(records.key, record_key(device, minute)) for minute in (first_min, stop_min))
        wanted = np.zeros(len(records), dtype=bool)
        wanted[expand(*ends)[1]] = True
        return aggregate_days(fleet, records.take(wanted), days)

    def _sums_after_cutoff(self, tail: AggregatedDays) -> Floats:
        array = tail.paired.device_days.array
        found, sums = day_arrays(tail.since(self._cutoff_min[array]).sums()), np.zeros((len(array), len(SUMS)))
        sums[np.searchsorted(array, found["array"])] = as_matrix(found)
        return sums

    def _extended_runs(self, tail: Paired) -> list[Ints]:
        """Returns each day's runs of operating states: the known ones up to the cutoff, then those of the tail."""
        array, day = tail.device_days.array, tail.device_days.day
        known, cutoff = [self._runs[one] for one in array.tolist()], self._cutoff_min[array] - day * 1440
        old_day, old = np.repeat(np.arange(len(array)), list(map(len, known))), np.concatenate(known)
        new_day, new = state_runs(tail)
        old[:, 2], new[:, 1] = np.minimum(old[:, 2], cutoff[old_day]), np.maximum(new[:, 1], cutoff[new_day])
        run_day, runs = np.append(old_day, new_day), np.concatenate([old, new])
        order = np.argsort(run_day, kind="stable")
        order = order[runs[order, 1] < runs[order, 2]]
        run_day, runs = join_runs(run_day[order], *runs[order].T)
        return np.split(runs, np.searchsorted(run_day, np.arange(1, len(array))))
