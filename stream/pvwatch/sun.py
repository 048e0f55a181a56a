"""Where the sun stands, and what it gives through a clear sky."""

from dataclasses import dataclass

import numpy as np

from pvwatch.columns import Floats, Ints
from pvwatch.periods import DAY_S, midnights_s

YEAR_DAYS = 365.2422
_LINKE_TURBIDITY = 3.0


@dataclass(frozen=True)
class Sun:
    """The unit vector toward it."""

    east: Floats
    north: Floats
    up: Floats
    distance_factor: Floats  # Of its light, against the yearly mean.

    @staticmethod
    def at(time_days: Floats, latitude: float, longitude: float) -> "Sun":
        """Spencer's series: good to half a degree, and quick enough for years of samples."""
        from pvlib import irradiance, solarposition

        days, slot = np.unique(np.floor(time_days + longitude / 360), return_inverse=True)
        day_of_year = days % YEAR_DAYS + 1
        declination, lat = solarposition.declination_spencer71(day_of_year)[slot], np.radians(latitude)
        solar_days = time_days + longitude / 360 + solarposition.equation_of_time_spencer71(day_of_year)[slot] / 1440
        hour_angle = 2 * np.pi * (solar_days % 1 - 0.5)
        along, across = np.sin(declination), np.cos(declination)
        return Sun(
            east=-across * np.sin(hour_angle),
            north=along * np.cos(lat) - across * np.sin(lat) * np.cos(hour_angle),
            up=along * np.sin(lat) + across * np.cos(lat) * np.cos(hour_angle),
            distance_factor=irradiance.get_extra_radiation(day_of_year, solar_constant=1)[slot],
        )

    def clear_sky_w_m2(self) -> tuple[Floats, Floats]:
        """Direct normal and diffuse horizontal irradiance, by Ineichen's model."""
        from pvlib import atmosphere, clearsky

        zenith = np.degrees(np.arccos(self.up.clip(0.01, 1)))
        airmass = atmosphere.get_relative_airmass(zenith)
        sky = clearsky.ineichen(zenith, airmass, _LINKE_TURBIDITY, dni_extra=1366 * self.distance_factor)
        return sky["dni"] * (self.up > 0), sky["dhi"] * (self.up > 0)


@dataclass(frozen=True)
class SunPaths:
    """The sun's course on local days."""

    noon_s: Floats
    declination: Floats

    @staticmethod
    def of(days: Ints, zone: str, longitude: float) -> "SunPaths":
        from pvlib import solarposition

        day_of_year = days % YEAR_DAYS + 1
        start_s = midnights_s(days, np.full(len(days), zone))
        noon_utc_s = 60 * (720 - 4 * longitude - solarposition.equation_of_time_spencer71(day_of_year))
        return SunPaths(start_s + (noon_utc_s - start_s) % DAY_S, solarposition.declination_spencer71(day_of_year))
