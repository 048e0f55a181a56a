"""Tell the silence of a sensor that reports only when its value changes from a data gap.

Such a sensor does not repeat a value. That proves little, as a noisy value seldom repeats either, so each silence also
needs a reason why the value stood still.
"""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, lower_median_by, run_starts

_LEAST_READINGS = 8
_MOST_REPEATS = 0.02  # A share of the readings. A restart sends a value again, and two minutes can have equal means.
_SLIGHT, _SURE_SLIGHT = 1.5, 8  # So many changes near the least one, without a repeat among them, are no chance.
_LEAST_SILENCES = 4  # With as many in a day, half of those changes will do.
_SMALL_CHANGES = 2.5  # In usual changes. A value that has stood still moves on by about one.
_BRIEF_MIN, _STEADY_MIN = 10, 120  # How long any value may stand still, and one that then moves on by little.
_MOST_DEADBAND = 0.015  # Of the day's highest power.
_LIMIT_WITHIN = 0.005  # An inverter holds its limit to this share.
_LEAST_LIMIT = 0.2  # Of the rating.
_ROUND_W = 10  # A limit is set in round figures.
_MILLI = 1000


def still_silences(
    quantity: str, device_day: Ints, values: Floats, gap_min: Ints, is_silent: Bools, rating_w: Floats
) -> Bools:
    """Return a mask of the silences through which a value holds. Entry i lies between values i and i + 1.

    `rating_w` is for each device-day, and is NaN for a sensor.
    """
    size, day, value = len(rating_w), device_day[1:], values[:-1]
    is_pair, change = day == device_day[:-1], np.abs(np.diff(values))

    def count(where: Bools) -> Ints:
        return np.bincount(day[where & is_pair], minlength=size)[day]

    readings = count(is_pair)
    is_silent = is_silent & (readings >= _LEAST_READINGS) & (count(change == 0) <= _MOST_REPEATS * readings)
    if not is_silent.any():
        return is_silent
    milli = (change[is_pair] * _MILLI).clip(max=2**31).astype(np.int64)
    usual = lower_median_by(day[is_pair], milli, size, default=0)[day] / _MILLI
    moves_on = change <= _SMALL_CHANGES * usual
    # A logger with a fixed step repeats a value about half as often as it changes by the least amount that it can.
    least = np.full(size, np.inf)
    np.minimum.at(least, day[is_pair & (change > 0)], change[is_pair & (change > 0)])
    slight = count((change > 0) & (change <= _SLIGHT * least[day]))
    is_habit = (slight >= _SURE_SLIGHT) | ((slight >= _SURE_SLIGHT / 2) & (count(is_silent) >= _LEAST_SILENCES))
    is_habit &= count(change == 0) <= slight / _SURE_SLIGHT
    if quantity == "energy_ac":  # What a counter has not counted was not produced, however long that took.
        return is_silent & is_habit & moves_on

    at_limit, reaches_zero = np.zeros(len(value), dtype=bool), count(values[1:] == 0) > 0
    if quantity in ("p_ac", "p_dc"):
        starts = run_starts(device_day)
        peak = np.maximum.reduceat(values, np.flatnonzero(starts))[np.cumsum(starts) - 1][:-1]
        is_habit &= least[day] <= _MOST_DEADBAND * peak  # A clear morning rises in like steps too, but in larger ones.
        at_peak = (value >= (1 - _LIMIT_WITHIN) * peak) & (value >= _LEAST_LIMIT * rating_w[day])
        # A data gap may begin at the day's peak too, but hardly at a round one, or at one that comes again.
        is_limit = (count(at_peak & (value == peak)) > 1) | (count(at_peak & is_silent) > 1)
        is_round = value % _ROUND_W == 0
        is_limit |= is_round & (count(is_round) < readings / 2)  # In a log in kW, every value may be round.
        # Nor does the curve go on from where it stopped, on a day that ends with a single zero.
        is_limit |= moves_on & reaches_zero
        at_limit = is_silent & at_peak & (is_limit | is_habit)
    is_on_change = is_habit | (count(at_limit) > 0)
    is_still = is_on_change & ((value == 0) | (moves_on & (gap_min <= _STEADY_MIN)))
    is_brief = (is_on_change | reaches_zero) & (gap_min <= _BRIEF_MIN)
    holds: Bools = at_limit | (is_silent & (is_still | is_brief))
    return holds
