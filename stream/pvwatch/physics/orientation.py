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
# Haze changes a day's shape much as tilt does. Until the seasons tell them apart, plausible planes are preferred.
_DOUBTED_DAYS = 90
_LEVEL_SPREAD, _USUAL_TILT, _TILT_SPREAD, _DAY_VARIANCE = 0.15, 25, 15, 0.012**2
_KEPT_PER_DAY = 0.99  # For each day that is learned, so that a rebuilt array is followed.
_FITS_WITHIN, _LEAST_FITTING_SHARE = 0.07, 0.7  # Points further from the day's best plane are shaded or clouded.
_LEAST_LEVEL = 0.45  # Of a lossless plane's. An even overcast is smooth too, but dimmer.
_REACH = 2  # The misfit is interpolated between the candidates this near the best one, in steps of half a degree.
_NODES, _FINE = np.arange(-_REACH, _REACH + 1.0), np.arange(-_REACH, _REACH, 0.5 / _STEP)
_INTERPOLATE = np.vander(_FINE, len(_NODES)) @ np.linalg.inv(np.vander(_NODES))


@dataclass
class PlaneFit:
    days: int = 0
    first_day: int = 0
    last_day: int = 0
    weight: float = 0
    sums: Floats = field(default_factory=lambda: np.zeros((3, 0)))  # Of each day's variance, level and level squared.
    plane: tuple[float, float] | None = None  # Tilt and azimuth, in degrees.

    @property
    def span_days(self) -> int:
        return self.last_day - self.first_day

    def learn(self, day: int, seen: Floats, candidates: Floats, usual_level: float) -> None:
        """Add a day, if some plane fits it. `candidates` has a row for each of `TILTS`, of what a clear sky gives.

        `usual_level` is the share of that which is typically seen.
        """
        ratio = np.log(seen / np.maximum(candidates, 1e-3))
        deviation = np.abs(ratio - np.median(ratio, axis=1, keepdims=True))
        best = int(np.minimum(deviation, 2 * _FITS_WITHIN).mean(axis=1).argmin())
        fits = deviation[best] < _FITS_WITHIN
        if fits.mean() < _LEAST_FITTING_SHARE or np.median(ratio[best]) < np.log(_LEAST_LEVEL):
            return
        level = ratio[:, fits].mean(axis=1)
        today = np.array([ratio[:, fits].var(axis=1), level, level**2])
        self.sums = _KEPT_PER_DAY * self.sums + today if self.days else today
        self.days, self.weight = self.days + 1, _KEPT_PER_DAY * self.weight + 1
        self.first_day, self.last_day = self.first_day or day, day
        variance, level, level_squared = self.sums / self.weight
        doubt = _DAY_VARIANCE / (1 + (self.span_days / _DOUBTED_DAYS) ** 2)
        surprise = ((level - np.log(usual_level)) / _LEVEL_SPREAD) ** 2 + (
            (TILTS[:, 0] - _USUAL_TILT) / _TILT_SPREAD
        ) ** 2
        self.plane = _lowest(variance + _LEVEL_WEIGHT * (level_squared - level**2) + doubt * surprise)


def _lowest(misfit: Floats) -> tuple[float, float]:
    """Return the plane with the least misfit, between the candidates."""
    middle = np.clip(divmod(int(misfit.argmin()), _SIDE), _REACH, _SIDE - 1 - _REACH)
    rows, columns = (slice(one - _REACH, one + _REACH + 1) for one in middle)
    fine = _INTERPOLATE @ misfit.reshape(_SIDE, _SIDE)[rows, columns] @ _INTERPOLATE.T
    north, east = (middle - _SIDE // 2 + _FINE[list(divmod(int(fine.argmin()), len(_FINE)))]) * _STEP
    return round(float(np.hypot(east, north)), 1), round(float(np.degrees(np.arctan2(east, north)) % 360), 1)


def angle_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Return the angle between two planes, each given as tilt and azimuth, in degrees."""
    (tilt, azimuth), (other_tilt, other_azimuth) = np.radians(one), np.radians(other)
    cosine = np.cos(tilt) * np.cos(other_tilt) + np.sin(tilt) * np.sin(other_tilt) * np.cos(azimuth - other_azimuth)
    return float(np.degrees(np.arccos(min(cosine, 1))))
