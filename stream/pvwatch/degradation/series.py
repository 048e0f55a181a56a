"""A time series of a quantity's natural logarithm, with the variance of each value."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, sum_by
from pvwatch._util.regression import bisquare, robust_sigma, running_quantile
from pvwatch.physics.sun import YEAR_DAYS

MIN_SIGMA = 1e-4  # No plant is measured better than this, and noise-free input must not divide by zero.
_MAX_BLOCKS = 280  # The time to fit a trend grows with the cube of this.


@dataclass(frozen=True)
class Series:
    day: Floats
    value: Floats
    variance: Floats

    def __len__(self) -> int:
        return len(self.day)

    def take(self, rows: Ints | Bools) -> "Series":
        return Series(self.day[rows], self.value[rows], self.variance[rows])

    def less(self, values: Floats) -> "Series":
        return Series(self.day, self.value - values, self.variance)

    def in_blocks(self, min_days: int) -> "Series":
        """Return weighted means over blocks of at least `min_days` days, in which outliers have little weight."""
        length = max(min_days, np.ptp(self.day) / _MAX_BLOCKS)
        blocks, slot = np.unique((self.day - self.day[0]) // length, return_inverse=True)
        residual = self.value - running_quantile(self.value, 5)
        weight = bisquare(residual, 1.5 * np.sqrt(self.variance)).clip(1e-6) / self.variance
        total = sum_by(slot, weight, len(blocks))
        day, value = (sum_by(slot, weight * column, len(blocks)) / total for column in (self.day, self.value))
        return Series(day, value, 1 / total).take(total > 1e-3 * np.median(total))


@dataclass(frozen=True)
class ClearIndex:
    """The logarithm of an array's output on each clear day, over its usual output under such a sky."""

    series: Series
    limited_share: float  # The share of the clear-sky energy that is left out as clipped or curtailed.
    has_temperature: bool


@dataclass(frozen=True)
class FittedIndex(ClearIndex):
    anomalies: Series  # The index less its trend, seasons and steps, which leaves mostly weather.


def day_to_day_sigma(values: Floats) -> float:
    """Return the noise's standard deviation, from successive differences so that trends and steps do not count."""
    return max(robust_sigma(np.diff(values)) / np.sqrt(2), MIN_SIGMA) if len(values) > 1 else MIN_SIGMA


def difference(own: Series, other: Series | None, min_days: int) -> Series | None:
    """Return the difference of two series on their common days, or None if those are too few."""
    if other is None:
        return None
    day, here, there = np.intersect1d(own.day, other.day, return_indices=True)
    values = own.value[here] - other.value[there]
    if len(day) < min_days or np.ptp(day) < 1.5 * YEAR_DAYS:
        return None
    return Series(day, values, np.full(len(day), day_to_day_sigma(values) ** 2))


def harmonics(day: Floats, count: int) -> Floats:
    """Return the first `count` yearly harmonics as columns: the cosines, then the sines."""
    turn = np.exp(2j * np.pi / YEAR_DAYS * day)
    powers = np.array(list(accumulate([turn] * count, np.multiply)))
    return np.concatenate([powers.real, powers.imag]).T
