"""Fit an array's clear-sky power to its own best output, without knowing how its modules face."""

from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.regression import quantile_by
from pvwatch.physics.transposition import Sky
from pvwatch.plant.geometry import Geometry, Plane, Tracker

# Any array is close to a mix of these. The mix need not be the true one, as long as it has the same daily course.
_CANDIDATES: tuple[Geometry, ...] = (
    (Plane(tilt=0, azimuth=0, rating_w=1),),
    *((Plane(tilt=tilt, azimuth=azimuth, rating_w=1),) for tilt in (20, 40, 70) for azimuth in range(0, 360, 30)),
    *(Tracker(gcr=gcr) for gcr in (0.25, 0.45)),
)
_USUAL_TURBIDITY, _HAZY_TURBIDITY = 3.0, 3.5  # Linke's.
_CLEAR_QUANTILE = 0.85
_SHADED_BELOW = 0.85  # A position of the sun with less than this share of the fitted power is taken as shaded.


@dataclass(frozen=True)
class Envelope:
    power_w: Floats
    haze_loss: Floats  # The fall of the logarithm of power for each unit of Linke turbidity.


def fit_envelope(sky: Sky, power_w: Floats, position: Ints, is_usable: Bools) -> Envelope:
    """Return the clear-sky power at each time of `sky`. `position` numbers the patches of the sun's path."""
    from pvlib.irradiance import get_extra_radiation
    from scipy.optimize import nnls

    positions, slot = np.unique(position[is_usable], return_inverse=True)

    def typical(values: Floats, quantile: float = 0.5) -> Floats:
        return quantile_by(slot, values[is_usable], len(positions), quantile)

    day_of_year, zeros = typical(sky.day_of_year), np.zeros(len(positions))
    sun = (typical(sky.zenith), typical(sky.azimuth), day_of_year, get_extra_radiation(day_of_year))
    patches = _cloudless(Sky(*sun, zeros, zeros, zeros))
    design = np.column_stack([patches.on(geometry, through_glass=True) for geometry in _CANDIDATES])
    best_w = typical(power_w, _CLEAR_QUANTILE)
    weight = full_weight = np.sqrt(np.bincount(slot) / best_w)
    for _ in range(3):
        shares = nnls(design * weight[:, None], best_w * weight, maxiter=100 * len(_CANDIDATES))[0]
        weight = full_weight * np.where(best_w < _SHADED_BELOW * (design @ shares), 0.1, 1)

    planes = [
        (float(share), tilt, azimuth)
        for share, geometry in zip(shares, _CANDIDATES, strict=True)
        for _, tilt, azimuth in (sky.planes(geometry) if share > 0.01 * shares.sum() else ())
    ]
    usual, hazy = (
        _cloudless(sky, turbidity).on_planes(planes, through_glass=True)
        for turbidity in (_USUAL_TURBIDITY, _HAZY_TURBIDITY)
    )
    return Envelope(usual, np.log(usual / hazy) / (_HAZY_TURBIDITY - _USUAL_TURBIDITY))


def _cloudless(sky: Sky, turbidity: float = _USUAL_TURBIDITY) -> Sky:
    from pvlib import atmosphere, clearsky

    parts = clearsky.ineichen(sky.zenith, atmosphere.get_relative_airmass(sky.zenith), turbidity, dni_extra=sky.extra)
    return replace(sky, ghi=parts["ghi"], dni=parts["dni"], dhi=parts["dhi"])
