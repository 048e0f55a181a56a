"""Decide on readings that are kept aside because they look like a code for "no value", such as 6553.5 W.

A reading is judged when its day is aggregated, so that it does not matter when its neighbours arrive.
"""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.plant.quantities import DOUBTFUL
from pvwatch.timeseries.intervals import LONGEST_STEP_MIN
from pvwatch.timeseries.records import Records

_CURVE_MARGIN = 0.08  # The top of a clear day's hourly means lies this far above the hours beside it, at most.


def fits_curve(quantity: str, key: Ints, values: Floats, at: Ints, codes: Floats, reach: int) -> Bools:
    """Return a mask of the codes that lie between the known values on both sides, within `reach` of the sorted keys."""
    is_known = ~np.isnan(values)
    key, values = np.pad(key[is_known], 1), np.pad(values[is_known], 1, constant_values=np.nan)
    after = np.searchsorted(key[1:-1], at) + 1
    low, high = np.minimum(values[after - 1], values[after]), np.maximum(values[after - 1], values[after])
    margin = 0 if quantity == "energy_ac" else _CURVE_MARGIN * codes
    is_near = (at - key[after - 1] <= reach) & (key[after] - at <= reach)
    fits: Bools = is_near & (low > 0) & (low - margin <= codes) & (codes <= high + margin)
    return fits


def with_confirmed(records: Records) -> Records:
    """Return the records with each doubtful reading that its neighbours confirm, if it is alone in its minute.

    Negative ones are let in too, for `overflow.py` to correct or drop.
    """
    pairs = [(quantity, aside) for quantity, aside in DOUBTFUL.items() if aside in records.seen]
    if not pairs:
        return records
    mean, seen = dict(records.mean), dict(records.seen)
    for quantity, aside in pairs:
        values = mean.get(quantity, np.full(len(records), np.nan))
        doubtful, doubtful_seen = mean[aside], seen.pop(aside)
        fits = fits_curve(quantity, records.key, values, records.key, doubtful, LONGEST_STEP_MIN)
        is_taken = np.isnan(values) & (fits | (doubtful < 0))
        mean[quantity], mean[aside] = np.where(is_taken, doubtful, values), np.where(is_taken, doubtful, np.nan)
        seen[quantity] = np.where(is_taken, doubtful_seen, seen.get(quantity, 0))
    has_reading = Records(records.key, mean, seen).seen_any != 0
    return Records(records.key, mean, seen).take(has_reading)
