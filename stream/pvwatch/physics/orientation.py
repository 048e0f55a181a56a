"""Fit the tilt and the azimuth of a plane to its clear days, one day at a time.

Each candidate plane keeps a running misfit. It counts the shape of each day, and less strongly the change of its level
through the seasons, which soiling and faults change too.
"""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Floats

_STEP, _SIDE = 12, 15  # The candidates form a square grid of slopes to the east and to the north, in degrees.
_EAST, _NORTH = (axis.ravel() for axis in np.meshgrid(*[(np.arange(_SIDE) - _SIDE // 2) * float(_STEP)] * 2))
TILTS, AZIMUTHS = np.hypot(_EAST, _NORTH)[:, None], np.degrees(np.arctan2(_EAST, _NORTH))[:, None] % 360
_LEVEL_WEIGHT = 0.3
_KEPT_PER_DAY = 0.99  # For each day that is learned, so that a rebuilt array is followed.
_FITS_WITHIN, _LEAST_FITTING_SHARE = 0.07, 0.7  # Points further from the day's best plane are shaded or clouded.
_LEAST_LEVEL = 0.45  # Of a lossless plane's. An even overcast is smooth too, but dimmer.
_U, _V = (axis.ravel() for axis in np.meshgrid(*[np.arange(-1.0, 2)] * 2))
_TO_PARABOLA = np.linalg.pinv(np.column_stack([np.ones(9), _U, _V, _U**2, _V**2, _U * _V]))


@dataclass
class PlaneFit:
    days: int = 0
    weight: float = 0
    sums: Floats = field(default_factory=lambda: np.zeros((3, 0)))  # Of each day's variance, level and level squared.
    plane: tuple[float, float] | None = None  # Tilt and azimuth, in degrees.

    def learn(self, seen: Floats, candidates: Floats) -> bool:
        """Add a day, if some plane fits it. `candidates` has a row for each of `TILTS`, of what a clear sky gives."""
        ratio = np.log(seen / np.maximum(candidates, 1e-3))
        deviation = np.abs(ratio - np.median(ratio, axis=1, keepdims=True))
        best = int(np.minimum(deviation, 2 * _FITS_WITHIN).mean(axis=1).argmin())
        fits = deviation[best] < _FITS_WITHIN
        if fits.mean() < _LEAST_FITTING_SHARE or np.median(ratio[best]) < np.log(_LEAST_LEVEL):
            return False
        level = ratio[:, fits].mean(axis=1)
        today = np.array([ratio[:, fits].var(axis=1), level, level**2])
        self.sums = _KEPT_PER_DAY * self.sums + today if self.days else today
        self.days, self.weight = self.days + 1, _KEPT_PER_DAY * self.weight + 1
        variance, level, level_squared = self.sums / self.weight
        self.plane = _lowest(variance + _LEVEL_WEIGHT * (level_squared - level**2))
        return True


def _lowest(misfit: Floats) -> tuple[float, float]:
    """Return the plane at the lowest point of a parabola through the best candidate and its neighbours."""
    row, column = np.clip(divmod(int(misfit.argmin()), _SIDE), 1, _SIDE - 2)
    around = misfit.reshape(_SIDE, _SIDE)[row - 1 : row + 2, column - 1 : column + 2].ravel()
    _, u, v, uu, vv, uv = _TO_PARABOLA @ around
    shift = np.array([_U[around.argmin()], _V[around.argmin()]])
    if uu > 0 and 4 * uu * vv > uv**2:
        shift = np.linalg.solve([[2 * uu, uv], [uv, 2 * vv]], [-u, -v]).clip(-1, 1)
    east, north = (np.array([column, row]) - _SIDE // 2 + shift) * _STEP
    return round(float(np.hypot(east, north)), 1), round(float(np.degrees(np.arctan2(east, north)) % 360), 1)


def angle_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Return the angle between two planes, each given as tilt and azimuth, in degrees."""
    (tilt, azimuth), (other_tilt, other_azimuth) = np.radians(one), np.radians(other)
    cosine = np.cos(tilt) * np.cos(other_tilt) + np.sin(tilt) * np.sin(other_tilt) * np.cos(azimuth - other_azimuth)
    return float(np.degrees(np.arccos(min(cosine, 1))))
