"""The three availabilities: by time, by energy, and as a contract counts it."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, Ints, ratio


def availabilities(days: pd.DataFrame, period: Ints) -> dict[str, Floats]:
    """Return each by period, from rows of `array_days`. An array counts only in periods in which it was judged."""
    terms = {name: days[name] * days["rating_kw"] for name in ("available_h", "down_h")}
    terms |= {name: days[name] for name in ("energy_kwh", "outage_kwh", "excused_kwh")}
    of_arrays = pd.DataFrame(terms).groupby([period, days["array"].to_numpy()]).sum()
    is_judged = of_arrays["available_h"] + of_arrays["down_h"] + of_arrays["outage_kwh"] > 0
    sums = of_arrays.mul(is_judged, axis=0).groupby(level=0).sum()
    up_h, down_h, energy, outage, excused = (sums[name].to_numpy(np.float64) for name in terms)
    return {
        "availability": ratio(up_h, up_h + down_h),
        "availability_energy": ratio(energy, energy + outage),
        "availability_contractual": ratio(energy, energy + (outage - excused).clip(0)),
    }
