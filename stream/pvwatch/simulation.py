"""A simulated fleet with known degradation and faults, for the demo. Its sites keep one of them in the sun."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, pvsystem, solarposition, temperature

from pvwatch.columns import Floats, Ints
from pvwatch.fleet import Fleet
from pvwatch.periods import DAY_S, day_at, local_days, midnight_s
from pvwatch.quantities import WEATHER
from pvwatch.readings import Readings
from pvwatch.settings.plant import Site

CONFIG = """\
# A SIMULATED fleet, written by `pvwatch demo`. No plant here is real.

[[site]]
id = "simulated-colorado"
latitude = 39.74
longitude = -105.18
timezone = "America/Denver"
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
array = [{ id = "field", rating_w = 30000, gamma_pdc = -0.0038 }]

[[site]]
id = "simulated-outback"
latitude = -23.7
longitude = 133.88
timezone = "Australia/Darwin"
array = [{ id = "station", rating_w = 5200, gamma_pdc = -0.004 }]
"""
_HISTORY_DAYS = 3 * 365 + 31
_SYSTEM_EFFICIENCY = 0.93
_INVERTER_EFFICIENCY = 0.965
_CLOUD_SCALES_S = {DAY_S: 1.0, 3600: 0.35, 300: 0.15}


@dataclass(frozen=True)
class Fault:
    began_days_ago: int
    ended_days_ago: int | None
    output_share: float


@dataclass(frozen=True)
class Plant:
    rate_pct_per_year: float
    fault: Fault | None = None


PLANTS = {
    "roof": Plant(-0.5, Fault(12, None, 0.75)),  # One string of four is open.
    "carport": Plant(-0.8),
    "field": Plant(-1.6, Fault(200, 193, 0.0)),  # The inverter was down for a week.
    "station": Plant(-0.3),
}


class Simulation:
    def __init__(self, fleet: Fleet, now_s: int) -> None:
        self._fleet, self.now_s = fleet, now_s
        self._start_s = now_s - _HISTORY_DAYS * DAY_S
        self._random = np.random.default_rng(1)

    def history(self, step_s: int, live_step_s: int) -> list[Readings]:
        """Up to now. Each site's open day has the live step, since a day has one usual step."""
        parts = []
        for site in self._fleet.config.sites:
            today_s = midnight_s(day_at(self.now_s, site.timezone), site.timezone)
            parts += self._site(site, _grid(self._start_s, today_s, step_s))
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
        for array in site.arrays:
            plant = PLANTS[array.id]
            health = 1 + plant.rate_pct_per_year / 100 * (time_s - self._start_s) / (365.25 * DAY_S)
            if fault := plant.fault:
                ongoing = True if fault.ended_days_ago is None else days_ago > fault.ended_days_ago
                health = np.where((days_ago <= fault.began_days_ago) & ongoing, health * fault.output_share, health)
            ideal_w = pvsystem.pvwatts_dc(
                weather["poa_global"], weather["temp_module"], array.rating_w, array.gamma_pdc
            )
            p_dc = ideal_w * _SYSTEM_EFFICIENCY * health * self._random.normal(1, 0.005, len(time_s))
            power = {"p_dc": p_dc.round(1), "p_ac": (p_dc * _INVERTER_EFFICIENCY).round(1)}
            reports[array.id] = power if array.weather else power | weather
        numbers = self._fleet.numbers
        return [Readings(np.full(len(time_s), numbers[name]), time_s, values) for name, values in reports.items()]


def _grid(first_s: int, stop_s: int, step_s: int) -> Ints:
    return np.arange(-(-first_s // step_s) * step_s, stop_s, step_s)


def _smooth_noise(time_s: Ints, scale_s: int, seed: int) -> Floats:
    """The same at the same time on every call, so that live readings carry on from the history."""
    knots = np.random.default_rng([seed, scale_s]).normal(size=10_007)
    return np.asarray(np.interp(time_s / scale_s, np.arange(len(knots)), knots, period=len(knots)))


def _weather(site: Site, time_s: Ints, seed: int) -> dict[str, Floats]:
    times = pd.to_datetime(time_s, unit="s", utc=True)
    sun = solarposition.ephemeris(times, site.latitude, site.longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        sky = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), linke_turbidity=3)
    facing = 180 if site.latitude > 0 else 0
    plane = irradiance.get_total_irradiance(
        abs(site.latitude), facing, zenith, azimuth, sky["dni"], sky["ghi"], sky["dhi"]
    )
    cloud = sum(weight * _smooth_noise(time_s, scale_s, seed) for scale_s, weight in _CLOUD_SCALES_S.items())
    poa = np.nan_to_num(plane["poa_global"]) * np.clip(1.2 - 0.6 * cloud, 0.15, 1)

    summer = -np.cos(2 * np.pi * (times.dayofyear.to_numpy() - 20) / 365.25) * np.sign(site.latitude)
    temp_air = 14 + 9 * summer + 6 * np.cos(np.radians(zenith)) + 2 * _smooth_noise(time_s, 3 * DAY_S, seed)
    wind = np.abs(2.5 + _smooth_noise(time_s, 7200, seed))
    temp_module = temperature.sapm_module(poa, temp_air, wind, a=-3.56, b=-0.075)
    return {name: values.round(2) for name, values in zip(WEATHER, (poa, temp_module, temp_air, wind), strict=True)}
