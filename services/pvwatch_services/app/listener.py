"""The listening socket. It and its connections stay open while the application behind it is replaced."""

import asyncio
import ipaddress
import os
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

from aiohttp import web, web_app

from pvwatch._util.errors import PvwatchError

_SHUTDOWN_TIMEOUT_S = 10
_POLL_S = 0.1


@dataclass(frozen=True)
class Listen:
    host: str
    port: int
    token: str | None

    @classmethod
    def parse(cls, address: str) -> Self:
        host, _, port = address.rpartition(":")
        host, token = host.strip("[]"), os.environ.get("PVWATCH_TOKEN", "").strip() or None
        if not host or not port.isdecimal() or int(port) > 65535:
            raise PvwatchError(f"--listen takes HOST:PORT, such as 127.0.0.1:8050, not {address!r}")
        return cls(host, int(port), token)

    def require_guard(self, is_closed: bool) -> None:
        """Refuse to offer a service that needs no token to other machines."""
        if not is_closed and not _is_loopback(self.host):
            remedy = "set PVWATCH_TOKEN, or add a token with `pvwatch token add`"
            raise PvwatchError(f"listening on {self.host} opens the service beyond loopback: first {remedy}")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Listener:
    def __init__(self) -> None:
        self._application: web.Server
        self._requests: Counter[web.Server] = Counter()

    async def serve(self, app: web.Application) -> web.Server:
        """Send new requests to this application. Returns its handle for `until_idle`."""
        runner = web.AppRunner(app)
        await runner.setup()
        assert runner.server
        self._application = runner.server
        return runner.server

    async def until_idle(self, application: web.Server) -> None:
        """Wait until an application that has been replaced has answered its last request."""
        while self._requests[application]:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        del self._requests[application]
        # aiohttp caches every application's middleware, which would keep the old fleet and store in memory.
        with suppress(AttributeError):
            web_app._cached_build_middleware.cache_clear()

    @asynccontextmanager
    async def listening(self, listen: Listen) -> AsyncIterator[str]:
        """Open the socket, and yield its URL."""
        # aiohttp would keep decompressing a body even after it was refused.
        server = web.Server(self._handle, request_factory=self._new_request, access_log=None, auto_decompress=False)
        runner = web.ServerRunner(server, shutdown_timeout=_SHUTDOWN_TIMEOUT_S)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, listen.host, listen.port).start()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                problem = f"cannot listen on {listen.host}:{listen.port}: {cause}; try another --listen"
                raise PvwatchError(problem) from None
            yield f"http://{f'[{listen.host}]' if ':' in listen.host else listen.host}:{runner.addresses[0][1]}"
        finally:
            await runner.cleanup()

    def _new_request(self, *parts: Any) -> web.BaseRequest:
        return self._application.request_factory(*parts)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        application = self._application
        self._requests[application] += 1
        try:
            return await application.request_handler(request)
        finally:
            self._requests[application] -= 1
