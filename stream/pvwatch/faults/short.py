"""Fast statistics for a day's few dozen values, on which numpy's own checks take ten times as long as the sums."""

import numpy as np

from pvwatch._util.columns import Bools, Floats


def median(values: Floats) -> float:
    """Return the median, or NaN if any value is NaN."""
    ordered, half = np.sort(values), len(values) // 2
    return np.nan if ordered[-1] != ordered[-1] else float(ordered[half] + ordered[~half]) / 2


def average(values: Floats | Bools, weights: Floats) -> float:
    return float(np.add.reduce(values * weights)) / float(np.add.reduce(weights))


def steps(values: Floats) -> Floats:
    """Return the difference from each value to the next."""
    return values[1:] - values[:-1]


def or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def padded(flags: Bools, end: bool) -> Bools:
    """Return the flags with `end` added at both ends."""
    return np.concatenate(([end], flags, [end]))
