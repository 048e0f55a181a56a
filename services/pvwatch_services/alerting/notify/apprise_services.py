"""Send to the chat, mail and on-call services that Apprise knows."""

import asyncio
import sys
from collections import Counter
from contextvars import ContextVar
from functools import cache
from typing import Any
from urllib.parse import urlencode

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.notify import Route
from pvwatch.plant.settings import Config
from pvwatch_services.alerting.notify.mail import Mail, mail_recipients
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.alerting.notify.report_message import ReportMessage
from pvwatch_services.alerting.notify.sender import Sender, http_failure, post_json
from pvwatch_services.runtime.health import UnavailableError

# The parameters of a service's URL that hold the key by which it pairs a resolution with its trigger.
_KEY_PARAMETERS = ("tid", "external_id", "entity_id", "alias", "dedup")
# Apprise closes these services' alerts only by ids that it keeps in memory. The values name its tables of their URLs.
_CLOSED_BY_ALIAS = {"opsgenie": "OPSGENIE_API_LOOKUP", "jira": "JIRA_API_LOOKUP"}
_failed_responses: ContextVar[list[Any]] = ContextVar("failed_responses")


class Apprise(Sender):
    """A route's URL may list several services, and an e-mail URL several addresses. Each is a recipient."""

    def __init__(self, route: Route, config: Config) -> None:
        import apprise

        super().__init__(route, config)
        services, self._senders = apprise.Apprise(), list[Sender]()
        if not services.add(self._url):
            raise PvwatchError(f"notify {route.label!r}: apprise does not know the address; see its list of services")
        for service in services:
            if type(service).__name__ == "NotifyEmail":
                if not (addresses := mail_recipients(service)):
                    raise PvwatchError(f"notify {route.label!r}: the address names no valid recipient; add `?to=`")
                self._senders += [Mail(route, config, service, address) for address in addresses]
            else:
                self._senders.append((OnCall if _key_parameter(service) else Service)(route, config, service))
        pagers = [sender.recipient for sender in self._senders if isinstance(sender, OnCall)]
        if pagers and any(report.route == route.label for report in config.reports):
            raise PvwatchError(
                f"notify {route.label!r}: a report would open an alert in {pagers[0]}; use another route"
            )
        uses = Counter[str]()
        for sender in self._senders:
            uses[name := sender.recipient] += 1
            sender.recipient = name if uses[name] == 1 else f"{name} {uses[name]}"

    def by_recipient(self) -> list[Sender]:
        return self._senders

    async def send(self, notification: Notification) -> None:
        failures = []
        for sender in self._senders:
            try:
                await sender.send(notification)
            except UnavailableError as error:
                failures.append(f"{sender.recipient}: {error}")
        if failures:
            raise UnavailableError("; ".join(failures))


class Service(Sender):
    def __init__(self, route: Route, config: Config, service: Any) -> None:
        super().__init__(route, config)
        self._service, self.recipient = service, str(service.service_name)

    async def send(self, notification: Notification) -> None:
        await _notify(self._service, notification, notification.events[0].status == "firing")

    async def send_report(self, message: ReportMessage) -> None:
        """A service that takes no files gets only the text."""
        from apprise import NotifyType

        attachment = message.attachment() if self._service.attachment_support else None
        await _post(self._service, message.title, message.text, NotifyType.INFO, attachment)


class OnCall(Service):
    """A service such as PagerDuty, in which each incident opens an alert that its resolution closes."""

    most_events = 1

    async def send(self, notification: Notification) -> None:
        import apprise

        (event,) = notification.events
        incident, key = event.alert, f"pvwatch-{event.alert['id']}"
        url, parameters = self._service.url(), {_key_parameter(self._service): key, "action": "map"}
        service = apprise.Apprise.instantiate(f"{url}{'&' if '?' in url else '?'}{urlencode(parameters)}")
        # Once an incident has left the route's filters, the route will not hear of its end.
        is_open = event.status == "firing" and not (
            event.told_as and not self._route.takes(incident["site"], incident["kind"], incident["severity"])
        )
        if is_open or not event.told_as:  # One that ended before it was detected opens briefly, or nobody would know.
            await _notify(service, notification, is_firing=True)
        if not is_open:
            await self._close(service, notification, key)

    async def _close(self, service: Any, notification: Notification, key: str) -> None:
        if table := _CLOSED_BY_ALIAS.get(service.secure_protocol):
            alerts_url = getattr(sys.modules[service.__module__], table)[service.region_name]
            content = {"source": "pvwatch", "note": notification.text}
            headers = {"Authorization": f"GenieKey {service.apikey}"}
            await post_json(f"{alerts_url}/{key}/close?identifierType=alias", content, headers)
        else:
            await _notify(service, notification, is_firing=False)


def _key_parameter(service: Any) -> str:
    """Returns the parameter that holds the key, or "" if the service cannot close an alert."""
    parameters = service.template_args
    closes = "map" in parameters.get("action", {}).get("values", ())
    return next((name for name in _KEY_PARAMETERS if name in parameters and closes), "")


async def _notify(service: Any, notification: Notification, is_firing: bool) -> None:
    from apprise import NotifyType

    firing_type = NotifyType.FAILURE if notification.severity == "critical" else NotifyType.WARNING
    await _post(service, notification.title, notification.text, firing_type if is_firing else NotifyType.SUCCESS)


async def _post(service: Any, title: str, text: str, notify_type: Any, attachment: Any = None) -> None:
    from apprise import Apprise, NotifyFormat

    failed = list[Any]()
    _watch_responses()
    _failed_responses.set(failed)
    notify = Apprise(service).notify
    if await asyncio.to_thread(notify, text, title, notify_type, NotifyFormat.TEXT, attach=attachment):
        return
    if failed:
        raise http_failure(failed[-1].status_code, failed[-1].reason, failed[-1].headers.get("Retry-After"))
    raise UnavailableError("apprise could not send it; PVWATCH_DEBUG=1 shows why")


@cache
def _watch_responses() -> None:
    """Note the HTTP errors that Apprise gets. It says only that it failed, and not whether a retry can help."""
    from requests.adapters import HTTPAdapter

    build = HTTPAdapter.build_response

    def build_and_note(*arguments: Any) -> Any:
        response = build(*arguments)
        if not response.ok:
            _failed_responses.get([]).append(response)
        return response

    HTTPAdapter.build_response = build_and_note  # type: ignore[method-assign, assignment]
