"""Read and write the windows of days, weeks, months and years: their sums, and for dashboards their measures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Arrays, Bools, Ints, Row, distinct, join_key, major_of, minor_of, take
from pvwatch._util.dates import midnight_s, midnights_s
from pvwatch.performance.daily_sums import DAY_COLUMNS, day_keys
from pvwatch.performance.windows import measures
from pvwatch.plant.quantities import SIDES
from pvwatch.timeseries.periods import PERIODS, Period, bounds, label, within
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import DAY_NS, NS, WINDOW_MEASURES, WINDOWS

_MOST_NAMED = 200  # For more arrays than this, it is quicker to read the rows of all.
_SUMS = {period: table.only(DAY_COLUMNS[1:]) for period, table in WINDOWS.items()}
_HEADLINE = [f"{side}_{name}" for side in SIDES for name in ("readings", "energy_kwh", "pr")]
_HEADLINE_OF_DAYS = [f"{side}_{name}" for side in SIDES for name in ("yield_h", "pr_yield_h", "pr_reference_h")]
HEADLINE_FIELDS = dict.fromkeys(PERIODS, _HEADLINE) | {"day": [*_HEADLINE, *_HEADLINE_OF_DAYS, "insolation_kwh_m2"]}


def read_days(store: Store, array: int, since: int) -> pd.DataFrame:
    span_ns = max(since - 1, 0) * DAY_NS, ALL_TIME[1]
    days = _to_arrays(store, store.read(_SUMS["day"], [store.fleet.ids[array]], span_ns))
    return pd.DataFrame(take(days, days["day"] >= since))


def read_days_between(store: Store, arrays: Ints, first_day: Ints, stop_day: Ints) -> Arrays:
    """Returns each of these sorted arrays' days in its own [first_day, stop_day)."""
    span_ns = (first_day - 1).clip(0) * DAY_NS, (stop_day + 1) * DAY_NS
    days = _to_arrays(store, store.rows_over(_SUMS["day"], store.fleet.ids[arrays].tolist(), *span_ns))
    days = take(days, np.unique(day_keys(days), return_index=True)[1])
    place = np.searchsorted(arrays, days["array"])
    return take(days, (days["day"] >= first_day[place]) & (days["day"] < stop_day[place]))


def arrays_with_counter(store: Store, arrays: Ints, since: int) -> Ints:
    """Returns those of the arrays that have a count of an energy counter on a day from about `since` on."""
    table, span_ns = WINDOWS["day"].only(["counter_closing_wh"]), (since * DAY_NS, ALL_TIME[1])
    rows = store.read(table, store.fleet.ids[arrays].tolist(), span_ns, "counter_closing_wh > 0")
    return distinct(store.number_column(rows["array"]))


def read_windows(store: Store, kind: Period, device_days: Arrays, *periods: Period) -> Arrays:
    """Returns the windows of one `kind` that lie in the same period as a device-day, for any of the `periods`."""
    wanted = [distinct(_period_key(device_days, period)) for period in periods]
    array = major_of(np.concatenate(wanted))
    days = np.hstack([bounds(minor_of(keys), period) for keys, period in zip(wanted, periods, strict=True)])
    first_ns, stop_ns = (midnights_s(day, store.fleet.zones[array]) * NS for day in days)
    found = _to_arrays(store, store.rows_over(_SUMS[kind], store.fleet.ids[array].tolist(), first_ns, stop_ns))
    return take(found, np.any([shares_period(found, device_days, period) for period in periods], axis=0))


def read_measures(store: Store, period: Period, array_ids: list[str], utc_days: range | None = None) -> list[Row]:
    """Returns the arrays' windows with all fields, sorted by key. `utc_days` selects windows by their start."""
    span_ns = (utc_days.start * DAY_NS, utc_days.stop * DAY_NS) if utc_days else ALL_TIME
    return list(store.read(WINDOWS[period], array_ids, span_ns).to_pylist())


def read_sums(store: Store, period: Period, array_ids: list[str], days: range, names: Sequence[str]) -> pd.DataFrame:
    """Returns some sums of the arrays' windows that start on these local days, in order of array and day."""
    span_ns = max(days.start - 1, 0) * DAY_NS, (days.stop + 1) * DAY_NS
    rows = store.read(WINDOWS[period].only(names), array_ids, span_ns)
    sums = pd.DataFrame({"array": store.number_column(rows["array"])} | {name: rows[name].to_numpy() for name in names})
    return within(sums, days).sort_values(["array", "day"], ignore_index=True)


