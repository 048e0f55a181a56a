"""An array's records as people see them: with their weather, instantaneous PR and flags."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import mean_by, minor_of
from pvwatch.performance.filters import Flag, judge
from pvwatch.plant.quantities import QUANTITIES, Side
from pvwatch.timeseries.pairing import Paired


def minute_table(paired: Paired, side: Side) -> pd.DataFrame:
    """A row for each record: `array`, `day`, `record_min`, `start_s`, the quantities, `pr`, `pr_modelled`, `flags`."""
    own, segments = paired.own, paired.segments
    under = np.flatnonzero(segments.own >= 0)
    record = segments.own[under]
    columns = {
        quantity: mean_by(record, segments.values[quantity][under], segments.minutes[under], len(own.row))
        if quantity in segments.values
        else paired.records.means(quantity, own.row)
        for quantity in QUANTITIES
    }

    # A record that straddles two of a slower device's takes the verdict of the first.
    instants = judge(paired, side)
    usable = np.flatnonzero(instants.usable)
    judged, first = np.unique(segments.own[usable], return_index=True)
    pair = segments.pair[usable[first]]
    pr, flags = np.full(len(own.row), np.nan), np.full(len(own.row), int(Flag.unpaired))
    pr[judged], flags[judged] = instants.pr[pair], instants.flags[pair]
    flags[record[segments.repeated[under] & ~instants.usable[under]]] |= Flag.repeated
    modelled = np.zeros(len(own.row), dtype=bool)
    modelled[record[segments.poa_modelled[under]]] = True

    place = {
        "array": paired.device_days.array[own.device_day],
        "day": paired.device_days.day[own.device_day],
        "record_min": paired.records.minute[own.row],
        "start_s": minor_of(own.start) * 60,
    }
    return pd.DataFrame({**place, **columns, "pr": pr, "pr_modelled": modelled, "flags": flags})[own.inside]
