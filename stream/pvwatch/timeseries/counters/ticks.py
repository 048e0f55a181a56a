"""Find the resolution of a coarse energy meter. A tick is one increment of such a meter."""

import numpy as np

from pvwatch._util.columns import Floats, Ints

TICKS_WH = (10, 100, 1000)
_MOSTLY = 0.7  # A minute's mean of several readings need not be round.


def tick_wh(wh: Floats, device_day: Ints, size: int) -> Floats:
    """Return the largest tick that divides most of each device-day's readings above zero, or 0 if there is none."""
    counted, found = np.bincount(device_day, wh > 0, size), np.zeros(size)
    for tick in TICKS_WH:
        is_round = (wh > 0) & (np.abs(wh / tick - np.round(wh / tick)) < 1e-4)
        found[np.bincount(device_day, is_round, size) > _MOSTLY * counted] = tick
    return found
