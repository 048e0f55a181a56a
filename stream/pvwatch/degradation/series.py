"""A quantity's natural logarithm over time, with the variance of each value."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, sum_by
from pvwatch._util.regression import bisquare, running_quantile, spread
from pvwatch.physics.sun import YEAR_DAYS

LEAST_SIGMA = 1e-4  # No plant is measured better than this, and noise-free input must not divide by zero.
_MOST_BLOCKS = 280  # Fitting takes the cube of this.


@dataclass(frozen=True)
class Series:
    day: Floats
    value: Floats
    variance: Floats

    def __len__(self) -> int:
        return len(self.day)

    def take(self, rows: Ints | Bools) -> "Series":
        return Series(self.day[rows], self.value[rows], self.variance[rows])

    def in_blocks(self, least_days: int) -> "Series":
        """Weighted means over weeks or so, in which stray days count for little."""
        length = max(least_days, np.ptp(self.day) / _MOST_BLOCKS)
        blocks, slot = np.unique((self.day - self.day[0]) // length, return_inverse=True)
        residual = self.value - running_quantile(self.value, 5)
        weight = bisquare(residual, 1.5 * np.sqrt(self.variance)).clip(1e-6) / self.variance
        total = sum_by(slot, weight, len(blocks))
        day, value = (sum_by(slot, weight * column, len(blocks)) / total for column in (self.day, self.value))
        return Series(day, value, 1 / total).take(total > 1e-3 * np.median(total))


def day_to_day_sigma(values: Floats) -> float:
    """From differences, so that trends and steps do not count as noise."""
    return max(spread(np.diff(values)) / np.sqrt(2), LEAST_SIGMA) if len(values) > 1 else LEAST_SIGMA


def harmonics(day: Floats, count: int) -> Floats:
    """Cosines, then sines, of the time of year and its multiples."""
    angle = 2 * np.pi * day[:, None] / YEAR_DAYS * np.arange(1, count + 1)
    return np.column_stack([np.cos(angle), np.sin(angle)])
