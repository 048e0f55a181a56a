"""Recognise energy readings that come once a day."""

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.timeseries.intervals import Intervals

DAILY_STEP_MIN = 1440
LEAST_DAILY_STEP_MIN = 20 * 60  # Allows for daylight saving, and for a reading that is some hours late.


def only_daily(own: Intervals, has_reading: Bools, size: int) -> Bools:
    """Return a mask of the records that have a reading, on the device-days on which those are about a day apart."""
    rows = np.flatnonzero(has_reading)
    is_close = np.diff(own.start[rows]) < LEAST_DAILY_STEP_MIN
    is_finer = np.bincount(own.device_day[rows[1:]], is_close & (own.inside[rows[1:]] | own.inside[rows[:-1]]), size)
    is_daily: Bools = has_reading & (is_finer == 0)[own.device_day]
    return is_daily
