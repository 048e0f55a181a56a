"""A client for InfluxDB's /write and /query endpoints, which 1.x and 2.x both have."""

import json
import os
from base64 import b64encode
from collections.abc import Mapping
from functools import partial
from typing import Any

import msgspec
from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError, ReadTimeoutError

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.settings import InfluxDB
from pvwatch_services.stores.base import StoreError, UnconfirmedWriteError, observed

TOKEN_VARIABLE = "PVWATCH_INFLUXDB_TOKEN"
_LATE_WRITE_TIMEOUTS = 4  # A write that timed out is assumed to land within this many timeouts, or never.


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
        self._headers = {}
        if token := os.environ.get(TOKEN_VARIABLE):
            self._headers["Authorization"] = "Basic " + b64encode(f"{settings.username}:{token}".encode()).decode()

    def require_supported_version(self) -> None:
        with observed("read"):
            _, headers = self._call("GET", "/ping", {}, "text/plain")
        version = headers.get("X-Influxdb-Version", "").lstrip("v")
        if version.startswith("3"):
            raise PvwatchError(
                f"{self.description} is version {version}, which does not promise that the last write wins "
                "and so cannot hold revised windows: use 1.x or 2.x"
            )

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
        with observed("read" if statement.startswith("SELECT") else "write"):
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
            raise StoreError(f"{self.description}: {errors[0]}")
        if results and results[-1].partial:
            raise StoreError(f"{self.description} sent an incomplete response")
        return [series for result in results for series in result.series]

    def _call(
        self, method: str, path: str, parameters: dict[str, str], content_type: str, **content: Any
    ) -> tuple[bytes, Mapping[str, str]]:
        on_timeout = partial(UnconfirmedWriteError, may_land_within_s=self._late_s) if path == "/write" else StoreError
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=list(parameters.items()),
                header_params={**self._headers, "Content-Type": content_type, "Accept": "application/json"},
                _return_http_data_only=True,
                _preload_content=False,
                **content,
            )
            return response.data, response.headers
        except ApiException as error:
            text = error.body.decode(errors="replace") if error.body else error.reason
            hint = f"; check {TOKEN_VARIABLE} and influxdb.username" if error.status in (401, 403) else ""
            kind = on_timeout if error.status == 504 or '"timeout"' in text else StoreError
            raise kind(f"{self.description} answered {error.status}: {text.strip()[:300]}{hint}") from None
        except (HTTPError, OSError) as error:
            kind = on_timeout if isinstance(error, ReadTimeoutError) else StoreError
            raise kind(f"cannot reach {self.description}: {error.__cause__ or error}") from None

    def close(self) -> None:
        self._client.close()
