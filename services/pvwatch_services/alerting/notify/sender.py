"""What every sender has in common, and the ways in which sending can fail."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping

import aiohttp
import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.notify import Route
from pvwatch.plant.settings import Config
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.alerting.notify.report_message import ReportMessage
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.runtime.retry_after import retry_after_s

TIMEOUT_S = 15
MOST_EVENTS = 500  # The limit for one notification.
_FAULTS_OF_CONTENT = (400, 409, 413, 422)  # Any other 4xx is about the address, the credentials or the account.


class RefusedError(UnavailableError):
    """The receiver is up, and will not take this notification. It may accept others."""


class TooLargeError(RefusedError):
    """The receiver may take the same events in smaller notifications."""


class RouteRefusedError(RefusedError):
    """The refusal points to the route's settings, so the notification may be taken once they are corrected."""


class BusyError(UnavailableError):
    """The receiver has said how long to wait."""

    def __init__(self, message: str, wait_s: float) -> None:
        super().__init__(message)
        self.wait_s = wait_s


def from_environment(route: Route, variable: str) -> str:
    if not (value := os.environ.get(variable, "").strip()):
        raise PvwatchError(f"notify {route.label!r}: the environment variable {variable} is not set")
    return value


class Sender(ABC):
    """Sends notifications to one route. Its errors never include the address, which may contain a secret."""

    recipient = ""  # Which of the route's recipients it sends to, if they have names.
    most_events = MOST_EVENTS

    def __init__(self, route: Route, config: Config) -> None:
        self._route, self._config = route, config
        self._url = from_environment(route, route.url_env) if route.url_env else route.url or ""

    def by_recipient(self) -> list["Sender"]:
        """Returns a sender for each recipient that can fail by itself."""
        return [self]

    @abstractmethod
    async def send(self, notification: Notification) -> None: ...

    async def send_report(self, message: ReportMessage) -> None:
        raise RouteRefusedError("it cannot carry a report")


async def post_json(url: str, content: object, headers: Mapping[str, str]) -> None:
    headers = {"Content-Type": "application/json", **headers}
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S), headers=headers) as session,
            session.post(url, data=msgspec.json.encode(content), allow_redirects=False) as response,
        ):
            status, reason, retry_after = response.status, response.reason, response.headers.get("Retry-After")
    except aiohttp.ClientConnectorError as error:
        raise UnavailableError(f"cannot connect to {error.host}:{error.port}: {error.strerror}") from None
    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
        raise UnavailableError(f"the request failed: {type(error).__name__}") from None
    if not 200 <= status < 300:
        raise http_failure(status, reason, retry_after)


def http_failure(status: int, reason: str | None, retry_after: str | None) -> UnavailableError:
    """Returns the error that an HTTP status other than 2xx stands for."""
    message = f"it answered {status} {reason or ''}".strip()[:200]
    # Some services throttle with a 403, and then say so with this header.
    if (wait_s := retry_after_s(retry_after, time.time())) is not None and status not in _FAULTS_OF_CONTENT:
        return BusyError(message, wait_s)
    if not 400 <= status < 500 or status in (408, 429):
        return UnavailableError(message)
    if status == 413:
        return TooLargeError(message)
    return RefusedError(message) if status in _FAULTS_OF_CONTENT else RouteRefusedError(message)
