"""Robust regression and quantiles. statsmodels' RLM gives the same fit, but is too slow for a whole fleet."""

from collections.abc import Callable

import numpy as np

from pvwatch._util.columns import Floats, Ints

_MAD_TO_SIGMA = 1.4826
_BISQUARE_SIGMAS = 4.685  # 95% efficient for normal noise.
_MAX_ITERATIONS = 50
_ROOT_TOLERANCE = 1e-12


def median(values: Floats) -> float:
    """Return the median of values without NaN, or NaN if there are none. numpy's takes ten times as long."""
    if not len(values):
        return np.nan
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def robust_sigma(residuals: Floats) -> float:
    """Return the standard deviation about zero, estimated from the median absolute residual to resist outliers."""
    return _MAD_TO_SIGMA * median(np.abs(residuals))


def bisquare(residuals: Floats, sigma: float | Floats) -> Floats:
    """Return Tukey's bisquare weight of each residual, from 1 at zero to 0 for an outlier."""
    weights: Floats = (1 - np.minimum((residuals / (_BISQUARE_SIGMAS * sigma)) ** 2, 1)) ** 2
    return weights


def weighted_fit(design: Floats, values: Floats, weights: Floats) -> Floats:
    weighted = design.T * weights
    return np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-12)[0].astype(np.float64)


def robust_fit(design: Floats, values: Floats, tolerance: float = 1e-7) -> Floats:
    """Return the coefficients of a bisquare regression. It starts from the median, so outliers cannot mislead it."""
    design, residuals = np.asfortranarray(design), values - median(values)
    min_sigma = 1e-9 * float(np.abs(values).max()) + 1e-100
    for _ in range(_MAX_ITERATIONS):
        sigma = max(robust_sigma(residuals), min_sigma)
        coefficients = weighted_fit(design, values, bisquare(residuals, sigma))
        before, residuals = residuals, values - design @ coefficients
        if np.abs(residuals - before).max() < tolerance * sigma + min_sigma:
            break
    return coefficients


def robust_line(x: Floats, y: Floats, at: float) -> tuple[float, float]:
    """Fit a line robustly, and return its value at x = `at` and its slope."""
    middle, width = x.mean(), float(np.ptp(x)) or 1.0
    intercept, slope = robust_fit(np.column_stack([np.ones(len(x)), (x - middle) / width]), y)
    return float(intercept + slope * (at - middle) / width), float(slope / width)


def quantile_fit(design: Floats, values: Floats, quantile: float, resolution: float) -> Floats:
    """Return the coefficients of a quantile regression. Residuals under `resolution` all get the same weight."""
    design, weights = np.asfortranarray(design), np.ones(len(values))
    for _ in range(20):
        coefficients = weighted_fit(design, values, weights)
        residuals = values - design @ coefficients
        weights = np.where(residuals > 0, quantile, 1 - quantile) / np.abs(residuals).clip(resolution)
    return coefficients


def quantile_by(group: Ints, values: Floats, size: int, quantile: float = 0.5) -> Floats:
    """Return a quantile of each group's values, or NaN for an empty group. The values must not hold NaN."""
    # numpy sorts small integer types by radix, in linear time.
    order, counts = (
        np.argsort(group.astype(np.min_scalar_type(size)), kind="stable"),
        np.bincount(group, minlength=size),
    )
    # Sorting the rows of a padded table is several times as quick as ordering all values by two keys.
    table = np.full((size, counts.max(initial=0)), np.inf)
    table[np.arange(table.shape[1]) < counts[:, None]] = values[order]
    table.sort()
    filled = np.flatnonzero(counts)
    rank = quantile * (counts[filled] - 1)
    below, above = table[filled, np.floor(rank).astype(int)], table[filled, np.ceil(rank).astype(int)]
    result = np.full(size, np.nan)
    result[filled] = below + (above - below) * (rank % 1)
    return result


def running_quantile(values: Floats, reach: int, quantile: float = 0.5) -> Floats:
    """Return the quantile over each value and `reach` neighbours on either side. The ends are mirrored."""
    if not len(values):
        return values
    size = 2 * reach + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode="reflect"), size)
    return np.sort(windows)[:, min(int(size * quantile), size - 1)]


def find_root(rising: Callable[[float], float], upper: float) -> float:
    """Return the root of a rising function in [0, upper], by Ridders' method. scipy's solvers are slow to import."""
    points = [(0.0, rising(0)), (upper, rising(upper))]
    while points[0][1] < 0 < points[1][1] and points[1][0] - points[0][0] > _ROOT_TOLERANCE:
        (low, below), (high, above) = points
        middle = (low + high) / 2
        at_middle = rising(middle)
        guess = middle - (middle - low) * at_middle / (at_middle**2 - below * above) ** 0.5
        points = sorted([*points, (middle, at_middle), (guess, rising(guess))])
        first_above = next(index for index, (_, value) in enumerate(points) if value >= 0)
        points = points[first_above - 1 : first_above + 1]
        if min(abs(value) for _, value in points) < _ROOT_TOLERANCE:
            break
    return float(min(points, key=lambda point: abs(point[1]))[0])
