"""A service's settler. It keeps the present fresh at a cost that grows with neither the day nor a backlog."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Ints, major_of, minor_of, run_starts
from pvwatch._util.dates import DAY_S, day_at
from pvwatch.timeseries.pairing import Paired
from pvwatch.timeseries.periods import Period
from pvwatch_services.aggregation.aggregator import CELLS_PER_STEP, Settler
from pvwatch_services.aggregation.dirty_days import Change, Due, to_frame
from pvwatch_services.aggregation.external_writes import Visits, announce_handover
from pvwatch_services.aggregation.open_days import OpenDays
from pvwatch_services.stores import dirty_flags
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import DIRTY

_STALE_S = 25  # With the wait for its turn, an open window is then under a minute old.
_CELLS_PER_LIVE_STEP = 256
# Days that are still receiving readings are settled in this share of the time: in a small fleet, all at once.
_SPARE_SHARE, _MOST_SPARE_S, _CELLS_PER_SPARE_STEP = 0.05, 0.5, 32
_QUIET_GAPS, _LONGEST_GAP_S = 3, 300
_FLOOD_RECORDS = 2  # For each device in one batch. Live readings come to fewer.
_LATELY_S = 120


class LiveSettler(Settler):
    """Apart from `writing` and `staleness_s`, for one thread at a time."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, Due(store, remembers_marks=True))
        store.start_caching()
        self._visits, self._open_days = Visits(store), OpenDays(store)
        self._least_quiet_s = _QUIET_GAPS * self._fleet.config.service.settle_interval_s
        # Today's cells that have changed since their windows were written; `at_s` is of the first such change.
        self._stale: dict[int, Change] = {}
        self._stale_since_s = math.inf
        self._written_s: dict[int, float] = {}
        self._heard_s, self._usual_gap_s = np.full(len(self._fleet.devices), np.nan), np.zeros(len(self._fleet.devices))
        self._spare_s, self._kept_up_s, self._flooded_s = _MOST_SPARE_S, time.monotonic(), -math.inf

    @property
    def staleness_s(self) -> float:
        """How far today's stored windows and pulses may be behind the records."""
        return max(time.monotonic() - self._stale_since_s, 0)

    @contextmanager
    def writing(self, record_keys: Ints) -> Iterator[None]:
        if self._visits.look():
            self._due.expect_marks()
        if len(record_keys) > _FLOOD_RECORDS * np.count_nonzero(run_starts(major_of(record_keys))):
            self._flooded_s = time.monotonic()
        with self._due.touching(record_keys):
            yield

    def _wrote(self, devices: list[int]) -> None:
        """It is no visitor."""

    def _left_to_settle(self, devices: Collection[int]) -> pd.DataFrame:
        return dirty_flags.read_marks(self._store, devices, DIRTY)

    def _on_paired(self, paired: Paired) -> None:
        self._open_days.begin(paired, time.time())

    def _on_windows(self, windows: dict[Period, pd.DataFrame]) -> None:
        self._open_days.stored(windows)

    def heed_others(self) -> bool:
        """Redo what a visitor may have crossed. True if another service has left marks to `recover`."""
        with self._visits.news() as (visited, is_handed_over):
            self._redo({one for device in visited for one in (device, *self._fleet.dependants.get(device, ()))})
        if is_handed_over:
            self._due.expect_marks()
        return is_handed_over

    def hand_over(self, devices: Collection[int]) -> None:
        """These are another process's now, or have been. What was lately written for them may have undone its work."""
        if self._redo(devices):
            announce_handover(self._store)
        self._due.drop(devices)
        self._stale = {key: change for key, change in self._stale.items() if key >> 32 not in devices}
        self._written_s = {key: at_s for key, at_s in self._written_s.items() if key >> 32 not in devices}

    def leave(self, keep_going: Callable[[], bool]) -> None:
        """Before the process ends. A successor may have begun, and must look at the marks again."""
        while keep_going() and self._settle_live(self._due.waiting(_CELLS_PER_LIVE_STEP)):
            pass
        announce_handover(self._store)

    def _redo(self, devices: Collection[int]) -> bool:
        if not devices:
            return False
        self._open_days.forget(np.array(list(devices)))
        keys = {*self._due.marks_of(devices), *(key for key in self._written_s if key >> 32 in devices)}
        self._due.redo(sorted(keys))
        return bool(keys)

    def keep_up(self, keep_going: Callable[[], bool]) -> None:
        """Stale windows first; then days that have gone quiet; and with time to spare, the rest."""
        now_s = time.monotonic()
        passed_s, self._kept_up_s = now_s - self._kept_up_s, now_s
        is_swamped = now_s - self._flooded_s < self._least_quiet_s and self.backlog > 2 * _CELLS_PER_LIVE_STEP
        # While a flood lasts, a day that seems quiet may only be waiting its turn.
        least_quiet_s = _STALE_S if is_swamped else self._least_quiet_s
        while keep_going():
            if not self._freshen_step() and self._settle_live(self._quiet(least_quiet_s)) < _CELLS_PER_LIVE_STEP:
                break
        self._spare_s, remaining = min(self._spare_s + _SPARE_SHARE * passed_s, _MOST_SPARE_S), self.backlog
        while self._spare_s > 0 and remaining > 0 and not is_swamped and keep_going():
            began_s = time.monotonic()
            self._settle_live(self._due.waiting(_CELLS_PER_SPARE_STEP))
            self._spare_s -= time.monotonic() - began_s
            remaining -= _CELLS_PER_SPARE_STEP

    def _freshen_step(self) -> int:
        self._take_news()
        oldest = dict(islice(self._stale.items(), CELLS_PER_STEP))
        self._stale_since_s = min((change.at_s for change in oldest.values()), default=math.inf)
        if not oldest or self.staleness_s < _STALE_S:
            return 0
        device_days, keys = to_frame(oldest), np.array(sorted(oldest))
        can, today = (
            self._open_days.can_carry_on(*(device_days[name].to_numpy() for name in device_days)),
            self._is_today(keys),
        )
        if can.any():
            self._open_days.carry_on(device_days[can], time.time())
            self._note_written(keys[can].tolist())
        for key in keys[~today].tolist():
            self._stale.pop(key, None)
        self._settle_live(keys[~can & today].tolist()[:_CELLS_PER_LIVE_STEP])
        return len(oldest)

    def _take_news(self) -> None:
        news = self._due.news()
        keys = np.array(list(news), dtype=np.int64)
        device, at_s = major_of(keys), np.array([change.at_s for change in news.values()])
        gap_s = np.nan_to_num(at_s - self._heard_s[device]).clip(max=_LONGEST_GAP_S)
        self._usual_gap_s[device], self._heard_s[device] = np.maximum(gap_s, self._usual_gap_s[device] / 2), at_s
        for key in keys[self._is_today(keys)].tolist():
            if key >> 32 in self._fleet.arrays:
                known = self._stale.get(key, news[key])
                self._stale[key] = Change(min(known.first_min, news[key].first_min), known.at_s)

    def _is_today(self, keys: Ints) -> Bools:
        zones, now_s = self._fleet.zones[major_of(keys)].tolist(), time.time()
        today = {zone: day_at(now_s, zone) for zone in set(zones)}
        is_today: Bools = minor_of(keys) == np.fromiter(map(today.get, zones), np.int64, len(zones))
        return is_today

    def _quiet(self, least_s: float) -> list[int]:
        """Some of the cells whose readings have stopped coming. A device's usual pace says nothing of its history."""
        now_s, history_before = time.monotonic(), time.time() // DAY_S - 2
        waits_s = (_QUIET_GAPS * self._usual_gap_s).clip(least_s).tolist()

        def is_quiet(key: int, change: Change) -> bool:
            device, day = divmod(key, 1 << 32)
            return bool(now_s - change.at_s > (least_s if day < history_before else waits_s[device]))

        return self._due.waiting(_CELLS_PER_LIVE_STEP, is_quiet)

    def _settle_live(self, keys: list[int]) -> int:
        if keys:
            self._settle_due(keys)
            self._note_written(keys)
        return len(keys)

    def _note_written(self, keys: list[int]) -> None:
        now_s = time.monotonic()
        for key in keys:
            self._stale.pop(key, None)
            self._written_s.pop(key, None)
            self._written_s[key] = now_s
        for key in list(takewhile(lambda key: self._written_s[key] < now_s - _LATELY_S, self._written_s)):
            del self._written_s[key]
