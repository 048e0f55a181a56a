"""Why a window has no PR, and when its figures are not to be believed."""

import numpy as np
import pandas as pd

from pvwatch.plant.quantities import Side
from pvwatch.plant.unit_mistakes import THOUSANDTH, TOO_FAST, TOO_LOW

_SOUND_DAY_YIELD_H = 5
_TELLING_LEAPS = 5


def pr_reasons(windows: pd.DataFrame, side: Side) -> list[str | None]:
    """None for a window that has a PR."""
    has_no_poa = windows["poa_h"] == 0
    causes = {
        "": windows[f"{side}_pr_reference_h"] > 0,
        f"no {side.upper()} power was reported": windows[f"{side}_readings"] == 0,
        "only horizontal irradiance was reported: set the array's tilt and azimuth": has_no_poa
        & (windows["ghi_h"] > 0),
        "no irradiance was reported: PR needs poa_global or ghi, from the array or its `weather` device": has_no_poa,
    }
    rest = "power and irradiance were never both known in enough light; if the sun shone, check the irradiance's unit"
    return [reason or None for reason in np.select(list(causes.values()), list(causes), rest).tolist()]


def scale_warnings(windows: pd.DataFrame, days: pd.DataFrame, side: Side) -> list[str | None]:
    """For each window of an array with these `days`. Too much power is refused at intake, and needs none."""
    too_low = f"power is {TOO_LOW}" if _is_thousandth(days, side) else None
    return [TOO_FAST if leaps >= _TELLING_LEAPS and side == "ac" else too_low for leaps in windows["counter_leaps"]]


def _is_thousandth(days: pd.DataFrame, side: Side) -> bool:
    lit, covered = days[days[f"{side}_bright_reference_h"] > 0], days[days[f"{side}_covered_days"] > 0.5]
    if len(lit):
        best = (lit[f"{side}_bright_yield_h"] / lit[f"{side}_bright_reference_h"]).max()
    else:
        best = covered[f"{side}_yield_h"].max() / _SOUND_DAY_YIELD_H
    return bool(THOUSANDTH[0] < best < THOUSANDTH[1])
