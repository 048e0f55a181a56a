"""Show how monthly PR and the rate depend on the irradiance threshold: Huang et al. (2016), section 4.2."""

import pandas as pd
from msgspec import Struct

from pvwatch.degradation.decomposition import decompose, monthly_ratio
from pvwatch.degradation.lines import MonthValue, month_values
from pvwatch.performance.threshold_sums import THRESHOLDS_W_M2
from pvwatch.plant.quantities import Side


class SweepStep(Struct, frozen=True):
    min_poa: int
    rate_pct_per_year: float | None
    low: float | None
    high: float | None
    reason: str | None
    monthly: tuple[MonthValue, ...]


def sweep(sums: pd.DataFrame, side: Side) -> list[SweepStep]:
    """Return the result at each threshold. `sums` has a row for each day, with `day` and the `SWEEP_SUMS`."""
    steps = []
    for threshold in THRESHOLDS_W_M2:
        months, pr = monthly_ratio(sums, f"{side}_{threshold}")
        found, monthly = decompose(months, pr), month_values(months, pr)
        steps.append(SweepStep(threshold, found.rate_pct_per_year, found.low, found.high, found.reason, monthly))
    return steps
