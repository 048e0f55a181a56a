"""Carry a day's sums and pulse on from its last minutes alone, so that an open day costs no more at dusk than at dawn.

What needs the whole day, such as the filter's `deviation`, is judged by those minutes. So the result is provisional.
"""

from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats, Ints
from pvwatch.performance.daily_sums import SUMS, sum_days
from pvwatch.performance.operating_state import join_runs, state_runs
from pvwatch.timeseries.counters.power import Metered
from pvwatch.timeseries.pairing import Paired


def sums_between(paired: Paired, first_min: Ints, stop_min: Ints) -> Floats:
    """A row of the `SUMS` for each cell, over its [first_min, stop_min). The cells' arrays differ, and are in order."""
    own, segments = paired.own, paired.segments
    record_min = paired.records.minute[own.row]
    has_record = (record_min >= first_min[own.device_day]) & (record_min < stop_min[own.device_day])
    has_segment = (segments.start_min >= first_min[segments.device_day]) & (
        segments.start_min < stop_min[segments.device_day]
    )
    part = replace(
        paired,
        own=replace(own, inside=own.inside & has_record),
        segments=replace(
            segments, power_inside=segments.power_inside & has_segment, poa_inside=segments.poa_inside & has_segment
        ),
        metered=Metered.nothing(len(paired.device_days)),
    )
    found, sums = sum_days(part), np.zeros((len(paired.device_days), len(SUMS)))
    sums[np.searchsorted(paired.device_days.array, found["array"].to_numpy())] = found[list(SUMS)].to_numpy()
    return sums


def runs_carried_on(earlier: list[Ints], paired: Paired, cut_min: Ints) -> list[Ints]:
    """For each cell, its `earlier` pulse up to the cut, and from there that of `paired`."""
    cut = cut_min - paired.device_days.day * 1440
    old_cell, old = np.repeat(np.arange(len(earlier)), [len(runs) for runs in earlier]), np.concatenate(earlier)
    new_cell, new = state_runs(paired)
    old[:, 2], new[:, 1] = np.minimum(old[:, 2], cut[old_cell]), np.maximum(new[:, 1], cut[new_cell])
    device_day, runs = np.append(old_cell, new_cell), np.concatenate([old, new])
    order = np.argsort(device_day, kind="stable")
    order = order[runs[order, 1] < runs[order, 2]]
    device_day, runs = join_runs(device_day[order], *runs[order].T)
    return np.split(runs, np.searchsorted(device_day, np.arange(1, len(earlier))))
