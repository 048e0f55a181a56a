"""The demo fleet, with known degradation rates and faults. Its sites span the globe, so that one is in daylight."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, pvsystem, solarposition, temperature

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.dates import DAY_S, day_at, local_days, midnight_s
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import WEATHER
from pvwatch.plant.sites import Site
from pvwatch.simulation.faults import Fault
from pvwatch.timeseries.readings import Readings

CONFIG = """\
# A SIMULATED fleet, written by `pvwatch demo`. No plant here is real.

[[site]]
id = "simulated-colorado"
latitude = 39.74
longitude = -105.18
timezone = "America/Denver"
tariff_per_kwh = 0.12
currency = "USD"
sensor = [{ id = "met" }]
array = [
    { id = "roof", rating_w = 12600, gamma_pdc = -0.0042, weather = "met" },
    { id = "carport", rating_w = 48000, gamma_pdc = -0.0035, weather = "met" },
]

[[site]]
id = "simulated-andalusia"
latitude = 37.39
longitude = -5.98
timezone = "Europe/Madrid"
array = [{ id = "field", rating_w = 30000, gamma_pdc = -0.0038, warranty_pct_per_year = 0.7 }]

[[site]]
id = "simulated-outback"
latitude = -23.7
longitude = 133.88
timezone = "Australia/Darwin"
array = [
    { id = "station", rating_w = 5200, gamma_pdc = -0.004 },
    { id = "school", rating_w = 22000, gamma_pdc = -0.004 },
    { id = "mine", rating_w = 180000, gamma_pdc = -0.004 },
    { id = "clinic", rating_w = 9000, gamma_pdc = -0.004 },
    { id = "airstrip", rating_w = 15000, gamma_pdc = -0.004 },
    { id = "depot", rating_w = 36000, gamma_pdc = -0.004 },
    { id = "pump", rating_w = 7500, gamma_pdc = -0.004 },
    { id = "relay", rating_w = 3000, gamma_pdc = -0.004 },
    { id = "motel", rating_w = 11000, gamma_pdc = -0.004 },
    { id = "store", rating_w = 8000, gamma_pdc = -0.004 },
]

