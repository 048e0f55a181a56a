"""Give newly aggregated days, and the stored days around them, the energy that a counter gained between days."""

import time

import numpy as np

from pvwatch._util.columns import Arrays, Ints, differs_from_all, distinct, major_of, minor_of, take
from pvwatch._util.dates import days_at
from pvwatch.performance.daily_sums import day_keys
from pvwatch.timeseries.counters.carry import REACH, moves, with_carried_energy
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.windows import arrays_with_counter, read_days_between

_MARGIN_DAYS = 2 * REACH + 2  # Enough, unless the counter has gaps or stands still.
_LAST_DAY = 1 << 16


def carry_energy(store: Store, aggregated: Arrays, days: Arrays, replaced: Arrays) -> tuple[Arrays, Ints, Arrays]:
    """Return the days to store, the keys of those that differ, and the days whose periods must be added up again.

    `days` are the results of the `aggregated` device-days, and `replaced` is what is stored for them.
    """
    fleet = store.fleet
    arrays = distinct(np.concatenate([one["array"][one["counter_closing_wh"] > 0] for one in (days, replaced)]))
    keys = np.sort(day_keys(aggregated))
    # A past day of power alone may lie in a gap of the counter, and then lessens what the gap is given.
    is_past = aggregated["day"] < days_at(time.time(), fleet.zones[aggregated["array"]])
    if len(others := np.setdiff1d(np.intersect1d(aggregated["array"][is_past], days["array"]), arrays)):
        arrays = np.union1d(arrays, arrays_with_counter(store, others, int(aggregated["day"].min())))
    if not len(arrays):
        return days, day_keys(days)[differs_from_all(days, replaced)], aggregated
    first, last = keys[np.searchsorted(major_of(keys), arrays)], keys[np.searchsorted(major_of(keys), arrays + 1) - 1]

    def read(first_day: Ints, stop_day: Ints) -> tuple[Arrays, Arrays, Ints]:
        stored = read_days_between(store, arrays, first_day, stop_day)
        both = _joined(days, take(stored, ~np.isin(day_keys(stored), keys)))
        both = take(both, np.argsort(day_keys(both)))
        return stored, both, day_keys(both)[moves(both)]

    first_day, stop_day = minor_of(first) - _MARGIN_DAYS, minor_of(last) + 1 + _MARGIN_DAYS
    stored, both, moved = read(first_day, stop_day)
    lacks_past = np.searchsorted(moved, first) - np.searchsorted(major_of(moved), arrays) <= 2 * REACH
    lacks_future = np.searchsorted(major_of(moved), arrays + 1) - np.searchsorted(moved, last + 1) <= 2 * REACH
    lacks_future &= stop_day <= days_at(time.time(), fleet.zones[arrays]) + 1
    if (lacks_past | lacks_future).any():
        stored, both, moved = read(np.where(lacks_past, 0, first_day), np.where(lacks_future, _LAST_DAY, stop_day))

    carried = with_carried_energy(both, fleet.rating_w(both["array"], both["day"]))
    edges, key = np.concatenate([[0], moved, [np.iinfo(np.int64).max]]), day_keys(both)
    since = edges[(np.searchsorted(moved, first) + 1 - REACH).clip(0)]
    until = edges[(np.searchsorted(moved, last + 1) + REACH).clip(max=len(edges) - 1)]
    place = np.searchsorted(arrays, both["array"]).clip(max=len(arrays) - 1)
    is_new = np.isin(key, keys)
    is_near = ~is_new & (both["counter_closing_wh"] > 0) & (key >= since[place]) & (key <= until[place])
    rows = np.flatnonzero(is_new | is_near)
    known = take(stored, np.isin(day_keys(stored), key[rows]))
    differs = differs_from_all(take(carried, rows), _joined(known, replaced))
    # After a crash, a day may be stored while its month is not.
    touched = {name: np.append(aggregated[name], both[name][is_near]) for name in ("array", "day")}
    return take(carried, rows[is_new[rows] | differs | store.shows_failed_writes]), key[rows[differs]], touched


def _joined(days: Arrays, others: Arrays) -> Arrays:
    return {name: np.concatenate([days[name], others[name]]) for name in days}
