"""Sum each day's filtered PR at four irradiance thresholds, for the sweep of Huang et al. (2016), section 4.2."""

import numpy as np

from pvwatch._util.columns import Floats, ratio, sum_by, sum_runs
from pvwatch.performance.filters import ROUNDING, Flag, instant_pr
from pvwatch.plant.quantities import SIDES
from pvwatch.timeseries.pairing import Paired

THRESHOLDS_W_M2 = (200, 400, 600, 800)  # In rising order.
SWEEP_SUMS = tuple(
    f"{side}_{threshold}_{name}"
    for side in SIDES
    for threshold in THRESHOLDS_W_M2
    for name in ("yield_h", "reference_h")
)


def sweep_sums(paired: Paired) -> dict[str, Floats]:
    """Return the numerator and denominator of `pr_filtered` at each threshold, in hours, for each device-day."""
    sums, size = dict.fromkeys(SWEEP_SUMS, np.zeros(len(paired.device_days))), len(paired.device_days)
    for side in SIDES:
        if np.isnan(paired.segments.values[f"p_{side}"]).all():
            continue
        instant = instant_pr(paired, side)
        # Only the first and the last step of the filter depend on the threshold.
        passes = (instant.flags & ~(Flag.low_irradiance | Flag.deviation) == 0) & ~np.isnan(instant.pr)
        passes &= instant.poa_global >= min(THRESHOLDS_W_M2) - ROUNDING
        counted = instant.usable & passes[paired.segments.pair]
        hours = sum_by(paired.segments.pair[counted], paired.segments.minutes[counted] / 60, len(passes))[passes]
        device_day, pr, poa = paired.pair_device_day[passes], instant.pr[passes], instant.poa_global[passes]
        deviation = paired.setting("thresholds.filter_max_deviation")
        reference_h = poa / 1000 * hours
        for threshold in THRESHOLDS_W_M2:
            bright = poa >= threshold - ROUNDING
            device_day, pr, poa, reference_h = (column[bright] for column in (device_day, pr, poa, reference_h))
            day_mean = ratio(sum_runs(device_day, pr, size), np.diff(device_day.searchsorted(np.arange(size + 1))))
            kept_h = reference_h * (np.abs(pr - day_mean[device_day]) <= (deviation * day_mean + ROUNDING)[device_day])
            sums[f"{side}_{threshold}_yield_h"] = sum_runs(device_day, pr * kept_h, size)
            sums[f"{side}_{threshold}_reference_h"] = sum_runs(device_day, kept_h, size)
    return sums
