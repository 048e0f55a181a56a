"""Keep today's stored windows fresh without reading the whole day again, so that dusk costs no more than dawn.

An open day has a cutoff about half an hour ago. Only the records after it are aggregated again, and the windows
grow by the difference. Filters that need the whole day see only that part, so the result is provisional.
"""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Arrays, Bools, Floats, Ints, expand, join_key
from pvwatch.performance.aggregate import AggregatedDays, aggregate_days
from pvwatch.performance.daily_sums import COUNTER_READINGS, SUMS, day_arrays
from pvwatch.performance.operating_state import join_runs, state_runs
from pvwatch.plant.fleet import NO_DEVICE
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch.timeseries.pairing import Paired
from pvwatch.timeseries.periods import PERIODS, Period, bounds
from pvwatch.timeseries.records import Records, record_key
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dashboards import write_instants
from pvwatch_services.stores.samples import write_states
from pvwatch_services.stores.windows import write_windows

_LONGEST_STEP_MIN = 5  # A day of slower readings is quickly aggregated whole.
_REACH_MIN = 2 * _LONGEST_STEP_MIN  # How far back a new record can change others.
_OPEN_MIN = _REACH_MIN + 15  # Slightly late readings, such as a logger's batch of ten, also fall after the cutoff.
_MOVE_CUTOFF_AFTER_MIN = _OPEN_MIN + 10
_NO_DAY = -1
_ADDS_UP = ~np.isin(SUMS, COUNTER_READINGS)


