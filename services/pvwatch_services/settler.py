"""Bring the windows of touched days up to date with their records."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Collection

import pandas as pd

from pvwatch.days import sum_days
from pvwatch.periods import day_at
from pvwatch_services import marks, metrics, window_rows
from pvwatch_services.derivation import NO_DAYS, paired_steps, settings_digest
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import INSTANT, SETTLED, UNSETTLED, WINDOWS

log = logging.getLogger(__name__)
_MARKS_PER_STEP = 1000
# Fits no settings, so that days derived under two are not trusted, even if the old ones come back.
_CHANGING = "changing"


class Settler:
    """Holds the due marks in memory, to spare the store a search. `recover` finds any that were lost."""

    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet
        self._digests = {array: settings_digest(self._fleet, array) for array in self._fleet.arrays}
        self._due = marks.NO_MARKS
        self._lock = threading.Lock()

    @property
    def backlog(self) -> int:
        return len(self._due)

    def note(self, touched: pd.DataFrame) -> None:
        with self._lock:
            self._keep(marks.combine(self._due, touched))

    def _keep(self, due: pd.DataFrame) -> None:
        self._due = due
        metrics.UNSETTLED.set(len(due))

    def recover(self, devices: Collection[int], keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Take over these devices' unfinished work, and re-derive arrays whose settings have changed.

        False if `keep_going` cut that short, so that it must be called again.
        """
        store, fleet = self._store, self._fleet
        found = marks.read_marks(store, devices, UNSETTLED)
        with self._lock:
            self._keep(marks.combine(found, self._due[self._due["device"].isin(devices)]))

        state = store.read_state()
        digests = {array: self._digests[array] for array in devices if array in fleet.arrays}
        stale = [array for array, text in digests.items() if state.get((fleet.ids[array], "settings")) != text]
        # A new array has nothing to re-derive, unless its weather device already has a past.
        new = [array for array in stale if (fleet.ids[array], "settings") not in state]
        sources = {source for array in new for source in fleet.sources(array)}
        with_past = set(marks.read_marks(store, sources, SETTLED)["device"].tolist())
        ready = {array for array in new if with_past.isdisjoint(fleet.sources(array))}
        store.write_state("settings", {fleet.ids[a]: digests[a] if a in ready else _CHANGING for a in stale})
        for array in sorted(set(stale) - ready):
            self._rederive(array)
            store.write_state("settings", {fleet.ids[array]: digests[array]})
            if not keep_going():
                return False
        return True

    def _rederive(self, array: int) -> None:
        for table in [*WINDOWS.values(), *([INSTANT] if self._store.feeds_dashboards else [])]:
            self._store.delete(table, {"array": self._fleet.ids[array]})
        self._settle(pd.DataFrame({"array": array, "day": marks.days_with_records(self._store, array), "first_min": 0}))

    def settle_step(self) -> int:
        """Settle some of the due days, newest first so that live data stays fresh. Returns how many."""
        with self._lock:
            due = self._due.sort_values(["day", "device"], ascending=[False, True])
            step = due.iloc[:_MARKS_PER_STEP]
            self._keep(due.iloc[_MARKS_PER_STEP:])
        if step.empty:
            return 0
        try:
            self._settle(marks.affected_cells(self._fleet, step))
            marks.mark_settled(self._store, step)
        except BaseException:
            with self._lock:
                self._keep(marks.combine(step, self._due))
            raise
        return len(step)

    def settle_all(self, advance: Callable[[int], None] = lambda _: None) -> None:
        while settled := self.settle_step():
            advance(settled)

    def _settle(self, cells: pd.DataFrame) -> None:
        if cells.empty:
            return
        store, parts = self._store, [NO_DAYS]
        for paired in paired_steps(store, self._fleet, cells["array"].to_numpy(), cells["day"].to_numpy()):
            parts.append(sum_days(paired))
            if store.feeds_dashboards:
                window_rows.write_instants(store, paired, cells)
        days = pd.concat(parts, ignore_index=True)

        stored = window_rows.read_windows(store, "day", cells, "day")
        both = stored.merge(days, how="outer", indicator=True)
        changed = both[both["_merge"] != "both"]
        emptied = stored.merge(days[["array", "day"]], how="left", indicator=True).query("_merge == 'left_only'")
        # Before, in case of a crash between the two; after, in case the analyst looked between them.
        self._announce(changed)
        window_rows.delete_windows(store, emptied)
        window_rows.write_windows(store, cells, days)
        self._announce(changed)
        self._flag_mixed_settings(cells["array"].unique().tolist())

    def _flag_mixed_settings(self, arrays: list[int]) -> None:
        """Another process may have derived these arrays' other days under a different configuration."""
        ids = self._fleet.ids[arrays].tolist()
        state = self._store.read_state(ids)
        mixed = [
            array_id
            for array, array_id in zip(arrays, ids, strict=True)
            if state.get((array_id, "settings")) not in (None, _CHANGING, self._digests[array])
        ]
        if mixed:
            log.warning(
                "another process has other settings for %s: restart with one configuration", ", ".join(mixed[:5])
            )
            self._store.write_state("settings", dict.fromkeys(mixed, _CHANGING))

    def _announce(self, changed_days: pd.DataFrame) -> None:
        """Tell the analyst which arrays have a finished day that changed."""
        now_s, fleet = time.time(), self._fleet
        oldest = changed_days.groupby("array")["day"].min().to_dict()
        revised = [array for array in fleet.arrays.keys() & oldest if oldest[array] < day_at(now_s, fleet.zones[array])]
        self._store.write_state("revised", dict.fromkeys(fleet.ids[revised], secrets.token_hex(8)))
