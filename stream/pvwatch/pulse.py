"""When an array reported and when it gave power, to the minute. Samples are too coarse for an outage of ten."""

from enum import IntEnum

import numpy as np

from pvwatch.columns import Ints
from pvwatch.pairing import Paired

_NO_OUTPUT_SHARE = 0.002  # Of the rating.
_NO_OUTPUT_PR = 0.01


class Pulse(IntEnum):
    """Part of the stored format."""

    producing = 0
    idle_in_dark = 1
    idle_in_light = 2
    idle_unlit = 3  # The irradiance is not known.
    held = 4  # By a set point of zero.


def pulse_runs(paired: Paired) -> tuple[Ints, Ints]:
    """For each run of one state: its cell; and state, start and stop, in minutes from 00:00 UTC of the local date."""
    segments = paired.segments
    power_w = np.where(np.isnan(segments.values["p_ac"]), segments.values["p_dc"], segments.values["p_ac"])
    rows = np.flatnonzero(segments.power_inside & ~np.isnan(power_w))
    cell, poa = segments.cell[rows], segments.values["poa_global"][rows]
    rating_w = paired.rating_w[cell]
    limit_w = paired.records.means("p_limit", paired.own.row[segments.own[rows]])
    state = np.select(
        [
            power_w[rows] > rating_w * np.fmax(_NO_OUTPUT_SHARE, _NO_OUTPUT_PR * poa / 1000),
            limit_w <= 2 * _NO_OUTPUT_PR * rating_w,
            np.isnan(poa),
            poa >= paired.setting("thresholds.alert_outage_min_poa_w_m2")[cell],
        ],
        [Pulse.producing, Pulse.held, Pulse.idle_unlit, Pulse.idle_in_light],
        Pulse.idle_in_dark,
    )
    start = segments.start_min[rows] - paired.cells.day[cell] * 1440
    stop = start + segments.minutes[rows].astype(np.int64)
    opens = np.ones(len(rows), dtype=bool)
    opens[1:] = (cell[1:] != cell[:-1]) | (state[1:] != state[:-1]) | (start[1:] != stop[:-1])
    return cell[opens], np.column_stack([state[opens], start[opens], stop[np.roll(opens, -1)]])
