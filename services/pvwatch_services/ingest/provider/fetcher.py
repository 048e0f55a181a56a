"""Fetch what the provider's sensors lack, one request at a time, and store it."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass

import numpy as np

from pvwatch._util.dates import DAY_S, local_days, midnight_s
from pvwatch.plant.providers import provided_sensors
from pvwatch.timeseries.readings import Readings
from pvwatch_services.ingest.provider import open_meteo
from pvwatch_services.ingest.provider.allowance import Allowance
from pvwatch_services.ingest.provider.answers import HOUR_S, Hours
from pvwatch_services.ingest.provider.day_spans import Span, Spans, union, within, without
from pvwatch_services.ingest.provider.needs import Need, find_needs
from pvwatch_services.ingest.provider.open_meteo import Kind, ProviderError, Request
from pvwatch_services.ingest.provider.retries import Retries
from pvwatch_services.runtime import metrics
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.provider import read_paused_until_s, write_fetched, write_paused_until_s

log = logging.getLogger(__name__)
_PASS_S = 300  # The service then plans again, so that a long history does not hold up the recent hours.


@dataclass(frozen=True)
class Writer:
    """The way to a sensor's records. Both calls must run where the process writes its other readings."""

    revisions: Callable[[Readings], Awaitable[Readings]]  # Returns the readings that differ from the stored ones.
    replace: Callable[[Readings], Awaitable[None]]


class NotOwnerError(Exception):
    """A `Writer` raises this if the sensor's site has moved to another process."""


@dataclass
class Outcome:
    requests: int = 0  # Those that succeeded.
    revised_hours: int = 0
    wait_s: int = 0  # If the allowance ran out, the time until it has room again.


