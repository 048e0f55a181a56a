"""The senders, one for each type of route. To add a type, write a class here and list it in `SENDERS`."""

import asyncio
import os
import time
from abc import ABC, abstractmethod
from datetime import UTC, datetime

import aiohttp
import msgspec

from pvwatch._util.columns import Row
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.notify import Route
from pvwatch.plant.settings import Config
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.runtime.health import UnavailableError

_TIMEOUT_S = 15
_FIRING_LASTS_REPEATS = 4  # Alertmanager resolves an alert after this many missed repeats, as when pvwatch is down.


class RefusedError(UnavailableError):
    """The receiver is up, but rejected this notification. It may accept others."""


def _from_environment(route: Route, variable: str) -> str:
    if not (value := os.environ.get(variable, "").strip()):
        raise PvwatchError(f"notify {route.label!r}: the environment variable {variable} is not set")
    return value


class Sender(ABC):
    """Sends notifications to one route. Its errors never include the address, which may contain a secret."""

    def __init__(self, route: Route, config: Config) -> None:
        self._route, self._config = route, config
        self._url = _from_environment(route, route.url_env) if route.url_env else route.url or ""

    @abstractmethod
    async def send(self, notification: Notification) -> None: ...


class Webhook(Sender):
    def __init__(self, route: Route, config: Config) -> None:
        super().__init__(route, config)
        if not self._url.startswith(("http://", "https://")):
            raise PvwatchError(f"notify {route.label!r}: the address must begin with http:// or https://")
        self._headers = {"Content-Type": "application/json"}
        if route.token_env:
            self._headers["Authorization"] = f"Bearer {_from_environment(route, route.token_env)}"

    async def send(self, notification: Notification) -> None:
        await self._post(self._url, notification.as_json())

    async def _post(self, url: str, content: object) -> None:
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S), headers=self._headers) as session,
                session.post(url, data=msgspec.json.encode(content), allow_redirects=False) as response,
            ):
                status, reason = response.status, response.reason
        except aiohttp.ClientConnectorError as error:
            raise UnavailableError(f"cannot connect to {error.host}:{error.port}: {error.strerror}") from None
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            raise UnavailableError(f"the request failed: {type(error).__name__}") from None
        if not 200 <= status < 300:
            raise (RefusedError if status in (400, 413, 422) else UnavailableError)(f"it answered {status} {reason}")


class Alertmanager(Webhook):
    async def send(self, notification: Notification) -> None:
        alerts = []
        for event in notification.events:
            labelled = event.alert["kind"], event.alert["severity"]
            # Alertmanager identifies an alert by its labels, so a new kind or severity ends it and starts another.
            if event.told_as and (event.told_as != labelled or event.status != "firing"):
                alerts.append(self.entry(event.alert, event.told_as, is_firing=False))
            if event.status == "firing" or not event.told_as:
                # An alert that ended before it was detected fires briefly, or nobody would be notified.
                alerts.append(self.entry(event.alert, labelled, is_firing=True))
        await self.post_alerts(alerts)

    async def post_alerts(self, alerts: list[Row]) -> None:
        await self._post(f"{self._url.rstrip('/').removesuffix('/api/v2/alerts')}/api/v2/alerts", alerts)

    def entry(self, alert: Row, labelled: tuple[str, str], is_firing: bool) -> Row:
        now_s, lasts_s = time.time(), is_firing * max(_FIRING_LASTS_REPEATS * self._config.service.notify_repeat_s, 60)
        start_s = min(datetime.fromisoformat(alert["start"]).timestamp(), now_s - 1)
        labels = {"alertname": "pvwatch", "kind": labelled[0], "severity": labelled[1]}
        lost = {} if alert["lost_kwh"] is None else {"lost_kwh": f"{alert['lost_kwh']:.1f}"}
        return {
            "labels": labels | {name: alert[name] for name in ("site", "array", "id")},
            "annotations": {"summary": alert["summary"], "arrays": " ".join(alert.get("arrays", [alert["array"]]))}
            | lost,
            "startsAt": datetime.fromtimestamp(start_s, UTC).isoformat(),
            "endsAt": datetime.fromtimestamp(now_s + lasts_s, UTC).isoformat(),
        }


class KafkaTopic(Sender):
    async def send(self, notification: Notification) -> None:
        from pvwatch_services.runtime.kafka import Cluster

        assert self._config.kafka is not None
        cluster, content = Cluster(self._config.kafka), notification.as_json()
        topic = self._route.topic or f"{self._config.kafka.group}.alerts"
        try:
            await cluster.create_topics({topic: 1})
        except PvwatchError as error:
            raise UnavailableError(str(error)) from None
        async with cluster.producer() as producer:
            with cluster.wrapping_errors():
                sending = producer.send_and_wait(topic, msgspec.json.encode(content), content["site"].encode())
                await asyncio.wait_for(sending, _TIMEOUT_S)


class Apprise(Sender):
    def __init__(self, route: Route, config: Config) -> None:
        import apprise

        super().__init__(route, config)
        self._services = apprise.Apprise()
        if not self._services.add(self._url):
            raise PvwatchError(f"notify {route.label!r}: apprise does not know the address; see its list of services")

    async def send(self, notification: Notification) -> None:
        from apprise import NotifyFormat, NotifyType

        firing_type = NotifyType.FAILURE if notification.severity == "critical" else NotifyType.WARNING
        notify_type = firing_type if notification.events[0].status == "firing" else NotifyType.SUCCESS
        text, title = notification.text, notification.title
        if not await asyncio.to_thread(self._services.notify, text, title, notify_type, NotifyFormat.TEXT):
            raise UnavailableError("apprise could not send it; PVWATCH_DEBUG=1 shows why")


SENDERS: dict[str, type[Sender]] = {
    "alertmanager": Alertmanager,
    "webhook": Webhook,
    "kafka": KafkaTopic,
    "apprise": Apprise,
}
