"""The JSON of the reporting commands and routes. Reports only read, so they work beside the service."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import msgspec
import numpy as np
import pandas as pd

from pvwatch.columns import Ints
from pvwatch.degradation import BEST, METHODS
from pvwatch.errors import PvwatchError
from pvwatch.filters import flag_names
from pvwatch.fleet import Fleet
from pvwatch.minutes import minute_table
from pvwatch.periods import Period, bounds, label, midnight_s, rfc3339, to_day
from pvwatch.quantities import QUANTITIES, SIDES, Side
from pvwatch.windows import first_year_cell_temp_c, measures, reported_side, roll_up
from pvwatch_services import marks
from pvwatch_services.derivation import derive_days, paired_steps, settings_digest
from pvwatch_services.estimates import FIGURES, in_finished_months
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import ALERT, ESTIMATE, NS, REJECT, UNSETTLED
from pvwatch_services.window_rows import stored_days

Row = dict[str, Any]
_FIRST_DAY, _LAST_DAY = to_day(date(1970, 1, 2)), to_day(date(2100, 1, 1))


@dataclass(frozen=True)
class Dates:
    """An inclusive range of local dates, open at either end."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise PvwatchError(f"from {self.first} is after to {self.last}")

    def days(self) -> tuple[int, int]:
        """The first day, and the day after the last."""
        first, last = to_day(self.first or date.min), to_day(self.last or date.max)
        return min(max(first, _FIRST_DAY), _LAST_DAY), min(max(last + 1, _FIRST_DAY), _LAST_DAY)

    def span_s(self, zone: str) -> tuple[int, int]:
        first, stop = self.days()
        return midnight_s(first, zone), midnight_s(stop, zone)

    def select(self, days: pd.DataFrame) -> pd.DataFrame:
        return days[days["day"].between(*self.days(), inclusive="left")]


class Reports:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet

    def arrays(self) -> list[Row]:
        return [
            {"id": array.id, "site": self._fleet.sites[number].id, "rating_w": array.rating_w}
            for number, array in self._fleet.arrays.items()
        ]

    def kpi(self, array_id: str, by: Period | Literal["minute"], side: Side | None, dates: Dates) -> Iterator[Row]:
        number = self._fleet.find_array(array_id)
        days = self._days(number)
        chosen = dates.select(days)
        side = side or reported_side(chosen, "ac")
        if by == "minute":
            return self._minute_rows(number, chosen["day"].to_numpy(), side)
        reference_c = self._fleet.arrays[number].temp_cell_reference_c
        if reference_c is None:
            reference_c = first_year_cell_temp_c(days, side)
        windows = roll_up(chosen, by)
        first_day, next_day = np.clip(bounds(windows["day"].to_numpy(), by), *dates.days())
        return _rows(
            {
                "period": [label(day, by) for day in windows["day"].tolist()],
                **measures(self._fleet, windows, side, next_day - first_day, reference_c),
                "availability": [None] * len(windows),
                "lost_kwh": [None] * len(windows),
                "readings": windows[f"{side}_readings"].astype(int).tolist(),
                "side": [side] * len(windows),
            }
        )

    def _minute_rows(self, number: int, days: Ints, side: Side) -> Iterator[Row]:
        zone = self._fleet.zones[number]
        for paired in paired_steps(self._store, self._fleet, np.full(len(days), number), days):
            minutes = minute_table(paired, side)
            yield from _rows(
                {
                    "period": [rfc3339(start_s, zone) for start_s in minutes["start_s"].tolist()],
                    **{name: minutes[name].to_numpy() for name in (*QUANTITIES, "pr")},
                    "flags": [list(flag_names(flags)) for flags in minutes["flags"].tolist()],
                }
            )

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

    def alerts(self, dates: Dates, array_id: str | None = None, only_open: bool = False) -> list[Row]:
        """The alerts that were open at any time in the range, oldest first."""
        fleet, found = self._fleet, []
        owners = None if array_id is None else [fleet.ids[fleet.find_array(array_id)]]
        for row in sorted(self._store.read(ALERT, owners).to_pylist(), key=lambda row: row["time_ns"]):
            if row["array"] not in fleet.numbers:
                continue
            zone, start_s, end_s = fleet.zones[fleet.numbers[row["array"]]], row["time_ns"] // NS, row["end_s"]
            first_s, stop_s = dates.span_s(zone)
            if start_s < stop_s and (end_s is None or (end_s > first_s and not only_open)):
                found.append(
                    {name: row[name] for name in ("id", "array", "kind", "severity")}
                    | {"start": rfc3339(start_s, zone), "end": end_s and rfc3339(end_s, zone)}
                    | {name: row[name] for name in ("lost_kwh", "summary")}
                )
        return found

    def rejects(self, dates: Dates, reason: str | None = None) -> list[Row]:
        """What was refused, oldest first. Dates are those of receipt, in UTC."""
        first_s, stop_s = dates.span_s("UTC")
        rows = self._store.read(REJECT, [reason] if reason else None, (first_s * NS, stop_s * NS))
        return [
            {"received": rfc3339(row.pop("time_ns") // NS, "UTC")} | row for row in rows.sort_by("time_ns").to_pylist()
        ]

    def _days(self, number: int) -> pd.DataFrame:
        """The array's days as they will be once settled: a report never waits for the service."""
        store, array_id = self._store, self._fleet.ids[number]
        if store.read_state([array_id]).get((array_id, "settings")) != settings_digest(self._fleet, number):
            return self._derive(self._fleet, number, marks.days_with_records(store, number))
        due = np.unique(marks.read_marks(store, self._fleet.sources(number), UNSETTLED)["day"])
        stored = stored_days(store, number)
        return pd.concat([stored[~stored["day"].isin(due)], self._derive(self._fleet, number, due)]).sort_values("day")

    def _days_at_threshold(self, number: int, min_poa_w_m2: float) -> pd.DataFrame:
        if not 0 < min_poa_w_m2 < 2000:
            raise PvwatchError(f"the irradiance threshold must be between 0 and 2000 W/m², not {min_poa_w_m2}")
        fleet = self._fleet.with_thresholds(number, filter_min_poa_w_m2=min_poa_w_m2)
        return self._derive(fleet, number, marks.days_with_records(self._store, number))

    def _derive(self, fleet: Fleet, number: int, days: Ints) -> pd.DataFrame:
        return derive_days(self._store, fleet, np.full(len(days), number), days)


def _rows(columns: dict[str, Any]) -> Iterator[Row]:
    """Columns as JSON rows, with null for NaN."""
    lists = [
        np.where(np.isnan(column), None, column.astype(object)).tolist() if isinstance(column, np.ndarray) else column  # type: ignore[call-overload]
        for column in columns.values()
    ]
    return (dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True))
