"""The segments of all cells along one axis, and what an array can produce in a stretch of them."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints, major_of

# As multiples of the rating. The first is the top of the physical range of power.
POSSIBLE_POWER = 2.0
_HIGHEST_PR = 1.2
_DIMMEST_SUNS = 0.1  # A sensor in shade or twilight says little about what the array can do.


@dataclass(frozen=True)
class Timeline:
    """A position carries the cell above the minute. Those that are asked about lie on the edges of segments."""

    start: Ints
    hours: Floats
    suns: Floats  # Irradiance over 1 kW/m²; NaN where it is unknown.
    rating_w: Floats  # By cell.

    def running(self, values: Floats, position: Ints) -> Ints:
        """The sum of a segment column before each position, in millionths.

        Whole numbers, so that a cell's differences do not depend on which cells lie before it.
        """
        totals = np.append(0, np.cumsum(np.rint(np.nan_to_num(values) * 1e6).astype(np.int64)))
        return totals[np.searchsorted(self.start, position)]

    def between(self, values: Floats, first: Ints, stop: Ints) -> Floats:
        return (self.running(values, stop) - self.running(values, first)) / 1e6

    def possible_wh(self, first: Ints, stop: Ints) -> Floats:
        """More than this is no production, whatever the light."""
        return POSSIBLE_POWER * self.rating_w[major_of(first)] * (stop - first) / 60

    def credible_wh(self, first: Ints, stop: Ints) -> Floats:
        """More than this was not produced in the light that was measured."""
        lacking_h = self.between((1 - self.suns.clip(_DIMMEST_SUNS)) * self.hours, first, stop)
        return _HIGHEST_PR * self.rating_w[major_of(first)] * ((stop - first) / 60 - lacking_h)
