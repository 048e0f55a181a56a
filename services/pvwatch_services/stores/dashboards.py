"""The tables that only dashboards read: PR by minute, and the inventory. A store without dashboards skips them."""

import time
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from pvwatch._util.columns import Row, join_key
from pvwatch._util.dates import midnight_s, to_day
from pvwatch.performance.budget import Budgets, has_budget
from pvwatch.performance.filters import Flag, flag_names
from pvwatch.performance.minutes import minute_table
from pvwatch.plant.quantities import SIDES
from pvwatch.plant.sites import ALL_SITES
from pvwatch.plant.subjects import of_sites
from pvwatch.timeseries.pairing import Paired
from pvwatch.timeseries.periods import label
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import BUDGET, INSTANT, INVENTORY, NS, PORTFOLIO, Table

_BUDGET_YEARS = 2  # Before and after the present one.
# Indexed by the flags' bits. `deviation` can change for the whole day with every reading, so it is not stored.
_ONLINE_FLAGS = pa.array(",".join(flag_names(flags & ~Flag.deviation.value)) for flags in range(sum(Flag) + 1))


def write_instants(store: Store, paired: Paired, changes: pd.DataFrame) -> None:
    """Write PR and the filter's flags from each change's `first_min` on. The changes are sorted by array and day."""
    if not store.feeds_dashboards:
        return
    keys = join_key(changes["array"].to_numpy(), changes["day"].to_numpy())
    place = np.searchsorted(keys, join_key(paired.device_days.array, paired.device_days.day))
    # A new record can lengthen the one before it, by up to two steps.
    first_min = changes["first_min"].to_numpy()[place] - 2 * paired.slower_step_min
    first_min = first_min[paired.own.device_day[paired.own.inside]]
    for side in (side for side in SIDES if f"p_{side}" in paired.records.mean):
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


def delete_instants(store: Store, array: int, first_s: int, stop_s: int = ALL_TIME[1] // NS) -> None:
    if store.feeds_dashboards:
        store.delete(INSTANT, {"array": store.fleet.ids[array]}, (first_s * NS, stop_s * NS))


def write_inventory(store: Store, now_s: float | None = None) -> None:
    """Store what only the configuration says: each array's site, and each site's portfolios and budget."""
    if not store.feeds_dashboards:
        return
    rows = [
        {"array": array.id, "site": store.fleet.sites[number].id, "weather": array.weather or array.id}
        | {"time_ns": 0, "rating_w": array.rating_w}
        for number, array in store.fleet.arrays.items()
    ]
    _replace_all(store, INVENTORY, rows)
    memberships = [
        {"site": site.id, "portfolio": name, "time_ns": 0, "rating_w": sum(one.rating_w for one in site.arrays)}
        for site in store.fleet.config.sites
        for name in {ALL_SITES, *site.portfolios}
        if site.arrays
    ]
    _replace_all(store, PORTFOLIO, memberships)
    _write_budgets(store, time.gmtime(now_s).tm_year)


def _replace_all(store: Store, table: Table, rows: list[Row]) -> None:
    store.write(table, table.of_rows(rows))
    configured = {tuple(row[tag] for tag in table.tags) for row in rows}
    for row in store.read(table).to_pylist():
        if tuple(row[tag] for tag in table.tags) not in configured:
            store.delete_row(table, row)


def _write_budgets(store: Store, year: int) -> None:
    """Store each site's monthly budget for the years around this one."""
    fleet, rows = store.fleet, list[Row]()
    day = np.arange(to_day(date(year - _BUDGET_YEARS, 1, 1)), to_day(date(year + _BUDGET_YEARS + 1, 1, 1)))
    for site in filter(has_budget, fleet.config.sites):
        for first_day, kwh in Budgets(fleet, of_sites(fleet, "site", site.id, "", [site])).by_month(day).items():
            time_ns = midnight_s(first_day, site.timezone) * NS
            rows.append({"site": site.id, "time_ns": time_ns, "period": label(first_day, "month"), "energy_kwh": kwh})
    store.write(BUDGET, BUDGET.of_rows(rows))
    for site_id in set(store.read(BUDGET)["site"].to_pylist()) - {row["site"] for row in rows}:
        store.delete(BUDGET, {"site": site_id})
