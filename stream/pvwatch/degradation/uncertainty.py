"""The 95% interval of a rate that is a weighted sum of monthly values.

The scatter of a moving average about its line says little: smoothing has hidden the noise. So the noise is
measured on the months themselves, about a line with a seasonal pattern, and may carry over between months.
"""

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.regression import crossing
from pvwatch._util.student import t_below

_CORRELATIONS = np.linspace(0, 0.9, 10)  # From one month to the next.
_SMALLEST_SQUARES = 1e-30  # Noise-free input must not reach log(0).


def error_bounds(t: Ints, values: Floats, weights: Floats) -> tuple[float, float]:
    """How far below and above `weights @ values` the interval reaches. `t` counts months."""
    seasons = (t[:, None] % 12 == np.unique(t % 12)).astype(np.float64)
    design = np.column_stack([t, seasons])
    freedom = len(t) - design.shape[1]

    # For each AR(1) correlation: the rate's standard error, and the restricted likelihood of the data.
    correlation = _CORRELATIONS[:, None, None] ** np.abs(t[:, None] - t)
    root = np.linalg.cholesky(correlation)
    r = np.linalg.qr(np.linalg.solve(root, np.column_stack([design, values])), mode="r")
    diagonal = np.abs(np.diagonal(r, axis1=1, axis2=2))
    squares = np.maximum(diagonal[:, -1] ** 2, _SMALLEST_SQUARES)
    errors = np.sqrt(squares / freedom * (correlation @ weights @ weights))
    log_likelihood = (
        -np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        - np.log(diagonal[:, :-1]).sum(axis=1)
        - freedom / 2 * np.log(squares)
    )
    belief = np.exp(log_likelihood - log_likelihood.max())
    belief /= belief.sum()
    scale = errors.max()
    half_width = scale * crossing(lambda x: belief @ t_below(freedom, x * scale / errors) - 0.975, 100)

    # Interpolating across a gap cuts a corner off the seasonal pattern. Reach out to cover that bias.
    pattern = np.linalg.lstsq(design, values)[0][1:]
    bias = float(weights @ seasons @ (pattern - pattern.mean()))
    return float(half_width + max(bias, 0)), float(half_width + max(-bias, 0))
