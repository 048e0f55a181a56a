"""Degradation rates, now and as they stood."""

import time
from functools import cache

import msgspec

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch._util.errors import PvwatchError
from pvwatch.performance.windows import reported_side
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.timeseries.periods import Dates, label
from pvwatch_services.analysis.estimates import FIGURES, in_finished_months
from pvwatch_services.analysis.histories import Histories
from pvwatch_services.reports.base import Report
from pvwatch_services.stores.schema import ESTIMATE


class DegradationReport(Report):
    def degradation(
        self,
        array_id: str,
        side: Side | None,
        dates: Dates,
        min_poa_w_m2: float | None = None,
        interval_min: int | None = None,
        period: str | None = None,
    ) -> Row:
        number = self._fleet.find_array(array_id)
        fleet = self._fleet.with_thresholds(number, **_overrides(min_poa_w_m2, interval_min, period))
        now_s, zone = time.time(), fleet.zones[number]
        histories = Histories(self._store, fleet, number, in_finished_months(now_s, zone, *dates.days()))
        assess = cache(histories.assess)
        if side is None:
            # A DC channel that was added lately must not hide years of AC.
            reported = (one for one in reversed(SIDES) if histories.days[f"{one}_readings"].any())
            rated = (one for one in reported if assess(one).best.reason is None)
            side = next(rated, reported_side(histories.days, "dc"))
        result = msgspec.to_builtins(assess(side))
        for estimate in result["methods"].values():
            del estimate["warnings"]
        best = {
            key: result["best"][key]
            for key in ("rate_pct_per_year", "low", "high", "reason", "method", "why", "months")
        }
        found = {key: result["methods"]["robust"].get(key) for key in ("soiling", "sensor")}
        return {"array": array_id, "side": side, **result, "best": best, **found}

    def degradation_history(self, array_id: str, side: Side | None, dates: Dates) -> list[Row]:
        """Every stored estimate, from the first month that had a number. In each month, `best` comes last."""
        number = self._fleet.find_array(array_id)
        stored = self._store.read(ESTIMATE, [array_id]).to_pylist()
        side = side or ("dc" if any(row["side"] == "dc" and row["reason"] is None for row in stored) else "ac")
        stored = sorted(
            (row for row in stored if row["side"] == side), key=lambda row: (row["through"], row["method"] == "best")
        )
        newest = {(row["method"], row["through"]): row["time_ns"] for row in stored}
        first_day, stop_day = dates.days()
        first_rated = min((row["through"] for row in stored if row["reason"] is None), default="9999")
        first, last = max(label(first_day, "month"), first_rated), label(stop_day - 1, "month")
        return [
            {name: row[name] for name in ("through", "method", "side", *FIGURES)}
            | {
                "estimated": rfc3339(row["estimated_s"], self._fleet.zones[number]),
                "superseded": row["time_ns"] != newest[row["method"], row["through"]],
            }
            for row in stored
            if first <= row["through"] <= last
        ]


def _overrides(min_poa_w_m2: float | None, interval_min: int | None, period: str | None) -> dict[str, object]:
    if min_poa_w_m2 is not None and not 0 < min_poa_w_m2 < 2000:
        raise PvwatchError(f"the irradiance threshold must be between 0 and 2000 W/m², not {min_poa_w_m2}")
    if interval_min is not None and not 1 <= interval_min <= 60:
        raise PvwatchError(f"the recording interval must be from 1 to 60 minutes, not {interval_min}")
    given = {f"{method}_min_poa_w_m2": min_poa_w_m2 for method in ("filter", "monthly", "efficiency", "yoy")}
    named = given | {"efficiency_interval_min": interval_min, "efficiency_period": period}
    return {name: value for name, value in named.items() if value is not None}
