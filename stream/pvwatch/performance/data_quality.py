"""Explain why a window has no PR, and warn when its figures look wrong."""

import numpy as np

from pvwatch._util.columns import Arrays
from pvwatch.plant.quantities import Side
from pvwatch.plant.unit_mistakes import KW_AS_W_RANGE, TOO_FAST, TOO_LOW

_GOOD_DAY_YIELD_H = 5  # The yield of a healthy array on a good day.
_WARN_JUMPS = 5  # This many impossible rises of the energy counter suggest a wrong unit.


def pr_reasons(windows: Arrays, side: Side) -> list[str | None]:
    """Return the reason why each window has no PR, or None if it has one."""
    has_no_poa = windows["poa_h"] == 0
    has_only_ghi = has_no_poa & (windows["ghi_h"] > 0)
    causes = {
        "": windows[f"{side}_pr_reference_h"] > 0,
        f"no {side.upper()} power was reported": windows[f"{side}_readings"] == 0,
        "only horizontal irradiance was reported: set the array's tilt and azimuth": has_only_ghi,
        "no irradiance was reported: PR needs poa_global or ghi, from the array or its `weather` device": has_no_poa,
    }
    otherwise = (
        "irradiance was too low or missing whenever power was known; if the sun shone, check the irradiance's unit"
    )
    return [reason or None for reason in np.select(list(causes.values()), list(causes), otherwise).tolist()]


def scale_warnings(windows: Arrays, days: Arrays, side: Side) -> list[str | None]:
    """Return a warning of a wrong unit, or None, for each window. Power that is too high is rejected at ingest."""
    too_low = f"power is {TOO_LOW}" if _is_1000_times_too_low(days, side) else None
    return [TOO_FAST if jumps >= _WARN_JUMPS and side == "ac" else too_low for jumps in windows["counter_leaps"]]


def _is_1000_times_too_low(days: Arrays, side: Side) -> bool:
    is_bright = days[f"{side}_bright_reference_h"] > 0
    if is_bright.any():
        best = (days[f"{side}_bright_yield_h"][is_bright] / days[f"{side}_bright_reference_h"][is_bright]).max()
    else:
        best = days[f"{side}_yield_h"][days[f"{side}_covered_days"] > 0.5].max(initial=0) / _GOOD_DAY_YIELD_H
    return bool(KW_AS_W_RANGE[0] < best < KW_AS_W_RANGE[1])
