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
        # Irradiance is nearly linear in the slopes, so this misfit is smooth enough to interpolate.
        seen, candidates = seen[fits], candidates[:, fits]
        level = np.log(seen.sum() / candidates.sum(axis=1))
        today = np.array(
            [((seen - candidates * np.exp(level)[:, None]) ** 2).mean(axis=1) / seen.mean() ** 2, level, level**2]
        )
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
    """Return the plane with the least misfit, between the candidates.

    The misfit is a long, narrow valley that runs north to south. So its floor is found in each row, and then followed.
    """
    columns, floor = _between(misfit.reshape(_SIDE, _SIDE))
    row = float(_between(floor[None])[0][0])
    east, north = (np.array([np.interp(row, np.arange(_SIDE), columns), row]) - _SIDE // 2) * _STEP
    return round(float(np.hypot(east, north)), 1), round(float(np.degrees(np.arctan2(east, north)) % 360), 1)


def _between(rows: Floats) -> tuple[Floats, Floats]:
    """Return where each row is lowest, in fractions of a place, and its value there, by a parabola."""
    middle = rows.argmin(axis=1).clip(1, _SIDE - 2)
    before, at, after = np.take_along_axis(rows, middle[:, None] + [-1, 0, 1], axis=1).T
    slope, bend = (after - before) / 2, np.maximum(after + before - 2 * at, 1e-12)
    shift = (-slope / bend).clip(-1, 1)
    return middle + shift, np.maximum(at + slope * shift + bend * shift**2 / 2, 0)


def angle_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Return the angle between two planes, each given as tilt and azimuth, in degrees."""
    (tilt, azimuth), (other_tilt, other_azimuth) = np.radians(one), np.radians(other)
    cosine = np.cos(tilt) * np.cos(other_tilt) + np.sin(tilt) * np.sin(other_tilt) * np.cos(azimuth - other_azimuth)
    return float(np.degrees(np.arccos(min(cosine, 1))))
