"""Find an array's operating state minute by minute. Samples are too coarse to show a ten-minute outage."""

from enum import IntEnum

import numpy as np

from pvwatch._util.columns import Bools, Ints
from pvwatch.timeseries.counters.ticks import TICKS_WH, tick_wh
from pvwatch.timeseries.pairing import Paired

_NO_OUTPUT_SHARE = 0.002  # Power below this share of the rating counts as no output.
_NO_OUTPUT_PR = 0.01
_TICKS_MISSED = 3  # An outage is assumed once this many ticks are overdue at nameplate power.
_UNSEEN_TICK_H = 0.1  # The tick assumed for a counter that has shown only zero, in hours at rated power.


class OperatingState(IntEnum):
    """Whether an array produces, and if not, under which conditions. The numbers are part of the stored format."""

    producing = 0
    idle_in_dark = 1
    idle_in_sun = 2
    idle_without_irradiance = 3  # The irradiance is not known.
    held = 4  # Curtailed by a set point at or near zero.


def state_runs(paired: Paired) -> tuple[Ints, Ints]:
    """Return each run's device-day, and its state, start and stop in minutes from 00:00 UTC of the local date."""
    segments = paired.segments
    power_w = np.where(np.isnan(segments.values["p_ac"]), segments.values["p_dc"], segments.values["p_ac"])
    rows = np.flatnonzero(segments.power_inside & ~np.isnan(power_w))
    device_day, poa = segments.device_day[rows], segments.values["poa_global"][rows]
    rating_w = paired.rating_w[device_day]
    limit_w = paired.records.means("p_limit", paired.own.row[segments.own[rows]])
    is_producing = power_w[rows] > rating_w * np.fmax(_NO_OUTPUT_SHARE, _NO_OUTPUT_PR * poa / 1000)
    is_sunny = poa >= paired.setting("thresholds.alert_outage_min_poa_w_m2")[device_day]
    conditions = {  # The first that holds decides.
        OperatingState.producing: is_producing,
        OperatingState.held: limit_w <= 2 * _NO_OUTPUT_PR * rating_w,
        OperatingState.idle_without_irradiance: np.isnan(poa),
        OperatingState.idle_in_sun: is_sunny & ~_awaits_tick(paired, rows, is_producing),
    }
    state = np.select(list(conditions.values()), list(conditions), OperatingState.idle_in_dark)
    start = segments.start_min[rows] - paired.device_days.day[device_day] * 1440
    stop = start + segments.minutes[rows].astype(np.int64)
    return join_runs(device_day, state, start, stop)


def join_runs(device_day: Ints, state: Ints, start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Merge adjacent stretches of the same state, and return them as `state_runs` does. They must be in order."""
    starts = np.ones(len(device_day), dtype=bool)
    starts[1:] = (device_day[1:] != device_day[:-1]) | (state[1:] != state[:-1]) | (start[1:] != stop[:-1])
    return device_day[starts], np.column_stack([state[starts], start[starts], stop[np.roll(starts, -1)]])


def _awaits_tick(paired: Paired, rows: Ints, is_producing: Bools) -> Bools:
    """Return a mask of the segments in which a coarse energy meter may just be between two ticks."""
    segments, records = paired.segments, paired.records
    if records.mean.keys().isdisjoint({"energy_ac", "energy_ac_interval"}):
        return np.zeros(len(rows), dtype=bool)
    device_day, own = segments.device_day[rows], paired.own.row[segments.own[rows]]
    wh = np.fmax(records.means("energy_ac", own), records.means("energy_ac_interval", own))
    is_metered = ~np.isnan(wh) & np.isnan(records.means("p_ac", own))
    if not is_metered.any():
        return is_metered
    expected_wh = paired.rating_w[device_day] * np.nan_to_num(segments.values["poa_global"][rows]).clip(0) / 1000
    expected_wh *= segments.minutes[rows] / 60 * ~is_producing
    stretch = np.cumsum(is_producing | (np.diff(device_day, prepend=-1) != 0))
    has_counted = np.bincount(device_day, wh > 0, len(paired.device_days)) > 0
    unseen_wh = np.minimum(_UNSEEN_TICK_H * paired.rating_w, TICKS_WH[-1])
    overdue_wh = _TICKS_MISSED * np.where(has_counted, tick_wh(wh, device_day, len(unseen_wh)), unseen_wh)[device_day]
    awaits: Bools = np.bincount(stretch, expected_wh)[stretch] < overdue_wh
    return is_metered & awaits
