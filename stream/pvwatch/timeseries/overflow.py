"""Correct power that a logger reads from only 16 bits of a register, so that it starts again at the register's end."""

from collections.abc import Callable

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, run_starts, sum_by

_VALUES = 1 << 16
_FINEST_RANGE_W = _VALUES / 100  # Registers count in a power of ten of watts, from hundredths on.
_MOST_OUTPUT = 1.3  # Of the rating, under the edge of a cloud.
_MOST_TURNS = 6  # Otherwise, a large array's dull day would be held against the range of a tiny register.
# These are shares of the register's range.
_LEAST_JUMP = 0.45  # Readings within one minute are averaged, which can split the jump in two.
_MOST_CHANGE = 0.35  # A corrected curve that still changes by more from one record to the next is in doubt.
_MOST_KINK = 0.08  # At an overflow, the corrected curve goes on as it does on both sides.
_STOPPED = 0.001  # What a meter shows while its inverter is down.
_LEAST_NEGATIVE = 0.05  # No inverter draws so much on standby.
_AT_DUSK = 0.1
_MANY_READINGS = 30
_COUNTER_MISMATCH = 0.3  # The share of the missing energy by which a correction may differ from the counter.
_METERS_DIFFER = 0.05  # Of a day's energy. A counter and the power of one inverter differ by less.


def register_range_w(power_w: Floats) -> Floats:
    """Return the range of the smallest 16-bit register that holds this power."""
    range_w: Floats = _FINEST_RANGE_W * 10 ** np.ceil(np.log10(np.maximum(power_w / _FINEST_RANGE_W, 1)))
    return range_w


def may_have_overflowed(power_w: Floats, rating_w: Floats) -> Bools:
    """Return a mask of the negative values that a signed register would show for a possible output."""
    could_be: Bools = (power_w < 0) & (power_w + register_range_w(-2 * power_w) <= _MOST_OUTPUT * rating_w)
    return could_be


def correct_overflow(
    power_w: Floats, device_day: Ints, hours: Floats, rating_w: Floats, counted_w: Callable[[], Floats] | None
) -> None:
    """Correct the segments' power in place. `counted_w` gives their power by the energy readings, if there are any."""
    rows = np.flatnonzero(~np.isnan(power_w))
    if len(rows) < 2:
        return
    values, starts = power_w[rows], run_starts(device_day[rows])
    firsts, day = np.flatnonzero(starts), np.cumsum(starts) - 1
    change_w = np.where(starts, 0, np.diff(values, prepend=0))
    range_w = register_range_w(np.maximum.reduceat(values, firsts))
    most_w = _MOST_OUTPUT * rating_w[device_day[rows[firsts]]]
    is_signed = np.minimum.reduceat(values, firsts) < -_LEAST_NEGATIVE * range_w
    is_signed &= np.maximum.reduceat(values, firsts) <= range_w / 2  # A signed register shows no more than that.
    is_suspect = np.maximum.reduceat(np.abs(change_w), firsts) > _LEAST_JUMP * range_w
    is_suspect &= (range_w / (1 + is_signed) < most_w) & (range_w * _MOST_TURNS > most_w)
    if not is_suspect.any():
        return

    def total(column: Floats | Bools) -> Floats:
        return sum_by(day, np.nan_to_num(column * hours[rows]), len(firsts))

    turns = np.cumsum(-np.rint(change_w / range_w[day]))
    by_curve = values + (turns - turns[firsts][day]) * range_w[day]
    is_possible = total((by_curve < -_LEAST_NEGATIVE * range_w[day]) | (by_curve > most_w[day])) == 0
    is_sure = is_possible & (total(_is_doubtful(values, by_curve, starts, range_w[day])) == 0)
    # Power that fades to nothing at dusk has not overflowed there. A day that is cut short may end anywhere.
    lasts = np.append(firsts[1:], len(rows)) - 1
    is_sure &= (by_curve[lasts] == values[lasts]) | (np.abs(values[lasts]) > _AT_DUSK * range_w)
    by_sign = values + range_w[day] * (values < -_LEAST_NEGATIVE * range_w[day])
    has_full_jump = total(np.abs(change_w) > (1 - _MOST_CHANGE) * range_w[day]) > 0
    corrected = np.select([is_sure[day], (is_signed & has_full_jump)[day]], [by_curve, by_sign], values)

    if counted_w:
        counted = counted_w()[rows]
        by_counter = values + np.rint(np.nan_to_num(counted - values) / range_w[day]).clip(0) * range_w[day]
        options, missing_wh = np.array([corrected, by_curve, by_counter]), total(counted - values)
        mismatch_wh = np.array(
            [np.where(total(one > most_w[day]), np.inf, abs(total(counted - one))) for one in options]
        )
        agrees = mismatch_wh.min(axis=0) < np.minimum(_COUNTER_MISMATCH * missing_wh, _METERS_DIFFER * total(counted))
        # If no correction explains the missing energy, the counter stands in for the power.
        is_short = (missing_wh > _METERS_DIFFER * total(counted)) & (has_full_jump | is_sure)
        best = options[mismatch_wh.argmin(axis=0)[day], np.arange(len(rows))]
        conditions = (total(counted > 0) == 0, agrees, is_short)
        choices = [corrected, best, np.where(np.isnan(counted), values, counted)]
        corrected = np.select([one[day] for one in conditions], choices, values)
    power_w[rows] = np.where(is_suspect[day], corrected, values)


def _is_doubtful(values: Floats, by_curve: Floats, starts: Bools, range_w: Floats) -> Bools:
    """Return a mask of the segments at which a cloud or a trip explains the readings as well as an overflow."""
    # The weather's records may cut one of power into several segments.
    moves = np.flatnonzero(starts | (np.diff(values, prepend=0) != 0))
    change_w = np.where(starts, 0, np.diff(by_curve, prepend=0))[moves]
    overflows = ~starts[moves] & (np.abs(np.diff(by_curve - values, prepend=0))[moves] > range_w[moves] / 2)
    beside_w = np.pad(change_w, 1)
    kink_w = np.abs(change_w - (beside_w[:-2] + beside_w[2:]) / 2)
    # Under clouds the curve bends elsewhere too, but a few hourly means cannot show how much.
    day, firsts = np.cumsum(starts[moves]) - 1, np.flatnonzero(starts[moves])
    elsewhere_w = np.maximum.reduceat(kink_w * (np.convolve(np.pad(overflows, 1), np.ones(3), "valid") == 0), firsts)
    most_kink_w = np.maximum(_MOST_KINK * range_w[moves], (elsewhere_w * (np.bincount(day) >= _MANY_READINGS))[day])
    is_stopped = (by_curve > values) & (np.abs(values) < _STOPPED * range_w)
    is_doubtful: Bools = is_stopped & ((values == 0) | (np.roll(is_stopped, 1) & np.roll(is_stopped, -1)))
    is_doubtful[moves] |= (overflows & (kink_w > most_kink_w)) | (np.abs(change_w) > _MOST_CHANGE * range_w[moves])
    return is_doubtful
