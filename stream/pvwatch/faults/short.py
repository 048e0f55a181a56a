"""numpy's statistics, for a day's few dozen values. There, its own checks take ten times as long as the sums."""

import numpy as np

from pvwatch._util.columns import Bools, Floats


def median(values: Floats) -> float:
    """NaN if any value is."""
    ordered, half = np.sort(values), len(values) // 2
    return np.nan if ordered[-1] != ordered[-1] else float(ordered[half] + ordered[~half]) / 2


def average(values: Floats | Bools, weights: Floats) -> float:
    return float(np.add.reduce(values * weights)) / float(np.add.reduce(weights))


def steps(values: Floats) -> Floats:
    """From each value to the next."""
    return values[1:] - values[:-1]


def or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def padded(flags: Bools, end: bool) -> Bools:
    """With one more at either end."""
    return np.concatenate(([end], flags, [end]))
