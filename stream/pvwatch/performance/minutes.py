"""Build the table of an array's minute records that users see, with weather, instantaneous PR and flags."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import mean_by, minor_of
from pvwatch.performance.filters import Flag, instant_pr
from pvwatch.plant.quantities import ARRAY_QUANTITIES, Side
from pvwatch.timeseries.pairing import Paired


def minute_table(paired: Paired, side: Side) -> pd.DataFrame:
    """Return a row for each record, with its times, every quantity, `pr`, `pr_modelled` and `flags`."""
    own, segments = paired.own, paired.segments
    covered = np.flatnonzero(segments.own >= 0)
    record = segments.own[covered]
    columns = {
        quantity: mean_by(record, segments.values[quantity][covered], segments.minutes[covered], len(own.row))
        if quantity in segments.values
        else paired.records.means(quantity, own.row)
        for quantity in ARRAY_QUANTITIES
    }

    is_hybrid = paired.setting("hybrid")[own.device_day] == 1  # Its AC power is no production, but is worth showing.
    columns["p_ac"][is_hybrid] = paired.records.means("p_ac", own.row[is_hybrid])

    # A record that straddles two records of a slower device takes the PR and flags of the first.
    instant = instant_pr(paired, side)
    usable = np.flatnonzero(instant.usable)
    with_pr, first = np.unique(segments.own[usable], return_index=True)
    pair = segments.pair[usable[first]]
    pr, flags = np.full(len(own.row), np.nan), np.full(len(own.row), int(Flag.unpaired))
    pr[with_pr], flags[with_pr] = instant.pr[pair], instant.flags[pair]
    flags[record[segments.repeated[covered] & ~instant.usable[covered]]] |= Flag.repeated
    modelled = np.zeros(len(own.row), dtype=bool)
    modelled[record[segments.poa_modelled[covered]]] = True

    key = {
        "array": paired.device_days.array[own.device_day],
        "day": paired.device_days.day[own.device_day],
        "record_min": paired.records.minute[own.row],
        "start_s": minor_of(own.start) * 60,
    }
    return pd.DataFrame({**key, **columns, "pr": pr, "pr_modelled": modelled, "flags": flags})[own.inside]
