"""Robust least squares. statsmodels' RLM gives the same, but is too slow to import and to run for a fleet."""

from collections.abc import Callable

import numpy as np

from pvwatch._util.columns import Floats, Ints

_MAD_TO_SIGMA = 1.4826
_BISQUARE_SIGMAS = 4.685  # 95% efficient for normal noise.
_MAX_ITERATIONS = 50
_CROSSING_TOLERANCE = 1e-12


def spread(residuals: Floats) -> float:
    """A standard deviation about zero that outliers do not move."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(residuals)))


def bisquare(residuals: Floats, sigma: float | Floats) -> Floats:
    """Tukey's weights."""
    weights: Floats = (1 - np.minimum((residuals / (_BISQUARE_SIGMAS * sigma)) ** 2, 1)) ** 2
    return weights


def weighted_fit(design: Floats, values: Floats, weights: Floats) -> Floats:
    weighted = design.T * weights
    return np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-12)[0].astype(np.float64)


def robust_fit(design: Floats, values: Floats, tolerance: float = 1e-7) -> Floats:
    """Coefficients by Tukey's bisquare. The first fit leans on the values near the median, not on the outliers."""
    residuals = values - np.median(values)
    smallest = 1e-9 * float(np.abs(values).max()) + 1e-100
    for _ in range(_MAX_ITERATIONS):
        sigma = max(spread(residuals), smallest)
        coefficients = weighted_fit(design, values, bisquare(residuals, sigma))
        before, residuals = residuals, values - design @ coefficients
        if np.abs(residuals - before).max() < tolerance * sigma + smallest:
            break
    return coefficients


def robust_line(x: Floats, y: Floats, at: float) -> tuple[float, float]:
    """The line's value at `at`, and its slope."""
    middle, width = x.mean(), float(np.ptp(x)) or 1.0
    level, slope = robust_fit(np.column_stack([np.ones(len(x)), (x - middle) / width]), y)
    return float(level + slope * (at - middle) / width), float(slope / width)


def upper_fit(design: Floats, values: Floats, share: float, resolution: float) -> Floats:
    """Coefficients that leave about this share of the values below the fit. Closer than `resolution` is on it."""
    weights = np.ones(len(values))
    for _ in range(20):
        coefficients = weighted_fit(design, values, weights)
        residuals = values - design @ coefficients
        weights = np.where(residuals > 0, share, 1 - share) / np.abs(residuals).clip(resolution)
    return coefficients


def quantile_by(group: Ints, values: Floats, size: int, share: float = 0.5) -> Floats:
    """A quantile of each group's values, none of which is NaN; NaN for a group with none."""
    by_value = np.argsort(values)
    # numpy sorts short integers by their digits, in one pass.
    ordered = values[by_value[np.argsort(group.astype(np.min_scalar_type(size))[by_value], kind="stable")]]
    counts = np.bincount(group, minlength=size)
    filled = counts > 0
    place = (np.cumsum(counts) - counts + share * (counts - 1))[filled]
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    result = np.full(size, np.nan)
    result[filled] = below + (above - below) * (place % 1)
    return result


def running_quantile(values: Floats, reach: int, share: float = 0.5) -> Floats:
    """Over each value and `reach` to either side. The ends are mirrored."""
    if not len(values):
        return values
    size = 2 * reach + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode="reflect"), size)
    return np.sort(windows)[:, min(int(size * share), size - 1)]


def crossing(rising: Callable[[float], float], most: float) -> float:
    """Where a rising function passes zero, from 0 to `most`. By Ridders' method: scipy's solvers are slow to import."""
    points = [(0.0, rising(0)), (most, rising(most))]
    while points[0][1] < 0 < points[1][1] and points[1][0] - points[0][0] > _CROSSING_TOLERANCE:
        (low, below), (high, above) = points
        middle = (low + high) / 2
        at_middle = rising(middle)
        guess = middle - (middle - low) * at_middle / (at_middle**2 - below * above) ** 0.5
        points = sorted([*points, (middle, at_middle), (guess, rising(guess))])
        first_above = next(index for index, (_, value) in enumerate(points) if value >= 0)
        points = points[first_above - 1 : first_above + 1]
        if min(abs(value) for _, value in points) < _CROSSING_TOLERANCE:
            break
    return float(min(points, key=lambda point: abs(point[1]))[0])
