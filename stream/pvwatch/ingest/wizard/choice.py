"""A column, with the quantity and the unit that it is taken for."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch.ingest.wizard.amounts import hourly_power, is_daily, mean_power
from pvwatch.ingest.wizard.samples import Candidate, peak
from pvwatch.ingest.wizard.sunlight import Hourly
from pvwatch.plant.quantities import QUANTITIES

_BEST_DAY_H = 6.5  # A good day's energy over its highest power.


@dataclass(frozen=True)
class Choice:
    quantity: str
    candidate: Candidate
    unit: str
    remarks: tuple[str, ...] = ()
    warning: str | None = None  # A warning about a guess that the user must check.

    @property
    def values(self) -> Floats:
        """The column's values in the stored unit."""
        factor, offset = QUANTITIES[self.quantity].units[self.unit]
        return self.candidate.values * factor + offset

    def power_w(self, time_s: Ints) -> Floats:
        return mean_power(self.quantity, time_s, self.values)

    def hourly_w(self, time_s: Ints) -> Hourly:
        return hourly_power(self.quantity, time_s, self.values)

    def peak_w(self, time_s: Ints) -> float:
        """Return the highest power, apart from spikes. For daily totals it is estimated from the best day."""
        if self.quantity.startswith("energy") and is_daily(time_s, self.values):
            return peak(np.asarray(self.hourly_w(time_s), np.float64)) * 24 / _BEST_DAY_H
        return peak(self.power_w(time_s))
