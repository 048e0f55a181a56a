"""Hand each posted body to the service that is in force, so that no post is lost to a reload."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from pvwatch.timeseries.readings import Batch
from pvwatch_services.app.config_file import ConfigFile
from pvwatch_services.app.service import Service
from pvwatch_services.ingest.held_input import lacks_a_device
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.stores.tokens import Token

_MOST_WAIT_S = 8  # Below the time after which a waiting request counts as a failure of the store.
_POLL_S = 0.05


class Posts:
    def __init__(self, service: Service, config_file: ConfigFile | None) -> None:
        self._service, self._file = service, config_file
        self._under_way, self._is_reloading = 0, False
        self._is_open = asyncio.Event()
        self._is_open.set()

    async def take(self, sender: Token, body: bytes) -> Batch:
        """Returns the body's batch once it is durable. A post for a device that is just being added waits for that."""
        while True:
            async with self._current_service() as service:
                batch = await service.decode_post(sender, body)
                if not (lacks_a_device(batch.rejects) and await self._is_reload_coming()):
                    await service.deliver_post(batch)
                    return batch
            await self._wait_for_reload()

    @asynccontextmanager
    async def _current_service(self) -> AsyncIterator[Service]:
        while not self._is_open.is_set():
            await self._is_open.wait()
        self._under_way += 1
        try:
            yield self._service
        finally:
            self._under_way -= 1

    async def _is_reload_coming(self) -> bool:
        return bool(self._file and await self._file.has_changed()) or self._is_reloading

    async def _wait_for_reload(self) -> None:
        try:
            async with asyncio.timeout(_MOST_WAIT_S):
                while await self._is_reload_coming():  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_S)
        except TimeoutError:
            raise UnavailableError("the configuration is being reloaded, and may add this device: send again") from None

    @contextmanager
    def reloading(self) -> Iterator[None]:
        self._is_reloading = True
        try:
            yield
        finally:
            self._is_reloading = False

    @asynccontextmanager
    async def handing_over(self, successor: Service) -> AsyncIterator[None]:
        """Finish the posts that are under way, and hold new ones for the successor until the block ends."""
        self._is_open.clear()
        try:
            while self._under_way:  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            yield
            self._service = successor
        finally:
            self._is_open.set()
