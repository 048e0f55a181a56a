"""What a sensor or an array gives under a clear sky, learned from its own recent days."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOTS, Day

_KEPT_PER_DAY = 0.99  # Fast enough to follow the autumn, and slow enough to outlast a month of cloud.
_LEAST_CLEAR_SUNS = 0.5  # With the sun overhead. It stands in until a clear day has been seen.
_HORIZON_SUN_UP = 0.05
_OVERCAST, _SUNNY = 0.45, 0.75  # Shares of the clear sky's irradiance.
_MIDDAY_SHARE = 0.7  # Of the sun's height at noon.
_LEAST_SLOTS = 8
_BEST_HOURS_QUANTILE = 0.6  # Above the clouds of a mostly clear day, and below the peaks at their edges.


@dataclass
class ClearSky:
    highest: Floats = field(default_factory=lambda: np.zeros(SLOTS))

    def clearness(self, day: Day, suns: Floats) -> Floats:
        clearness: Floats = suns / np.maximum(self.highest, _LEAST_CLEAR_SUNS * np.maximum(day.up, _HORIZON_SUN_UP))
        return clearness

    def midday_clearness(self, day: Day, suns: Floats) -> float:
        """Return how the day's better midday hours compare with a clear day's, or NaN if they are unknown."""
        clearness = short.known(self.clearness(day, suns)[day.up > _MIDDAY_SHARE * day.noon_up])
        return short.quantile(clearness, _BEST_HOURS_QUANTILE) if len(clearness) >= _LEAST_SLOTS else np.nan

    def learn(self, suns: Floats) -> None:
        self.highest = np.fmax(self.highest * _KEPT_PER_DAY, suns)


def direct_share(clearness: Floats) -> Floats:
    """Return 1 for full sun and 0 for overcast or unknown."""
    return short.within((short.or_zero(clearness) - _OVERCAST) / (_SUNNY - _OVERCAST), 0, 1)
