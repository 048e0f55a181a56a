"""Degradation rates, now and as they stood."""

import time

import msgspec
import pandas as pd

from pvwatch.degradation import BEST, METHODS
from pvwatch.errors import PvwatchError
from pvwatch.periods import label, rfc3339
from pvwatch.quantities import SIDES, Side
from pvwatch.windows import reported_side
from pvwatch_services import marks
from pvwatch_services.estimates import FIGURES, in_finished_months
from pvwatch_services.reports.base import Dates, Report, Row
from pvwatch_services.stores.schema import ESTIMATE


class DegradationReport(Report):
    def degradation(self, array_id: str, side: Side | None, dates: Dates, min_poa_w_m2: float | None = None) -> Row:
        number = self._fleet.find_array(array_id)
        days = self._days(number) if min_poa_w_m2 is None else self._days_at_threshold(number, min_poa_w_m2)
        days = dates.select(in_finished_months(days, time.time(), self._fleet.zones[number]))
        if side is None:
            # A DC channel that was added lately must not hide years of AC.
            rated = (one for one in reversed(SIDES) if METHODS[BEST](days, one).reason is None)
            side = next(rated, reported_side(days, "dc"))
        methods = {name: msgspec.to_builtins(method(days, side)) for name, method in METHODS.items()}
        warnings = [warning for estimate in methods.values() for warning in estimate.pop("warnings")]
        best = {key: methods[BEST][key] for key in ("rate_pct_per_year", "low", "high", "reason")} | {"method": BEST}
        return {"array": array_id, "side": side, "best": best, "methods": methods, "warnings": warnings}

    def degradation_history(self, array_id: str, side: Side | None, dates: Dates) -> list[Row]:
        """Every stored estimate, from the first that had a number."""
        number = self._fleet.find_array(array_id)
        stored = self._store.read(ESTIMATE, [array_id]).to_pylist()
        side = side or ("dc" if any(row["side"] == "dc" and row["reason"] is None for row in stored) else "ac")
        stored = [row for row in stored if row["side"] == side]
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

    def _days_at_threshold(self, number: int, min_poa_w_m2: float) -> pd.DataFrame:
        if not 0 < min_poa_w_m2 < 2000:
            raise PvwatchError(f"the irradiance threshold must be between 0 and 2000 W/m², not {min_poa_w_m2}")
        fleet = self._fleet.with_thresholds(number, filter_min_poa_w_m2=min_poa_w_m2)
        return self._derive(fleet, number, marks.days_with_records(self._store, number))
