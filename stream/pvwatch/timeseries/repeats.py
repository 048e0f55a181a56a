"""Find a source that goes on sending its last value while the sun is down."""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, run_starts, sum_by

TWILIGHT_MIN = 90  # To either side of daylight, which ends with the sun at 5°.
_NIGHT_MIN = 90  # Of repeats. A single hourly mean is no evidence.
_LIVELY_CHANGES = 3
_DARK_W_M2 = 1


def may_repeat(values: Floats, device_day: Ints, minutes: Floats) -> bool:
    """From the night's positive values alone. It spares most histories the search."""
    opens_run = run_starts(device_day)
    opens_run[1:] |= values[1:] != values[:-1]
    return not opens_run.all() and bool(np.add.reduceat(minutes, np.flatnonzero(opens_run)).max() >= _NIGHT_MIN)


def repeated(
    values: Floats, record: Ints, device_day: Ints, night_min: Floats, irradiance: Floats, offset_limit: Floats
) -> Bools:
    """The segments whose positive value repeats an earlier record's, in a run that lasts into the night.

    A run no higher than its `offset_limit` may be a meter's offset through an outage, and stands by day.
    """
    found = np.zeros(len(values), dtype=bool)
    known = np.flatnonzero(~np.isnan(values))
    values, record, device_day, night_min = values[known], record[known], device_day[known], night_min[known]
    opens_run = run_starts(device_day) | (np.diff(values, prepend=np.nan) != 0)
    run, size = np.cumsum(opens_run) - 1, int(opens_run.sum())
    repeats = (values > 0) & (record != record[opens_run][run])
    long_enough = sum_by(run, night_min * repeats, size) >= _NIGHT_MIN
    if not long_enough.any():
        return found
    # A value that is constant around the clock is a test signal, unless a sensor says that it is dark.
    is_lively = np.bincount(device_day[opens_run & (night_min == 0)], minlength=device_day[-1] + 1) >= _LIVELY_CHANGES
    is_dark = sum_by(run, night_min * (irradiance[known] < _DARK_W_M2), size) >= _NIGHT_MIN
    is_stale = repeats & long_enough[run] & (is_lively[device_day] | is_dark[run])
    found[known] = is_stale & ((night_min > 0) | (values > offset_limit[known]))
    return found
