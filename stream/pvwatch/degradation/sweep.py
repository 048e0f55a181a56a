"""How the irradiance threshold moves monthly PR and the rate: Huang et al. (2016), section 4.2."""

import numpy as np
import pandas as pd
from msgspec import Struct

from pvwatch.columns import Floats, mean_by, sum_by
from pvwatch.degradation.decomposition import decompose, monthly_ratio
from pvwatch.degradation.lines import MonthValue, month_values
from pvwatch.filters import Flag, judge
from pvwatch.pairing import Paired
from pvwatch.quantities import SIDES, Side

THRESHOLDS_W_M2 = (200, 400, 600, 800)
SWEEP_SUMS = tuple(
    f"{side}_{threshold}_{name}"
    for side in SIDES
    for threshold in THRESHOLDS_W_M2
    for name in ("yield_h", "reference_h")
)
_ROUNDING = 1e-9


class SweepStep(Struct, frozen=True):
    min_poa: int
    rate_pct_per_year: float | None
    low: float | None
    high: float | None
    reason: str | None
    monthly: tuple[MonthValue, ...]


def sweep_sums(paired: Paired) -> dict[str, Floats]:
    """For each cell, the sums of `pr_filtered` at each threshold."""
    sums, size = dict.fromkeys(SWEEP_SUMS, np.zeros(len(paired.cells))), len(paired.cells)
    for side in SIDES:
        if np.isnan(paired.segments.values[f"p_{side}"]).all():
            continue
        instants = judge(paired, side)
        # Only the first and the last step of the filter depend on the threshold.
        passes = (instants.flags & ~(Flag.low_irradiance | Flag.deviation) == 0) & ~np.isnan(instants.pr)
        passes &= instants.poa_global >= min(THRESHOLDS_W_M2) - _ROUNDING
        counted = instants.usable & passes[paired.segments.pair]
        hours = sum_by(paired.segments.pair[counted], paired.segments.minutes[counted] / 60, len(passes))
        cell, pr, poa, hours = (x[passes] for x in (paired.pair_cell, instants.pr, instants.poa_global, hours))
        deviation = paired.setting("thresholds.filter_max_deviation")[cell]
        for threshold in THRESHOLDS_W_M2:
            bright = poa >= threshold - _ROUNDING
            day_mean = mean_by(cell, pr, bright.astype(np.float64), size)[cell]
            reference_h = poa / 1000 * hours * (bright & (np.abs(pr - day_mean) <= deviation * day_mean + _ROUNDING))
            sums[f"{side}_{threshold}_yield_h"] = sum_by(cell, pr * reference_h, size)
            sums[f"{side}_{threshold}_reference_h"] = sum_by(cell, reference_h, size)
    return sums


def sweep(sums: pd.DataFrame, side: Side) -> list[SweepStep]:
    """`sums` has a row for each day: `day`, and the `SWEEP_SUMS`."""
    steps = []
    for threshold in THRESHOLDS_W_M2:
        months, pr = monthly_ratio(sums, f"{side}_{threshold}")
        found = decompose(months, pr)
        steps.append(
            SweepStep(threshold, found.rate_pct_per_year, found.low, found.high, found.reason, month_values(months, pr))
        )
    return steps
