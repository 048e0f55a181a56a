"""Daylight, and the temperature of modules."""

import numpy as np

from pvwatch.columns import Floats, Ints
from pvwatch.intervals import Cells
from pvwatch.periods import bounds
from pvwatch.sun import declination_rad, equation_of_time_min

STC_TEMP_C = 25.0
_ASSUMED_WIND_M_S = 1.0
TYPICAL_GAMMA_PDC = -0.004  # Crystalline silicon, for an array that does not give its own.
# Sandia's a, b in s/m, and the cell's rise above the back sheet in K: Edalati et al. (2015), Table A1.
_MOUNTINGS = {
    "open_rack_glass_glass": (-3.47, -0.0594, 3),
    "close_mount_glass_glass": (-2.98, -0.0471, 1),
    "open_rack_glass_polymer": (-3.56, -0.075, 3),
    "insulated_back_glass_polymer": (-2.81, -0.0455, 0),
    "open_rack_polymer_steel": (-3.58, -0.113, 3),
    "tracker_concentrator": (-3.23, -0.13, 13),
}
# Below this, many inverters are asleep and report nothing.
_DAYLIGHT_ELEVATION_RAD = np.radians(5)


def daylight_min(cells: Cells, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """When daylight starts and ends in each cell, in minutes since 1970. In polar night, the whole day."""
    day_of_year = cells.day - bounds(cells.day, "year")[0] + 1
    declination, lat = declination_rad(day_of_year), np.radians(latitude)
    cos_hour_angle = (np.sin(_DAYLIGHT_ELEVATION_RAD) - np.sin(lat) * np.sin(declination)) / (
        np.cos(lat) * np.cos(declination)
    )
    half_min = 4 * np.degrees(np.arccos(cos_hour_angle.clip(-1, 1)))
    half_min[(half_min == 0) | (cos_hour_angle <= -1)] = 1440
    noon_utc_min = 720 - 4 * longitude - equation_of_time_min(day_of_year)
    noon_min = cells.start_min + (noon_utc_min - cells.start_min) % 1440
    return np.maximum(noon_min - half_min, cells.start_min), np.minimum(noon_min + half_min, cells.end_min)


def temperatures_c(weather: dict[str, Floats], mountings: list[str], cell: Ints) -> tuple[Floats, Floats]:
    """Module and cell temperature by the Sandia model. A measured module temperature comes first."""
    models = np.array([_MOUNTINGS[name] for name in mountings]).reshape(-1, 3).T
    a, b, rise_k = models[:, 0] if len(set(mountings)) == 1 else models[:, cell]
    poa, module = weather["poa_global"], weather["temp_module"]
    if (unmeasured := np.isnan(module)).any():
        wind = np.where(np.isnan(weather["wind_speed"]), _ASSUMED_WIND_M_S, weather["wind_speed"])
        module = np.where(unmeasured, poa * np.exp(a + b * wind) + weather["temp_air"], module)
    return module, module + poa / 1000 * rise_k
