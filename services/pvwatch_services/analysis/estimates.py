"""Keep the history of an array's degradation estimates, as of the end of each month."""

from collections.abc import Iterator
from hashlib import sha256

import numpy as np
import pandas as pd

from pvwatch import __version__
from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch.degradation import decomposition
from pvwatch.degradation.assessment import Assessment
from pvwatch.degradation.estimate import Estimate, RateChange
from pvwatch.degradation.reference_errors import as_modelled
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.periods import Dates, bounds, label
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.long_term import read_estimates

FIGURES = ("rate_pct_per_year", "low", "high", "r_squared", "reason", "months")
CHANGE_FIGURES = ("change_date", "before_pct_per_year", "after_pct_per_year")


def estimate_rows(
    store: Store, array_id: str, days: pd.DataFrame, assessed: dict[Side, Assessment], is_modelled: bool, now_s: int
) -> list[Row]:
    """Returns rows for every method in the last month of `days`, and for the quick decomposition in earlier months."""
    # Rows are sorted by time, so the dictionary keeps each month's latest revision.
    latest = {(row["side"], row["method"], row["through"]): row for row in read_estimates(store, array_id)}
    months, rows = list(_months(days, is_modelled)), []
    for side, assessment in assessed.items():
        found: list[tuple[str, int, str, Estimate]] = [
            ("decomposition", month, inputs, _decomposition(days.iloc[:stop], side, is_modelled))
            for month, stop, inputs in months[:-1]
            if latest.get((side, "decomposition", label(month, "month")), {}).get("inputs") != inputs
        ]
        month, _, inputs = months[-1]
        found += [(name, month, inputs, one) for name, one in (assessment.methods | {"best": assessment.best}).items()]
        for name, month, inputs, estimate in found:
            row = {"array": array_id, "side": side, "method": name, "through": label(month, "month"), "inputs": inputs}
            rows.append(_as_revision(row, estimate, latest.get((side, name, row["through"])), now_s))
    return rows


def estimate_history(store: Store, number: int, side: Side | None, dates: Dates) -> list[Row]:
    """Returns every stored estimate since the first month that had a rate. Within a month, `best` comes last."""
    stored, (first_day, stop_day) = read_estimates(store, store.fleet.ids[number]), dates.days()
    side = side or ("dc" if any(row["side"] == "dc" and row["reason"] is None for row in stored) else "ac")
    stored = [row for row in stored if row["side"] == side]
    newest = {(row["method"], row["through"]): row["revision"] for row in stored}
    first_rated = min((row["through"] for row in stored if row["reason"] is None), default="9999")
    first, last = max(label(first_day, "month"), first_rated), label(stop_day - 1, "month")
    return [
        {name: row[name] for name in ("through", "method", "side", *FIGURES, *CHANGE_FIGURES)}
        | {"estimated": rfc3339(row["estimated_s"], store.fleet.zones[number])}
        | {"superseded": row["revision"] != newest[row["method"], row["through"]]}
        for row in sorted(stored, key=lambda row: (row["through"], row["method"] == "best"))
        if first <= row["through"] <= last
    ]


def _decomposition(days: pd.DataFrame, side: Side, is_modelled: bool) -> Estimate:
    found: Estimate = decomposition.estimate(days, side)
    return as_modelled(found, found.months) if is_modelled else found


def _months(days: pd.DataFrame, is_modelled: bool) -> Iterator[tuple[int, int, str]]:
    """Yields each month's first day, the number of rows of `days` up to the month's end, and a digest of those rows."""
    months, counts = np.unique(bounds(days["day"].to_numpy(), "month")[0], return_counts=True)
    values = days.drop(columns="array").to_numpy(np.float64)
    inputs, stop = sha256(__version__.encode() + b"modelled" * is_modelled), 0
    for month, count in zip(months.tolist(), counts.tolist(), strict=True):
        inputs.update(values[stop : stop + count].tobytes())
        stop += count
        yield month, stop, inputs.hexdigest()[:16]


def _as_revision(place: Row, estimate: Estimate, earlier: Row | None, now_s: int) -> Row:
    row = place | {figure: getattr(estimate, figure) for figure in FIGURES}
    row["interpolated_months"] = ",".join(estimate.interpolated_months)
    change: RateChange | None = getattr(estimate, "change", None)
    figures = (change.date, change.before.rate_pct_per_year, change.after.rate_pct_per_year) if change else [None] * 3
    row |= dict(zip(CHANGE_FIGURES, figures, strict=True))
    if earlier and all(_is_same(earlier[figure], row[figure]) for figure in (*FIGURES, *CHANGE_FIGURES)):
        return earlier | row
    # A changed estimate is stored as a new revision, since someone may have quoted the old one.
    return row | {"revision": earlier["revision"] + 1 if earlier else 0, "estimated_s": now_s}


def _is_same(stored: object, found: object) -> bool:
    """Returns whether two figures are equal, ignoring rounding differences between machines."""
    return abs(stored - found) < 1e-9 if isinstance(stored, float) and isinstance(found, float) else stored == found
