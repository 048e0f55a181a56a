"""The inverter's clipping limit, learned as the highest power that the array has held on several days."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch.faults import short
from pvwatch.faults.day import Day

_DAYS = 3  # So that glitches on a day or two cannot set the limit.
_LEAST_HELD_SLOTS = 3
_KEPT_PER_DAY = 1 - 2e-5  # An array that never clips loses about this much to degradation.


@dataclass
class ClippingLimit:
    peaks_w: list[float] = field(default_factory=list)  # The highest daily peaks, in rising order.

    @property
    def proven_w(self) -> float:
        return self.peaks_w[0] if len(self.peaks_w) == _DAYS else 0

    def on(self, day: Day, ac_rating_w: float | None) -> float:
        """Return the most output to expect on this day, as a share of the rating."""
        limit_w = self.proven_w or np.inf
        if ac_rating_w and day.side == "ac":
            limit_w = ac_rating_w
        return max(limit_w / day.rating_w, held_peak(day))

    def learn(self, day: Day) -> None:
        peaks_w = [*(peak_w * _KEPT_PER_DAY for peak_w in self.peaks_w), held_peak(day) * day.rating_w]
        self.peaks_w = sorted(peaks_w)[-_DAYS:]


def held_peak(day: Day) -> float:
    """Return the highest output that the day reached in more than one record, and for some time."""
    return float(np.sort(short.or_zero(day.output))[-max(_LEAST_HELD_SLOTS, day.record_slots + 1)])
