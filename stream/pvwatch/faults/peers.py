"""Compare each of an array's peers, the site's other arrays, with its own recent past."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC
from pvwatch.plant.sites import Array

LOOKBACK_DAYS = 14
_MIN_INSOLATION_KWH_M2 = 0.5


def changes_by_day(others: list[tuple[Array, pd.DataFrame]]) -> dict[int, list[float]]:
    """Return each peer's PR over its recent median, by day. The peers' days must start `LOOKBACK_DAYS` early."""
    changes = defaultdict(list)
    for array, days in others:
        on_ac = days["ac_readings"] > 0

        def total(name: str, days: pd.DataFrame = days, on_ac: pd.Series = on_ac) -> pd.Series:
            return days[f"ac_bright_{name}"].where(on_ac, days[f"dc_bright_{name}"])

        gamma = TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
        heat = 1 + gamma * (total("temp_module_c_h") / total("temp_reference_h") - STC_TEMP_C).fillna(0)
        pr = (total("yield_h") / total("reference_h") / heat)[total("reference_h") >= _MIN_INSOLATION_KWH_M2]
        day = days["day"][pr.index].to_numpy()
        pr.index = pd.DatetimeIndex(day.astype("datetime64[D]"))
        change = (pr / pr.rolling(f"{LOOKBACK_DAYS}D", closed="left", min_periods=3).median()).to_numpy()
        for number, value in zip(day[np.isfinite(change)].tolist(), change[np.isfinite(change)].tolist(), strict=True):
            changes[number].append(max(value, 0.005))
    return changes
