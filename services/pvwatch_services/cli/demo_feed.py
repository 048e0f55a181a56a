"""Post the simulated fleet's readings to a service, as its loggers would."""

import asyncio
import os
import signal
import time
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import Any

import aiohttp

from pvwatch import simulation
from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.encoding import to_messages
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Readings
from pvwatch_services.cli.output import note
from pvwatch_services.runtime.tasks import pause

LIVE_STEP_S = 5
_MESSAGES_PER_POST = 20
_RETRY_S = 5
_TIMEOUT_S = 120


class DemoFeed:
    def __init__(self, session: aiohttp.ClientSession, url: str, stopping: asyncio.Event) -> None:
        self.fleet = Fleet(parse_config(simulation.CONFIG))
        self._session, self._url, self._stopping = session, url, stopping

    async def require_simulated_fleet(self) -> None:
        """Fail unless the service has exactly the simulated sites and arrays. A real array could share an id."""
        simulated = {(self.fleet.sites[number].id, array.id) for number, array in self.fleet.arrays.items()}
        arrays = await self._call("GET", "/api/v1/arrays")
        if arrays is None:
            raise PvwatchError(f"{self._url} does not answer: start the service first")
        if {(array["site"], array["id"]) for array in arrays} != simulated:
            raise PvwatchError(
                f"{self._url} has other arrays than the simulated fleet, and simulated data must never mix with "
                "real data. `pvwatch demo --data FOLDER` writes the simulated fleet's configuration"
            )

    async def send(self, parts: Iterable[Readings]) -> int:
        """Post the readings, retrying while the service is unavailable, and return how many it accepted."""
        messages, accepted = (message for part in parts for _, message in to_messages(part, self.fleet)), 0
        while not self._stopping.is_set() and (body := b"\n".join(islice(messages, _MESSAGES_PER_POST))):
            while (counts := await self._call("POST", "/api/v1/readings", body)) is None:
                note(f"warning: {self._url} is unreachable or busy; trying again in {_RETRY_S} s")
                await pause(self._stopping, _RETRY_S)
                if self._stopping.is_set():
                    return accepted
            accepted += counts["accepted"]
        return accepted

    async def _call(self, method: str, path: str, body: bytes | None = None) -> Any:
        """Return the response's JSON, or None after a failure that is worth retrying."""
        try:
            async with self._session.request(method, self._url + path, data=body) as response:
                if response.status in (429, 503):
                    return None
                if response.status != 200:
                    hint = "set PVWATCH_TOKEN" if response.status == 401 else (await response.text())[:300]
                    raise PvwatchError(f"{self._url}{path} answered {response.status}: {hint}")
                return await response.json()
        except aiohttp.ContentTypeError:
            raise PvwatchError(f"{self._url} does not seem to be a pvwatch service") from None
        except (aiohttp.ClientError, TimeoutError):
            return None


async def live_readings(
    simulator: simulation.Simulation, stopping: asyncio.Event, live_s: float | None
) -> AsyncIterator[Iterable[Readings]]:
    """Yield the newest simulated readings every few seconds, until `stopping` is set or `live_s` has passed."""
    began_s, sent_until_s = time.monotonic(), simulator.now_s
    while not stopping.is_set():
        first_s, sent_until_s = sent_until_s, max(sent_until_s, int(time.time()) + 1)
        yield simulator.between(first_s, sent_until_s, LIVE_STEP_S)
        if live_s is not None and time.monotonic() - began_s >= live_s:
            return
        await pause(stopping, LIVE_STEP_S)


async def run_demo_feed(url: str, days: int | None, step_s: int, live_s: float | None) -> None:
    if not url.startswith(("http://", "https://")):
        raise PvwatchError(f"the address must begin with http:// or https://, not {url!r}")
    stopping, token = asyncio.Event(), os.environ.get("PVWATCH_TOKEN", "").strip()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    headers = {"Authorization": f"Bearer {token}"} if token else None
    async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(_TIMEOUT_S)) as session:
        feed = DemoFeed(session, url.rstrip("/"), stopping)
        await feed.require_simulated_fleet()
        simulator = simulation.Simulation(feed.fleet, int(time.time()))
        note(f"Sending SIMULATED history to {url}...")
        since_s = 0 if days is None else simulator.now_s - days * DAY_S
        sent = await feed.send(part.take(part.time_s >= since_s) for part in simulator.history(step_s, LIVE_STEP_S))
        note(f"Sent {sent:,} readings of history. Live readings follow every {LIVE_STEP_S} s.")

        sent = 0
        async for parts in live_readings(simulator, stopping, live_s):
            sent += await feed.send(parts)
        note(f"Sent {sent:,} live readings.")
