"""An array's power beside the power that the detectors expected of it, for charts."""

import numpy as np
import pandas as pd

from pvwatch.faults.day import SLOT_H
from pvwatch.faults.examination import Examination
from pvwatch.faults.expected.reference import NAMEPLATE_INDEX

_SPREAD_SIGMAS = 1.96
_COLUMNS = [
    "time_s",
    "hours",
    "temp_module",
    "temp_air",
    "power_w",
    "poa",
    "expected_w",
    "low_w",
    "high_w",
    "implied_poa",
]


class ExpectedPower:
    """Pass `note` to `review_days` as `after_day`, and then ask for the `samples`."""

    def __init__(self, array_id: str, days: range) -> None:
        self._array_id, self._days, self._parts = array_id, days, list[pd.DataFrame]()

    def note(self, examination: Examination) -> None:
        if examination.array.id != self._array_id or examination.day.number not in self._days:
            return
        day = examination.trusted.as_read  # A chart must also show the readings that failed the checks.
        expected_w = examination.healthy_output * day.rating_w
        spread_w = _SPREAD_SIGMAS * examination.best.sigma * expected_w if examination.best else expected_w
        columns = (day.time_s, SLOT_H, day.temp_module, day.temp_air, day.output * day.rating_w, day.poa, expected_w)
        values = (*columns, expected_w - spread_w, expected_w + spread_w, day.output * 1000 / NAMEPLATE_INDEX)
        self._parts.append(
            pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))).dropna(how="all", subset=["power_w", "poa"])
        )

    def samples(self) -> pd.DataFrame:
        return (
            pd.concat(self._parts, ignore_index=True)
            if self._parts
            else pd.DataFrame(columns=_COLUMNS, dtype=np.float64)
        )
