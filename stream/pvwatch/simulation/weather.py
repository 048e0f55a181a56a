"""The weather of the demo's sites. It depends only on time and seed, so that live readings continue the history."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, iam, irradiance, solarposition, temperature, tracking

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import DAY_S
from pvwatch.plant.geometry import Tracker
from pvwatch.plant.quantities import WEATHER
from pvwatch.plant.sites import Site
from pvwatch.simulation.fleet import MEAN_AIR_C

_CLOUD_SCALES_S = {DAY_S: 1.0, 3600: 0.35, 300: 0.15}
_SATELLITE_ERRORS = {DAY_S: 0.04, 3600: 0.06}  # Relative, under a clear sky. Clouds make them larger.


def smooth_noise(time_s: Ints, scale_s: int, seed: int) -> Floats:
    knots = np.random.default_rng([seed, scale_s]).normal(size=10_007)
    return np.asarray(np.interp(time_s / scale_s, np.arange(len(knots)), knots, period=len(knots)))


@dataclass(frozen=True)
class Weather:
    time_s: Ints
    seed: int
    zenith: Floats
    azimuth: Floats
    clearness: Floats
    ghi: Floats
    readings: dict[str, Floats]  # Of a station whose plane faces the equator, tilted by the latitude.

    @staticmethod
    def at(site: Site, time_s: Ints, seed: int, is_clear: Bools | bool = False) -> "Weather":
        times = pd.to_datetime(time_s, unit="s", utc=True)
        sun = solarposition.ephemeris(times, site.latitude, site.longitude)
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            sky = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), linke_turbidity=3)
        tilt, facing = abs(site.latitude), 180 if site.latitude > 0 else 0
        plane = irradiance.get_total_irradiance(tilt, facing, zenith, azimuth, sky["dni"], sky["ghi"], sky["dhi"])
        cloud = sum(weight * smooth_noise(time_s, scale_s, seed) for scale_s, weight in _CLOUD_SCALES_S.items())
        clearness = np.where(is_clear, 1, np.clip(1.2 - 0.6 * cloud, 0.15, 1))
        poa = np.nan_to_num(plane["poa_global"]) * clearness

        summer = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365.25) * np.sign(site.latitude)
        usual_air_c = MEAN_AIR_C.get(site.id, 14) + 9 * summer + 6 * np.cos(np.radians(zenith))
        temp_air = usual_air_c + 2 * smooth_noise(time_s, 3 * DAY_S, seed)
        wind = np.abs(2.5 + smooth_noise(time_s, 7200, seed))
        values = (poa, _module_c(poa, temp_air, wind), temp_air, wind)
        readings = {name: one.round(2) for name, one in zip(WEATHER, values, strict=True)}
        return Weather(time_s, seed, zenith, azimuth, clearness, np.nan_to_num(sky["ghi"]) * clearness, readings)

    def level_readings(self, is_modelled: bool) -> dict[str, Floats]:
        """Return the readings of a level sensor, or a satellite's estimate of them."""
        error = sum(
            size * smooth_noise(self.time_s, scale_s, self.seed + 100) for scale_s, size in _SATELLITE_ERRORS.items()
        )
        ghi = self.ghi * np.exp(is_modelled * error * (4 - 3 * self.clearness))
        return {"ghi": ghi.round(2)} | {name: self.readings[name] for name in ("temp_air", "wind_speed")}

    def rotation(self, tracker: Tracker) -> Floats:
        limits = {"max_angle": tracker.max_angle, "backtrack": tracker.backtrack, "gcr": tracker.gcr}
        angles = tracking.singleaxis(self.zenith, self.azimuth, tracker.axis_tilt, tracker.axis_azimuth, **limits)
        rotation: Floats = np.nan_to_num(np.asarray(angles["tracker_theta"]))
        return rotation

    def through_glass(self, tilt: Floats | float, azimuth: Floats | float) -> Floats:
        """Return the irradiance that reaches the cells, in W/m². Its sky model differs from that of the analysis."""
        day_of_year, angles = self.time_s / DAY_S % 365.25 + 1, (tilt, azimuth, self.zenith, self.azimuth)
        parts, extra = irradiance.erbs(self.ghi, self.zenith, day_of_year), irradiance.get_extra_radiation(day_of_year)
        with np.errstate(divide="ignore", invalid="ignore"):
            plane = irradiance.get_total_irradiance(*angles, parts["dni"], self.ghi, parts["dhi"], extra, model="perez")
        poa: Floats = np.nan_to_num(plane["poa_direct"] * iam.physical(irradiance.aoi(*angles)) + plane["poa_diffuse"])
        return poa

    def module_c(self, poa: Floats) -> Floats:
        return _module_c(poa, self.readings["temp_air"], self.readings["wind_speed"])


def _module_c(poa: Floats, temp_air: Floats, wind_speed: Floats) -> Floats:
    return np.asarray(temperature.sapm_module(poa, temp_air, wind_speed, a=-3.56, b=-0.075))
