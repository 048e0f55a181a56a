"""Keep the stored days, weeks, months and years, and the instants that dashboards plot."""

from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Bools, Ints, join_key, major_of, minor_of
from pvwatch._util.dates import DAY_S, midnight_s, midnights_s
from pvwatch.performance.daily_sums import DAY_COLUMNS
from pvwatch.performance.filters import Flag, flag_names
from pvwatch.performance.minutes import minute_table
from pvwatch.performance.windows import measures, roll_up
from pvwatch.plant.quantities import SIDES
from pvwatch.timeseries.pairing import Paired
from pvwatch.timeseries.periods import PERIODS, Period, bounds, label
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import INSTANT, NS, WINDOW_MEASURES, WINDOWS, Table

# By their bits. `deviation` can change for the whole day with every reading, so it is not stored.
_ONLINE_FLAGS = pa.array(",".join(flag_names(flags & ~Flag.deviation.value)) for flags in range(sum(Flag) + 1))


def stored_days(store: Store, array: int, since: int = 0) -> pd.DataFrame:
    span_ns = max(since - 1, 0) * DAY_S * NS, ALL_TIME[1]
    days = _to_frame(store, store.read(WINDOWS["day"], [store.fleet.ids[array]], span_ns))
    return days[days["day"] >= since]


def write_windows(store: Store, device_days: pd.DataFrame, days: pd.DataFrame) -> dict[Period, pd.DataFrame]:
    """Make `days` the result of `cells`, and add up the periods that hold them. Returns all that it wrote."""
    written: dict[Period, pd.DataFrame] = {"day": days}
    with store.transaction():
        _write(store, WINDOWS["day"], days)
        around = read_windows(store, "day", device_days, "week", "month")
        for period in ("week", "month", "year"):
            parts = read_windows(store, "month", device_days, period) if period == "year" else around
            written[period] = roll_up(parts.loc[_shares_period(parts, device_days, period)], period)
            _write(store, WINDOWS[period], written[period])
    return written


def write_running(store: Store, period: Period, windows: pd.DataFrame, grown: list[str]) -> None:
    """Only the sums that have `grown`, and their sides' measures. One that has become unknown waits for settling."""
    sides = [side for side in SIDES if any(name.startswith(f"{side}_") for name in grown)]
    measured = [f"{side}_{name}" for side in sides for name in WINDOW_MEASURES]
    _write(store, WINDOWS[period].only(["period", "day", "start_s", "end_s", *grown, *measured]), windows)


def delete_windows(store: Store, days: pd.DataFrame) -> None:
    """Remove days that no longer have data, with the periods that hold them, longest first."""
    for period in reversed(PERIODS):
        first_day, _ = bounds(days["day"].to_numpy(), period)
        for array, day in set(zip(days["array"].tolist(), first_day.tolist(), strict=True)):
            time_ns = midnight_s(day, store.fleet.zones[array]) * NS
            store.delete_row(WINDOWS[period], {"array": store.fleet.ids[array], "time_ns": time_ns})


def read_windows(store: Store, kind: Period, device_days: pd.DataFrame, *periods: Period) -> pd.DataFrame:
    """The stored windows of one kind that lie in the same one of any of the `periods` as any of the cells."""
    wanted = [np.unique(_period_key(device_days, period)) for period in periods]
    array, table = major_of(np.concatenate(wanted)), WINDOWS[kind].only(DAY_COLUMNS[1:])
    days = np.hstack([bounds(minor_of(keys), period) for keys, period in zip(wanted, periods, strict=True)])
    first_ns, stop_ns = (midnights_s(day, store.fleet.zones[array]) * NS for day in days)
    found = _to_frame(store, store.rows_over(table, store.fleet.ids[array].tolist(), first_ns, stop_ns))
    return found.loc[np.any([_shares_period(found, device_days, period) for period in periods], axis=0)]


def _shares_period(windows: pd.DataFrame, device_days: pd.DataFrame, period: Period) -> Bools:
    return np.isin(_period_key(windows, period), _period_key(device_days, period))


def _period_key(windows: pd.DataFrame, period: Period) -> Ints:
    return join_key(windows["array"].to_numpy(), bounds(windows["day"].to_numpy(), period)[0])


def _to_frame(store: Store, rows: pa.Table) -> pd.DataFrame:
    array = np.array([store.fleet.numbers[name] for name in rows["array"].to_pylist()], dtype=np.int64)
    return pd.DataFrame({"array": array} | {name: rows[name].to_numpy() for name in DAY_COLUMNS[1:]})


def _write(store: Store, table: Table, windows: pd.DataFrame) -> None:
    fleet, array, period = store.fleet, windows["array"].to_numpy(), cast(Period, table.name)
    first_day, next_day = bounds(windows["day"].to_numpy(), period)
    labels = {day: label(day, period) for day in set(first_day.tolist())}
    columns = {name: windows[name].to_numpy() for name in DAY_COLUMNS} | {
        "array": store.id_column(array),
        "time_ns": midnights_s(first_day, fleet.zones[array]) * NS,
        "period": np.array([labels[day] for day in first_day.tolist()], dtype=object),
    }
    for side in SIDES:
        values = measures(fleet, windows, side, next_day - first_day)
        columns |= {f"{side}_{name}": values[name] for name in WINDOW_MEASURES}
    store.write(table, table.of_columns(columns))


def write_instants(store: Store, paired: Paired, device_days: pd.DataFrame) -> None:
    """Write PR and the online flags of the records that the cells' new readings can have changed. They are in order."""
    place = np.searchsorted(_period_key(device_days, "day"), join_key(paired.device_days.array, paired.device_days.day))
    # A new record can lengthen the one before it, by up to two steps.
    first_min = (device_days["first_min"].to_numpy()[place] - 2 * paired.slower_step_min)[
        paired.own.device_day[paired.own.inside]
    ]
    for side in SIDES:
        if f"p_{side}" not in paired.records.mean:
            continue
        rows = minute_table(paired, side)
        is_new = rows["pr"].notna().to_numpy() & (rows["record_min"].to_numpy() >= first_min)
        columns = {name: rows[name].to_numpy()[is_new] for name in ("array", "record_min", *INSTANT.fields)}
        columns |= {
            "array": store.id_column(columns["array"]),
            "side": pa.repeat(side, is_new.sum()),
            "time_ns": columns["record_min"] * (60 * NS),
            "flags": _ONLINE_FLAGS.take(columns["flags"]),
        }
        store.write(INSTANT, INSTANT.of_columns(columns))
