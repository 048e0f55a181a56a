"""Fetch modelled weather for a command, and test the provider for `pvwatch check`."""

import time
from collections.abc import Iterator

from rich.progress import Progress

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S, rfc3339
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.providers import CREDIT, provided_sensors
from pvwatch.timeseries.readings import Readings
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.cli.output import note
from pvwatch_services.ingest.provider import open_meteo
from pvwatch_services.ingest.provider.allowance import calls_per_day
from pvwatch_services.ingest.provider.fetcher import Fetcher, Writer
from pvwatch_services.ingest.provider.status import provider_status
from pvwatch_services.runtime.tasks import run_to_end
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.provider import read_paused_until_s

_MOST_LISTED = 10
_MINUTE_LIMIT_WAIT_S = 120  # The limit for a minute has room again after this long at most.
_PROBED_DAYS_AGO: dict[open_meteo.Kind, int] = {"history": 30, "recent": 1}


def fetch_weather(processor: Processor, progress: Progress, may_wait: bool) -> None:
    """Fetch what the providers' sensors lack, and say what is still missing. `may_wait` sits out the minute's limit."""
    store = processor.store

    async def revisions(readings: Readings) -> Readings:
        return processor.revisions(readings)

    async def replace(readings: Readings) -> None:
        processor.replace(readings)

    # Its warnings are printed below, once for each sensor.
    fetcher = Fetcher(store, Writer(revisions, replace), time.time, warn=lambda _: None)
    devices = range(len(store.fleet.devices))
    task = progress.add_task("Fetching weather", total=None)
    processor.aggregator.aggregate_all()  # The arrays' windows say which days are needed.
    outcomes = [run_to_end(fetcher.run(devices, at_once=True))]
    while may_wait and 0 < outcomes[-1].wait_s <= _MINUTE_LIMIT_WAIT_S:
        note(f"Waiting {outcomes[-1].wait_s} s, to stay within the weather provider's limit.")
        time.sleep(outcomes[-1].wait_s)
        outcomes.append(run_to_end(fetcher.run(devices)))
    progress.update(task, total=1, completed=1)
    for warning in _warnings(provider_status(store, int(time.time()))):
        note(f"warning: {warning}")
    if wait_s := outcomes[-1].wait_s:
        note(f"warning: the weather provider's limit is reached; `pvwatch analyse` continues in {wait_s:,} s or later")
    if any(outcome.requests for outcome in outcomes):
        note(f"Fetched {sum(outcome.revised_hours for outcome in outcomes):,} new or revised hours of weather.")
    note(CREDIT)


def _warnings(rows: list[Row]) -> Iterator[str]:
    behind = [row for row in rows if row["problem"] or row["pending_days"] or row["incomplete_days"]]
    for row in behind[:_MOST_LISTED]:
        parts = [row["problem"]] if row["problem"] else []
        if days := row["pending_days"]:
            parts.append(f"{days:,} day{'s' * (days != 1)} left to fetch")
        if days := row["incomplete_days"]:
            parts.append(f"the provider lacks hours of {days:,} day{'s' * (days != 1)}")
        yield f"{row['provider']}, sensor {row['sensor']}: {'; '.join(parts)}"
    if len(behind) > _MOST_LISTED:
        yield f"the weather of {len(behind) - _MOST_LISTED:,} more sensors is incomplete"


def check_provider(fleet: Fleet, store: Store | None) -> Iterator[str]:
    """Yield a line for each address, after asking it for one day, and for each sensor that is behind."""
    calls_per_day()
    now_s, asked = int(time.time()), set[str]()
    for number, sensor in provided_sensors(fleet).items():
        for kind, days_ago in _PROBED_DAYS_AGO.items():
            time_s = now_s - days_ago * DAY_S
            request = open_meteo.request_for(sensor.url, fleet.sites[number], kind, time_s, time_s, now_s)
            if request.address not in asked:
                asked.add(request.address)
                yield _probe(request, store, now_s)
    yield from (f"warning: {text}" for text in _warnings(provider_status(store, now_s) if store else []))


def _probe(request: open_meteo.Request, store: Store | None, now_s: int) -> str:
    if store and (until_s := read_paused_until_s(store, request.host)) > now_s:
        return f"warning: open-meteo: {request.address} wants no request until {rfc3339(until_s, 'UTC')}"
    try:
        run_to_end(open_meteo.send(request, now_s))
    except open_meteo.ProviderError as error:
        return f"warning: open-meteo: {error}"
    return f"ok  open-meteo at {request.address}"
