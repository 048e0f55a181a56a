"""The part of InfluxDB's HTTP API that its writers use, so that they can write to pvwatch instead."""

import re
import time
from urllib.parse import parse_qsl

from aiohttp import web

from pvwatch import __version__
from pvwatch._util.columns import Row
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.line_protocol import Write
from pvwatch.ingest.refusals import short_repr
from pvwatch_services.runtime.health import Health
from pvwatch_services.web.access import route
from pvwatch_services.web.query import Query
from pvwatch_services.web.readings import PostedReadings, read_body
from pvwatch_services.web.routes import json_response

_WRITE_V1, _WRITE_V2 = "/write", "/api/v2/write"
_VERSION = "1.8.10"  # Clients choose their API by it, and 1.8 is the series that has both.
_HEADERS = {"X-Influxdb-Version": _VERSION, "X-Influxdb-Build": f"pvwatch {__version__}"}
_UNITS_NS = {"ns": 1, "n": 1, "us": 10**3, "u": 10**3, "µ": 10**3, "µs": 10**3, "ms": 10**6, "s": 10**9}
_UNITS_NS |= {"m": 60 * 10**9, "h": 3600 * 10**9}
_ERROR_CODES = {
    401: "unauthorized",
    403: "forbidden",
    404: "not found",
    405: "method not allowed",
    413: "request too large",
    429: "too many requests",
    503: "unavailable",
}
_LONGEST_QUERY_BYTES = 16_384
_STATEMENT = re.compile(r'(?:[^;"]++|"(?:[^"\\]++|\\.)*+"?)++')
_SET_UP = re.compile(r"(CREATE DATABASE|(CREATE|ALTER) RETENTION POLICY) \S")
_DEFAULT_POLICY = {
    "name": "autogen",
    "duration": "0s",
    "shardGroupDuration": "168h0m0s",
    "replicaN": 1,
    "default": True,
}


class InfluxApi:
    """The names of databases, buckets, organisations and retention policies are all accepted, and ignored."""

    def __init__(self, readings: PostedReadings, health: Health) -> None:
        self._readings, self._health = readings, health

    def routes(self) -> list[web.RouteDef]:
        return [
            *(route("ingest", "POST", path, self._write) for path in (_WRITE_V1, _WRITE_V2)),
            *(route("ingest", method, "/query", _query) for method in ("GET", "POST")),
            route("ingest", "GET", "/ping", _ping),
            route("ingest", "GET", "/health", self._health_check),
            route("ingest", "GET", "/ready", _ready),
        ]

    async def _write(self, request: web.Request) -> web.Response:
        """Store what is good, whatever the answer. Writers do not send a batch again after a 400."""
        unit_ns = _UNITS_NS.get(Query(request).choice("precision", list(_UNITS_NS)) or "")
        points = Write.of(await self._readings.receive(request), unit_ns, int(time.time()))
        counts = await self._readings.store(request, points)
        if "too_large" in counts.reasons:
            return error_response(request, counts.examples["too_large"], 413)
        # Other metrics beside the readings are no error: InfluxDB would take them, and the writer would report a loss.
        if "bad_line" in counts.reasons or (counts.rejected and not counts.accepted):
            causes = "; ".join(f"{reason}: {example}" for reason, example in counts.examples.items())
            outcome = f"stored={counts.accepted} dropped={counts.rejected}"
            raise PvwatchError(f"partial write: {causes} (`pvwatch rejects` lists them) {outcome}")
        return web.Response(status=204, headers=_HEADERS)

    async def _health_check(self, _: web.Request) -> web.Response:
        is_failing = "http intake" in self._health.problems
        status, message = ("fail", "readings cannot be stored") if is_failing else ("pass", "ready for writes")
        content = {"name": "pvwatch", "status": status, "message": message, "checks": [], "version": _VERSION}
        return json_response(content, 503 if is_failing else 200, _HEADERS)


def error_response(request: web.Request, message: str, status: int) -> web.Response:
    """Return an error in the form of the API version that was called."""
    if request.path == _WRITE_V2:
        return json_response({"code": _ERROR_CODES.get(status, "invalid"), "message": message}, status, _HEADERS)
    # Telegraf's output for 1.x drops its batch after any 4xx, even a 429.
    return json_response({"error": message}, 503 if status == 429 else status, _HEADERS)


async def _ping(request: web.Request) -> web.Response:
    if request.query.get("verbose", "false") not in ("", "0", "false"):
        return json_response({"version": _VERSION}, headers=_HEADERS)
    return web.Response(status=204, headers=_HEADERS)


async def _ready(_: web.Request) -> web.Response:
    return json_response({"status": "ready"}, headers=_HEADERS)


async def _query(request: web.Request) -> web.Response:
    """Answer the statements with which a writer looks for its database, or sets it up."""
    body = await read_body(request, _LONGEST_QUERY_BYTES) if request.can_read_body else b""
    if body is None:
        raise PvwatchError(f"the query has over {_LONGEST_QUERY_BYTES:,} bytes")
    parameters = dict(request.query) | dict(parse_qsl(body.decode(errors="replace")))
    statements = [" ".join(words) for text in _STATEMENT.findall(parameters.get("q", "")) if (words := text.split())]
    if not statements:
        raise PvwatchError('missing required parameter "q"')
    database = parameters.get("db") or "pvwatch"
    results = [{"statement_id": place} | _result(statement, database) for place, statement in enumerate(statements)]
    return json_response({"results": results}, headers=_HEADERS)


def _result(statement: str, database: str) -> Row:
    words = statement.upper()
    if _SET_UP.match(words):
        return {}
    if words == "SHOW DATABASES":
        return {"series": [{"name": "databases", "columns": ["name"], "values": [[database]]}]}
    if words.startswith("SHOW RETENTION POLICIES"):
        return {"series": [{"columns": list(_DEFAULT_POLICY), "values": [list(_DEFAULT_POLICY.values())]}]}
    raise PvwatchError(f"pvwatch takes InfluxDB's writes, but cannot run {short_repr(statement)}: see /api/v1")
