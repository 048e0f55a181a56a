"""Find out whether an InfluxDB server and its database can hold pvwatch's history. Only `create` changes anything."""

import math
import re
from contextlib import suppress
from functools import cached_property

import msgspec

from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.settings import InfluxDB
from pvwatch_services.stores.base import StoreError
from pvwatch_services.stores.influx_http import KEEP_FOR_EVER, TOKEN_VARIABLE, InfluxHttp, RefusedError

_UNITS_S = {"h": 3600, "m": 60, "s": 1}
_HOW_TO_CREATE = "create the database, or on 2.x the bucket, with no expiry"


class _Rule(msgspec.Struct, rename="camel"):
    every_seconds: int = 0


class _Bucket(msgspec.Struct, rename="camel"):
    retention_rules: list[_Rule] | None = None


class _Buckets(msgspec.Struct):
    buckets: list[_Bucket]


class Database:
    """A database of InfluxDB 1.x, or a bucket of 2.x."""

    def __init__(self, http: InfluxHttp, settings: InfluxDB) -> None:
        self._http, self._settings, self._version = http, settings, http.version()
        if self._version.startswith("3"):
            raise PvwatchError(
                f"{http.description} is version {self._version}. InfluxDB 3 Core has no DELETE in InfluxQL, and one "
                "query may read only about three days of data, so it cannot be pvwatch's store: use 1.x or 2.x"
            )

    def exists(self) -> bool:
        return self._http.has_database()

    def create(self) -> None:
        try:
            # The default of a week would spread ten years of history over 500 shards.
            self._http.query(f'CREATE DATABASE "{self._settings.database}" WITH SHARD DURATION 13w')
        except StoreError as error:
            raise StoreError(f"{error}; {_HOW_TO_CREATE}") from None

    @cached_property
    def retention_s(self) -> float | None:
        """Returns the age at which points are deleted: infinite if never, and None if the server does not say."""
        with suppress(RefusedError):
            for series in self._http.query(f'SHOW RETENTION POLICIES ON "{self._settings.database}"'):
                for policy in (dict(zip(series.columns, row, strict=True)) for row in series.values):
                    parts = re.findall(r"([\d.]+)([hms])", policy["duration"])
                    duration_s = sum(float(number) * _UNITS_S[unit] for number, unit in parts)
                    # 2.x answers "0s" whatever the bucket's retention is.
                    if policy["default"] and (duration_s or self._version.startswith("1")):
                        return duration_s or math.inf
        with suppress(RefusedError, msgspec.DecodeError):
            answer = self._http.get_from_v2("buckets", {"name": self._settings.database})
            # A database can be mapped to a bucket of another name, and organisations can share a name.
            if len(buckets := msgspec.json.decode(answer, type=_Buckets).buckets) == 1:
                return min(
                    filter(None, (one.every_seconds for one in buckets[0].retention_rules or ())), default=math.inf
                )
        return None

    @property
    def expires(self) -> bool:
        return (self.retention_s or math.inf) < math.inf

    def refuse_expiry(self) -> None:
        if self.expires and not self._settings.allow_expiry:
            raise PvwatchError(f"{self._describe_expiry()}, and with it the plants' history: {KEEP_FOR_EVER}")

    def _describe_expiry(self) -> str:
        days = (self.retention_s or 0) / DAY_S
        age = f"{days:g} days" if days > 1 else f"{days * 24:g} h"
        return f"{self._http.description} deletes data after {age}"

    def check(self) -> list[str]:
        """Returns what an operator should know, and raises an error if the service could not keep its history here."""
        place = self._http.description
        if not self.exists():
            if not self._may_create():
                raise PvwatchError(f"{place} does not exist, and pvwatch may not create it: {_HOW_TO_CREATE}")
            return [f"ok  {place} does not exist yet; `pvwatch run` or `pvwatch replay` will create it"]
        self._require_writable()
        self.refuse_expiry()
        if self.expires:
            return [f"ok  {self._describe_expiry()}, which influxdb.allow_expiry permits"]
        if self.retention_s is None:
            return [f"warning: {place} does not say whether it deletes old data; `pvwatch run` tests that as it starts"]
        return []

    def _may_create(self) -> bool:
        """Only an administrator of 1.x may create a database, and only one may list the users."""
        with suppress(RefusedError):
            self._http.query("SHOW USERS")
            return not self._version.startswith("2")
        return False

    def _require_writable(self) -> None:
        try:
            self._http.write(b"")  # The permission is checked before the body is.
        except RefusedError as error:
            if error.status in (401, 403):
                raise PvwatchError(f"{TOKEN_VARIABLE} may read but not write. {error}") from None
            if error.status != 400:  # That is how some versions answer an empty body.
                raise
