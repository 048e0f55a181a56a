"""Settings of the notification routes, which say where alerts are sent."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from msgspec import Meta

from pvwatch.plant.alert_kinds import Kind
from pvwatch.plant.intake import KafkaName
from pvwatch.plant.section import Section, Text, one_of


class Route(Section, frozen=True, kw_only=True):
    type: Literal["alertmanager", "webhook", "kafka", "apprise"]
    name: Annotated[str, Meta(pattern=r"^[\w.-]{1,64}$")] | None = None
    url: Text | None = None
    url_env: Text | None = None  # The environment variable that holds the URL, for a URL with a secret in it.
    token_env: Text | None = None
    topic: KafkaName | None = None
    incidents: bool = True  # If false, the route carries only scheduled reports.
    min_severity: Literal["warning", "critical"] = "warning"
    kinds: tuple[Kind, ...] = ()
    sites: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.name or self.type

    def takes(self, site: str, kind: str, severity: str) -> bool:
        is_wanted = self.incidents and severity in ("critical", self.min_severity)
        return is_wanted and site in (self.sites or (site,)) and kind in (self.kinds or (kind,))


def check_routes(routes: tuple[Route, ...], site_ids: Collection[str], readings_topic: str | None) -> Iterator[str]:
    for label, uses in Counter(route.label for route in routes).items():
        if uses > 1:
            yield f"{uses} routes of [[notify]] are called {label!r}: give each its own `name`"
    for route in routes:
        place = f"notify {route.label!r}"
        for site in route.sites:
            yield from one_of(site, site_ids, f"{place}, sites")
        if route.type == "kafka":
            if readings_topic is None:
                yield f"{place}: needs the section [kafka]"
            if route.url or route.url_env or route.token_env:
                yield f"{place}: a Kafka route takes a `topic`; remove `url`, `url_env` and `token_env`"
            if route.topic and route.topic == readings_topic:
                yield f"{place}: {route.topic!r} is the topic that readings arrive on; choose another `topic`"
        elif route.topic or (route.url is None) == (route.url_env is None):
            yield f"{place}: give either `url` or `url_env`, and no `topic`"
        elif route.type != "apprise" and route.url and not route.url.startswith(("http://", "https://")):
            yield f"{place}: `url` must begin with http:// or https://"
        elif route.type == "apprise" and route.token_env:
            yield f"{place}: apprise takes its secrets in the URL; use `url_env` instead of `token_env`"
