"""The analyst: the periodic reviews and monthly analyses. The store says what is due, so a missed run loses nothing."""

import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pvwatch._util.dates import day_at, first_of_month, midnight_s
from pvwatch._util.text import digest
from pvwatch.faults.detectors import warranty
from pvwatch.faults.review import is_after_dusk
from pvwatch.timeseries.intervals import CONTEXT_MIN
from pvwatch.timeseries.periods import label
from pvwatch_services.aggregation.retention import prune
from pvwatch_services.aggregation.settings import SETTINGS, settings_digest
from pvwatch_services.alerting.incident_store import replace_episodes, store_review, update_incidents
from pvwatch_services.alerting.review import REVIEWED, detector_settings, review, reviewed_inputs
from pvwatch_services.analysis.long_term import LongTerm, find_long_term, long_term_inputs
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.partitions import WITHOUT_KAFKA, Partitions
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.runtime.workers import Workers
from pvwatch_services.stores import reopen_store
from pvwatch_services.stores.base import REVISED, REVISED_MONTH, Store, StoreError
from pvwatch_services.stores.long_term import write_long_term
from pvwatch_services.stores.maintenance import declared_spans
from pvwatch_services.stores.windows import first_reading_times_s

ANALYSED_AT = "analysed_at_s"
MONTHLY = "estimated"
# The jobs in order of priority: all reviews run before the slow monthly analyses.
_JOBS: dict[str, Callable[[Store, int, int], Any]] = {REVIEWED: review, MONTHLY: find_long_term}
_WORTH_WORKERS = {REVIEWED: 50, MONTHLY: 5}  # This many jobs take a few seconds, and starting workers takes one.
_MOST_WORKERS, _QUEUED_PER_WORKER = 4, 4
_NICENESS = {REVIEWED: 5, MONTHLY: 19}  # Readings come before reviews, and reviews before rates.
_CHECK_INTERVAL_S = 0.5  # A stop or a reload must not wait for a long job.
_ARRAYS_PER_S = 150  # Scans are spaced by fleet size at this rate, which keeps them under 1% of a core.
# Readings just after midnight still change the day before, so the monthly analysis waits this long for them.
_MONTH_FINAL_AFTER_S = (CONTEXT_MIN + 30) * 60
_DAYS_STARTED_PER_S = 100  # After midnight, reviews leave the store to the new day's windows for this long.
Job = tuple[str, int]  # The job's name, and the array's number.
Due = dict[int, dict[str, str]]
Outcomes = dict[str, Exception | None]


def start_workers(store: Store, count: int, niceness: int = 0) -> Workers:
    return Workers(partial(reopen_store, store.fleet.config, store.folder), review.__module__, count, niceness)


def store_long_term(store: Store, number: int, found: LongTerm, now_s: int) -> None:
    if found.beyond_warranty is not None:
        replace_episodes(store, [number], found.beyond_warranty, lambda one: one.symptom != warranty.SYMPTOM, now_s)
    write_long_term(store, store.fleet.ids[number], found.estimates, found.details)


