"""Student's t distribution, because scipy is slow to import. The tests compare it with scipy's."""

from functools import cache

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.regression import find_root


def t_cdf(freedom: int, t: Floats) -> Floats:
    """Return P(T < t) for these degrees of freedom, by Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    angle, is_odd = np.arctan(t / np.sqrt(freedom)), freedom % 2
    powers, factors = _series_terms(freedom)
    series = np.sin(angle) * (np.exp(np.maximum(np.log(np.cos(angle))[..., None] * powers, -600)) @ factors)
    probability: Floats = 0.5 + ((angle + series) / np.pi if is_odd else series / 2)
    return probability


@cache
def _series_terms(freedom: int) -> tuple[Floats, Floats]:
    """Return the powers of the cosine in the series, and their factors."""
    powers = np.arange(freedom % 2, freedom - 1, 2, dtype=np.float64)
    return powers, np.cumprod(np.where(powers > 1, 1 - 1 / powers.clip(1), 1), dtype=np.float64)


@cache
def t_975(freedom: int) -> float:
    """Return the half width of a 95% confidence interval, in standard errors."""
    return find_root(lambda t: float(t_cdf(freedom, np.array(t))) - 0.975, 16)
