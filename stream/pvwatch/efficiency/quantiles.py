"""Local linear quantile regression with a Gaussian kernel, as in McSharry, equations 1 to 3."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from pvwatch._util.columns import Floats, Ints

_MAX_POINTS, _MAX_POINTS_IN_FOLD = 24_000, 3000
_STRATUM_W_M2 = 10
_KERNEL_REACH = 4.5  # In bandwidths.
_MIN_NEIGHBOURS = 12
_BANDWIDTHS_W_M2 = (10, 14, 20, 28, 40, 57, 80, 113, 160, 226)
_USUAL_BANDWIDTH_W_M2 = 40
_FOLDS = 4
_MAX_PIVOTS = 100
_SPARE_ROWS = 24


@dataclass(frozen=True)
class WeightedPoints:
    """Weighted points, sorted by x."""

    x: Floats
    y: Floats
    weight: Floats

    @staticmethod
    def of(x: Floats, y: Floats, weight: Floats, limit: int = _MAX_POINTS) -> "WeightedPoints":
        """Return the points. If there are too many, keep evenly spaced quantiles of y in each narrow band of x."""
        if len(x) > limit:
            band = (x // _STRATUM_W_M2).astype(np.int64)
            order = np.argsort(band + (y - y.min()) / (2 * np.ptp(y) + 1e-300))
            counts = np.bincount(band)
            counts = counts[counts > 0]
            kept = np.minimum(counts, max(limit // len(counts), 1))
            cumulative = np.append(0, np.cumsum(weight[order]))
            stop = np.cumsum(counts)
            merged_weight = np.repeat((cumulative[stop] - cumulative[stop - counts]) / kept, kept)
            rows = order[np.searchsorted(cumulative, np.cumsum(merged_weight) - merged_weight / 2).clip(1, len(x)) - 1]
            x, y, weight = x[rows], y[rows], merged_weight
        order = np.argsort(x, kind="stable")
        # A tiny jitter keeps three points from lying on one line, where `_quantile_line` could stop early.
        jitter = 1e-10 * np.abs(y).max() * np.random.default_rng(0).normal(size=len(x))
        return WeightedPoints(x[order], y[order] + jitter, weight[order])

    def curve(self, at: Floats, quantile: float, bandwidth: float) -> Floats:
        """Return the quantile of y at each x in `at`, which must be sorted."""
        values, value, slope, before = np.empty(len(at)), 0.0, 0.0, 0.0
        for index, centre in enumerate(at.tolist()):
            # Where points are sparse, the kernel widens until it has enough to draw a line.
            middle = int(self.x.searchsorted(centre))
            nearest = np.sort(np.abs(self.x[max(middle - _MIN_NEIGHBOURS, 0) : middle + _MIN_NEIGHBOURS] - centre))
            width = max(bandwidth, nearest[:_MIN_NEIGHBOURS][-1] / 3)
            near = slice(*self.x.searchsorted([centre - _KERNEL_REACH * width, centre + _KERNEL_REACH * width]))
            offset = self.x[near] - centre
            weight = self.weight[near] * np.exp(-((offset / width) ** 2) / 2)
            first_guess = value + slope * (centre - before)
            value, slope = _quantile_line(offset, self.y[near], weight, quantile, first_guess, slope)
            values[index], before = value, centre
        return values


def _quantile_row(values: Floats, weight: Floats, below: float, guess: float) -> int:
    """Return the row of a weighted quantile: where the weights, in order of value, first add up to `below`.

    Sorting takes most of a curve's time, so only the values next to `guess` are sorted, if that is enough.
    """
    is_lower = values < guess
    deficit = below - weight.dot(is_lower)
    rows = (~is_lower if deficit > 0 else is_lower).nonzero()[0]
    if not len(rows):
        return int(values.argmax() if deficit > 0 else values.argmin())
    distance, side_weight = values[rows] if deficit > 0 else -values[rows], weight[rows]
    if side_weight[nearest := distance.argmin()] > abs(deficit):
        return int(rows[nearest])
    count = int(1.5 * len(rows) * abs(deficit) / max(side_weight.sum(), 1e-300)) + _SPARE_ROWS
    while True:
        near = distance.argpartition(count)[:count] if count < len(rows) else np.arange(len(rows))
        near = near[distance[near].argsort()]
        place = side_weight[near].cumsum().searchsorted(abs(deficit), "left" if deficit > 0 else "right")
        if place < len(near) or count >= len(rows):
            return int(rows[near[min(place, len(near) - 1)]])
        count *= 4


def _quantile_line(
    x: Floats, y: Floats, weight: Floats, quantile: float, value: float, slope: float
) -> tuple[float, float]:
    """Return the intercept and slope that minimise the quantile loss exactly, starting from a nearby line.

    The best line passes through two of the points, so the line is rotated about one point after another.
    """
    pivot, previous = _quantile_row(y - slope * x, weight, quantile * weight.sum(), value), -1
    for _ in range(_MAX_PIVOTS):
        run = x - x[pivot]
        leverage = weight * np.abs(run)
        if not (total := leverage.sum()):
            return float(y[pivot]), 0.0
        # Points to the right are weighted by the quantile, and those to the left by its complement.
        below = (total + (2 * quantile - 1) * weight.dot(run)) / 2
        rise, is_vertical = y - y[pivot], run == 0
        rise[is_vertical], run[is_vertical] = np.inf, 1
        slopes = rise / run
        following = _quantile_row(slopes, leverage, below, slope)
        slope = float(slopes[following])
        if following == previous:
            break
        previous, pivot = pivot, following
    return float(y[pivot] - slope * x[pivot]), slope


def bandwidth_for(quantile: float, median_bandwidth: float) -> float:
    """Return the bandwidth for a quantile, given the bandwidth for the median (equation 3)."""
    density = NormalDist().pdf(NormalDist().inv_cdf(quantile))
    return float(median_bandwidth * (2 / np.pi * quantile * (1 - quantile) / density**2) ** 0.2)


def cross_validate(x: Floats, y: Floats, weight: Floats, day: Ints) -> float:
    """Return the bandwidth in W/m² whose median curve best predicts held-out points.

    Whole days are held out if there are enough, because points that are close in time are correlated.
    """
    days, slot = np.unique(day, return_inverse=True)
    fold = (slot if len(days) >= 2 * _FOLDS else np.arange(len(x))) % _FOLDS
    sample = np.random.default_rng(0).permutation(len(x))[: 10 * _MAX_POINTS]
    x, y, weight, fold = x[sample], y[sample], weight[sample], fold[sample]
    # The grid is finer at low irradiance, where the curve bends.
    at = np.unique(np.linspace(np.sqrt(x.min()), np.sqrt(x.max()), 24) ** 2)
    trials = []
    for test in (fold == number for number in range(_FOLDS)):
        if test.any() and not test.all():
            # Sorted by x, which makes interpolation faster.
            rows = np.flatnonzero(test)[np.argsort(x[test].astype(np.uint16), kind="stable")]
            training = WeightedPoints.of(x[~test], y[~test], weight[~test], _MAX_POINTS_IN_FOLD)
            trials.append((training, WeightedPoints(x[rows], y[rows], weight[rows])))

    @cache
    def loss(index: int) -> float:
        return sum(
            float(test.weight @ np.abs(test.y - np.interp(test.x, at, train.curve(at, 0.5, _BANDWIDTHS_W_M2[index]))))
            for train, test in trials
        )

    # Bias grows with the bandwidth and noise falls, so the loss has one minimum and a downhill search finds it.
    best = _BANDWIDTHS_W_M2.index(_USUAL_BANDWIDTH_W_M2)
    for step in (-1, 1):
        while 0 <= best + step < len(_BANDWIDTHS_W_M2) and loss(best + step) < loss(best):
            best += step
    return float(_BANDWIDTHS_W_M2[best])