def first_reading_times_s(store: Store, array_ids: list[str]) -> dict[str, int]:
    """Returns the start of each array's first aggregated day in epoch seconds, by id. It may include other arrays."""
    if not array_ids:
        return {}
    years = store.read(WINDOWS["year"].only(["start_s"]), array_ids if len(array_ids) <= _MOST_NAMED else None)
    return dict(zip(years["array"].to_pylist()[::-1], years["start_s"].to_pylist()[::-1], strict=True))


def yearly_reading_spans_s(store: Store, array_ids: list[str]) -> list[tuple[str, int, int]]:
    """Returns each year in which an array reported power, as its id and the start and end of its days with data."""
    table, wanted = WINDOWS["year"].only(["start_s", "end_s", "ac_readings", "dc_readings"]), set(array_ids)
    years = store.read(table, array_ids if len(array_ids) <= _MOST_NAMED else None).to_pylist()
    with_power = (year for year in years if year["ac_readings"] or year["dc_readings"])
    return [(year["array"], year["start_s"], year["end_s"]) for year in with_power if year["array"] in wanted]


def fields_of_sides(sums: Sequence[str]) -> list[str]:
    """Returns the fields that describe a window, these sums, and the measures of the sides that they are of."""
    sides = [side for side in SIDES if any(name.startswith(f"{side}_") for name in sums)]
    measured = [f"{side}_{name}" for side in sides for name in WINDOW_MEASURES]
    return ["period", "day", "start_s", "end_s", "rating_kw", *sums, *measured]


def write_windows(store: Store, period: Period, windows: Arrays, only: Sequence[str] | None = None) -> None:
    """Store windows with their measures. `only` limits that to these fields, and then none is cleared."""
    fleet, array = store.fleet, windows["array"]
    table = WINDOWS[period] if only is None else WINDOWS[period].only(only)
    first_day, next_day = bounds(windows["day"], period)
    labels = {day: label(day, period) for day in set(first_day.tolist())}
    columns = windows | {
        "array": store.id_column(array),
        "time_ns": midnights_s(first_day, fleet.zones[array]) * NS,
        "rating_kw": fleet.rating_w(array, first_day) / 1000,  # Dashboards weight the arrays by it.
        "period": np.array([labels[day] for day in first_day.tolist()], dtype=object),
    }
    for side in SIDES:
        values = measures(fleet, windows, side, next_day - first_day)
        columns |= {f"{side}_{name}": values[name] for name in WINDOW_MEASURES}
    store.write(table, table.of_columns(columns))


def delete_days(store: Store, days: Arrays) -> None:
    """Delete days that no longer have data, and the years, months and weeks that contain them, longest first."""
    for period in reversed(PERIODS):
        for key in distinct(_period_key(days, period)).tolist():
            array, day = divmod(key, 1 << 32)
            time_ns = midnight_s(day, store.fleet.zones[array]) * NS
            store.delete_row(WINDOWS[period], {"array": store.fleet.ids[array], "time_ns": time_ns})


def are_in_other_zone(store: Store, array: int, since_s: int) -> bool:
    """Returns whether the array's stored days start at the midnights of another time zone than its site's."""
    rows = store.read(WINDOWS["day"].only(["day"]), [store.fleet.ids[array]], (since_s * NS, ALL_TIME[1]))
    day = rows["day"].to_numpy()
    return bool(
        (rows["time_ns"].to_numpy() != midnights_s(day, np.full(len(day), store.fleet.zones[array])) * NS).any()
    )


def delete_windows(store: Store, array: int, since_s: int) -> None:
    for table in WINDOWS.values():
        store.delete(table, {"array": store.fleet.ids[array]}, (since_s * NS, ALL_TIME[1]))


def shares_period(windows: Arrays, device_days: Arrays, period: Period) -> Bools:
    return np.isin(_period_key(windows, period), _period_key(device_days, period))


def _period_key(windows: Arrays, period: Period) -> Ints:
    return join_key(windows["array"], bounds(windows["day"], period)[0])


def _to_arrays(store: Store, rows: pa.Table) -> Arrays:
    return {"array": store.number_column(rows["array"])} | {name: rows[name].to_numpy() for name in DAY_COLUMNS[1:]}