[[site]]
id = "simulated-andes"
latitude = -23.0
longitude = -67.75
timezone = "America/Santiago"
array = [{ id = "observatory", rating_w = 24000, gamma_pdc = -0.004 }]
"""
_SYSTEM_EFFICIENCY = 0.93
_INVERTER_EFFICIENCY = 0.965
_CLOUD_SCALES_S = {DAY_S: 1.0, 3600: 0.35, 300: 0.15}


@dataclass(frozen=True)
class Plant:
    rate_pct_per_year: float = -0.5
    history_days: int = 75
    fault: Fault | None = None


_THREE_YEARS_DAYS = 3 * 365 + 31
PLANTS = {
    "roof": Plant(-0.5, _THREE_YEARS_DAYS, Fault("string_loss", 12)),
    "carport": Plant(-0.8, _THREE_YEARS_DAYS),
    "field": Plant(-1.6, _THREE_YEARS_DAYS, Fault("outage", 200, 193)),
    "station": Plant(fault=Fault("outage", 2)),
    "school": Plant(fault=Fault("shading", 20)),
    "mine": Plant(fault=Fault("soiling", 40)),
    "clinic": Plant(fault=Fault("derating", 9)),
    "airstrip": Plant(fault=Fault("irradiance_sensor", 15, 6)),
    "depot": Plant(fault=Fault("temperature_sensor", 7)),
    "pump": Plant(fault=Fault("clock_shift", 25, 18)),
    "relay": Plant(fault=Fault("no_data", 3)),
    "motel": Plant(fault=Fault("low_pr", 10, 9)),
    "store": Plant(fault=Fault("high_pr", 8)),
    "observatory": Plant(fault=Fault("snow", 14, 11)),
}
_MEAN_AIR_C = {"simulated-outback": 22, "simulated-andes": -12}


class Simulation:
    def __init__(self, fleet: Fleet, now_s: int) -> None:
        self._fleet, self.now_s = fleet, now_s
        self._random = np.random.default_rng(1)

    def history(self, step_s: int, live_step_s: int) -> list[Readings]:
        """Return all readings up to now. Today's use the live step, because a day has only one usual time step."""
        parts = []
        for site in self._fleet.config.sites:
            today_s = midnight_s(day_at(self.now_s, site.timezone), site.timezone)
            start_s = today_s - max(PLANTS[array.id].history_days for array in site.arrays) * DAY_S
            parts += self._site(site, _grid(start_s, today_s, step_s))
            parts += self._site(site, _grid(today_s, self.now_s, live_step_s))
        return parts

    def between(self, first_s: int, stop_s: int, step_s: int) -> list[Readings]:
        return [part for site in self._fleet.config.sites for part in self._site(site, _grid(first_s, stop_s, step_s))]

    def _site(self, site: Site, time_s: Ints) -> list[Readings]:
        if not len(time_s):
            return []
        weather = _weather(site, time_s, seed=self._fleet.config.sites.index(site))
        reports = {sensor.id: weather for sensor in site.sensors}
        days_ago = day_at(self.now_s, site.timezone) - local_days(time_s, site.timezone)
        hour = (time_s / 3600 + site.longitude / 15) % 24
        for array in site.arrays:
            plant = PLANTS[array.id]
            health = 1 + plant.rate_pct_per_year / 100 * (plant.history_days - days_ago) / 365.25
            poa, temp_module = weather["poa_global"], weather["temp_module"]
            ideal_w = pvsystem.pvwatts_dc(poa, temp_module, array.rating_w, array.gamma_pdc)
            p_dc = ideal_w * _SYSTEM_EFFICIENCY * health * self._random.normal(1, 0.005, len(time_s))
            values = {"p_dc": p_dc} if array.weather else {"p_dc": p_dc} | weather
            if plant.fault:
                values = plant.fault.apply(values, days_ago, hour, array.rating_w)
            p_ac = values["p_dc"] * _INVERTER_EFFICIENCY
            reports[array.id] = values | {"p_dc": values["p_dc"].round(1), "p_ac": p_ac.round(1)}
        numbers = self._fleet.numbers
        parts = [Readings(np.full(len(time_s), numbers[name]), time_s, values) for name, values in reports.items()]
        return [part.take(part.has_value()) for part in parts if part.has_value().any()]


def _grid(first_s: int, stop_s: int, step_s: int) -> Ints:
    return np.arange(-(-first_s // step_s) * step_s, stop_s, step_s)


def _smooth_noise(time_s: Ints, scale_s: int, seed: int) -> Floats:
    """Return noise that depends only on time and seed, so that live readings continue the history smoothly."""
    knots = np.random.default_rng([seed, scale_s]).normal(size=10_007)
    return np.asarray(np.interp(time_s / scale_s, np.arange(len(knots)), knots, period=len(knots)))


def _weather(site: Site, time_s: Ints, seed: int) -> dict[str, Floats]:
    times = pd.to_datetime(time_s, unit="s", utc=True)
    sun = solarposition.ephemeris(times, site.latitude, site.longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        sky = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), linke_turbidity=3)
    tilt, facing = abs(site.latitude), 180 if site.latitude > 0 else 0
    plane = irradiance.get_total_irradiance(tilt, facing, zenith, azimuth, sky["dni"], sky["ghi"], sky["dhi"])
    cloud = sum(weight * _smooth_noise(time_s, scale_s, seed) for scale_s, weight in _CLOUD_SCALES_S.items())
    poa = np.nan_to_num(plane["poa_global"]) * np.clip(1.2 - 0.6 * cloud, 0.15, 1)

    summer = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365.25) * np.sign(site.latitude)
    usual_air_c = _MEAN_AIR_C.get(site.id, 14) + 9 * summer + 6 * np.cos(np.radians(zenith))
    temp_air = usual_air_c + 2 * _smooth_noise(time_s, 3 * DAY_S, seed)
    wind = np.abs(2.5 + _smooth_noise(time_s, 7200, seed))
    temp_module = temperature.sapm_module(poa, temp_air, wind, a=-3.56, b=-0.075)
    return {name: values.round(2) for name, values in zip(WEATHER, (poa, temp_module, temp_air, wind), strict=True)}
