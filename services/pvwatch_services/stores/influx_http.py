"""A client for InfluxDB's /write and /query endpoints, which 1.x and 2.x both have."""

import json
import logging
import os
import re
import time
from base64 import b64encode
from collections.abc import Mapping
from functools import partial
from typing import Any

import msgspec
from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError, ReadTimeoutError

from pvwatch.plant.settings import InfluxDB
from pvwatch_services.runtime.retry_after import retry_after_s
from pvwatch_services.stores.base import StoreError, UnconfirmedWriteError, observed

log = logging.getLogger(__name__)
TOKEN_VARIABLE = "PVWATCH_INFLUXDB_TOKEN"
KEEP_FOR_EVER = (
    "remove the expiry (on 1.x with `ALTER RETENTION POLICY ... DURATION INF`, on 2.x with `influx bucket update "
    "--id ID --retention 0 --shard-group-duration 13w`), or accept the loss with influxdb.allow_expiry = true"
)
_LATE_WRITE_TIMEOUTS = 4  # A write that timed out is assumed to land within this many timeouts, or never.
_LONGEST_PAUSE_S = 300  # A longer Retry-After is cut to this, so that one wrong header cannot stop the store for hours.
_MOST_PAUSES = 5  # How often a command waits to repeat one request.


class RefusedError(StoreError):
    """InfluxDB answered that it will not do this. Asking again does not help until something else changes."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class ExpiredError(RefusedError):
    """Some points were older than the database's retention. The others were stored."""


class Series(msgspec.Struct):
    columns: list[str]
    values: list[list[Any]] = []


class _Result(msgspec.Struct):
    series: list[Series] = []
    partial: bool = False  # More chunks follow.
    error: str | None = None


class _Chunk(msgspec.Struct):
    results: list[_Result] = []
    error: str | None = None


