"""Module and cell temperature, from the Sandia model."""

import numpy as np

from pvwatch._util.columns import Floats, Ints

STC_TEMP_C = 25.0
_ASSUMED_WIND_M_S = 1.0
TYPICAL_GAMMA_PDC = -0.004  # Crystalline silicon, for an array that does not give its own.
TYPICAL_WARMING_K_PER_SUN = 28  # Of a module above the air, where no temperature is measured.
# Sandia's a, b (s/m), and cell minus back-sheet temperature at 1000 W/m² (K): Edalati et al. (2015), Table A1.
_MOUNTINGS = {
    "open_rack_glass_glass": (-3.47, -0.0594, 3),
    "close_mount_glass_glass": (-2.98, -0.0471, 1),
    "open_rack_glass_polymer": (-3.56, -0.075, 3),
    "insulated_back_glass_polymer": (-2.81, -0.0455, 0),
    "open_rack_polymer_steel": (-3.58, -0.113, 3),
    "tracker_concentrator": (-3.23, -0.13, 13),
}


def temperatures_c(weather: dict[str, Floats], mountings: list[str], mounting_index: Ints) -> tuple[Floats, Floats]:
    """Return module and cell temperature in °C. Module temperature is modelled only where it was not measured."""
    models = np.array([_MOUNTINGS[name] for name in mountings]).reshape(-1, 3).T
    a, b, rise_k = models[:, 0] if len(set(mountings)) == 1 else models[:, mounting_index]
    poa, module = weather["poa_global"], weather["temp_module"]
    if (unmeasured := np.isnan(module)).any():
        wind = np.where(np.isnan(weather["wind_speed"]), _ASSUMED_WIND_M_S, weather["wind_speed"])
        module = np.where(unmeasured, poa * np.exp(a + b * wind) + weather["temp_air"], module)
    return module, module + poa / 1000 * rise_k
