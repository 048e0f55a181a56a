"""Compute the 95% interval of a rate that is a weighted sum of monthly values.

The scatter of a moving average understates the noise, because it is smoothed. So the noise is measured on the
monthly values themselves, about a line with a seasonal pattern, and may be correlated from month to month.
"""

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.regression import find_root
from pvwatch._util.student import t_cdf

_CORRELATIONS = np.linspace(0, 0.9, 10)  # From one month to the next.
_MIN_SQUARES = 1e-30  # Noise-free input must not reach log(0).


def error_bounds(t: Ints, values: Floats, weights: Floats) -> tuple[float, float]:
    """Return how far the interval reaches below and above `weights @ values`. `t` is in months."""
    seasons = (t[:, None] % 12 == np.unique(t % 12)).astype(np.float64)
    design = np.column_stack([t, seasons])
    freedom = len(t) - design.shape[1]

    # For each AR(1) correlation: the rate's standard error, and the restricted likelihood of the data.
    correlation = (_CORRELATIONS[:, None] ** np.arange(np.ptp(t) + 1)).take(np.abs(t[:, None] - t), axis=1)
    # Given the month before, what is new in a month is independent of all earlier ones.
    carried = np.pad(np.diagonal(correlation, 1, axis1=1, axis2=2), ((0, 0), (1, 0)))[:, :, None]
    table, new_sigma = np.column_stack([design, values]), np.sqrt(1 - carried**2)
    r = np.linalg.qr((table - carried * np.roll(table, 1, axis=0)) / new_sigma, mode="r")
    diagonal = np.abs(np.diagonal(r, axis1=1, axis2=2))
    squares = np.maximum(diagonal[:, -1] ** 2, _MIN_SQUARES)
    errors = np.sqrt(squares / freedom * (correlation @ weights @ weights))
    log_likelihood = (
        -np.log(new_sigma).sum(axis=(1, 2)) - np.log(diagonal[:, :-1]).sum(axis=1) - freedom / 2 * np.log(squares)
    )
    posterior = np.exp(log_likelihood - log_likelihood.max())
    posterior /= posterior.sum()
    scale = errors.max()
    half_width = scale * find_root(lambda x: posterior @ t_cdf(freedom, x * scale / errors) - 0.975, 100)

    # Interpolating across a gap flattens the seasonal pattern. The interval is widened to cover that bias.
    pattern = np.linalg.lstsq(design, values)[0][1:]
    bias = float(weights @ seasons @ (pattern - pattern.mean()))
    return float(half_width + max(bias, 0)), float(half_width + max(-bias, 0))
