"""Open-Meteo's HTTP API: its addresses, what a request costs, and how it fails."""

import math
import os
import time
from dataclasses import dataclass
from http import HTTPStatus
from typing import Literal
from urllib.parse import parse_qsl, quote, quote_plus, urlsplit

import aiohttp
import msgspec

from pvwatch import __version__
from pvwatch._util.dates import DAY_S, to_date
from pvwatch._util.text import printable
from pvwatch.plant.sites import Site
from pvwatch_services.ingest.provider.answers import VARIABLES, BadAnswerError, Hours, read_hours
from pvwatch_services.runtime.retry_after import retry_after_s

KEY_VARIABLE = "PVWATCH_OPEN_METEO_KEY"
TIMEOUT_S = 30.0
Kind = Literal["history", "recent"]
_DOMAIN = "open-meteo.com"
_HOSTS: dict[Kind, str] = {"history": f"archive-api.{_DOMAIN}", "recent": f"api.{_DOMAIN}"}
_SATELLITE_HOST = f"satellite-api.{_DOMAIN}"
_PATHS: dict[Kind, str] = {"history": "archive", "recent": "forecast"}
_DAYS_PER_CALL = 14  # The service counts a longer span as several calls.
_MOST_BYTES = 4 << 20  # A year of hours takes about 0.25 MB.
_MOST_REASON_CHARS = 200
_USUAL_PAUSE_S = 60  # For a refusal that does not say how long.


class ProviderError(Exception):
    """A request failed. The text never holds the key."""

    def __init__(self, message: str, reason: Literal["away", "limited", "refused", "bad_answer"], pause_s: int = 0):
        """`pause_s` is how long the provider wants to get no request at all."""
        super().__init__(message)
        self.reason, self.pause_s = reason, pause_s


@dataclass(frozen=True)
class Request:
    address: str  # It has no query, so it is safe to show.
    parameters: dict[str, str]  # All but the key.
    calls: int  # What it counts against the limits.

    @property
    def host(self) -> str:
        return urlsplit(self.address).netloc


def _key() -> str:
    return os.environ.get(KEY_VARIABLE, "").strip()


def address_of(url: str | None, kind: Kind) -> str:
    """Return the endpoint to ask. `url` is a base address or either endpoint, from which the other one follows."""
    parts = urlsplit(url or f"https://{_HOSTS[kind]}")
    host, path = parts.netloc, parts.path.rstrip("/")
    folder, _, last = path.rpartition("/")
    folder = folder if last in _PATHS.values() else f"{path.removesuffix('/v1')}/v1"
    if (free_host := host.removeprefix("customer-")) in (*_HOSTS.values(), _SATELLITE_HOST):
        # The satellite archive has the recent hours too.
        free_host, kind = (free_host, "history") if free_host == _SATELLITE_HOST else (_HOSTS[kind], kind)
        host = f"customer-{free_host}" if _key() or host.startswith("customer-") else free_host
    return f"{parts.scheme}://{host}{folder}/{_PATHS[kind]}"


def request_for(url: str | None, site: Site, kind: Kind, first_s: int, last_s: int, now_s: int) -> Request:
    """Return the request for the site's values from `first_s` to `last_s`. The service counts days in UTC."""
    address, today = address_of(url, kind), now_s // DAY_S
    first_day, last_day = first_s // DAY_S, min(last_s // DAY_S, today)
    if address.endswith(_PATHS["recent"]):
        span, last_day = {"past_days": str(max(today - first_day, 0)), "forecast_days": "1"}, today
    else:
        span = {"start_date": str(to_date(first_day)), "end_date": str(to_date(last_day))}
    parameters = dict(parse_qsl(urlsplit(url or "").query)) | span
    parameters |= {"latitude": str(site.latitude), "longitude": str(site.longitude), "hourly": ",".join(VARIABLES)}
    parameters |= {"timeformat": "unixtime", "wind_speed_unit": "ms"}
    parameters.pop("timezone", None)  # It would shift the days and the hours.
    return Request(address, parameters, max(math.ceil((last_day + 1 - first_day) / _DAYS_PER_CALL), 1))


async def send(request: Request, now_s: int) -> Hours:
    """Return the answer's hours that have ended by `now_s`, or raise a `ProviderError`."""
    parameters, place = request.parameters | ({"apikey": _key()} if _key() else {}), request.address
    timeout, headers = aiohttp.ClientTimeout(TIMEOUT_S), {"User-Agent": f"pvwatch/{__version__}"}
    # aiohttp's own errors quote the whole address, with the key. A redirect would pass the key to another host.
    try:
        async with (
            aiohttp.ClientSession(timeout=timeout, headers=headers) as session,
            session.get(place, params=parameters, allow_redirects=False) as response,
        ):
            body = bytearray()
            while len(body) <= _MOST_BYTES and (chunk := await response.content.readany()):
                body += chunk
    except aiohttp.ClientConnectorCertificateError as error:
        raise ProviderError(f"cannot trust {place}: {error.certificate_error}", "away") from None
    except aiohttp.ClientConnectorError as error:
        raise ProviderError(f"cannot connect to {place}: {error.os_error}", "away") from None
    except TimeoutError:
        raise ProviderError(f"{place} did not answer within {TIMEOUT_S:g} s", "away") from None
    except (aiohttp.ClientError, ValueError) as error:
        raise ProviderError(f"the request to {place} failed: {type(error).__name__}", "away") from None
    key = parameters.get("apikey", "")
    if response.status != HTTPStatus.OK:
        message = f"{place} answered with status {response.status}{_reason_in(body, key)}"
        raise _failure(message, response.status, response.headers.get("Retry-After"))
    if len(body) > _MOST_BYTES:
        raise ProviderError(f"{place} answered with more than {_MOST_BYTES >> 20} MiB", "bad_answer")
    try:
        return read_hours(bytes(body), now_s)
    except BadAnswerError as error:
        cause = _reason_in(body, key) or f": {_quotable(str(error), key)}"
        raise ProviderError(f"{place} did not answer with hourly weather{cause}", "bad_answer") from None


def _failure(message: str, status: int, retry_after: str | None) -> ProviderError:
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        return ProviderError(message, "limited", _pause_s(retry_after or ""))
    if status == HTTPStatus.REQUEST_TIMEOUT or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return ProviderError(message, "away", _pause_s(retry_after) if retry_after else 0)
    return ProviderError(message, "refused")


def _pause_s(retry_after: str) -> int:
    asked_s = retry_after_s(retry_after, time.time())
    return _USUAL_PAUSE_S if asked_s is None else max(math.ceil(asked_s), 1)


class _Refusal(msgspec.Struct):
    reason: str


def _reason_in(body: bytearray, key: str) -> str:
    try:
        return f": {_quotable(msgspec.json.decode(body, type=_Refusal).reason, key)}"
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return ""


def _quotable(text: str, key: str) -> str:
    """Return the provider's text in short, and without the key, which a refusal may repeat."""
    for spelling in (key, quote(key, safe=""), quote_plus(key), quote_plus(key, safe="/?:@!$'()*,")) if key else ():
        text = text.replace(spelling, "***")
    return printable(text[:_MOST_REASON_CHARS])
