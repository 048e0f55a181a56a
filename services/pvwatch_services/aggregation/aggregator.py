"""Bring the windows of touched days up to date with their records."""

import logging
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, distinct, major_of
from pvwatch._util.dates import DAY_S, day_at, midnight_s, to_date, to_day
from pvwatch.performance.daily_sums import NO_DAYS, sum_days
from pvwatch.timeseries.pairing import Paired
from pvwatch.timeseries.periods import Period, bounds
from pvwatch_services.aggregation.dirty_days import WHOLE_DAY, Due, to_frame
from pvwatch_services.aggregation.external_writes import announce_visit
from pvwatch_services.aggregation.retention import frozen_before
from pvwatch_services.aggregation.settings import paired_steps, settings_digest
from pvwatch_services.alerting.review import WATCHED_UNTIL
from pvwatch_services.stores import dirty_flags
from pvwatch_services.stores import samples as sample_rows
from pvwatch_services.stores import windows as window_rows
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import CLEAN, DIRTY, INSTANT, NS, REVISION, SAMPLE, WINDOWS

log = logging.getLogger(__name__)
CELLS_PER_STEP = 1000
_SERVICE_HEARD_S = 60
# Fits no settings, so that days derived under two are not trusted, even if the old ones come back.
_CHANGING = "changing"


