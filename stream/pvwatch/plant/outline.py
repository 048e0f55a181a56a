"""The names that a site brings into a configuration, and the checks that concern several sites."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import chain
from typing import Literal

from msgspec import Struct

from pvwatch.plant.intake import check_intake
from pvwatch.plant.notify import check_routes
from pvwatch.plant.scheduled_reports import check_reports
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import ALL_SITES, Site

NameKind = Literal["array", "sensor", "site", "site_with_arrays", "portfolio"]
NO_ARRAY = "no array is configured: add a [[site]] with a [[site.array]]"
_MOST_NAMED_FILES = 5


class Outline(Struct, frozen=True, array_like=True, gc=False):
    """All that the rest of a configuration can know of a site."""

    id: str
    arrays: list[str]
    sensors: list[str]
    portfolios: tuple[str, ...]
    topics: list[str]
    has_provider: bool

    @classmethod
    def of(cls, site: Site) -> "Outline":
        devices = (*site.sensors, *site.arrays)
        topics = [topic for device in devices for topic in (device.topic, *device.topics.values()) if topic]
        arrays, sensors = [one.id for one in site.arrays], [one.id for one in site.sensors]
        return cls(site.id, arrays, sensors, site.portfolios, topics, any(one.provider for one in site.sensors))

    @property
    def devices(self) -> list[str]:
        return self.sensors + self.arrays

    def names(self, kind: NameKind) -> Sequence[str]:
        match kind:
            case "array":
                return self.arrays
            case "sensor":
                return self.sensors
            case "portfolio":
                return self.portfolios
        return [self.id] if kind == "site" or self.arrays else []


Outlines = Mapping[str, Sequence[Outline]]  # By the name of their file, which is empty for a single file.
_Names = Callable[[Outline], Collection[str]]


def check_ids(outlines: Outlines) -> Iterator[str]:
    sites = list(chain.from_iterable(outlines.values()))
    if not any(site.arrays for site in sites):
        yield NO_ARRAY
    kinds: dict[str, _Names] = {"site": lambda site: [site.id], "device": lambda site: site.devices}
    for kind, ids_of in kinds.items():
        for name, uses in Counter(chain.from_iterable(map(ids_of, sites))).items():
            if uses > 1:
                files = _in_files(outlines, ids_of, name)
                whole = "folder" if files else "file"
                yield f"{kind} id {name!r} is used {uses} times{files}; ids are unique in the {whole}"


def check_sections(settings: Config, outlines: Outlines) -> Iterator[str]:
    """Yield the mistakes in the shared sections, which refer to sites, portfolios and topics."""
    sites = list(chain.from_iterable(outlines.values()))
    topics = [topic for site in sites for topic in site.topics]
    yield from check_intake(settings, topics, lambda topic: _in_files(outlines, lambda site: site.topics, topic))
    yield from check_routes(
        settings.routes, {site.id for site in sites}, settings.kafka.topic if settings.kafka else None
    )
    if settings.reports and sites:
        portfolios = {ALL_SITES, *(name for site in sites if site.arrays for name in site.portfolios)}
        yield from check_reports(settings.reports, {one.id for one in sites if one.arrays}, portfolios, settings.routes)


def _in_files(outlines: Outlines, names_of: _Names, name: str) -> str:
    """Return words such as " (in a.toml and b.toml)", or none for a single file."""
    files = [file for file, sites in outlines.items() if file and any(name in names_of(site) for site in sites)]
    if len(files) > _MOST_NAMED_FILES:
        files[_MOST_NAMED_FILES:] = [f"{len(files) - _MOST_NAMED_FILES:,} more"]
    return f" (in {' and '.join(files)})" if files else ""
