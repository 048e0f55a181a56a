"""Transpose global horizontal irradiance to the plane of an array."""

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.physics.sun import declination_rad, equation_of_time_min

_DAYS_PER_YEAR = 365.2425
_ALBEDO = 0.2


def plane_of_array(
    ghi: Floats, time_min: Floats, latitude: Floats, longitude: Floats, tilt: Floats, azimuth: Floats
) -> Floats:
    """Return POA irradiance in W/m², by Erbs decomposition and the Hay-Davies sky model. Angles are in degrees."""
    from pvlib import irradiance, solarposition

    day_of_year = time_min / 1440 % _DAYS_PER_YEAR + 0.5
    declination, lat = declination_rad(day_of_year), np.radians(latitude)
    solar_min = time_min + 4 * longitude + equation_of_time_min(day_of_year)
    hour_angle = np.radians(solar_min % 1440 / 4 - 180)
    zenith_rad = solarposition.solar_zenith_analytical(lat, hour_angle, declination)
    # pvlib's analytical azimuth is undefined at the poles and with the sun overhead.
    bearing = np.arctan2(np.sin(hour_angle), np.cos(hour_angle) * np.sin(lat) - np.tan(declination) * np.cos(lat))
    zenith, sun_azimuth, ghi_w_m2 = np.degrees(zenith_rad), np.degrees(bearing) + 180, ghi.clip(0)

    parts = irradiance.erbs(ghi_w_m2, zenith, day_of_year)
    total = irradiance.get_total_irradiance(
        *(tilt, azimuth, zenith, sun_azimuth, parts["dni"], ghi_w_m2, parts["dhi"]),
        dni_extra=irradiance.get_extra_radiation(day_of_year),
        albedo=_ALBEDO,
        model="haydavies",
    )
    return np.where(tilt == 0, ghi, total["poa_global"])