class InfluxHttp:
    def __init__(self, settings: InfluxDB) -> None:
        self.description = f"InfluxDB at {settings.url}, database {settings.database}"
        self._database, self._late_s = settings.database, _LATE_WRITE_TIMEOUTS * settings.timeout_s
        timeout_ms = int(settings.timeout_s * 1000)
        self._client = InfluxDBClient(settings.url, timeout=timeout_ms, ssl_ca_cert=settings.tls_ca_file)
        self._token = os.environ.get(TOKEN_VARIABLE)
        credentials = b64encode(f"{settings.username}:{self._token}".encode()).decode()
        self._headers = {"Authorization": f"Basic {credentials}"} if self._token else {}
        self.may_wait = True  # Otherwise requests fail at once while a Retry-After lasts.
        self._paused_until_s, self._pause_cause = 0.0, ""

    def version(self) -> str:
        """Returns the server's version, or "" if it names none, as InfluxDB Cloud and some proxies do not."""
        with observed("read"):
            _, headers = self._call("GET", "/ping", {}, "text/plain")
        return headers.get("X-Influxdb-Version", "").lstrip("v")

    def get_from_v2(self, resource: str, parameters: dict[str, str]) -> bytes:
        """Ask the API of 2.x, which takes the token in a form of its own."""
        headers = {"Authorization": f"Token {self._token}"} if self._token else {}
        return self._call("GET", f"/api/v2/{resource}", parameters, "application/json", headers)[0]

    def has_database(self) -> bool:
        try:
            self._query('SELECT * FROM "service" LIMIT 1', {})
        except StoreError as error:
            if "database not found" in str(error):
                return False
            raise
        return True

    def write(self, lines: bytes) -> None:
        parameters = {"db": self._database, "precision": "ns"}
        with observed("write"):
            self._call("POST", "/write", parameters, "text/plain; charset=utf-8", body=lines)

    def query(self, statement: str, bound: Mapping[str, str] | None = None) -> list[Series]:
        with observed("read" if statement.startswith(("SELECT", "SHOW")) else "write"):
            return self._query(statement, bound or {})

    def _query(self, statement: str, bound: Mapping[str, str]) -> list[Series]:
        form = [("q", statement), ("params", json.dumps(bound))]
        # A chunked response is not truncated by the server's row limit.
        parameters = {"db": self._database, "epoch": "ns", "chunked": "true"}
        content, _ = self._call("POST", "/query", parameters, "application/x-www-form-urlencoded", post_params=form)
        try:
            chunks = msgspec.json.Decoder(_Chunk).decode_lines(content)
        except msgspec.DecodeError:
            raise StoreError(f"{self.description} did not answer as InfluxDB does: {content[:80]!r}") from None
        results = [result for chunk in chunks for result in chunk.results]
        # A query can fail inside an HTTP 200.
        if errors := [chunk.error for chunk in chunks if chunk.error] + [one.error for one in results if one.error]:
            raise RefusedError(f"{self.description}: {errors[0]}", 200)
        if results and results[-1].partial:
            raise StoreError(f"{self.description} sent an incomplete response")
        return [series for result in results for series in result.series]

    def _call(self, *request: Any, **content: Any) -> tuple[bytes, Mapping[str, str]]:
        """Make the request, but not before the time that InfluxDB has asked for in a Retry-After."""
        for _ in range(_MOST_PAUSES if self.may_wait else 0):
            self._sit_out_pause()
            paused_until_s = self._paused_until_s
            try:
                return self._request(*request, **content)
            except StoreError as error:
                if self._paused_until_s == paused_until_s or isinstance(error, UnconfirmedWriteError):
                    raise
        self._sit_out_pause()
        return self._request(*request, **content)

    def _sit_out_pause(self) -> None:
        if (left_s := self._paused_until_s - time.monotonic()) > 0:
            problem = f"{self._pause_cause}; as it asked, the next attempt is in {left_s:.0f} s"
            if not self.may_wait:
                raise StoreError(problem)
            log.warning("%s", problem)
            time.sleep(left_s)

    def _request(
        self,
        method: str,
        path: str,
        parameters: dict[str, str],
        content_type: str,
        headers: Mapping[str, str] | None = None,
        **content: Any,
    ) -> tuple[bytes, Mapping[str, str]]:
        on_timeout = partial(UnconfirmedWriteError, may_land_within_s=self._late_s) if path == "/write" else StoreError
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=list(parameters.items()),
                header_params={
                    **(headers or self._headers),
                    "Content-Type": content_type,
                    "Accept": "application/json",
                },
                _return_http_data_only=True,
                _preload_content=False,
                **content,
            )
            return response.data, response.headers
        except ApiException as error:
            text = error.body.decode(errors="replace") if error.body else error.reason
            status, problem = error.status, f"{self.description} answered {error.status}: {text.strip()[:300]}"
            if (pause_s := retry_after_s((error.headers or {}).get("Retry-After"), time.time())) is not None:
                self._paused_until_s, self._pause_cause = time.monotonic() + min(pause_s, _LONGEST_PAUSE_S), problem
            if status == 504 or '"timeout"' in text:
                raise on_timeout(problem) from None
            raise _failure(problem, status, text) from None
        except (HTTPError, OSError) as error:
            kind = on_timeout if isinstance(error, ReadTimeoutError) else StoreError
            raise kind(f"cannot reach {self.description}: {error.__cause__ or error}") from None

    def close(self) -> None:
        self._client.close()


def _failure(problem: str, status: int, text: str) -> StoreError:
    if not 400 <= status < 500 or status in (408, 429):
        return StoreError(problem)
    if status in (401, 403):
        return RefusedError(f"{problem}; check {TOKEN_VARIABLE} and influxdb.username", status)
    if re.search("(beyond|outside) retention policy", text):
        return ExpiredError(f"{problem}. The database deletes old data: {KEEP_FOR_EVER}", status)
    return RefusedError(problem, status)
