"""The distribution of a site's daylight hours over irradiance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, sum_by
from pvwatch.efficiency.curve import MIN_POA_W_M2
from pvwatch.performance.samples import column, months_of

BIN_W_M2 = 25
_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MIN_DAYS_IN_MONTH = 7


@dataclass(frozen=True)
class IrradianceHours:
    poa: Floats
    hours: Floats
    # Each record's hours scaled to a whole year, month by month. None unless all twelve months have data.
    yearly_hours: Floats | None

    @staticmethod
    def of(samples: pd.DataFrame) -> "IrradianceHours":
        month, poa, hours = months_of(samples) % 12, column(samples, "poa_global"), column(samples, "poa_minutes") / 60
        measured_days, daylight = sum_by(month, column(samples, "poa_days"), 12), poa >= MIN_POA_W_M2
        if measured_days.min() < _MIN_DAYS_IN_MONTH:
            return IrradianceHours(poa[daylight], hours[daylight], None)
        return IrradianceHours(poa[daylight], hours[daylight], (hours * (_MONTH_DAYS / measured_days)[month])[daylight])

    def distribution(self) -> list[dict[str, float]]:
        """Return a histogram: `poa` is the middle of a bin in W/m², and `share` is its fraction of all hours."""
        hours = np.bincount((self.poa // BIN_W_M2).astype(np.int64), self.hours)
        return [
            {"poa": (index + 0.5) * BIN_W_M2, "hours": float(hours[index]), "share": float(hours[index] / hours.sum())}
            for index in range(MIN_POA_W_M2 // BIN_W_M2, len(hours))
        ]

    def yield_h(self, pr_at: Callable[[Floats], Floats | float]) -> tuple[float, float | None]:
        """Return the yield in kWh/kW that this PR curve gives over the records, and over a whole year if known."""
        suns = self.poa / 1000 * pr_at(self.poa)
        return float(suns @ self.hours), None if self.yearly_hours is None else float(suns @ self.yearly_hours)
