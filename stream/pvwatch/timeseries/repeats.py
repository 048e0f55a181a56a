"""Find stale values: those of a logger that keeps sending its last value after sunset."""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, run_starts, sum_by

TWILIGHT_MIN = 90  # Night begins this long after daylight ends, with the sun at 5°. Likewise at dawn.
_STALE_MIN = 90  # A value must repeat for this much of the night, since a single hourly mean proves nothing.
_MIN_CHANGES = 3  # A live signal changes at least this often in a day.
_DARK_W_M2 = 1


def may_be_stale(values: Floats, device_day: Ints, minutes: Floats) -> bool:
    """Return whether the night's positive values hold a long constant run. This usually spares the search."""
    starts_run = run_starts(device_day)
    starts_run[1:] |= values[1:] != values[:-1]
    return not starts_run.all() and bool(np.add.reduceat(minutes, np.flatnonzero(starts_run)).max() >= _STALE_MIN)


def find_stale(
    values: Floats, record: Ints, device_day: Ints, night_min: Floats, irradiance: Floats, offset_limit: Floats
) -> Bools:
    """Return a mask of the segments that repeat an earlier record's positive value, in a run that lasts into the night.

    A run no higher than `offset_limit` may be a meter's zero offset during an outage, so it is kept.
    """
    found = np.zeros(len(values), dtype=bool)
    known = np.flatnonzero(~np.isnan(values))
    values, record, device_day, night_min = values[known], record[known], device_day[known], night_min[known]
    starts_run = run_starts(device_day) | (np.diff(values, prepend=np.nan) != 0)
    run, size = np.cumsum(starts_run) - 1, int(starts_run.sum())
    repeats = (values > 0) & (record != record[starts_run][run])
    long_enough = sum_by(run, night_min * repeats, size) >= _STALE_MIN
    if not long_enough.any():
        return found
    # A value that is constant around the clock is kept as a test signal, unless a sensor shows that it is dark.
    varies = np.bincount(device_day[starts_run & (night_min == 0)], minlength=device_day[-1] + 1) >= _MIN_CHANGES
    is_dark = sum_by(run, night_min * (irradiance[known] < _DARK_W_M2), size) >= _STALE_MIN
    is_stale = repeats & long_enough[run] & (varies[device_day] | is_dark[run])
    found[known] = is_stale & (values > offset_limit[known])
    return found
