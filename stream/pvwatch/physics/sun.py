"""Solar position, daylight hours and clear-sky irradiance.

pvlib has these formulae too, but importing it would slow every command. The tests compare the two.
"""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import DAY_S, midnights_s

YEAR_DAYS = 365.2422
_LINKE_TURBIDITY = 3.0
_DAYLIGHT_ELEVATION_RAD = np.radians(5)  # Below this, many inverters are asleep and report nothing.
_SOLAR_CONSTANT_W_M2 = 1366


def _spencer_series(day_of_year: Floats | Ints, mean: float, *harmonics: tuple[float, float]) -> Floats:
    """Evaluate a Fourier series of Spencer (1971). Each harmonic is a pair of cosine and sine amplitudes."""
    angle, total = 2 * np.pi / 365 * (day_of_year - 1), np.full(len(day_of_year), mean)
    for order, (cosine, sine) in enumerate(harmonics, 1):
        total = total + cosine * np.cos(order * angle) + sine * np.sin(order * angle)
    return total


def declination_rad(day_of_year: Floats | Ints) -> Floats:
    return _spencer_series(day_of_year, 0.006918, (-0.399912, 0.070257), (-0.006758, 0.000907), (-0.002697, 0.00148))


def equation_of_time_min(day_of_year: Floats | Ints) -> Floats:
    """Return apparent solar time minus mean solar time, in minutes."""
    return 720 / np.pi * _spencer_series(day_of_year, 0.0000075, (0.001868, -0.032077), (-0.014615, -0.040849))


@dataclass(frozen=True)
class Sun:
    """The sun's position, as a unit vector that points to it."""

    east: Floats
    north: Floats
    up: Floats
    distance_factor: Floats  # Extraterrestrial irradiance relative to its yearly mean.

    @staticmethod
    def at(time_days: Floats, latitude: float, longitude: float) -> "Sun":
        """Return the position at UTC times, in days since 1970. Spencer's series is fast and accurate to 0.5°."""
        days, slot = np.unique(np.floor(time_days + longitude / 360), return_inverse=True)
        day_of_year = days % YEAR_DAYS + 1
        declination, lat = declination_rad(day_of_year), np.radians(latitude)
        solar_days = time_days + longitude / 360 + equation_of_time_min(day_of_year)[slot] / 1440
        hour_angle = 2 * np.pi * (solar_days - np.floor(solar_days) - 0.5)
        sin_dec, cos_dec, cos_hour = np.sin(declination)[slot], np.cos(declination)[slot], np.cos(hour_angle)
        return Sun(
            east=-cos_dec * np.sin(hour_angle),
            north=sin_dec * np.cos(lat) - cos_dec * np.sin(lat) * cos_hour,
            up=sin_dec * np.sin(lat) + cos_dec * np.cos(lat) * cos_hour,
            distance_factor=_spencer_series(day_of_year, 1.00011, (0.034221, 0.00128), (0.000719, 0.000077))[slot],
        )

    def take(self, rows: Bools) -> "Sun":
        return Sun(self.east[rows], self.north[rows], self.up[rows], self.distance_factor[rows])

    def clear_sky_w_m2(self) -> tuple[Floats, Floats]:
        """Return the clear-sky DNI and DHI at sea level, in W/m²: Ineichen and Perez (2002)."""
        up, extra_w_m2 = self.up.clip(0.01, 1), _SOLAR_CONSTANT_W_M2 * self.distance_factor
        airmass = 1 / (up + 0.50572 * (6.07995 + np.degrees(np.arcsin(up))) ** -1.6364)  # Kasten and Young (1989).
        horizontal = 0.868 * extra_w_m2 * up * np.exp(-0.0387 * airmass * _LINKE_TURBIDITY)
        beam = 0.827 * extra_w_m2 * np.exp(-0.09 * airmass * (_LINKE_TURBIDITY - 1))
        least_diffuse_share = (0.1 - 0.2 * np.exp(-_LINKE_TURBIDITY)) / 0.982
        direct = np.minimum(beam, horizontal * (1 - least_diffuse_share) / up)
        return direct * (self.up > 0), (horizontal - direct * up) * (self.up > 0)


@dataclass(frozen=True)
class SunPaths:
    """Solar noon (seconds since 1970) and declination (radians) for each of a series of local days."""

    noon_s: Floats
    declination: Floats

    @staticmethod
    def of(days: Ints, zone: str, longitude: float) -> "SunPaths":
        day_of_year = days % YEAR_DAYS + 1
        start_s = midnights_s(days, np.full(len(days), zone))
        noon_utc_s = 60 * (720 - 4 * longitude - equation_of_time_min(day_of_year))
        return SunPaths(start_s + (noon_utc_s - start_s) % DAY_S, declination_rad(day_of_year))


def daylight_min(
    day: Ints, start_min: Ints, end_min: Ints, latitude: Floats, longitude: Floats
) -> tuple[Floats, Floats]:
    """Return each local day's start and end of daylight, in minutes since 1970. Polar night gives the whole day."""
    day_of_year = day - day.astype("datetime64[D]").astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + 1
    declination, lat = declination_rad(day_of_year), np.radians(latitude)
    daily_mean, daily_swing = np.sin(lat) * np.sin(declination), np.cos(lat) * np.cos(declination)  # Of sin(elevation).
    cos_hour_angle = (np.sin(_DAYLIGHT_ELEVATION_RAD) - daily_mean) / daily_swing
    half_min = 4 * np.degrees(np.arccos(cos_hour_angle.clip(-1, 1)))
    half_min[(half_min == 0) | (cos_hour_angle <= -1)] = 1440
    noon_utc_min = 720 - 4 * longitude - equation_of_time_min(day_of_year)
    noon_min = start_min + (noon_utc_min - start_min) % 1440
    return np.maximum(noon_min - half_min, start_min), np.minimum(noon_min + half_min, end_min)
