"""Sum over stretches of segments, and bound the energy that an array can produce in them."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints, major_of

POSSIBLE_POWER = 2.0  # The highest power that is physically possible, as a multiple of the rating.
_MAX_PR = 1.2
_MIN_SUNS = 0.1  # Lower irradiance is raised to this, since the sensor may be shaded while the array is not.


@dataclass(frozen=True)
class Timeline:
    """The segments of all device-days on one axis. Positions are as in `Intervals`, and must lie on segment edges."""

    start: Ints
    hours: Floats
    suns: Floats  # Irradiance over 1 kW/m²; NaN where it is unknown.
    interval: Ints  # The index of the array's interval that covers the segment, or -1.
    rating_w: Floats  # For each device-day.

    def cumulative(self, values: Floats, position: Ints) -> Ints:
        """Return the sum of a segment column before each position, in millionths.

        Integers keep a device-day's differences independent of the device-days that come before it.
        """
        totals = np.append(0, np.cumsum(np.rint(np.nan_to_num(values) * 1e6).astype(np.int64)))
        return totals[np.searchsorted(self.start, position)]

    def between(self, values: Floats, first: Ints, stop: Ints) -> Floats:
        return (self.cumulative(values, stop) - self.cumulative(values, first)) / 1e6

    def possible_wh(self, first: Ints, stop: Ints) -> Floats:
        """Return the most energy in Wh that the array could produce in each stretch, at any irradiance."""
        return POSSIBLE_POWER * self.rating_w[major_of(first)] * (stop - first) / 60

    def plausible_wh(self, first: Ints, stop: Ints) -> Floats:
        """Return the most energy in Wh that the array could produce in each stretch, at the measured irradiance."""
        shortfall_h = self.between((1 - self.suns.clip(_MIN_SUNS)) * self.hours, first, stop)
        return _MAX_PR * self.rating_w[major_of(first)] * ((stop - first) / 60 - shortfall_h)
