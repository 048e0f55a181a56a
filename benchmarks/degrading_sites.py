"""Seeded sites for degradation: with no irradiance sensor, with a rate that changes, or with satellite irradiance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import tracking

from benchmarks.dirt import soiled
from benchmarks.plants import FAMILIES, RATING_W, Disturbance, Plant, _log
from benchmarks.weather import CLIMATES, Climate, in_plane, red_noise, simulate

YEARS = 4
Layout = Callable[[np.random.Generator, Climate, pd.DataFrame], pd.DataFrame]


@dataclass
class Site:
    """`plant` is the array under test. Its id is "array"."""

    plant: Plant
    readings: dict[str, pd.DataFrame]
    config: str


def _fixed(random: np.random.Generator, climate: Climate, sky: pd.DataFrame, spread: float = 30) -> pd.DataFrame:
    facing = (180 if climate.latitude > 0 else 0) + random.uniform(-spread, spread)
    return in_plane(sky, random.uniform(10, 40), facing % 360)


def _any_roof(random: np.random.Generator, climate: Climate, sky: pd.DataFrame) -> pd.DataFrame:
    return _fixed(random, climate, sky, spread=90)


def _east_west(random: np.random.Generator, _climate: Climate, sky: pd.DataFrame) -> pd.DataFrame:
    tilt, turn, share = random.uniform(10, 40), random.uniform(-20, 20), random.uniform(0.35, 0.65)
    east, west = (in_plane(sky, tilt, azimuth + turn) for azimuth in (90, 270))
    return sky.assign(**{name: share * east[name] + (1 - share) * west[name] for name in ("poa", "effective")})


def _tracker(random: np.random.Generator, _climate: Climate, sky: pd.DataFrame) -> pd.DataFrame:
    zenith, azimuth = 90 - sky["sun_elevation"].to_numpy(), sky["sun_azimuth"].to_numpy()
    angles = tracking.singleaxis(zenith, azimuth, 0, 180, random.uniform(45, 60), gcr=random.uniform(0.3, 0.45))
    return in_plane(sky, *(np.nan_to_num(np.asarray(angles[name])) for name in ("surface_tilt", "surface_azimuth")))


# The layout, the disturbance, and the layout of the four neighbours: None for none, and "like" for the array's own.
POWER_ONLY: dict[str, tuple[Layout, Disturbance | None, Layout | str | None]] = {
    "fixed": (_any_roof, None, None),
    "tracker": (_tracker, None, None),
    "east-west": (_east_west, None, None),
    "outages": (_fixed, FAMILIES["outages"], None),
    "clipping": (_fixed, FAMILIES["clipping"], None),
    "soiling": (_fixed, FAMILIES["soiling"], None),
    "like neighbours": (_fixed, None, "like"),
    "unlike roofs, outages": (_any_roof, FAMILIES["outages"], _any_roof),
}


def _sky(random: np.random.Generator, years: float) -> tuple[Climate, pd.DataFrame]:
    climate = CLIMATES[random.integers(len(CLIMATES))]
    start = pd.Timestamp("2015-01-01", tz="UTC") + pd.Timedelta(days=int(random.integers(365)))
    times = pd.date_range(start, periods=int(years * 365.25) * 96, freq="15min") + pd.Timedelta(minutes=7.5)
    return climate, simulate(random, climate, times, 0, 0)


def _array(random: np.random.Generator, climate: Climate, weather: pd.DataFrame, trouble: Disturbance | None) -> Plant:
    count, rate = len(weather), -random.uniform(0.1, 1.6)
    years = np.arange(count) / 96 / 365.25
    health = 1 + rate / 100 * years
    plant = Plant(climate, rate, weather, years, health, np.ones(count), np.full(count, np.inf), np.ones(count, bool))
    if trouble:
        trouble(plant, random)
    plant.readings = _log(plant, random)
    return plant


def _site(
    random: np.random.Generator, years: float, layout: Layout, own: Disturbance | None, peers: Layout | str | None
) -> Site:
    """The configuration gives no tilt, azimuth or tracker. Neighbours have outages if the array has them."""
    climate, sky = _sky(random, years)
    weather = layout(random, climate, sky)
    plant = _array(random, climate, weather, own)
    site = Site(plant, {"array": plant.readings[["p_ac"]]}, plant.config())
    for number in range(4 if peers else 0):
        plane = peers(random, climate, sky) if callable(peers) else weather
        peer = _array(random, climate, plane, own if own is FAMILIES["outages"] else None)
        site.readings[f"peer{number}"] = peer.readings[["p_ac"]]
        site.config += f'[[site.array]]\nid = "peer{number}"\nrating_w = {RATING_W}\n'
    return site


def power_only_site(scenario: str, seed: int) -> Site:
    return _site(np.random.default_rng([seed, 100, list(POWER_ONLY).index(scenario)]), YEARS, *POWER_ONLY[scenario])


def changing_site(shape: str, reference: str, seed: int) -> tuple[Site, float, float]:
    """Returns a site of five years, the age in years at which its rate changes, and that change in %/year."""
    random = np.random.default_rng([seed, 200, len(shape), len(reference)])
    if shape == "first year":
        age, change = 1.0, random.uniform(1.5, 3)
    else:
        age, change = random.uniform(1.5, 3.5), -random.uniform(1.5, 4)

    def bend(plant: Plant, _random: np.random.Generator) -> None:
        extra_years = -plant.years.clip(max=age) if shape == "first year" else (plant.years - age).clip(0)
        plant.health += change / 100 * extra_years

    site = _site(random, 5, _fixed, bend, _any_roof if reference == "peers" else None)
    if reference == "sensor":
        site.readings["array"] = site.plant.readings
    return site, age, change


def soil_sensor(plant: Plant, random: np.random.Generator) -> None:
    plant.sensor *= soiled(random, plant.weather["day"].to_numpy(), random.uniform(0.08, 0.16))


def satellite(plant: Plant, seed: int) -> pd.DataFrame:
    """Returns hourly GHI as a satellite or a reanalysis would estimate it. The worse series are the reanalyses."""
    random, weather = np.random.default_rng([seed, 300]), plant.weather
    day, cover, up = (
        weather["day"].to_numpy(),
        weather["cover"].to_numpy(),
        np.sin(np.radians(weather["sun_elevation"])),
    )
    days, coarseness = day[-1] + 1, random.uniform(0.6, 1.4)
    ghi = weather["dni"] * up + weather["dhi"]
    # It sees only part of the haze, and misjudges cloud by the hour and by the day.
    unseen_haze = random.uniform(0.3, 1) * 0.0387 * plant.climate.turbidity * weather["haze"] / up.clip(0.15)
    cloud = (0.02 + 0.3 * np.sqrt(cover)) * red_noise(random, len(day), 5)
    cloud += (0.01 + 0.12 * cover) * red_noise(random, days, 1)[day] + random.uniform(-0.1, 0.2) * cover
    # Its bias changes with the month and the year, and creeps as instruments age.
    year = weather.index.year.to_numpy() - weather.index.year[0]
    bias = 0.01 * red_noise(random, days, 30)[day] + random.normal(0, 0.01, year[-1] + 1)[year]
    bias += random.normal(0, 0.001) * plant.years + random.normal(0, 0.02) * weather["summer"] + random.normal(0, 0.03)
    estimate = ghi * np.exp(unseen_haze + coarseness * bias) * (1 + coarseness * cloud).clip(0.1)
    return estimate.clip(upper=1300 * up).resample("1h").mean().round(1).rename_axis("time").to_frame("ghi")


SATELLITE = '[[site.sensor]]\nid = "satellite"\nmodelled = true\n'
