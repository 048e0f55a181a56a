"""Sun and temperature models, from pvlib. It is imported late because that takes a second."""

import numpy as np

from pvwatch.columns import Floats, Ints
from pvwatch.intervals import Cells
from pvwatch.periods import bounds

STC_TEMP_C = 25.0
_ASSUMED_WIND_M_S = 1.0
TYPICAL_GAMMA_PDC = -0.004  # Crystalline silicon, for an array that does not give its own.
# The rest of Sandia's table, as in Edalati et al. (2015), Table A1.
_MOUNTINGS_BEYOND_PVLIB = {
    "open_rack_polymer_steel": {"a": -3.58, "b": -0.113, "deltaT": 3},
    "tracker_concentrator": {"a": -3.23, "b": -0.13, "deltaT": 13},
}
# Below this, many inverters are asleep and report nothing.
_DAYLIGHT_ELEVATION_RAD = np.radians(5)


def daylight_min(cells: Cells, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """When daylight starts and ends in each cell, in minutes since 1970. In polar night, the whole day."""
    from pvlib import solarposition

    day_of_year = cells.day - bounds(cells.day, "year")[0] + 1
    declination, lat = solarposition.declination_spencer71(day_of_year), np.radians(latitude)
    cos_hour_angle = (np.sin(_DAYLIGHT_ELEVATION_RAD) - np.sin(lat) * np.sin(declination)) / (
        np.cos(lat) * np.cos(declination)
    )
    half_min = 4 * np.degrees(np.arccos(cos_hour_angle.clip(-1, 1)))
    half_min[(half_min == 0) | (cos_hour_angle <= -1)] = 1440
    noon_utc_min = 720 - 4 * longitude - solarposition.equation_of_time_spencer71(day_of_year)
    noon_min = cells.start_min + (noon_utc_min - cells.start_min) % 1440
    return np.maximum(noon_min - half_min, cells.start_min), np.minimum(noon_min + half_min, cells.end_min)


def temperatures_c(weather: dict[str, Floats], mountings: list[str], cell: Ints) -> tuple[Floats, Floats]:
    """Module and cell temperature by the Sandia model. A measured module temperature comes first."""
    from pvlib import temperature

    table = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"] | _MOUNTINGS_BEYOND_PVLIB
    a, b, rise_k = (np.array([table[m][key] for m in mountings])[cell] for key in ("a", "b", "deltaT"))
    poa, wind = weather["poa_global"], np.nan_to_num(weather["wind_speed"], nan=_ASSUMED_WIND_M_S)
    modelled = temperature.sapm_module(poa, weather["temp_air"], wind, a, b)
    module = np.where(np.isnan(weather["temp_module"]), modelled, weather["temp_module"])
    return module, temperature.sapm_cell_from_module(module, poa, rise_k)
