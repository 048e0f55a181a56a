"""Local linear quantile regression with a Gaussian kernel: McSharry, equations 1 to 3."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from pvwatch._util.columns import Floats, Ints

_MOST_POINTS, _MOST_POINTS_IN_FOLD = 24_000, 3000
_STRATUM_W_M2 = 10
_KERNEL_REACH = 4.5  # In bandwidths.
_LEAST_NEIGHBOURS = 12
_BANDWIDTHS_W_M2 = (10, 14, 20, 28, 40, 57, 80, 113, 160, 226)
_USUAL_BANDWIDTH_W_M2 = 40
_FOLDS = 4
_MOST_PIVOTS = 100
_SPARE_ROWS = 24


@dataclass(frozen=True)
class Cloud:
    """Weighted points, in order of x."""

    x: Floats
    y: Floats
    weight: Floats

    @staticmethod
    def of(x: Floats, y: Floats, weight: Floats, most: int = _MOST_POINTS) -> "Cloud":
        """Of too many points, evenly spaced ranks of y in each narrow band of x stand for the rest."""
        if len(x) > most:
            band = (x // _STRATUM_W_M2).astype(np.int64)
            order = np.argsort(band + (y - y.min()) / (2 * np.ptp(y) + 1e-300))
            counts = np.bincount(band)
            counts = counts[counts > 0]
            kept = np.minimum(counts, max(most // len(counts), 1))
            running = np.append(0, np.cumsum(weight[order]))
            stop = np.cumsum(counts)
            share = np.repeat((running[stop] - running[stop - counts]) / kept, kept)
            rows = order[np.searchsorted(running, np.cumsum(share) - share / 2).clip(1, len(x)) - 1]
            x, y, weight = x[rows], y[rows], share
        order = np.argsort(x, kind="stable")
        # With three points on one line, the descent below could stop short.
        nudge = 1e-10 * np.abs(y).max() * np.random.default_rng(0).normal(size=len(x))
        return Cloud(x[order], y[order] + nudge, weight[order])

    def curve(self, at: Floats, share: float, bandwidth: float) -> Floats:
        values, value, slope, before = np.empty(len(at)), 0.0, 0.0, 0.0
        for index, centre in enumerate(at.tolist()):
            # Where points are sparse, the kernel widens until it has enough to draw a line.
            middle = int(self.x.searchsorted(centre))
            nearest = np.sort(np.abs(self.x[max(middle - _LEAST_NEIGHBOURS, 0) : middle + _LEAST_NEIGHBOURS] - centre))
            width = max(bandwidth, nearest[:_LEAST_NEIGHBOURS][-1] / 3)
            near = slice(*self.x.searchsorted([centre - _KERNEL_REACH * width, centre + _KERNEL_REACH * width]))
            offset = self.x[near] - centre
            weight = self.weight[near] * np.exp(-((offset / width) ** 2) / 2)
            value, slope = _quantile_line(offset, self.y[near], weight, share, value + slope * (centre - before), slope)
            values[index], before = value, centre
        return values


def _rank_of(values: Floats, weight: Floats, below: float, guess: float) -> int:
    """The row at which the weights, in order of value, first add up to `below`.

    Sorting is most of a curve's cost, so only the values next to a guess are sorted, if that is enough.
    """
    is_lower = values < guess
    lacking = below - weight.dot(is_lower)
    rows = (~is_lower if lacking > 0 else is_lower).nonzero()[0]
    if not len(rows):
        return int(values.argmax() if lacking > 0 else values.argmin())
    distance, side_weight = values[rows] if lacking > 0 else -values[rows], weight[rows]
    if side_weight[nearest := distance.argmin()] > abs(lacking):
        return int(rows[nearest])
    count = int(1.5 * len(rows) * abs(lacking) / max(side_weight.sum(), 1e-300)) + _SPARE_ROWS
    while True:
        near = distance.argpartition(count)[:count] if count < len(rows) else np.arange(len(rows))
        near = near[distance[near].argsort()]
        place = side_weight[near].cumsum().searchsorted(abs(lacking), "left" if lacking > 0 else "right")
        if place < len(near) or count >= len(rows):
            return int(rows[near[min(place, len(near) - 1)]])
        count *= 4


def _quantile_line(
    x: Floats, y: Floats, weight: Floats, share: float, value: float, slope: float
) -> tuple[float, float]:
    """The exact minimum of the check loss, from a line near it.

    It passes through two points, so turn about each new one in turn.
    """
    pivot, previous = _rank_of(y - slope * x, weight, share * weight.sum(), value), -1
    for _ in range(_MOST_PIVOTS):
        run = x - x[pivot]
        leverage = weight * np.abs(run)
        if not (total := leverage.sum()):
            return float(y[pivot]), 0.0
        # Points to the right count by the share, and those to the left by its complement.
        below = (total + (2 * share - 1) * weight.dot(run)) / 2
        rise, is_upright = y - y[pivot], run == 0
        rise[is_upright], run[is_upright] = np.inf, 1
        slopes = rise / run
        following = _rank_of(slopes, leverage, below, slope)
        slope = float(slopes[following])
        if following == previous:
            break
        previous, pivot = pivot, following
    return float(y[pivot] - slope * x[pivot]), slope


def bandwidth_for(share: float, median_bandwidth: float) -> float:
    """Equation 3."""
    density = NormalDist().pdf(NormalDist().inv_cdf(share))
    return float(median_bandwidth * (2 / np.pi * share * (1 - share) / density**2) ** 0.2)


def cross_validate(x: Floats, y: Floats, weight: Floats, day: Ints) -> float:
    """The bandwidth whose median best predicts points that it has not seen.

    Whole days are held out where there are enough, since a point's neighbours in time would give it away.
    """
    days, slot = np.unique(day, return_inverse=True)
    fold = (slot if len(days) >= 2 * _FOLDS else np.arange(len(x))) % _FOLDS
    sample = np.random.default_rng(0).permutation(len(x))[: 10 * _MOST_POINTS]
    x, y, weight, fold = x[sample], y[sample], weight[sample], fold[sample]
    # Closer together in weak light, where the curve bends.
    at = np.unique(np.linspace(np.sqrt(x.min()), np.sqrt(x.max()), 24) ** 2)
    trials = []
    for held in (fold == number for number in range(_FOLDS)):
        if held.any() and not held.all():
            # In order of x, in which interpolating is quickest.
            rows = np.flatnonzero(held)[np.argsort(x[held].astype(np.uint16), kind="stable")]
            cloud = Cloud.of(x[~held], y[~held], weight[~held], _MOST_POINTS_IN_FOLD)
            trials.append((cloud, Cloud(x[rows], y[rows], weight[rows])))

    @cache
    def loss(index: int) -> float:
        return sum(
            float(held.weight @ np.abs(held.y - np.interp(held.x, at, seen.curve(at, 0.5, _BANDWIDTHS_W_M2[index]))))
            for seen, held in trials
        )

    # Bias grows with the bandwidth and noise falls, so the loss has one valley, and most need no trial.
    best = _BANDWIDTHS_W_M2.index(_USUAL_BANDWIDTH_W_M2)
    for step in (-1, 1):
        while 0 <= best + step < len(_BANDWIDTHS_W_M2) and loss(best + step) < loss(best):
            best += step
    return float(_BANDWIDTHS_W_M2[best])
