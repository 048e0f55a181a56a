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
    fits, rows, known = (
        np.zeros(len(codes), dtype=bool),
        np.flatnonzero(~np.isnan(codes)),
        np.flatnonzero(~np.isnan(values)),
    )
    after = np.searchsorted(known, np.searchsorted(key, at[rows]))
    is_between = (after > 0) & (after < len(known))
    rows, after = rows[is_between], after[is_between]
    at, codes, before, after = at[rows], codes[rows], known[after - 1], known[after]
    low, high = np.minimum(values[before], values[after]), np.maximum(values[before], values[after])
    margin = 0 if quantity == "energy_ac" else _CURVE_MARGIN * codes
    is_near = (at - key[before] <= reach) & (key[after] - at <= reach)
    fits[rows] = is_near & (low > 0) & (low - margin <= codes) & (codes <= high + margin)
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
        values = mean[quantity].copy() if quantity in mean else np.full(len(records), np.nan)
        doubtful, doubtful_seen = mean[aside], seen.pop(aside)
        fits = fits_curve(quantity, records.key, values, records.key, doubtful, LONGEST_STEP_MIN)
        taken = np.flatnonzero(np.isnan(values) & (fits | (doubtful < 0)))
        mean[quantity], mean[aside] = values, np.full(len(records), np.nan)
        seen[quantity] = seen[quantity].copy() if quantity in seen else np.zeros_like(doubtful_seen)
        values[taken] = mean[aside][taken] = doubtful[taken]
        seen[quantity][taken] = doubtful_seen[taken]
    confirmed = Records(records.key, mean, seen)
    return confirmed if confirmed.seen_any.all() else confirmed.take(confirmed.seen_any != 0)
