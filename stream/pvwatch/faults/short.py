"""Fast statistics for a day's few dozen values, on which numpy's own checks take ten times as long as the sums."""

import numpy as np

from pvwatch._util.columns import Bools, Floats

SIGMAS_PER_MEDIAN_DEVIATION = 1.48  # For a normal distribution.
SIGMAS_PER_MEAN_DEVIATION = 1.25


def median(values: Floats) -> float:
    """Return the median, or NaN if there are no values or any is NaN."""
    ordered, half = values.copy(), len(values) // 2
    ordered.sort()
    return float(ordered[half] + ordered[~half]) / 2 if len(values) and ordered[-1] == ordered[-1] else np.nan


def quantile(values: Floats, share: float, weights: Floats | None = None) -> float:
    """Return the value below which `share` of the weight lies."""
    order = values.argsort()
    total = np.arange(1.0, len(values) + 1) if weights is None else weights[order].cumsum()
    return float(values[order[total.searchsorted(share * total[-1])]])


def average(values: Floats | Bools, weights: Floats) -> float:
    return float(np.add.reduce(values * weights)) / float(np.add.reduce(weights))


def known(values: Floats) -> Floats:
    kept: Floats = values[values == values]
    return kept


def or_zero(values: Floats) -> Floats:
    return np.where(values == values, values, 0.0)


def within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    clipped: Floats = np.minimum(np.maximum(values, low), high)
    return clipped


def widened(flags: Bools, reach: int = 1) -> Bools:
    """Return the flags, also set within `reach` places of any that is set."""
    wide = flags.copy()
    for distance in range(1, reach + 1):
        wide[distance:] |= flags[:-distance]
        wide[:-distance] |= flags[distance:]
    return wide


def runs(flags: Bools) -> list[slice]:
    """Return each unbroken run of set flags."""
    padded = np.zeros(len(flags) + 2, dtype=bool)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [slice(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def long_runs(flags: Bools, least: int) -> Bools:
    """Return the flags without their runs of fewer than `least`."""
    kept = flags.copy()
    for run in runs(flags) if flags.any() else ():
        kept[run] = run.stop - run.start >= least
    return kept
