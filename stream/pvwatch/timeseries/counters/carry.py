"""Account for the energy that a counter gained between one day's last reading and a later day's first.

Aggregation sees only the records near one day, so it cannot add this energy itself.
"""

import numpy as np

from pvwatch._util.columns import Arrays, Bools, Floats, Ints, ratio, run_starts, sum_by

# A day's result depends on this many days with a moving counter on either side, and on the days between them.
REACH = 5
_MAX_YIELD_H_PER_DAY = 12
_ROUNDING_WH = 1e-3


def with_carried_energy(days: Arrays, rating_w: Floats) -> Arrays:
    """Return the days with that energy added. They must be in order of array and day, and may already have it.

    The energy of a data gap goes to the day on which the counter came back. That of a counter which is read once a day
    goes to the day on which the sun shone.
    """
    rows = np.flatnonzero(days["counter_closing_wh"] > 0)
    if not len(rows):
        return days
    # A day that an older release stored has nothing carried.
    own_kwh = np.where(np.isnan(days["uncarried_kwh"]), days["ac_energy_kwh"], days["uncarried_kwh"])
    untimed_kwh = np.where(np.isnan(days["uncarried_kwh"]), days["untimed_kwh"], days["uncarried_untimed_kwh"])
    is_read_daily = days["daily_total_days"][rows] > 0
    gain_wh, is_known, resets_daily = _gains_wh(days, rows, own_kwh, rating_w[rows], is_read_daily)

    # A gain is shared between the day of its reading and that of the one before, by the daylight that each had.
    day, before = days["day"][rows], np.nan_to_num(days["counter_daylight_before"][rows])
    earlier = np.roll(is_read_daily, 1) * (1 - np.roll(before, 1))
    share = np.nan_to_num(ratio(before, earlier + before), nan=1)
    share = np.where(resets_daily, ~is_read_daily | (before > 0), share)
    is_first = run_starts(days["array"][rows])
    has_earlier = ~is_first & np.roll(is_read_daily, 1) & (~resets_daily | (np.diff(day, prepend=0) == 1))

    def shared(amount: Floats | Bools) -> Floats:
        own, passed_back = amount * share, amount * (1 - share) * has_earlier
        return sum_by(rows, own + np.roll(passed_back, -1), len(own_kwh))

    added_kwh, covered = shared(gain_wh / 1000), shared(is_known).clip(max=1)
    has_counter, has_only_count = np.zeros((2, len(own_kwh)), dtype=bool)
    has_counter[rows], has_only_count[rows] = True, is_read_daily
    energy_kwh = own_kwh + added_kwh
    counted = {"ac_energy_kwh": energy_kwh, "ac_yield_h": energy_kwh * 1000 / rating_w}
    counted |= {"untimed_kwh": untimed_kwh + added_kwh, "uncarried_kwh": own_kwh, "uncarried_untimed_kwh": untimed_kwh}
    # Until the count on its other side is known, such a day's energy is unknown, and not zero.
    of_daily = {"ac_covered_days": covered, "ac_readings": (covered + own_kwh > 0) * 1.0}
    return (
        days
        | {name: np.where(has_counter, column, days[name]) for name, column in counted.items()}
        | {name: np.where(has_only_count, column, days[name]) for name, column in of_daily.items()}
    )


def moves(days: Arrays) -> Bools:
    """Return a mask of the days whose counter closes at another count than on its day before."""
    rows, has_moved = np.flatnonzero(days["counter_closing_wh"] > 0), np.zeros(len(days["day"]), dtype=bool)
    has_moved[rows] = run_starts(days["array"][rows]) | (np.diff(days["counter_closing_wh"][rows], prepend=0) != 0)
    return has_moved


def _gains_wh(
    days: Arrays, rows: Ints, own_kwh: Floats, rating_w: Floats, is_read_daily: Bools
) -> tuple[Floats, Bools, Bools]:
    """Return each row's gain since the row before, whether it is known, and whether the counter resets daily."""
    array, day, opening_wh, closing_wh = (
        days[name][rows] for name in ("array", "day", "counter_opening_wh", "counter_closing_wh")
    )
    is_first, last_wh = run_starts(array), np.roll(closing_wh, 1)
    most_wh = _MAX_YIELD_H_PER_DAY * rating_w
    restarts = ~is_first & (opening_wh < last_wh / 2)
    falls = restarts | (~is_first & is_read_daily & (opening_wh < last_wh))

    def nearby(where: Bools) -> Ints:
        place, totals = np.arange(len(rows)), np.append(0, np.cumsum(where))
        first = np.maximum(place - REACH + 1, np.searchsorted(array, array))
        stop = np.minimum(place + REACH, np.searchsorted(array, array, side="right"))
        counts: Ints = totals[stop] - totals[first]
        return counts

    is_often = (nearby(falls) > 1) | (2 * nearby(falls) >= nearby(~is_first).clip(1))
    resets_daily = is_often & (nearby(closing_wh > most_wh) == 0)

    # Subtract what the days in between counted from power. Integers keep that independent of the days before them.
    counted_mwh = np.cumsum(np.rint(own_kwh * 1e6).astype(np.int64))
    between_wh = np.append(0, counted_mwh[rows[1:] - 1] - counted_mwh[rows[:-1]]) / 1000
    gain_wh = np.where(restarts | resets_daily, opening_wh, opening_wh - last_wh - between_wh)
    # A daily counter shows the last day's total until its inverter wakes.
    is_total = resets_daily & is_read_daily & np.roll(is_read_daily, 1)
    gain_wh[(np.abs(opening_wh - last_wh) <= _ROUNDING_WH) & ~is_first & ~is_total] = 0
    # A frozen counter's gain may span all days since it moved.
    last_moved_day = day[np.maximum.accumulate(np.arange(len(rows)) * moves(days)[rows])]
    span_days = np.where(resets_daily, 1, day - np.roll(last_moved_day, 1) + 1)
    is_known = (gain_wh >= 0) & (gain_wh <= span_days * most_wh) & (~is_first | resets_daily)
    return np.where(is_known & (gain_wh > _ROUNDING_WH), gain_wh, 0), is_known, resets_daily
