"""Receive posted readings within the limits, for pvwatch's own route and for InfluxDB's."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from aiohttp import web

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.sizes import too_many_bytes
from pvwatch.plant.intake import Limits
from pvwatch.timeseries.readings import Batch
from pvwatch_services.ingest.counts import IngestCounts
from pvwatch_services.ingest.http_bodies import GZIP_MAGIC, PendingRequests, RateLimit, decompress
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores.tokens import Token
from pvwatch_services.web.access import caller
from pvwatch_services.web.routes import json_response

Intake = Callable[[Token, bytes], Awaitable[Batch]]  # It returns once the sender's readings are durable.


class LimitError(PvwatchError):
    """A request is too large, or came too soon."""

    def __init__(self, message: str, status: int, retry_after_s: int | None = None) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


class PostedReadings:
    def __init__(self, intake: Intake, limits: Limits, health: Health) -> None:
        self._intake, self._limits = intake, limits
        self._rate, self._waiting = RateLimit(limits.requests_per_s), PendingRequests(health)

    async def post(self, request: web.Request) -> web.Response:
        counts = await self.store(request, await self.receive(request))
        if "too_large" in counts.reasons:
            return json_response(counts, 413)
        return json_response(counts, 400 if counts.reasons and not counts.accepted else 200)

    async def receive(self, request: web.Request) -> bytes:
        """Return the request's decompressed body, or raise `LimitError`."""
        if wait_s := self._rate.wait_s():
            remedy = "send readings in batches, or raise limits.requests_per_s"
            raise LimitError(f"over {self._rate.per_s:g} requests a second: {remedy}", 429, math.ceil(wait_s))
        if (body := await read_body(request, self._limits.message_bytes)) is None:
            raise LimitError(too_many_bytes(self._limits), 413)
        return body

    async def store(self, request: web.Request, message: bytes) -> IngestCounts:
        counts = IngestCounts()
        with self._waiting.track(len(message)):
            counts.add(await self._intake(caller(request), message))
        return counts


async def read_body(request: web.Request, max_bytes: int) -> bytes | None:
    """Return the decompressed body, or None if it exceeds `max_bytes` before or after decompression."""
    if (request.content_length or 0) > max_bytes:
        return None
    try:
        body = await request.read()
    except web.HTTPRequestEntityTooLarge:
        return None
    if (encoding := request.headers.get("Content-Encoding", "").strip().lower()) or body.startswith(GZIP_MAGIC):
        body = await asyncio.to_thread(decompress, body, encoding, max_bytes)
    return body if len(body) <= max_bytes else None