class Fetcher:
    def __init__(
        self,
        store: Store,
        writer: Writer,
        clock_s: Callable[[], float] = time.time,
        warn: Callable[[str], None] = log.warning,
    ) -> None:
        self._store, self._fleet, self._writer, self._clock_s = store, store.fleet, writer, clock_s
        self._sensors, self._allowance, self._retries = provided_sensors(store.fleet), Allowance(store), Retries()
        self._recent_interval_s = self._allowance.recent_interval_s(len(self._sensors), store.share_of_sites)
        self._warn, self._limit_logged_until_s = warn, 0

    async def run(self, devices: Collection[int], at_once: bool = False) -> Outcome:
        """Make the requests that are due for these devices. A failure of the provider is recorded, and never raised.

        With `at_once`, recent and incomplete days are asked for again before their time, unless the fleet is large.
        """
        began_s, outcome = int(self._clock_s()), Outcome()
        sensors = {number: sensor for number, sensor in self._sensors.items() if number in devices}
        needs = await asyncio.to_thread(find_needs, self._store, sensors, began_s)
        is_eager = at_once and self._recent_interval_s == HOUR_S
        for need in needs:
            need.retry_incomplete(began_s, 0 if is_eager else DAY_S)
        jobs = deque[tuple[Need, Kind]]()
        for need in sorted(needs, key=lambda need: need.fetched.recent_s):
            if need.recent and (is_eager or self._is_recent_due(need, began_s)):
                jobs.append((need, "recent"))
        jobs += [(need, "history") for need in sorted(needs, key=lambda need: need.fetched.history_s) if need.history]
        failed: set[str] = set()  # However long this pass takes, it does not wait for the same address twice.
        while jobs and not outcome.wait_s and (at_once or self._clock_s() < began_s + _PASS_S):
            need, kind = jobs.popleft()
            try:
                if await self._fetch(need, kind, outcome, failed) and kind == "history" and need.history:
                    jobs.append((need, kind))
            except NotOwnerError:
                break
        if outcome.wait_s > _PASS_S and began_s >= self._limit_logged_until_s:
            self._limit_logged_until_s = began_s + max(outcome.wait_s, HOUR_S)
            self._warn(f"the weather provider's limit is reached, so some weather is delayed by {outcome.wait_s:,} s")
        metrics.PROVIDER_PENDING_DAYS.set(sum(need.pending_days for need in needs))
        metrics.PROVIDER_FAILING.set(sum(bool(need.problems) for need in needs))
        return outcome

    def _is_recent_due(self, need: Need, now_s: int) -> bool:
        interval_s, fetched = self._recent_interval_s, need.fetched
        has_new_days = interval_s == HOUR_S and bool(without(need.recent, fetched.recent))
        return has_new_days or now_s // interval_s != fetched.recent_s // interval_s

    async def _fetch(self, need: Need, kind: Kind, outcome: Outcome, failed: set[str]) -> bool:
        """Make the sensor's next request of this kind, if that is allowed now. Returns whether it succeeded."""
        store, site, now_s = self._store, self._fleet.sites[need.number], int(self._clock_s())
        span = need.next_history() if kind == "history" else (need.recent[0][0], need.recent[-1][1])
        assert span is not None
        first_s, stop_s = (midnight_s(day, site.timezone) for day in span)
        # Where midnight is not on a whole hour of UTC, an hour reaches over it.
        first_s, last_s = first_s // HOUR_S * HOUR_S, stop_s + -stop_s % HOUR_S
        request = open_meteo.request_for(need.sensor.url, site, kind, first_s, last_s, now_s)
        if request.address in failed or not self._retries.allows(request.address, need.number, kind, now_s):
            return False
        if paused_s := max(await asyncio.to_thread(read_paused_until_s, store, request.host) - now_s, 0):
            self._retries.hold(request.address, now_s + paused_s)
            return False
        outcome.wait_s = await asyncio.to_thread(self._allowance.spend, request.calls, kind == "history", now_s)
        if outcome.wait_s:
            return False
        metrics.PROVIDER_CALLS.inc(request.calls)
        try:
            hours = await open_meteo.send(request, now_s)
        except ProviderError as error:
            if await self._note_failure(need, kind, request, error):
                failed.add(request.address)
            return False
        self._retries.succeeded(request.address, need.number, kind)
        outcome.revised_hours += await self._store_hours(need, kind, span, hours, now_s)
        outcome.requests += 1
        return True

    async def _note_failure(self, need: Need, kind: Kind, request: Request, error: ProviderError) -> bool:
        """Record the failure, and return whether it holds up every request to that address."""
        now_s, problem = int(self._clock_s()), str(error)
        metrics.PROVIDER_ERRORS.labels(error.reason).inc()
        is_general = self._retries.failed(request.address, need.number, kind, error, now_s)
        if error.pause_s:
            await asyncio.to_thread(write_paused_until_s, self._store, request.host, now_s + 1 + error.pause_s)
            problem += f"; it is left alone for {error.pause_s:,} s"
        self._warn(f"the weather of {need.sensor.id} is delayed: {problem}")
        need.fetched.problems[kind] = problem
        await self._save(need)
        return is_general

    async def _store_hours(self, need: Need, kind: Kind, span: Span, hours: Hours, now_s: int) -> int:
        """Store the hours of the wanted days in the span, and then the progress. Returns how many were written."""
        fetched, days = need.fetched, within(need.wanted, *span)
        readings, complete = self._to_readings(need, days, hours)
        # After a write that was cut short, values can look stored although they are not, or lack their dirty flags.
        is_doubtful = bool(within(fetched.unconfirmed, *span))
        revised = readings if is_doubtful else await self._writer.revisions(readings)
        if len(revised):
            fetched.unconfirmed = union([*fetched.unconfirmed, span])
            await self._save(need)
            await self._writer.replace(revised)
        fetched.unconfirmed = without(fetched.unconfirmed, [span])
        if kind == "recent":
            fetched.recent, fetched.recent_s = days, now_s
        else:
            fetched.incomplete_s = fetched.incomplete_s if fetched.incomplete else now_s
            fetched.incomplete = without(union(fetched.incomplete + days), complete)
            fetched.history, fetched.history_s = union(fetched.history + days), now_s
        if fetched.problems.pop(kind, None):
            log.info("the weather of %s arrives again", need.sensor.id)
        await self._save(need)
        return len(revised)

    def _to_readings(self, need: Need, days: Spans, hours: Hours) -> tuple[Readings, Spans]:
        """Returns the readings of these days, and those of the days that have irradiance for every hour."""
        zone = self._fleet.sites[need.number].timezone
        time_s = hours.start_s + (HOUR_S - 1) * (need.sensor.stamp == "end")
        readings = Readings(np.full(len(time_s), need.number), time_s, hours.means)
        edges_s = [midnight_s(day, zone) for span in days for day in span]
        is_wanted = np.searchsorted(edges_s, time_s, side="right") % 2 == 1
        readings = readings.take(is_wanted & readings.has_value())
        known, counts = np.unique(
            local_days(readings.time_s[~np.isnan(readings.values["ghi"])], zone), return_counts=True
        )
        complete = union(
            (day, day + 1)
            for day, count in zip(known.tolist(), counts.tolist(), strict=True)
            if count >= (midnight_s(day + 1, zone) - midnight_s(day, zone)) // HOUR_S
        )
        return readings, complete

    async def _save(self, need: Need) -> None:
        await asyncio.to_thread(write_fetched, self._store, need.sensor.id, need.fetched)
