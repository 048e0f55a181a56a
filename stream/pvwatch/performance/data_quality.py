"""Explain why a window has no PR, and warn when its figures look wrong."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pvwatch._util.columns import Arrays, Bools
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array
from pvwatch.plant.unit_mistakes import KW_AS_W_RANGE, TOO_LOW, TOO_MUCH

_GOOD_DAY_YIELD_H = 5  # The yield of a healthy array on a good day.
_WARN_JUMPS = 5  # This many impossible energy readings suggest a wrong unit.


NEEDS_FINER_DATA = "needs readings at least once an hour, and there are only daily totals"
GUESS_ADVICE = "so PR and yields are unreliable: enter the DC nameplate as rating_w"


def with_guess_warning(warnings: Iterable[str | None], arrays: Sequence[Array]) -> list[str | None]:
    """Return the windows' warnings, and in each one that ratings are guessed, if any of these arrays' is."""
    count = sum(array.is_rating_guessed for array in arrays)
    whose = "the rating" if len(arrays) == 1 else f"the rating of {count:,} of {len(arrays):,} arrays"
    return [
        "; ".join(filter(None, (one, f"{whose} is guessed, {GUESS_ADVICE}" * bool(count)))) or None for one in warnings
    ]


def _has_only_totals(windows: Arrays) -> Bools:
    """Return a mask of the windows in which all that is known of the output comes from daily totals."""
    totals = windows["daily_total_days"]
    has_only: Bools = (totals > 0) & (windows["ac_covered_days"] <= totals) & (windows["dc_readings"] == 0)
    return has_only


def are_all_totals(days: pd.DataFrame) -> bool:
    """Return whether these days have daily totals, and no finer reading of output."""
    is_total = days["daily_total_days"] > 0
    return bool(is_total.any() and not (days["ac_readings"] + days["dc_readings"])[~is_total].any())


def pr_reasons(windows: Arrays, side: Side) -> list[str | None]:
    """Return the reason why each window has no PR, or None if it has one."""
    has_no_poa = windows["poa_h"] == 0
    has_only_ghi = has_no_poa & (windows["ghi_h"] > 0)
    causes = {
        "": windows[f"{side}_pr_reference_h"] > 0,
        f"it {NEEDS_FINER_DATA}": _has_only_totals(windows) & (side == "ac"),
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
    return [TOO_MUCH if jumps >= _WARN_JUMPS and side == "ac" else too_low for jumps in windows["counter_leaps"]]


def _is_1000_times_too_low(days: Arrays, side: Side) -> bool:
    is_bright = days[f"{side}_bright_reference_h"] > 0
    if is_bright.any():
        best = (days[f"{side}_bright_yield_h"][is_bright] / days[f"{side}_bright_reference_h"][is_bright]).max()
    else:
        best = days[f"{side}_yield_h"][days[f"{side}_covered_days"] > 0.5].max(initial=0) / _GOOD_DAY_YIELD_H
    return bool(KW_AS_W_RANGE[0] < best < KW_AS_W_RANGE[1])
