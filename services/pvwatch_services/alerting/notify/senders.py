"""The senders, one for each type of route. To add a type, write a class here and list it in `SENDERS`."""

import asyncio
import time
from datetime import UTC, datetime

import msgspec

from pvwatch._util.columns import Row
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.notify import Route
from pvwatch.plant.settings import Config
from pvwatch_services.alerting.notify.apprise_services import Apprise
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.alerting.notify.report_message import ReportMessage
from pvwatch_services.alerting.notify.sender import TIMEOUT_S, Sender, TooLargeError, from_environment, post_json
from pvwatch_services.runtime.health import UnavailableError

_FIRING_LASTS_REPEATS = 4  # Alertmanager resolves an alert after this many missed repeats, as when pvwatch is down.


class Webhook(Sender):
    def __init__(self, route: Route, config: Config) -> None:
        super().__init__(route, config)
        if not self._url.startswith(("http://", "https://")):
            raise PvwatchError(f"notify {route.label!r}: the address must begin with http:// or https://")
        self._headers = {}
        if route.token_env:
            self._headers["Authorization"] = f"Bearer {from_environment(route, route.token_env)}"

    async def send(self, notification: Notification) -> None:
        await post_json(self._url, notification.as_json(), self._headers)

    async def send_report(self, message: ReportMessage) -> None:
        await post_json(self._url, message.as_json(), self._headers)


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
        await post_json(f"{self._url.rstrip('/').removesuffix('/api/v2/alerts')}/api/v2/alerts", alerts, self._headers)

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
        from aiokafka.errors import MessageSizeTooLargeError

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
                try:
                    await asyncio.wait_for(sending, TIMEOUT_S)
                except MessageSizeTooLargeError:
                    raise TooLargeError(f"it is larger than a message of the topic {topic} may be") from None


SENDERS: dict[str, type[Sender]] = {
    "alertmanager": Alertmanager,
    "webhook": Webhook,
    "kafka": KafkaTopic,
    "apprise": Apprise,
}
