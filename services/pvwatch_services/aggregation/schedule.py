"""Decide when a service aggregates which days, so that today stays fresh whatever the fleet's size or its backlog."""

import math
import time
from collections.abc import Callable

import numpy as np

from pvwatch._util.columns import Bools, Ints, major_of, minor_of, run_starts
from pvwatch._util.dates import DAY_S, days_at, midnights_s
from pvwatch_services.aggregation.aggregator import DEVICE_DAYS_PER_STEP, Aggregator
from pvwatch_services.aggregation.dirty_days import Change, to_frame
from pvwatch_services.aggregation.external_writes import ExternalWrites, announce_handover
from pvwatch_services.aggregation.open_days import OpenDays
from pvwatch_services.stores.base import Store

_STALE_S = 40  # Today's windows are updated at this age, so that with queueing they stay under a minute old.
_LIVE_STEP = 256  # How many device-days are fully aggregated before today's windows are checked again.
# This share of the time goes to fully aggregating days that still get readings. In a small fleet it is enough for all.
_SPARE_SHARE, _MOST_SPARE_S, _SPARE_STEP = 0.05, 0.5, 32
_TAIL_MIN = 60, 1500  # An open day counts as this many records at least, and at most, when a step is sized.
_JUST_ENDED_MIN = 30
_MANY_DAYS, _HANDOVER_S = 2 * _LIVE_STEP, 60
_QUIET_GAPS, _LONGEST_GAP_S = 3, 300  # A day counts as quiet after this many of its device's usual intervals.
_BACKLOG_QUIET_S = 25  # During a backlog, a day that seems quiet may have more readings still queued.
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
        # The live device-days that have changed since their windows were written. `at_s` is of the first such change.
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
        has_backlog = now_s - self._backlog_at_s < self._least_quiet_s and len(self._dirty) > _MANY_DAYS
        least_quiet_s = _BACKLOG_QUIET_S if has_backlog else self._least_quiet_s
        while keep_going():
            if not self._update_stale() and self._aggregate(self._quiet(least_quiet_s)) < _LIVE_STEP:
                break
        remaining = len(self._dirty)
        share = _SPARE_SHARE / 4 if remaining > _MANY_DAYS else _SPARE_SHARE  # It would not keep up with those anyway.
        self._spare_s = min(self._spare_s + share * passed_s, _MOST_SPARE_S)
        while self._spare_s > 0 and remaining > 0 and not has_backlog and keep_going():
            began_s = time.monotonic()
            self._aggregate(self._dirty.waiting(_SPARE_STEP))
            self._spare_s -= time.monotonic() - began_s
            remaining -= _SPARE_STEP

    def leave(self, keep_going: Callable[[], bool]) -> None:
        """Write what time allows before the process ends, and tell a successor to read the flags again."""
        self._note_new_changes()
        while keep_going() and self._update_open(math.inf):
            pass
        while keep_going() and self._aggregate(self._dirty.waiting(_SPARE_STEP)):
            pass
        announce_handover(self._store)

    def _update_stale(self) -> int:
        """Write some of the stale windows. Those of open days come first, since they take little time."""
        self._note_new_changes()
        self._stale_since_s = min((change.at_s for change in self._stale.values()), default=math.inf)
        if self.staleness_s < _STALE_S:
            return 0
        due_s = time.monotonic() - _STALE_S
        return self._update_open(due_s) or self._aggregate(self._stale_keys(due_s, is_open=False)[:_LIVE_STEP].tolist())

    def _stale_keys(self, due_s: float, is_open: bool) -> Ints:
        """Returns the stale days that are open, or the others, oldest first, but only if one of them is due."""
        keys = np.array(list(self._stale), dtype=np.int64)
        first_min, at_s = np.array(list(self._stale.values())).reshape(-1, 2).T
        is_of_kind = self._open_days.can_update(major_of(keys), minor_of(keys), first_min) == is_open
        oldest_first: Ints = keys[is_of_kind][np.argsort(at_s[is_of_kind], kind="stable")]
        return oldest_first if (at_s[is_of_kind] <= due_s).any() else keys[:0]

    def _update_open(self, due_s: float) -> int:
        if not len(open_keys := self._stale_keys(due_s, is_open=True)):
            return 0
        minutes = self._open_days.minutes_to_read(major_of(open_keys), time.time()).clip(*_TAIL_MIN)
        oldest = open_keys[minutes.cumsum() <= DEVICE_DAYS_PER_STEP * _TAIL_MIN[0]]
        keys = open_keys[np.isin(major_of(open_keys), major_of(oldest))].tolist()  # At midnight, an array has two.
        with self.external_writes.recent.writing(keys):
            self._open_days.update(to_frame({key: self._stale[key] for key in keys}), time.time())
        for key in keys:
            del self._stale[key]
        return len(keys)

    def _note_new_changes(self) -> None:
        if not (changes := self._dirty.new_changes()):
            return
        keys = np.array(list(changes), dtype=np.int64)
        device, day, (first_min, at_s) = major_of(keys), minor_of(keys), np.array(list(changes.values())).T
        # The last owner's windows have waited through the handover already.
        is_overdue = np.isnan(self._changed_s[device]) & self._open_days.can_update(device, day, first_min)
        gap_s = np.nan_to_num(at_s - self._changed_s[device]).clip(max=_LONGEST_GAP_S)
        self._usual_gap_s[device], self._changed_s[device] = np.maximum(gap_s, self._usual_gap_s[device] / 2), at_s
        at_s[is_overdue] -= _STALE_S
        is_live = self._is_live(device, day, first_min)
        for key, since_s in zip(keys[is_live].tolist(), at_s[is_live].tolist(), strict=True):
            if key >> 32 in self._fleet.arrays:
                known = self._stale.get(key) or Change(changes[key].first_min, since_s)
                self._stale[key] = Change(min(known.first_min, changes[key].first_min), known.at_s)

    def _is_live(self, device: Ints, day: Ints, first_min: Ints) -> Bools:
        """Returns a mask of the changes to today, to an open day, and to the last minutes of yesterday."""
        today = days_at(time.time(), self._fleet.zones[device])
        is_live: Bools = (day == today) | self._open_days.is_open(device, day)
        if (rows := np.flatnonzero(day == today - 1)).size:
            before_min = midnights_s(today[rows], self._fleet.zones[device[rows]]) // 60 - first_min[rows]
            is_live[rows] |= (before_min > 0) & (before_min <= _JUST_ENDED_MIN)
        return is_live

    def _quiet(self, least_s: float) -> list[int]:
        """Returns some device-days whose readings have stopped. Those over two days old need only wait `least_s`."""
        now_s, history_before = time.monotonic(), time.time() // DAY_S - 2
        # A pause of a large fleet's live readings is most likely a rebalance, which needs the time for itself.
        may_be_rebalance = len(self._dirty) > _MANY_DAYS and now_s - self._backlog_at_s > _HANDOVER_S
        recent_least_s = max(least_s, _HANDOVER_S) if may_be_rebalance else least_s
        waits_s = (_QUIET_GAPS * self._usual_gap_s).clip(recent_least_s).tolist()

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
