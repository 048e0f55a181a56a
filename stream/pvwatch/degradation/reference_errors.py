"""The slow errors of each reference that power is compared with. A few years of data cannot show their size."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.sweep import SweepStep


@dataclass(frozen=True)
class ReferenceErrors:
    """Standard deviations, as shares of the reading."""

    yearly: float  # Of one year's bias.
    trend: float  # Of a steady change of the bias, per year.
    min_shift: float  # A smaller step may be the reference's own, so it is not taken for a fault of the array.
    # If single days are off by several percent, cleanings do not show, and soiling needs these log odds to be believed.
    soiling_log_odds: float | None = None

    def sigma(self, fitted_sigma: float, wander_gain: float) -> float:
        """Return the error of a slope per year. The fit sees some of the yearly bias itself, so that is a floor."""
        return float(np.hypot(max(fitted_sigma, self.yearly * wander_gain), self.trend))


SENSOR = ReferenceErrors(yearly=0, trend=0, min_shift=0.008)
# Two arrays differ in how they soil, and in how they respond to a warm or a hazy year.
PEERS = ReferenceErrors(yearly=0.002, trend=0, min_shift=0.02)
# Haze changes from year to year, and over decades.
CLEAR_SKY = ReferenceErrors(yearly=0.008, trend=0.0014, min_shift=0.03)
# The course of a day shows most of the haze, but not the temperature and the wind.
CLEAR_DAYS = ReferenceErrors(yearly=0.006, trend=0.001, min_shift=0.03, soiling_log_odds=6)
SENSOR_CLEAR_DAYS = ReferenceErrors(yearly=0.004, trend=0.001, min_shift=0.03)  # Those do not affect a sensor.
# Satellites and weather models are replaced and recalibrated, and know the haze only roughly.
# An error in GHI grows on its way to a tilted plane, and one that lasts for weeks can pass for soiling.
MODELLED = ReferenceErrors(yearly=0.022, trend=0.002, min_shift=0.05, soiling_log_odds=15)

Rated = TypeVar("Rated", Estimate, SweepStep)


def as_modelled(found: Rated, months: int) -> Rated:
    """Return the result with its interval widened by the errors of modelled irradiance over so many months."""
    if (rate := found.rate_pct_per_year) is None or found.low is None or found.high is None:
        return found
    years = max(months / 12, 2)
    wander_gain = (12 / (years**3 - years)) ** 0.5  # Of a line through independent yearly values.
    extra = 100 * 1.96 * MODELLED.sigma(0, wander_gain)
    below, above = np.hypot([rate - found.low, found.high - rate], extra).tolist()
    return replace(found, low=rate - below, high=rate + above)
