"""Decide when a service aggregates which days, so that today stays fresh whatever the fleet's size or its backlog."""

import math
import time
from collections.abc import Callable
from itertools import islice

import numpy as np

from pvwatch._util.columns import Bools, Ints, major_of, minor_of, run_starts
from pvwatch._util.dates import DAY_S, days_at
from pvwatch_services.aggregation.aggregator import DEVICE_DAYS_PER_STEP, Aggregator
from pvwatch_services.aggregation.dirty_days import Change, to_frame
from pvwatch_services.aggregation.external_writes import ExternalWrites, announce_handover
from pvwatch_services.aggregation.open_days import OpenDays
from pvwatch_services.stores.base import Store

_STALE_S = 25  # Today's windows are updated at this age, so that with queueing they stay under a minute old.
_LIVE_STEP = 256  # How many device-days are fully aggregated before today's windows are checked again.
# This share of the time goes to fully aggregating days that still get readings. In a small fleet it is enough for all.
_SPARE_SHARE, _MOST_SPARE_S, _SPARE_STEP = 0.05, 0.5, 32
_QUIET_GAPS, _LONGEST_GAP_S = 3, 300  # A day counts as quiet after this many of its device's usual intervals.
_BACKLOG_RECORDS = 2  # A batch with more records than this per device is a backlog, and not live readings.


class Schedule:
    """Any thread may use `before_write` and `staleness_s`. The other methods are for one thread at a time."""

    def __init__(self, store: Store) -> None:
        store.start_caching()
        self._store, self._fleet, self._open_days = store, store.fleet, OpenDays(store)
        self.aggregator = Aggregator(store, self._open_days)
        self._dirty = self.aggregator.dirty
        self.external_writes = ExternalWrites(store, self._dirty, self._open_days)
        self._least_quiet_s = _QUIET_GAPS * self._fleet.config.service.settle_interval_s
        # Today's device-days that have changed since their windows were written. `at_s` is of the first such change.
        self._stale: dict[int, Change] = {}
        self._stale_since_s = math.inf
        self._changed_s = np.full(len(self._fleet.devices), np.nan)
        self._usual_gap_s = np.zeros(len(self._fleet.devices))
        self._spare_s, self._kept_up_s, self._backlog_at_s = _MOST_SPARE_S, time.monotonic(), -math.inf

    @property
    def staleness_s(self) -> float:
        """Returns how many seconds today's stored windows and operating states may lag behind the records."""
        return max(time.monotonic() - self._stale_since_s, 0)

    def before_write(self, record_keys: Ints) -> None:
        self.external_writes.check()
        if len(record_keys) > _BACKLOG_RECORDS * np.count_nonzero(run_starts(major_of(record_keys))):
            self._backlog_at_s = time.monotonic()

    def keep_up(self, keep_going: Callable[[], bool]) -> None:
        """Update today's stale windows, then aggregate days that have gone quiet, and with spare time the rest."""
        now_s = time.monotonic()
        passed_s, self._kept_up_s = now_s - self._kept_up_s, now_s
        has_backlog = now_s - self._backlog_at_s < self._least_quiet_s and len(self._dirty) > 2 * _LIVE_STEP
        # During a backlog, a day that seems quiet may have more readings still queued.
        least_quiet_s = _STALE_S if has_backlog else self._least_quiet_s
        while keep_going():
            if not self._update_stale() and self._aggregate(self._quiet(least_quiet_s)) < _LIVE_STEP:
                break
        self._spare_s, remaining = min(self._spare_s + _SPARE_SHARE * passed_s, _MOST_SPARE_S), len(self._dirty)
        while self._spare_s > 0 and remaining > 0 and not has_backlog and keep_going():
            began_s = time.monotonic()
            self._aggregate(self._dirty.waiting(_SPARE_STEP))
            self._spare_s -= time.monotonic() - began_s
            remaining -= _SPARE_STEP

    def leave(self, keep_going: Callable[[], bool]) -> None:
        """Aggregate what time allows before the process ends, and tell a successor to read the flags again."""
        while keep_going() and self._aggregate(self._dirty.waiting(_LIVE_STEP)):
            pass
        announce_handover(self._store)

    def _update_stale(self) -> int:
        self._note_new_changes()
        oldest = dict(islice(self._stale.items(), DEVICE_DAYS_PER_STEP))
        self._stale_since_s = min((change.at_s for change in oldest.values()), default=math.inf)
        if not oldest or self.staleness_s < _STALE_S:
            return 0
        changes, keys = to_frame(oldest), np.array(sorted(oldest))
        is_open, is_today = self._open_days.can_update(*changes.to_numpy().T), self._is_today(keys)
        if is_open.any():
            with self.external_writes.recent.writing(keys[is_open].tolist()):
                self._open_days.update(changes[is_open], time.time())
        for key in keys[is_open | ~is_today].tolist():
            del self._stale[key]
        self._aggregate(keys[~is_open & is_today].tolist()[:_LIVE_STEP])
        return len(oldest)

    def _note_new_changes(self) -> None:
        changes = self._dirty.new_changes()
        keys = np.array(list(changes), dtype=np.int64)
        device, at_s = major_of(keys), np.array([change.at_s for change in changes.values()])
        gap_s = np.nan_to_num(at_s - self._changed_s[device]).clip(max=_LONGEST_GAP_S)
        self._usual_gap_s[device], self._changed_s[device] = np.maximum(gap_s, self._usual_gap_s[device] / 2), at_s
        for key in keys[self._is_today(keys)].tolist():
            if key >> 32 in self._fleet.arrays:
                known = self._stale.get(key, changes[key])
                self._stale[key] = Change(min(known.first_min, changes[key].first_min), known.at_s)

    def _is_today(self, keys: Ints) -> Bools:
        return np.equal(minor_of(keys), days_at(time.time(), self._fleet.zones[major_of(keys)]))

    def _quiet(self, least_s: float) -> list[int]:
        """Returns some device-days whose readings have stopped. Those over two days old need only wait `least_s`."""
        now_s, history_before = time.monotonic(), time.time() // DAY_S - 2
        waits_s = (_QUIET_GAPS * self._usual_gap_s).clip(least_s).tolist()

        def is_quiet(key: int, change: Change) -> bool:
            device, day = divmod(key, 1 << 32)
            return bool(now_s - change.at_s > (least_s if day < history_before else waits_s[device]))

        return self._dirty.waiting(_LIVE_STEP, is_quiet)

    def _aggregate(self, keys: list[int]) -> int:
        if keys:
            with self.external_writes.recent.writing(keys):
                self.aggregator.aggregate(keys)
        for key in keys:
            self._stale.pop(key, None)
        return len(keys)
