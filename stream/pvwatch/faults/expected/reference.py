"""A reference says how much sunshine there was. The same baseline model turns any reference into expected output."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOTS, UNKNOWN
from pvwatch.faults.trust import Trusted
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC
from pvwatch.plant.sites import Array

ReferenceName = Literal["sensor", "peers", "clear_sky"]
NAMEPLATE_INDEX = 0.85  # The performance index of a typical array.
_ZEROS = np.zeros(SLOTS)


@dataclass(frozen=True)
class Reference:
    name: ReferenceName
    suns: Floats  # Irradiance over 1000 W/m², or what the peers' output amounts to. NaN where it is unknown.
    swing_suns: Floats  # Its range within each slot.
    sigma: Floats  # Its own relative uncertainty, where that is known.
    heat_k: Floats  # The module's temperature above 25 °C.
    gamma: float
    usual_suns: Floats  # What an average day would bring, for a reference that sees only the sunny hours.
    is_modelled: bool = False
    has_fitted_plane: bool = False

    @property
    def nameplate(self) -> Floats:
        """Return the output of a lossless array, as a share of its rating."""
        return self.suns * (1 + self.gamma * self.heat_k)


def of_sensor(trusted: Trusted, array: Array, poa: Floats, sigma: Floats | None) -> Reference | None:
    """`poa` is the irradiance on the modules, and `sigma` the uncertainty of its transposition."""
    day, gamma = trusted.day, TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    if np.isnan(poa).all():
        return None
    heat_k = short.or_zero(trusted.module_c - STC_TEMP_C)
    suns, swing_suns = poa / 1000, day.poa_range / 1000
    return Reference(
        "sensor",
        suns,
        swing_suns,
        _ZEROS if sigma is None else sigma,
        heat_k,
        gamma,
        UNKNOWN,
        day.is_modelled,
        poa is not day.poa,
    )


def of_peers(output: Floats, sigma: Floats) -> Reference | None:
    """The peers' output already holds the effect of temperature."""
    if np.isnan(output).all():
        return None
    return Reference("peers", output / NAMEPLATE_INDEX, _ZEROS, sigma, _ZEROS, 0, UNKNOWN)


def of_clear_sky(clear_output: Floats, sunny: Bools, usual_clearness: float) -> Reference:
    suns = np.where(sunny, clear_output, np.nan)
    return Reference("clear_sky", suns, _ZEROS, _ZEROS, _ZEROS, 0, clear_output * usual_clearness, is_modelled=True)
