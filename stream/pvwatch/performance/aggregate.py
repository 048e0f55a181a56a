"""Carry a day's sums and pulse on from its last minutes alone, so that an open day costs no more at dusk than at dawn.

What needs the whole day, such as the filter's `deviation`, is judged by those minutes. So the result is provisional.
"""

from dataclasses import replace

import numpy as np

from pvwatch.columns import Floats, Ints
from pvwatch.days import SUMS, sum_days
from pvwatch.energy.power import Metered
from pvwatch.pairing import Paired
from pvwatch.pulse import join_runs, pulse_runs


def sums_between(paired: Paired, first_min: Ints, stop_min: Ints) -> Floats:
    """A row of the `SUMS` for each cell, over its [first_min, stop_min). The cells' arrays differ, and are in order."""
    own, segments = paired.own, paired.segments
    record_min = paired.records.minute[own.row]
    has_record = (record_min >= first_min[own.cell]) & (record_min < stop_min[own.cell])
    has_segment = (segments.start_min >= first_min[segments.cell]) & (segments.start_min < stop_min[segments.cell])
    part = replace(
        paired,
        own=replace(own, inside=own.inside & has_record),
        segments=replace(
            segments, power_inside=segments.power_inside & has_segment, poa_inside=segments.poa_inside & has_segment
        ),
        metered=Metered.nothing(len(paired.cells)),
    )
    found, sums = sum_days(part), np.zeros((len(paired.cells), len(SUMS)))
    sums[np.searchsorted(paired.cells.array, found["array"].to_numpy())] = found[list(SUMS)].to_numpy()
    return sums


def runs_carried_on(earlier: list[Ints], paired: Paired, cut_min: Ints) -> list[Ints]:
    """For each cell, its `earlier` pulse up to the cut, and from there that of `paired`."""
    cut = cut_min - paired.cells.day * 1440
    old_cell, old = np.repeat(np.arange(len(earlier)), [len(runs) for runs in earlier]), np.concatenate(earlier)
    new_cell, new = pulse_runs(paired)
    old[:, 2], new[:, 1] = np.minimum(old[:, 2], cut[old_cell]), np.maximum(new[:, 1], cut[new_cell])
    cell, runs = np.append(old_cell, new_cell), np.concatenate([old, new])
    order = np.argsort(cell, kind="stable")
    order = order[runs[order, 1] < runs[order, 2]]
    cell, runs = join_runs(cell[order], *runs[order].T)
    return np.split(runs, np.searchsorted(cell, np.arange(1, len(earlier))))
