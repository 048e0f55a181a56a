"""Detect outages and data gaps within minutes. A cheap scan of all arrays picks the few that need a full review."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvwatch._util.columns import Ints
from pvwatch._util.dates import days_at
from pvwatch.faults.within_day import LIVE_SYMPTOMS
from pvwatch.performance.operating_state import OperatingState
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch_services.alerting.incident_store import update_incidents
from pvwatch_services.alerting.review import REVIEWED
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.stores.base import WATCHED_SINCE, WATCHED_UNTIL, Store, StoreError
from pvwatch_services.stores.incidents import read_alerts
from pvwatch_services.stores.maintenance import declared_spans
from pvwatch_services.stores.samples import read_states
from pvwatch_services.stores.windows import first_reading_times_s

_LEAST_GAP_MIN = 4
_CLOSE_WATCH_MIN = 15  # A symptom is reviewed every minute up to this age, and every ten minutes after that.
_GROWN_MIN = 180
# A review reads the whole day of every peer. So in a large fleet, the losses of open alerts are updated in turns.
_GROWN_ARRAYS_PER_SCAN = 75
_GROWN_ROUND_S = 5000  # Arrays are reviewed for that at this rate of the fleet, or else at one a second.
_ARRAYS_PER_S = 300  # Scans are spaced by fleet size at this rate, which keeps them under 1% of a core.
Failures = dict[str, Exception]  # By array id.
Symptoms = tuple[int, int, int]  # The number of past data gaps, minutes without output, and minutes of the current gap.


class Signature(NamedTuple):
    """A coarse summary of an array's day so far. The array needs no new review while this stays the same."""

    day: int
    output: int  # Grows with the number and the length of the runs of output.
    symptoms: Symptoms
    declared_s: list[tuple[int, int]] | None  # Its declared maintenance.


