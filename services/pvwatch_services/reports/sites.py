"""What the pages of sites and portfolios show. They read stored windows, so a large fleet stays fast."""

import time
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from pvwatch._util.columns import Row, ratio, to_rows
from pvwatch._util.dates import to_date
from pvwatch.performance.budget import has_budget
from pvwatch.performance.totals import side_by_side
from pvwatch.plant.sites import Site
from pvwatch.plant.subjects import Subject, of_sites
from pvwatch.timeseries.periods import Dates, bounds, label
from pvwatch_services.reports.status import UNKNOWN, array_statuses
from pvwatch_services.reports.totals import read_stored, reading_spans, stored_windows, today_of
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_incidents

# A site's budget ratio needs each day of each array, so a page has fewer sites if they are large.
_FEWEST_SITES, _MOST_SITES, _ARRAYS_ON_A_PAGE = 5, 50, 1000
_DEFAULT_DAYS = 30


def sites_on_a_page(subject: Subject) -> int:
    return min(max(_ARRAYS_ON_A_PAGE * len(subject.sites) // len(subject.arrays), _FEWEST_SITES), _MOST_SITES)


def recent_dates(store: Store, subject: Subject, dates: Dates) -> Dates:
    """Return the range with both ends set. By default it is the last 30 days that have readings."""
    stop_days = [stop for _, stop in reading_spans(store, subject).values()] if not dates.last else []
    last = dates.last or max(to_date(max(stop_days, default=today_of(subject) + 1) - 1), dates.first or to_date(0))
    return Dates(dates.first or max(last, to_date(_DEFAULT_DAYS)) - timedelta(days=_DEFAULT_DAYS - 1), last)


def site_overview(store: Store, subject: Subject, dates: Dates) -> Row:
    """Return a site's total, and a row for each array: those without data first, then by rising yield."""
    totals = read_stored(store, subject, dates)
    total = next(to_rows(totals.kpi("all", today_of(subject))), None)
    day_count = np.ptp(dates.span_of(totals.days["day"].to_numpy(), today_of(subject))) if total else 1
    figures = {row["key"]: row for row in to_rows(side_by_side(totals.days, totals.days["array"].to_numpy()))}
    rows = []
    for number in subject.arrays:
        array, own = store.fleet.arrays[number], figures.get(number, {})
        rows.append(
            {name: own.get(name) for name in ("energy_kwh", "yield_h", "pr", "performance_index", "lost_kwh")}
            | {"id": array.id, "name": array.name or array.id, "rating_w": array.rating_w}
            | {"rating_guessed": array.is_rating_guessed}
            | {"coverage": own.get("covered_kw_days", 0) / own.get("rating_kw", 1) / day_count}
        )
    return {"total": total, "rows": sorted(rows, key=lambda row: row["yield_h"] or 0)}


def sites_overview(store: Store, subject: Subject, month_day: int | None, sites: Sequence[Site]) -> Row:
    """Return a portfolio's total for a month, by default the latest with readings, and a row for each of `sites`."""
    today = today_of(subject)
    first, stop = (int(edge[0]) for edge in bounds(np.array([month_day or today]), "month"))
    months = stored_windows(store, subject.arrays, "month", range(first, stop))
    if months.empty and not month_day and (spans := reading_spans(store, subject)):
        return sites_overview(store, subject, max(stop for _, stop in spans.values()) - 1, sites)
    days = np.arange(first, max(min(stop, today + 1), first + 1))
    of_site = np.array([site.id for site in store.fleet.sites], dtype=object)
    by_site = {row["key"]: row for row in to_rows(side_by_side(months, of_site[months["array"].to_numpy()]))}
    budget_ratios = _budget_ratios(store, sites, Dates(to_date(first), to_date(stop - 1)))
    open_incidents = Counter(
        one.site(store.fleet).id for one in read_incidents(store, None, only_open=True) if one.severity != "info"
    )

    statuses = array_statuses(
        store, [store.fleet.numbers[one.id] for site in sites for one in site.arrays], time.time()
    )

    def row_of(own: Row, arrays: Sequence[int]) -> Row:
        rated_kw = store.fleet.rating_in_service_w(arrays, days) / 1000
        covered = ratio(np.array([own.get("covered_kw_days", 0)]), rated_kw.sum(keepdims=True))
        figures = {name: own.get(name) for name in ("energy_kwh", "yield_h", "pr")}
        figures["rating_guessed"] = any(store.fleet.arrays[number].is_rating_guessed for number in arrays)
        return figures | {"arrays": len(arrays), "rating_kw": rated_kw[-1], "coverage": np.nan_to_num(covered[0])}

    rows = [
        row_of(by_site.get(site.id, {}), [store.fleet.numbers[array.id] for array in site.arrays])
        | {"id": site.id, "name": site.name or site.id, "open_incidents": open_incidents[site.id]}
        | {"arrays_unknown": sum(statuses[array.id] in UNKNOWN for array in site.arrays)}
        | {"budget_ratio": budget_ratios.get(site.id)}
        for site in sites
    ]
    whole = next(to_rows(side_by_side(months, np.zeros(len(months)))), {})
    dates = {"month": label(first, "month"), "first": to_date(first), "last": to_date(stop - 1)}
    return dates | {"total": row_of(whole, subject.arrays), "rows": rows}


def _budget_ratios(store: Store, sites: Sequence[Site], dates: Dates) -> dict[str, float]:
    budgeted = list(filter(has_budget, sites))
    if not budgeted:
        return {}
    totals = read_stored(store, of_sites(store.fleet, "portfolio", "", "", budgeted), dates, is_brief=True)
    return {site_id: one for site_id, one in totals.budget_ratio_by_site().items() if not pd.isna(one)}
