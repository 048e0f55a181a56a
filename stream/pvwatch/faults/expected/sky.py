"""The clear sky on a day's grid of slots, and what a lossless array gives under it."""

from functools import lru_cache

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.dates import DAY_S
from pvwatch.faults.day import MIDDLES_S, SLOTS, Day
from pvwatch.physics.orientation import AZIMUTHS, TILTS
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC, TYPICAL_WARMING_K_PER_SUN
from pvwatch.physics.transposition import Sky
from pvwatch.plant.geometry import Geometry

_MEAN_AIR_C, _SEASON_K_PER_RAD, _WARMEST_DAY = 18, 14, 202  # A typical climate, for an array that measures none.
_SunPath = tuple[int, int, float, float]


def clear_sky(day: Day) -> Sky:
    return _clear_sky(*_sun_path(day))


def on_candidate_planes(day: Day, through_glass: bool) -> Floats:
    """Return the clear sky's irradiance on each of the planes from which a fit chooses."""
    return _on_candidate_planes(_sun_path(day), through_glass)


def _sun_path(day: Day) -> _SunPath:
    return day.number, round(day.noon_s - day.grid_s), day.declination, day.latitude


@lru_cache(maxsize=2)
def _on_candidate_planes(path: _SunPath, through_glass: bool) -> Floats:
    return _clear_sky(*path).on_plane(TILTS, AZIMUTHS, through_glass)


@lru_cache(maxsize=2)  # All arrays of a site ask for the same one.
def _clear_sky(number: int, noon_s: int, declination: float, latitude: float) -> Sky:
    hour_angle = (MIDDLES_S - noon_s) * (2 * np.pi / DAY_S)
    return Sky.at(hour_angle, declination, latitude, np.full(SLOTS, number % YEAR_DAYS + 1)).clear()


def with_heat(day: Day, poa: Floats) -> Floats:
    """Return a lossless array's output under this irradiance, as a share of its rating, at typical temperatures."""
    summer = np.cos(2 * np.pi * (day.number % YEAR_DAYS - _WARMEST_DAY) / YEAR_DAYS)
    module_c = _MEAN_AIR_C + _SEASON_K_PER_RAD * day.latitude * summer + TYPICAL_WARMING_K_PER_SUN * poa / 1000
    output: Floats = poa / 1000 * (1 + TYPICAL_GAMMA_PDC * (module_c - STC_TEMP_C))
    return output


def clear_output(day: Day, geometry: Geometry) -> Floats:
    """Return a lossless array's output on a clear day, as this day's logger would record it."""
    return day.as_logged(with_heat(day, clear_sky(day).on(geometry, through_glass=True)))
