"""Seeded plants with a known degradation rate, and the disturbances that hide it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import temperature

from benchmarks.weather import CLIMATES, Climate, red_noise, simulate

RATING_W = 10_000
GAMMA_PDC = -0.004


@dataclass
class Plant:
    climate: Climate
    rate_pct_per_year: float
    weather: pd.DataFrame
    years: np.ndarray
    health: np.ndarray  # The share of its power that the array gives.
    sensor: np.ndarray  # The share of the irradiance that the sensor reads.
    limit_w: np.ndarray
    logged: np.ndarray
    soiling_loss: float = 0.0
    set_point_w: np.ndarray | None = None
    readings: pd.DataFrame | None = None
    plane: tuple[float, float] = (0, 0)  # Tilt and azimuth.

    def config(self) -> str:
        site = self.climate
        return (
            f'[[site]]\nid = "site"\nlatitude = {site.latitude}\nlongitude = {site.longitude}\n'
            f'timezone = "{site.timezone}"\n'
            f'[[site.array]]\nid = "array"\nrating_w = {RATING_W}\ngamma_pdc = {GAMMA_PDC}\n'
        )

    def during(self, random: np.random.Generator, shortest_days: float, longest_days: float) -> np.ndarray:
        first = random.uniform(-0.1, self.years[-1])
        return (self.years >= first) & (self.years < first + random.uniform(shortest_days, longest_days) / 365.25)


def _outages(plant: Plant, random: np.random.Generator) -> None:
    for _ in range(random.poisson(12)):
        plant.health[plant.during(random, 0.1, 20)] = 0
    for _ in range(random.integers(1, 4)):
        plant.health[plant.during(random, 30, 300)] *= 1 - random.uniform(0.05, 0.35)
    for _ in range(random.integers(1, 5)):
        plant.logged[plant.during(random, 5, 120)] = False


def _clipping(plant: Plant, random: np.random.Generator) -> None:
    """An undersized inverter; and unreported curtailment, on more days each year."""
    plant.limit_w[:] = RATING_W * random.uniform(0.6, 0.8)
    day = plant.weather["day"].to_numpy()
    curtailed = random.random(day[-1] + 1)[day] < random.uniform(0, 0.05) * plant.years
    hours = plant.weather["solar_hour"].between(*((10, 15) if random.random() < 0.5 else (0, 24))).to_numpy()
    plant.limit_w[curtailed & hours] = (RATING_W * random.uniform(0.25, 0.6, day[-1] + 1))[day][curtailed & hours]


def _soiling(plant: Plant, random: np.random.Generator) -> None:
    """Each dry spell has its own rate. Rain comes on cloudy days, mostly in winter, and may clean only in part."""
    daily = plant.weather.groupby("day")[["cover", "summer"]].mean()
    chance = daily["cover"] / daily["cover"].mean() * (1 - random.uniform(0, 0.9) * daily["summer"])
    rains = random.random(len(daily)) < chance.to_numpy() / random.uniform(25, 90)
    usual, most_left = random.uniform(0.0004, 0.002), random.choice([0, 0.2, 0.6])
    soiling, rate = np.zeros(len(daily)), usual
    for day in range(1, len(daily)):
        soiling[day] = soiling[day - 1] + rate * (1 - soiling[day - 1] / 0.4)
        if rains[day]:
            soiling[day], rate = soiling[day] * random.uniform(0, most_left), usual * random.lognormal(0, 0.35)
    loss = soiling[plant.weather["day"]]
    plant.health *= 1 - loss
    plant.soiling_loss = float(np.average(loss, weights=plant.weather["poa"]))


def _drift(plant: Plant, random: np.random.Generator) -> None:
    plant.sensor *= 1 + random.uniform(0.7, 1.8) / 100 * random.choice([-1, -1, -1, 1]) * plant.years


def _swap(plant: Plant, random: np.random.Generator) -> None:
    replaced = plant.years > random.uniform(0.15, 0.85) * plant.years[-1]
    plant.sensor[replaced] *= 1 + random.uniform(0.02, 0.07) * random.choice([-1, 1])


Disturbance = Callable[[Plant, np.random.Generator], None]
FAMILIES: dict[str, Disturbance | None] = {
    "clean": None,
    "outages": _outages,
    "clipping": _clipping,
    "soiling": _soiling,
    "sensor drift": _drift,
    "sensor swap": _swap,
    "2.3 years": None,
}


def make_plant(family: str, seed: int) -> Plant:
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    climate = CLIMATES[random.integers(len(CLIMATES))]
    return build_plant(random, climate, 2.3 if family == "2.3 years" else random.uniform(4, 7), FAMILIES[family])


def build_plant(
    random: np.random.Generator, climate: Climate, span_years: float, disturbance: Disturbance | None
) -> Plant:
    start = pd.Timestamp("2015-01-01", tz="UTC") + pd.Timedelta(days=int(random.integers(365)))
    # The weather is made every 15 minutes. Half of the loggers keep hourly means of it.
    times = pd.date_range(start, periods=int(span_years * 365.25) * 96, freq="15min") + pd.Timedelta(minutes=7.5)
    facing = (180 if climate.latitude > 0 else 0) + random.uniform(-30, 30)
    plane = random.uniform(10, 40), facing % 360
    weather = simulate(random, climate, times, *plane)
    years, rate, count = np.arange(len(times)) / 96 / 365.25, -random.uniform(0.1, 1.6), len(times)
    health = 1 + rate / 100 * years
    plant = Plant(climate, rate, weather, years, health, np.ones(count), np.full(count, np.inf), np.ones(count, bool))
    plant.plane = plane
    if disturbance:
        disturbance(plant, random)
    plant.readings = _log(plant, random)
    return plant


def _log(plant: Plant, random: np.random.Generator) -> pd.DataFrame:
    weather, day, count = plant.weather, plant.weather["day"].to_numpy(), len(plant.years)
    module_c = temperature.faiman(weather["poa"], weather["temp_air"], weather["wind_speed"]).to_numpy()
    suns = weather["effective"].to_numpy() / 1000
    # The spectrum changes with the season, the day and the month; and the datasheet's coefficient is a little off.
    spectrum = (
        random.uniform(-0.015, 0.015) * weather["summer"].to_numpy()
        + random.uniform(0.003, 0.012) * red_noise(random, day[-1] + 1, random.uniform(0.3, 2.5))[day]
        + random.uniform(0, 0.003) * red_noise(random, day[-1] + 1, random.uniform(15, 60))[day]
    )
    heat = 1 + GAMMA_PDC * random.uniform(0.85, 1.15) * (module_c + 3 * suns - 25)
    low_irradiance = 1 + random.uniform(0.005, 0.035) * np.log(suns.clip(0.01))
    dc_w = RATING_W * random.uniform(0.88, 0.97) * suns * heat * low_irradiance * (1 + spectrum) * plant.health
    # Under broken cloud, the sensor and the array do not get the same irradiance.
    scatter = 0.005 + 0.12 * (weather["cover"] * (1 - weather["cover"])).to_numpy()
    ac_w = (0.975 * dc_w * (1 + scatter * random.normal(size=count)) - 0.003 * RATING_W).clip(0, plant.limit_w)
    logged = pd.DataFrame(
        {
            "p_ac": ac_w * random.normal(1, 0.002, count),
            "poa_global": weather["poa"].to_numpy() * plant.sensor * random.normal(1, 0.004, count),
            "temp_module": module_c + random.normal(0, 0.8, count),
            "temp_air": weather["temp_air"].to_numpy() + random.normal(0, 0.3, count),
            "wind_speed": weather["wind_speed"].to_numpy(),
        },
        index=weather.index - pd.Timedelta(minutes=7.5),
    )
    if plant.set_point_w is not None:
        logged["p_limit"] = plant.set_point_w
    logged[~plant.logged] = np.nan
    if random.random() < 0.3:
        logged = logged.drop(columns="temp_module")
    return (logged.resample("1h").mean() if random.random() < 0.5 else logged).round(2).rename_axis("time")