class OpenDays:
    """Holds at most one day for each array: its windows as stored, and the part of their sums after the cutoff."""

    def __init__(self, store: Store) -> None:
        self._store, self._fleet, size = store, store.fleet, len(store.fleet.devices)
        self._day, self._cutoff_min = np.full(size, _NO_DAY), np.zeros(size, dtype=np.int64)
        self._tail_sums = np.zeros((size, len(SUMS)))
        self._sums = {period: np.zeros((size, len(SUMS))) for period in PERIODS}
        self._spans_s = {period: np.zeros((size, 2), dtype=np.int64) for period in PERIODS}
        self._runs: dict[int, Ints] = {}
        self._ready = np.zeros(size, dtype=bool)

    def keys(self) -> list[int]:
        day = self._day.copy()
        return list(join_key(np.arange(len(day)), day)[day != _NO_DAY].tolist())

    def can_update(self, array: Ints, day: Ints, first_min: Ints) -> Bools:
        """Returns, for each change, whether its day is open and nothing before the cutoff is affected."""
        is_open: Bools = self._ready[array] & (self._day[array] == day)
        return is_open & (first_min - _REACH_MIN >= self._cutoff_min[array])

    def forget(self, arrays: Ints) -> None:
        self._day[arrays], self._ready[arrays] = _NO_DAY, False

    def begin(self, paired: Paired, now_s: float) -> None:
        """Open today's days among these fully aggregated ones. They can be updated once `stored` has been called."""
        days, own = paired.device_days, paired.own
        newest_min = np.zeros(len(days), dtype=np.int64)
        newest_min[own.device_day[own.inside]] = paired.records.minute[own.row[own.inside]]
        run_day, runs = state_runs(paired)
        run_cuts = np.searchsorted(run_day, np.arange(len(days) + 1))
        self.forget(days.array[self._day[days.array] == days.day])
        is_present = (days.start_min * 60 <= now_s) & (now_s < days.end_min * 60)
        is_present &= paired.fleet.second_weather[days.array] == NO_DEVICE  # Its source is chosen by the whole day.
        chosen = np.flatnonzero(is_present & (paired.slower_step_min <= _LONGEST_STEP_MIN) & (np.diff(run_cuts) > 0))
        if not len(chosen):
            return
        array = days.array[chosen]
        self._day[array], self._ready[array] = days.day[chosen], False
        self._cutoff_min[array] = np.minimum(newest_min[chosen], int(now_s // 60)) - _OPEN_MIN
        self._runs |= {int(days.array[one]): runs[run_cuts[one] : run_cuts[one + 1]].copy() for one in chosen.tolist()}
        self._tail_sums[array] = self._sums_after_cutoff(self._tail(array, paired.as_stored))

    def stored(self, windows: dict[Period, Arrays]) -> None:
        """Remember the sums of windows that have just been fully aggregated and written."""
        for period, rows in windows.items():
            array = rows["array"]
            holds_day = rows["day"] == bounds(self._day[array], period)[0]
            self._sums[period][array[holds_day]] = np.column_stack([rows[name] for name in SUMS])[holds_day]
            self._spans_s[period][array[holds_day]] = np.column_stack([rows["start_s"], rows["end_s"]])[holds_day]
            self._ready[array[holds_day]] |= period == "day"

    def update(self, changes: pd.DataFrame, now_s: float) -> None:
        """Store the effect of new readings. `changes` has the columns `array`, in order, `day` and `first_min`."""
        store, array, day = self._store, changes["array"].to_numpy(), changes["day"].to_numpy()
        tail = self._tail(array)
        tail_sums, runs = self._sums_after_cutoff(tail), self._extended_runs(tail.paired)
        growth = tail_sums - self._tail_sums[array]
        growths = {period: growth if period == "day" else growth * _ADDS_UP for period in PERIODS}
        write_instants(store, tail.paired, changes)
        with store.transaction():
            for period in PERIODS:
                windows: Arrays = dict(zip(SUMS, (self._sums[period][array] + growths[period]).T, strict=True))
                grown = [name for name, column in zip(SUMS, growths[period].T, strict=True) if column.any()]
                start_s, end_s = self._spans_s[period][array].T
                windows |= {"array": array, "day": bounds(day, period)[0], "start_s": start_s, "end_s": end_s}
                write_windows(store, period, windows, only_sums=grown)
            write_states(store, array, day, runs)
        for period in PERIODS:
            self._sums[period][array] += growths[period]
        self._runs |= zip(array.tolist(), runs, strict=True)
        self._tail_sums[array] = tail_sums
        self._move_cutoffs(tail, now_s)
        self.forget(array[tail.paired.slower_step_min > _LONGEST_STEP_MIN])

    def _tail(self, array: Ints, loaded: Records | None = None) -> AggregatedDays:
        """Returns the arrays' open days, aggregated only from the records since just before their cutoffs."""
        fleet, cutoff_min = self._fleet, self._cutoff_min[array]
        days = DeviceDays.of(fleet, array, self._day[array])
        device, _, stop_min = days.needs(fleet)
        first_min = np.append(cutoff_min, cutoff_min[fleet.weather[array] >= 0]) - _REACH_MIN
        records = self._store.records_over(device, first_min, stop_min) if loaded is None else loaded
        ends = (np.searchsorted(records.key, record_key(device, minute)) for minute in (first_min, stop_min))
        wanted = np.zeros(len(records), dtype=bool)
        wanted[expand(*ends)[1]] = True
        return aggregate_days(fleet, records.take(wanted), days)

    def _sums_after_cutoff(self, tail: AggregatedDays) -> Floats:
        array = tail.paired.device_days.array
        found, sums = day_arrays(tail.since(self._cutoff_min[array]).sums()), np.zeros((len(array), len(SUMS)))
        sums[np.searchsorted(array, found["array"])] = np.column_stack([found[name] for name in SUMS])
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

    def _move_cutoffs(self, tail: AggregatedDays, now_s: float) -> None:
        array, own = tail.paired.device_days.array, tail.paired.own
        newest_min = self._cutoff_min[array]
        newest_min[own.device_day] = np.minimum(tail.paired.records.minute[own.row], int(now_s // 60))
        if (newest_min - self._cutoff_min[array] >= _MOVE_CUTOFF_AFTER_MIN).any():
            self._cutoff_min[array] = np.maximum(self._cutoff_min[array], newest_min - _OPEN_MIN)
            self._tail_sums[array] = self._sums_after_cutoff(tail)
