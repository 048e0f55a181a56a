"""When an array reported and when it gave power, to the minute. Samples are too coarse for an outage of ten."""

from enum import IntEnum

import numpy as np

from pvwatch.columns import Bools, Floats, Ints
from pvwatch.pairing import Paired

_NO_OUTPUT_SHARE = 0.002  # Of the rating.
_NO_OUTPUT_PR = 0.01
_TICKS_WH = (10, 100, 1000)
_TICKS_MISSED = 3  # By the nameplate.
_UNSEEN_TICK_H = 0.1  # Times the rating, for a counter that has shown only zero.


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
    state[(state == Pulse.idle_in_light) & _awaits_tick(paired, rows, state == Pulse.producing)] = Pulse.idle_in_dark
    start = segments.start_min[rows] - paired.cells.day[cell] * 1440
    stop = start + segments.minutes[rows].astype(np.int64)
    return join_runs(cell, state, start, stop)


def join_runs(cell: Ints, state: Ints, start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Stretches that are in order, as the fewest runs, in the form of `pulse_runs`."""
    opens = np.ones(len(cell), dtype=bool)
    opens[1:] = (cell[1:] != cell[:-1]) | (state[1:] != state[:-1]) | (start[1:] != stop[:-1])
    return cell[opens], np.column_stack([state[opens], start[opens], stop[np.roll(opens, -1)]])


def _awaits_tick(paired: Paired, rows: Ints, is_producing: Bools) -> Bools:
    """A coarse energy meter stands still between its ticks, which is no outage until a few are overdue."""
    segments, records = paired.segments, paired.records
    if records.mean.keys().isdisjoint({"energy_ac", "energy_ac_interval"}):
        return np.zeros(len(rows), dtype=bool)
    cell, own = segments.cell[rows], paired.own.row[segments.own[rows]]
    wh = np.fmax(records.means("energy_ac", own), records.means("energy_ac_interval", own))
    is_metered = ~np.isnan(wh) & np.isnan(records.means("p_ac", own))
    if not is_metered.any():
        return is_metered
    due_wh = paired.rating_w[cell] * np.nan_to_num(segments.values["poa_global"][rows]).clip(0) / 1000
    due_wh *= segments.minutes[rows] / 60 * ~is_producing
    stretch = np.cumsum(is_producing | (np.diff(cell, prepend=-1) != 0))
    awaits: Bools = np.bincount(stretch, due_wh)[stretch] < _TICKS_MISSED * _tick_wh(wh, cell, paired.rating_w)[cell]
    return is_metered & awaits


def _tick_wh(wh: Floats, cell: Ints, rating_w: Floats) -> Floats:
    """For each cell, the roundest amount that most of its readings are multiples of."""
    counted = np.bincount(cell, wh > 0, len(rating_w))
    tick_wh = np.zeros(len(rating_w))
    for tick in _TICKS_WH:
        is_round = (wh > 0) & (np.abs(wh / tick - np.round(wh / tick)) < 1e-4)
        tick_wh[np.bincount(cell, is_round, len(rating_w)) > 0.7 * counted] = tick
    return np.where(counted > 0, tick_wh, np.minimum(_UNSEEN_TICK_H * rating_w, _TICKS_WH[-1]))
