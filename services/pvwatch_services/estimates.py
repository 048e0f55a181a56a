"""Keep an array's degradation estimate as it stood at the end of each month."""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from pvwatch import __version__
from pvwatch.degradation import METHODS, decomposition
from pvwatch.periods import DAY_S, bounds, day_at, label
from pvwatch.quantities import SIDES, Side
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import DECOMPOSITION, ESTIMATE, NS

Row = dict[str, Any]
FIGURES = ("rate_pct_per_year", "low", "high", "r_squared", "reason", "months")


def in_finished_months(days: pd.DataFrame, now_s: float, zone: str) -> pd.DataFrame:
    this_month, _ = bounds(np.array([day_at(now_s, zone)]), "month")
    return days[days["day"] < int(this_month[0])]


def keep_estimates(store: Store, number: int, days: pd.DataFrame, now_s: int) -> None:
    array_id = store.fleet.ids[number]
    days = in_finished_months(days, now_s, store.fleet.zones[number])
    # Rows come in order of time, so each month's last revision is the one that stays.
    latest = {(row["side"], row["method"], row["through"]): row for row in store.read(ESTIMATE, [array_id]).to_pylist()}
    estimates: list[Row] = []
    parts: list[Row] = []
    for side in SIDES:
        if days[f"{side}_readings"].any():
            estimates += [row | {"array": array_id} for row in _re_estimates(days, side, latest, now_s)]
            parts += [row | {"array": array_id} for row in _parts(days, side)]
    store.write(ESTIMATE, ESTIMATE.of_rows(estimates))
    store.replace(DECOMPOSITION, array_id, parts)


def _re_estimates(days: pd.DataFrame, side: Side, latest: dict[tuple[str, str, str], Row], now_s: int) -> Iterator[Row]:
    """Rows for the months that have no estimate yet, or whose days have changed since."""
    months, counts = np.unique(bounds(days["day"].to_numpy(), "month")[0], return_counts=True)
    values = days.drop(columns="array").to_numpy(np.float64)
    inputs, stop = sha256(__version__.encode()), 0
    for month, count in zip(months.tolist(), counts.tolist(), strict=True):
        inputs.update(values[stop : stop + count].tobytes())
        stop += count
        for name, method in METHODS.items():
            row: Row = {
                "side": side,
                "method": name,
                "through": label(month, "month"),
                "inputs": inputs.hexdigest()[:16],
            }
            earlier = latest.get((side, name, row["through"]))
            if earlier and earlier["inputs"] == row["inputs"]:
                continue
            estimate = method(days.iloc[:stop], side)
            row |= {figure: getattr(estimate, figure) for figure in FIGURES}
            row["interpolated_months"] = ",".join(estimate.interpolated_months)
            if earlier and all(earlier[figure] == row[figure] for figure in FIGURES):
                yield earlier | row
            else:
                # A revision goes a nanosecond after the figure that it replaces, which someone may have quoted.
                time_ns = earlier["time_ns"] + 1 if earlier else month * DAY_S * NS
                yield row | {"time_ns": time_ns, "estimated_s": now_s}


def _parts(days: pd.DataFrame, side: Side) -> Iterator[Row]:
    for part in decomposition.estimate(days, side).parts:
        time_ns = int(np.datetime64(part.period, "ns").astype(np.int64))
        yield msgspec.structs.asdict(part) | {"side": side, "time_ns": time_ns, "interpolated": int(part.interpolated)}
