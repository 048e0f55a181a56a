"""A reference says how much sunshine there was. The same baseline model turns any reference into expected output."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOTS
from pvwatch.faults.trust import Trusted
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC
from pvwatch.plant.sites import Array

ReferenceName = Literal["sensor", "peers"]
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

    @property
    def nameplate(self) -> Floats:
        """Return the output of a lossless array, as a share of its rating."""
        return self.suns * (1 + self.gamma * self.heat_k)


def of_sensor(trusted: Trusted, array: Array) -> Reference | None:
    day, gamma = trusted.day, TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    if np.isnan(day.poa).all():
        return None
    heat_k = short.or_zero(trusted.module_c - STC_TEMP_C)
    return Reference("sensor", day.poa / 1000, day.poa_range / 1000, _ZEROS, heat_k, gamma)


def of_peers(output: Floats, sigma: Floats) -> Reference | None:
    """The peers' output already holds the effect of temperature."""
    return None if np.isnan(output).all() else Reference("peers", output / NAMEPLATE_INDEX, _ZEROS, sigma, _ZEROS, 0)
