"""Keep the stored windows of live arrays fresh between two settlings of their day."""

import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Bools, Ints, expand
from pvwatch._util.dates import DAY_S
from pvwatch.performance.aggregate import runs_carried_on, sums_between
from pvwatch.performance.daily_sums import SUMS
from pvwatch.performance.operating_state import state_runs
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch.timeseries.pairing import Paired, pair_up
from pvwatch.timeseries.periods import PERIODS, Period, bounds
from pvwatch.timeseries.records import Records, record_key
from pvwatch_services.stores import samples as sample_rows
from pvwatch_services.stores import windows as window_rows
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import NS, OPERATING_STATE

_LONGEST_STEP_MIN = 5  # A day of slower readings is quickly settled whole.
_REACH_MIN = 2 * _LONGEST_STEP_MIN  # How far back a new record can change others.
_OPEN_MIN = _REACH_MIN + 15  # Readings that are a little late are carried on too, such as a logger's batch of ten.
_CLOSE_AFTER_MIN = _OPEN_MIN + 10
_NO_DAY, _NO_END_MIN = -1, 1 << 31


class OpenDays:
    """For each array, at most one day: its windows as they are stored, and the part of them that lies after a cut."""

    def __init__(self, store: Store) -> None:
        self._store, self._fleet, size = store, store.fleet, len(store.fleet.devices)
        self._day, self._cut_min = np.full(size, _NO_DAY), np.zeros(size, dtype=np.int64)
        self._after_cut = np.zeros((size, len(SUMS)))
        self._sums = {period: np.zeros((size, len(SUMS))) for period in PERIODS}
        self._spans_s = {period: np.zeros((size, 2), dtype=np.int64) for period in PERIODS}
        self._runs: dict[int, Ints] = {}
        self._ready = np.zeros(size, dtype=bool)

    def can_carry_on(self, array: Ints, day: Ints, first_min: Ints) -> Bools:
        """Whether changes from `first_min` on leave the part before the cut as it is."""
        can: Bools = self._ready[array] & (self._day[array] == day) & (first_min - _REACH_MIN >= self._cut_min[array])
        return can

    def forget(self, arrays: Ints) -> None:
        self._day[arrays], self._ready[arrays] = _NO_DAY, False

    def begin(self, paired: Paired, now_s: float) -> None:
        """Note where the present days among these stand. They are ready once their windows are `stored`."""
        device_days, own = paired.device_days, paired.own
        newest_min = np.zeros(len(device_days), dtype=np.int64)
        newest_min[own.device_day[own.inside]] = paired.records.minute[own.row[own.inside]]
        run_cell, runs = state_runs(paired)
        run_cuts = np.searchsorted(run_cell, np.arange(len(device_days) + 1))
        self.forget(device_days.array[self._day[device_days.array] == device_days.day])
        is_present = (device_days.start_min * 60 <= now_s) & (now_s < device_days.end_min * 60)
        chosen = np.flatnonzero(is_present & (paired.slower_step_min <= _LONGEST_STEP_MIN) & (np.diff(run_cuts) > 0))
        if not len(chosen):
            return
        array = device_days.array[chosen]
        self._day[array], self._ready[array] = device_days.day[chosen], False
        self._cut_min[array] = np.minimum(newest_min[chosen], int(now_s // 60)) - _OPEN_MIN
        self._runs |= {
            int(device_days.array[one]): runs[run_cuts[one] : run_cuts[one + 1]].copy() for one in chosen.tolist()
        }
        tail = self._tail(array, paired.records)
        self._after_cut[array] = sums_between(tail, self._cut_min[array], np.full(len(array), _NO_END_MIN))

    def stored(self, windows: dict[Period, pd.DataFrame]) -> None:
        """These have been settled and written."""
        for period, rows in windows.items():
            array = rows["array"].to_numpy()
            holds_day = rows["day"].to_numpy() == bounds(self._day[array], period)[0]
            self._sums[period][array[holds_day]] = rows[list(SUMS)].to_numpy()[holds_day]
            self._spans_s[period][array[holds_day]] = rows[["start_s", "end_s"]].to_numpy()[holds_day]
            self._ready[array[holds_day]] |= period == "day"

    def carry_on(self, changes: pd.DataFrame, now_s: float) -> None:
        """Store the new readings' effect. `changes` has `array`, in order, `day` and `first_min`."""
        store, array, day = self._store, changes["array"].to_numpy(), changes["day"].to_numpy()
        tail, cut_min = self._tail(array), self._cut_min[array]
        after_cut = sums_between(tail, cut_min, np.full(len(array), _NO_END_MIN))
        growth = after_cut - self._after_cut[array]
        runs = runs_carried_on([self._runs[number] for number in array.tolist()], tail, cut_min)
        if store.feeds_dashboards:
            window_rows.write_instants(store, tail, changes)
        grown = [name for name, column in zip(SUMS, growth.T, strict=True) if column.any()]
        pulse = list(map(sample_rows.to_pulse, runs))
        rows = {"device": store.id_column(array), "time_ns": day * DAY_S * NS, "pulse": pulse}
        with store.transaction():
            for period in PERIODS:
                windows = pd.DataFrame(self._sums[period][array] + growth, columns=list(SUMS))
                start_s, end_s = self._spans_s[period][array].T
                windows = windows.assign(array=array, day=bounds(day, period)[0], start_s=start_s, end_s=end_s)
                window_rows.write_running(store, period, windows, grown)
            store.write(OPERATING_STATE, pa.table(rows))

        for period in PERIODS:
            self._sums[period][array] += growth
        self._runs |= zip(array.tolist(), runs, strict=True)
        self._after_cut[array] = after_cut
        self._move_cuts(tail, now_s)
        self.forget(array[tail.slower_step_min > _LONGEST_STEP_MIN])

    def _move_cuts(self, tail: Paired, now_s: float) -> None:
        array, own = tail.device_days.array, tail.own
        newest_min = self._cut_min[array]
        newest_min[own.device_day] = np.minimum(tail.records.minute[own.row], int(now_s // 60))
        if (newest_min - self._cut_min[array] >= _CLOSE_AFTER_MIN).any():
            self._cut_min[array] = np.maximum(self._cut_min[array], newest_min - _OPEN_MIN)
            self._after_cut[array] = sums_between(tail, self._cut_min[array], np.full(len(array), _NO_END_MIN))

    def _tail(self, array: Ints, at_hand: Records | None = None) -> Paired:
        """The arrays' days, with only the records from just before their cuts."""
        fleet, device_days = self._fleet, DeviceDays.of(self._fleet, array, self._day[array])
        device, _, stop_min = device_days.needs(fleet)
        cut_min = self._cut_min[array]
        first_min = np.append(cut_min, cut_min[fleet.weather[array] >= 0]) - _REACH_MIN
        records = self._store.records_over(device, first_min, stop_min) if at_hand is None else at_hand
        ends = (np.searchsorted(records.key, record_key(device, minute)) for minute in (first_min, stop_min))
        wanted = np.zeros(len(records), dtype=bool)
        wanted[expand(*ends)[1]] = True
        return pair_up(fleet, records.take(wanted), device_days)
