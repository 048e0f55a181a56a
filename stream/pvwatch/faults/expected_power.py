"""An array's power beside the power that the detectors expected of it, for charts."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats
from pvwatch.faults.baseline import NAMEPLATE_LEVEL
from pvwatch.faults.day import Day
from pvwatch.faults.review import Review

_SPREAD_SIGMAS = 1.96
_AS_READ = ("time_s", "hours", "temp_module", "temp_air")
_COLUMNS = [*_AS_READ, "power_w", "poa", "expected_w", "low_w", "high_w", "implied_poa"]


class ExpectedPower:
    """Pass `note` to `review_days` as `before_day`, and then ask for the `samples`."""

    def __init__(self) -> None:
        self._days: list[tuple[Day, dict[str, Floats]]] = []

    def note(self, day: Day, *_: object) -> None:
        # The detectors blank the readings of a faulty temperature sensor, which a chart must still show.
        self._days.append((day, {name: getattr(day, name) for name in _AS_READ}))

    def samples(self, review: Review, days: range) -> pd.DataFrame:
        examined = review.tallies.keys() & days
        parts = [_samples(day).assign(**as_read) for day, as_read in self._days if day.number in examined]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_COLUMNS, dtype=np.float64)


def _samples(day: Day) -> pd.DataFrame:
    expected_w = np.where(day.trusted, day.healthy_w, np.nan)
    spread_w = _SPREAD_SIGMAS * day.sigma * expected_w
    implied_poa = day.power_w / day.rating_w * 1000 / NAMEPLATE_LEVEL
    expected = {"expected_w": expected_w, "low_w": expected_w - spread_w, "high_w": expected_w + spread_w}
    return pd.DataFrame({"power_w": day.power_w, "poa": day.poa, **expected, "implied_poa": implied_poa})