class Settler:
    """Holds what is due in memory, to spare the store a search. `recover` finds any that was lost.

    This one is for a command that visits the store. A service has a `LiveSettler`.
    """

    def __init__(self, store: Store, due: Due | None = None) -> None:
        self._store, self._fleet = store, store.fleet
        self._digests = [settings_digest(self._fleet, number) for number in range(len(self._fleet.devices))]
        self._due = Due(store, remembers_marks=False) if due is None else due

    @property
    def backlog(self) -> int:
        return len(self._due)

    @contextmanager
    def writing(self, record_keys: Ints) -> Iterator[None]:
        """A transaction in which to write these records. Their days are due after it."""
        with self._due.touching(record_keys):
            yield
            self._wrote(distinct(major_of(record_keys)).tolist())

    def _wrote(self, devices: list[int]) -> None:
        if devices:
            announce_visit(self._store, devices)

    def _left_to_settle(self, devices: Collection[int]) -> pd.DataFrame:
        found = dirty_flags.read_marks(self._store, devices, DIRTY)
        # The present is a running service's to settle.
        if time.time() - (self._store.read_number(WATCHED_UNTIL) or 0) < _SERVICE_HEARD_S:
            return found[found["day"] < time.time() // DAY_S - 1]
        return found

    def recover(self, devices: Collection[int], keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Take over these devices' unfinished work, and re-derive those whose settings have changed.

        False if `keep_going` cut that short, so that it must be called again.
        """
        store, fleet = self._store, self._fleet
        store.upgrade()
        self._due.adopt(devices, self._left_to_settle(devices))

        state = store.read_state()
        digests = {array: self._digests[array] for array in devices}
        stale = [array for array, text in digests.items() if state.get((fleet.ids[array], "settings")) != text]
        # A new array has nothing to re-derive, unless its weather device already has a past.
        new = [array for array in stale if (fleet.ids[array], "settings") not in state]
        sources = {source for array in new for source in fleet.sources(array)}
        with_past = set(dirty_flags.read_marks(store, sources, CLEAN)["device"].tolist())
        ready = {array for array in new if with_past.isdisjoint(fleet.sources(array))}
        store.write_state("settings", {fleet.ids[a]: digests[a] if a in ready else _CHANGING for a in stale})
        for array in sorted(set(stale) - ready):
            self._rederive(array)
            store.write_state("settings", {fleet.ids[array]: digests[array]})
            if not keep_going():
                return False
        return True

    def _rederive(self, array: int) -> None:
        store, zone = self._store, self._fleet.zones[array]
        kept = int(frozen_before(store, np.array([array]), np.array([0]))[0])
        for table in [*WINDOWS.values(), SAMPLE, *([INSTANT] if store.feeds_dashboards else [])]:
            first_s = kept * DAY_S if table is SAMPLE or not kept else midnight_s(kept, zone)
            store.delete(table, {table.tags[0]: self._fleet.ids[array]}, (first_s * NS, ALL_TIME[1]))
        self._settle(
            pd.DataFrame(
                {"array": array, "day": dirty_flags.days_with_records(self._store, array), "first_min": WHOLE_DAY}
            )
        )
        self._wrote([array])

    def settle_step(self) -> int:
        """Settle some of the due days. Returns how many."""
        return self._settle_due(self._due.waiting(CELLS_PER_STEP))

    def _settle_due(self, keys: Iterable[int]) -> int:
        if not (taken := self._due.take(keys)):
            return 0
        try:
            device_days = to_frame(taken)
            is_array = np.array([number in self._fleet.arrays for number in device_days["array"].tolist()])
            self._settle(device_days[is_array])
            self._settle(device_days[~is_array])
            self._due.finish(taken)
        except BaseException:
            self._due.put_back(taken)
            raise
        self._wrote(device_days["array"].unique().tolist())
        return len(taken)

    def settle_all(self, advance: Callable[[int], None] = lambda _: None) -> None:
        while settled := self.settle_step():
            advance(settled)

    def _settle(self, device_days: pd.DataFrame) -> None:
        """The cells are all arrays', or all sensors'. A sensor has samples, but no windows."""
        device_days = device_days[
            device_days["day"]
            >= frozen_before(self._store, device_days["array"].to_numpy(), device_days["day"].to_numpy())
        ]
        if device_days.empty:
            return
        store, day_parts = self._store, [NO_DAYS]
        sample_parts = [sample_rows.to_frame(store, SAMPLE.schema.empty_table())]
        has_windows = device_days["array"].iloc[0] in self._fleet.arrays
        for paired in paired_steps(store, self._fleet, device_days["array"].to_numpy(), device_days["day"].to_numpy()):
            sample_parts.append(sample_rows.pack(paired))
            if has_windows:
                day_parts.append(sum_days(paired))
                self._on_paired(paired)
            if has_windows and store.feeds_dashboards:
                window_rows.write_instants(store, paired, device_days)
        days = pd.concat(day_parts, ignore_index=True)
        samples = pd.concat(sample_parts, ignore_index=True)
        differing, gone = sample_rows.changes(store, device_days, samples)

        stored = window_rows.read_windows(store, "day", device_days, "day") if has_windows else NO_DAYS
        both = stored.merge(days, how="outer", indicator=True)
        # After another process's work, the analyst may have seen a day in a state that was never settled.
        doubtful = both[both["_merge"] != "both"], device_days[device_days["first_min"] == WHOLE_DAY], differing, gone
        changed = pd.concat([rows[["array", "day"]] for rows in doubtful])
        emptied = stored.merge(days[["array", "day"]], how="left", indicator=True).query("_merge == 'left_only'")
        # Before, in case of a crash between the two; after, in case the analyst looked between them.
        self._announce(changed)
        sample_rows.write(store, samples if store.shows_failed_writes else differing, gone)
        if has_windows:
            window_rows.delete_windows(store, emptied)
            self._on_windows(window_rows.write_windows(store, device_days, days))
        self._announce(changed)
        self._flag_mixed_settings(device_days["array"].unique().tolist())

    def _on_paired(self, paired: Paired) -> None:
        """Some cells of arrays, on their way to being settled."""

    def _on_windows(self, windows: dict[Period, pd.DataFrame]) -> None:
        """The windows that settling has just written."""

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
        """Tell the analyst which devices have a finished day that changed, and which a finished month."""
        if changed_days.empty:
            return
        now_s, fleet = time.time(), self._fleet
        oldest = changed_days.groupby("array")["day"].min()
        device, today = (
            oldest.index.to_numpy(int),
            {zone: day_at(now_s, zone) for zone in set(fleet.zones[oldest.index])},
        )
        this_month = {zone: to_day(to_date(day).replace(day=1)) for zone, day in today.items()}
        finished = changed_days[changed_days["day"] < [today[zone] for zone in fleet.zones[changed_days["array"]]]]
        months = set(
            zip(fleet.ids[finished["array"]], bounds(finished["day"].to_numpy(), "month")[0].tolist(), strict=True)
        )
        token = secrets.token_hex(8)
        rows = [{"device": device_id, "time_ns": month * DAY_S * NS, "token": token} for device_id, month in months]
        self._store.write(REVISION, REVISION.of_rows(rows))
        # Last, since these send the analyst to look.
        for item, first_open in (("revised", today), ("revised_month", this_month)):
            revised = device[oldest.to_numpy() < [first_open[zone] for zone in fleet.zones[device]]]
            self._store.write_state(item, dict.fromkeys(fleet.ids[revised], secrets.token_hex(8)))
