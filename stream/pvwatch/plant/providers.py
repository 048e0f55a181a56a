"""What the engine knows of weather providers: which sensors have one, and the credit that their data require."""

from collections.abc import Collection, Iterable, Iterator

from pvwatch.plant.devices import Sensor
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Site

# The licence asks for the source, a link to the licence, and a note that the data were changed.
CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com/), adapted by pvwatch, "
    "under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)."
)


def provided_sensors(fleet: Fleet) -> dict[int, Sensor]:
    """Return the sensors whose readings are fetched from a provider, by device number."""
    return {number: one for number, one in enumerate(fleet.devices) if isinstance(one, Sensor) and one.provider}


def needs_credit(sites: Iterable[Site]) -> bool:
    return any(sensor.provider for site in sites for sensor in site.sensors)


def missing_frame_warnings(fleet: Fleet, given_ids: Collection[str]) -> Iterator[str]:
    """Yield a warning for each provider's sensor that has no frame, although another device of its site has one."""
    site_ids = {fleet.sites[fleet.numbers[one]].id for one in given_ids}
    for number, sensor in provided_sensors(fleet).items():
        if sensor.id not in given_ids and fleet.sites[number].id in site_ids:
            yield (
                f"sensor {sensor.id!r} has no frame, so the results lack its weather. The Python API uses no network "
                f"and does not fetch from {sensor.provider}: give a frame with `ghi` under the id {sensor.id!r}, "
                "or use `pvwatch replay`, which fetches it"
            )
