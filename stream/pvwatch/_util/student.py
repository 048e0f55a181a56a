"""Student's t distribution. The tests hold it against scipy's, which takes as long to import as all methods to run."""

from functools import cache

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.regression import crossing


def t_below(freedom: int, t: Floats) -> Floats:
    """The probability of a lower value: Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    angle, is_odd = np.arctan(t / np.sqrt(freedom)), freedom % 2
    powers = np.arange(is_odd, freedom - 1, 2)
    factors = np.cumprod(np.where(powers > 1, 1 - 1 / powers.clip(1), 1))
    series = np.sin(angle) * (np.exp((np.log(np.cos(angle))[..., None] * powers).clip(-600)) @ factors)
    below: Floats = 0.5 + ((angle + series) / np.pi if is_odd else series / 2)
    return below


@cache
def t_975(freedom: int) -> float:
    """The half width of a 95% interval, in standard errors."""
    return crossing(lambda t: float(t_below(freedom, np.array(t))) - 0.975, 16)
