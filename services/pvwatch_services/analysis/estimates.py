"""An array's degradation estimates as they stood at the end of each month."""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from pvwatch import __version__
from pvwatch._util.dates import DAY_S, day_at
from pvwatch.degradation import decomposition
from pvwatch.degradation.assessment import Assessment
from pvwatch.degradation.estimate import Estimate
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.periods import bounds, label
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import ESTIMATE, NS

Row = dict[str, Any]
FIGURES = ("rate_pct_per_year", "low", "high", "r_squared", "reason", "months")


def in_finished_months(now_s: float, zone: str, first_day: int = 0, stop_day: int = 1 << 30) -> range:
    this_month, _ = bounds(np.array([day_at(now_s, zone)]), "month")
    return range(first_day, min(stop_day, int(this_month[0])))


def estimate_rows(
    store: Store, array_id: str, days: pd.DataFrame, assessed: dict[Side, Assessment], now_s: int
) -> list[Row]:
    """Every method for the last month of `days`. The decomposition is quick, and is kept for all earlier ones too."""
    # Rows come in order of time, so each month's last revision is the one that stays.
    latest = {(row["side"], row["method"], row["through"]): row for row in store.read(ESTIMATE, [array_id]).to_pylist()}
    months, rows = list(_months(days)), []
    for side, assessment in assessed.items():
        found: list[tuple[str, int, str, Estimate]] = [
            ("decomposition", month, inputs, decomposition.estimate(days.iloc[:stop], side))
            for month, stop, inputs in months[:-1]
            if latest.get((side, "decomposition", label(month, "month")), {}).get("inputs") != inputs
        ]
        month, _, inputs = months[-1]
        found += [(name, month, inputs, one) for name, one in (assessment.methods | {"best": assessment.best}).items()]
        for name, month, inputs, estimate in found:
            row = {"array": array_id, "side": side, "method": name, "through": label(month, "month"), "inputs": inputs}
            rows.append(_revised(row, estimate, latest.get((side, name, row["through"])), month, now_s))
    return rows


def _months(days: pd.DataFrame) -> Iterator[tuple[int, int, str]]:
    """Each month's first day, how many days there are up to its end, and a digest of those."""
    months, counts = np.unique(bounds(days["day"].to_numpy(), "month")[0], return_counts=True)
    values = days.drop(columns="array").to_numpy(np.float64)
    inputs, stop = sha256(__version__.encode()), 0
    for month, count in zip(months.tolist(), counts.tolist(), strict=True):
        inputs.update(values[stop : stop + count].tobytes())
        stop += count
        yield month, stop, inputs.hexdigest()[:16]


def _revised(place: Row, estimate: Estimate, earlier: Row | None, month: int, now_s: int) -> Row:
    row = place | {figure: getattr(estimate, figure) for figure in FIGURES}
    row["interpolated_months"] = ",".join(estimate.interpolated_months)
    if earlier and all(_is_same(earlier[figure], row[figure]) for figure in FIGURES):
        return earlier | row
    # A revision goes a nanosecond after the figure that it replaces, which someone may have quoted.
    return row | {"time_ns": earlier["time_ns"] + 1 if earlier else month * DAY_S * NS, "estimated_s": now_s}


def _is_same(stored: object, found: object) -> bool:
    """Another machine's rounding is no revision."""
    return abs(stored - found) < 1e-9 if isinstance(stored, float) and isinstance(found, float) else stored == found