class Analyst:
    def __init__(
        self,
        store: Store,
        is_serving: bool = True,
        recent: RecentWrites[Job] | None = None,
        partitions: Partitions = WITHOUT_KAFKA,
    ) -> None:
        """If `is_serving`, an array's first day is left to the live watch, and monthly jobs wait for late readings."""
        self._store, self._fleet, self._is_serving, self._partitions = store, store.fleet, is_serving, partitions
        self._recent = recent or RecentWrites(1)
        self._routes = digest(self._fleet.config.routes)
        self._pauses: dict[frozenset[str], tuple[range, Outcomes]] = {}  # With the failures of the last run.
        self.jobs_found_due: set[str] = set()

    def due(self, now_s: int) -> Due:
        """Returns the due jobs by array number, each with a digest of everything that it depends on."""
        fleet, state, due = self._fleet, self._store.read_state(), {}
        wanted, declared = self._possible_jobs(now_s, state), declared_spans(self._store)
        numbers, of_group = np.array(list(wanted), dtype=np.int64), dict[int, str]()
        days = {zone: day_at(now_s, zone) for zone in set(fleet.zones.tolist())}
        months = {zone: label(day, "month") for zone, day in days.items()}
        for number, is_over in zip(wanted, is_after_dusk(fleet, numbers, now_s).tolist(), strict=True):
            if (first := fleet.peer_group(number)[0]) not in of_group:
                of_group[first] = reviewed_inputs(fleet, number, state, declared)
            zone, settings = fleet.sites[number].timezone, detector_settings(fleet, number)
            inputs = {
                REVIEWED: f"{of_group[first]}/{days[zone]}/{is_over:d}/{self._routes}",
                MONTHLY: digest(settings, months[zone], long_term_inputs(fleet, number, state)),
            }
            array_id = fleet.ids[number]
            if jobs := {job: inputs[job] for job in wanted[number] if state.get((array_id, job)) != inputs[job]}:
                due[number] = jobs
        return due

    def _possible_jobs(self, now_s: int, state: dict[tuple[str, str], str]) -> dict[int, list[str]]:
        """Returns each array's jobs that have days to work on. Arrays aggregated under other settings are left out."""
        fleet, revision_items = self._fleet, {REVIEWED: REVISED, MONTHLY: REVISED_MONTH}
        known_days = {
            number: {job: (array.id, job) in state or (array.id, item) in state for job, item in revision_items.items()}
            for number, array in fleet.arrays.items()
            if state.get((array.id, SETTINGS)) == settings_digest(fleet, number)
        }
        unsure = [fleet.ids[number] for number, jobs in known_days.items() if not all(jobs.values())]
        began_s = first_reading_times_s(self._store, unsure)
        open_since_s = {zone: self._open_since_s(now_s, zone) for zone in set(fleet.zones.tolist())}
        starting_days_s = int(len(fleet.arrays) / (self._store.share_of_sites or 1)) // _DAYS_STARTED_PER_S
        wanted, waits_s = {}, {REVIEWED: starting_days_s, MONTHLY: _MONTH_FINAL_AFTER_S}
        for number, jobs in known_days.items():
            first_s, since_s = began_s.get(fleet.ids[number], math.inf), open_since_s[fleet.sites[number].timezone]
            found = [job for job, has_days in jobs.items() if has_days or first_s < since_s[job]]
            if self._is_serving:
                found = [job for job in found if now_s >= since_s[job] + waits_s[job]]
            if found:
                wanted[number] = found
        return wanted

    def _open_since_s(self, now_s: int, zone: str) -> dict[str, float]:
        """Returns, for each job, the time in epoch seconds from which data is too recent for it."""
        today = day_at(now_s, zone)
        review_s = midnight_s(today, zone) if self._is_serving else math.inf
        return {REVIEWED: review_s, MONTHLY: midnight_s(first_of_month(today), zone)}

    def run_due(
        self,
        now_s: int,
        keep_going: Callable[[], bool] = lambda: True,
        helper: Workers | None = None,
        jobs: Collection[str] = tuple(_JOBS),
    ) -> Outcomes:
        """Run the due jobs, and return each array's error or None. A failure in one array does not stop the others.

        Calls for different `jobs` may run side by side. A large fleet skips some calls. If too few jobs are due to
        start a pool, `helper` runs the reviews.
        """
        pause_s, failures = self._pauses.get(frozenset(jobs), (range(0), {}))
        if now_s in pause_s:
            return failures
        begun_s, due = time.monotonic(), self.due(now_s)
        counts = Counter(job for own in due.values() for job in own)
        self.jobs_found_due, run = set(counts), _Run(self._store, self._recent, due, jobs, now_s, begun_s)
        if any(counts[job] >= least for job, least in _WORTH_WORKERS.items() if job in jobs):
            count, niceness = min(os.cpu_count() or 1, _MOST_WORKERS), min(_NICENESS[job] for job in jobs)
            with closing(start_workers(self._store, count, niceness if self._is_serving else 0)) as workers:
                is_done = run.finish(keep_going, workers, _JOBS)
                if not is_done:
                    workers.abandon()
        else:
            is_done = run.finish(keep_going, helper, [REVIEWED] if helper else [])
        if is_done:
            if REVIEWED in jobs:
                prune(self._store, now_s)
            if not (failures := {array_id: error for array_id, error in run.outcomes.items() if error}):
                self.jobs_found_due = self.jobs_found_due.difference(jobs)
            if not self.jobs_found_due and not failures:
                self._note_finished(now_s)
            self._pauses[frozenset(jobs)] = range(now_s, now_s + len(self._fleet.arrays) // _ARRAYS_PER_S), failures
        return run.outcomes

    def _note_finished(self, now_s: int) -> None:
        """The fleet's analysis is as old as that of its slowest partition, so a stuck analyst cannot hide."""
        store, (own, total) = self._store, self._partitions
        if len(own) < total:
            items = [f"{ANALYSED_AT}/{number}" for number in range(total)]
            store.write_numbers({items[number]: now_s for number in own if number < total})
            times_s = store.read_numbers(items)
            now_s = min(times_s.get(item, 0) for item in items)
        if now_s:
            store.write_number(ANALYSED_AT, now_s)


class _Run:
    """One pass through the due jobs. Workers may compute the results, but only this process stores them."""

    def __init__(
        self, store: Store, recent: RecentWrites[Job], due: Due, jobs: Collection[str], now_s: int, begun_s: float
    ) -> None:
        self._store, self._recent, self._due, self._now_s, self._begun_s = store, recent, due, now_s, begun_s
        self._jobs = [job for job in _JOBS if job in jobs]
        self.outcomes: Outcomes = {}

    def finish(self, keep_going: Callable[[], bool], workers: Workers | None, worker_jobs: Collection[str]) -> bool:
        """Run every job, giving those named in `worker_jobs` to the workers. Returns False if it is stopped early."""
        # Peers are reviewed together, in one job under the number of the first.
        served: dict[Job, list[int]] = defaultdict(list)
        for job, number in ((job, number) for job in self._jobs for number, jobs in self._due.items() if job in jobs):
            served[job, self._store.fleet.peer_group(number)[0] if job == REVIEWED else number].append(number)
        tasks = list(served)
        tasks.sort(key=lambda task: task[0] in worker_jobs)  # This process's own jobs run while the workers are busy.
        for_workers, under_way = (task for task in tasks if task[0] in worker_jobs), dict[Job, Future[Any]]()
        for job, number in tasks:
            if workers:
                for task in islice(for_workers, _QUEUED_PER_WORKER * workers.count - len(under_way)):
                    under_way[task] = workers.submit(_JOBS[task[0]], task[1], self._now_s)
            ids, future = self._store.fleet.ids, under_way.pop((job, number), None)
            # Wait before the last check, so that a process whose sites have moved stores nothing.
            while future and not future.done():
                if not keep_going():
                    return False
                wait([future], _CHECK_INTERVAL_S)
            if not keep_going():
                return False
            try:
                with self._recent.writing([(job, number)]):
                    self._store_result(job, number, future)
                    self._store.write_state(job, {ids[one]: self._due[one][job] for one in served[job, number]})
                self.outcomes |= {ids[one]: self.outcomes.get(ids[one]) for one in served[job, number]}
            except StoreError:
                raise
            except Exception as error:
                metrics.ANALYSIS_ERRORS.inc()
                self.outcomes |= {ids[one]: error for one in served[job, number]}
        return True

    def _store_result(self, job: str, number: int, future: Future[Any] | None) -> None:
        store, now_s = self._store, self._now_s
        if job == MONTHLY:
            store_long_term(store, number, future.result() if future else find_long_term(store, number, now_s), now_s)
        elif future:
            store_review(store, number, future.result(), now_s, self._begun_s)
        else:
            update_incidents(store, number, now_s)