class LiveWatch:
    def __init__(self, store: Store, recent: RecentWrites[tuple[str, int]] | None = None) -> None:
        self._store, self._fleet, self._recent = store, store.fleet, recent or RecentWrites(1)
        self._numbers = np.array(list(self._fleet.arrays))
        self._reviewed: dict[int, Signature] = {}
        self._has_open_alert: set[int] | None = None
        self._has_history: set[str] = set()
        self._turns, self._scanned_s = 0.0, 0  # How many arrays may be reviewed for grown alerts, and as of when.
        self._pause_s = range(0)
        self._failures: Failures = {}

    def run(self, now_s: int, stored_until_s: int, keep_going: Callable[[], bool] = lambda: True) -> Failures:
        """Review the arrays whose signature has changed, and return the failures. A large fleet skips some calls.

        `stored_until_s` is the time up to which every reading that was sent has been stored.
        """
        store, failures = self._store, Failures()
        if store.read_number(WATCHED_SINCE) is None:
            store.write_number(WATCHED_SINCE, now_s)
        if stored_until_s > (watched_s := store.read_number(WATCHED_UNTIL) or 0):
            store.write_number(WATCHED_UNTIL, watched_s := stored_until_s)
        if now_s in self._pause_s or not len(self._numbers):
            return self._failures
        if self._has_open_alert is None:
            self._has_open_alert = {self._fleet.numbers[one.array] for one in read_alerts(store, only_open=True)}
        signatures = self._signatures(now_s, watched_s)
        for group in self._groups_to_review(signatures, self._has_open_alert, now_s):
            if not keep_going():
                break
            try:
                with self._recent.writing([(REVIEWED, group[0])]):
                    found = update_incidents(store, group[0], now_s)
            except StoreError:
                raise
            except Exception as error:
                metrics.ANALYSIS_ERRORS.inc()
                failures |= {self._fleet.ids[number]: error for number in group}
                continue
            stopped = {
                self._fleet.numbers[one.array]
                for one in found.episodes
                if not one.end_s and one.symptom in LIVE_SYMPTOMS
            }
            self._has_open_alert = self._has_open_alert.difference(group) | stopped
            for number in group:
                self._reviewed.pop(number, None)  # The order is that of the reviews.
                self._reviewed[number] = signatures[number]
                if number not in stopped and not any(signatures[number].symptoms):
                    del self._reviewed[number]
        self._pause_s, self._failures = range(now_s, now_s + len(self._numbers) // _ARRAYS_PER_S), failures
        return failures

    def _groups_to_review(
        self, signatures: dict[int, Signature], alerted: set[int], now_s: int
    ) -> list[tuple[int, ...]]:
        """Returns every group in which an alert may open or end, and then some whose open alerts have only grown."""
        urgent, grown = [], []
        for number in (*(one for one in signatures if one not in self._reviewed), *self._reviewed):
            if self._may_open_or_end(signatures[number], self._reviewed.get(number), number in alerted):
                urgent.append(number)
            elif number in alerted and signatures[number] != self._reviewed.get(number):
                grown.append(number)
        groups = dict.fromkeys(map(self._fleet.peer_group, urgent))
        per_s = max(len(self._numbers) / _GROWN_ROUND_S, self._store.share_of_sites)
        self._turns = min(self._turns + per_s * max(now_s - self._scanned_s, 0), _GROWN_ARRAYS_PER_SCAN)
        self._scanned_s = now_s
        for group in map(self._fleet.peer_group, grown):
            if self._turns > 0 and group not in groups:
                groups[group], self._turns = None, self._turns - len(group)
        return list(groups)

    @staticmethod
    def _may_open_or_end(now: Signature, reviewed: Signature | None, has_open_alert: bool) -> bool:
        if reviewed is None:
            return not has_open_alert and any(now.symptoms)
        if now.declared_s != reviewed.declared_s:
            return True
        if not has_open_alert:  # More output can end an alert, but opens none.
            return (now.day, now.symptoms) != (reviewed.day, reviewed.symptoms)
        # At midnight the counts start from nothing, which ends no alert.
        output, gaps = (reviewed.output, reviewed.symptoms[0]) if now.day == reviewed.day else (0, 0)
        return (now.output, now.symptoms[0]) != (output, gaps)

    def _signatures(self, now_s: int, watched_s: int) -> dict[int, Signature]:
        """Returns the signature of each array's current day, by array number."""
        fleet, numbers = self._fleet, self._numbers
        today = days_at(now_s, fleet.zones[numbers])
        device_days = DeviceDays.of(fleet, numbers, today)
        dawn, dusk = device_days.daylight_min(fleet)
        states = read_states(self._store, None, range(today.min(), today.max() + 1))
        first_min = (dawn - today * 1440).tolist()
        until_min = np.minimum(dusk - today * 1440, watched_s / 60 - today * 1440).tolist()
        self._update_has_history(fleet.ids[numbers].tolist(), device_days.start_min * 60)
        signatures, declared = {}, declared_spans(self._store)
        for number, day, first, until in zip(numbers.tolist(), today.tolist(), first_min, until_min, strict=True):
            array_id = fleet.ids[number]
            stored, step_min = states.get((array_id, day), (np.empty(0, np.int64), 1))
            runs = stored.tolist()
            # The time before an array's very first reading is not a data gap.
            covered = first if array_id in self._has_history else max(runs[0][1], first) if runs else until
            signatures[number] = Signature(
                day, *_summarise(runs, step_min, first, covered, until), declared.get(array_id)
            )
        return signatures

    def _update_has_history(self, array_ids: list[str], today_s: Ints) -> None:
        starts_s = zip(array_ids, today_s.tolist(), strict=True)
        new = {array_id: start_s for array_id, start_s in starts_s if array_id not in self._has_history}
        began_s = first_reading_times_s(self._store, list(new))
        self._has_history.update(one for one, start_s in new.items() if began_s.get(one, start_s) < start_s)


def _summarise(runs: list[list[int]], step_min: int, dawn: float, covered: float, until: float) -> tuple[int, Symptoms]:
    """Returns a signature's output and symptoms. Times are minutes of the day; gaps count from `covered` on."""
    least_min = max(_LEAST_GAP_MIN, 1.3 * step_min)
    outputs = idle_min = gaps = 0
    for state, start, stop in runs:
        # Faint output ends an outage only once it has grown, so a longer run counts as more output.
        outputs += (state == OperatingState.producing) * (1 + min(stop - start, _GROWN_MIN) // _CLOSE_WATCH_MIN)
        if state in (OperatingState.idle_in_sun, OperatingState.idle_without_irradiance):
            idle_min += max(min(stop, int(until) + 60) - max(start, int(dawn)), 0)
        gaps += min(start, until) - covered > least_min
        covered = max(covered, stop)
    gap_min = int(until - covered) if until - covered > least_min else 0
    return outputs, (gaps, _coarsen(idle_min), _coarsen(gap_min))


def _coarsen(minutes: int) -> int:
    return minutes if minutes <= _CLOSE_WATCH_MIN else _CLOSE_WATCH_MIN + minutes // 10
