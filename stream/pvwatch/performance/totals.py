"""Energy, PR, budget and availability of an array, a site or a portfolio. A ratio is always one of sums."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvwatch._util.columns import Columns, Floats, Ints, Row, expand, ratio
from pvwatch.performance.array_days import array_days, of_one_array, side_of
from pvwatch.performance.availability import availabilities
from pvwatch.performance.budget import BUDGET_MEASURES, Budgets, against_budget, budget_measures, waterfall
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.data_quality import with_guess_warning
from pvwatch.performance.losses import with_all_energy
from pvwatch.performance.performance_index import REFERENCES
from pvwatch.performance.windows import reference_cell_temp_c, reported_side
from pvwatch.physics.temperature import STC_TEMP_C
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import Side
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates, Grouping, bounds, labels

_NO_PR = "no array has both power and irradiance in this period"
Spans = dict[int, tuple[int, int]]  # By array: its first day with readings, and the day after its last.


class Totals:
    """A subject's figures in a range of dates. `days` holds its rows of `array_days` in that range."""

    def __init__(self, fleet: Fleet, subject: Subject, days: pd.DataFrame, dates: Dates, spans: Spans) -> None:
        self._fleet, self._subject, self._dates, self.days = fleet, subject, dates, days
        self._budgets, self._spans = Budgets(fleet, subject), spans

    def of(self, part: Subject) -> "Totals":
        """Return the totals of one of the subject's sites or arrays."""
        spans = {number: self._spans[number] for number in part.arrays if number in self._spans}
        return Totals(self._fleet, part, self.days[self.days["array"].isin(part.arrays)], self._dates, spans)

    def kpi(self, by: Grouping, today: int) -> Columns:
        """Return the columns of `kpi` for each period that has readings. `today` is the subject's present day."""
        days, period = self.days, self._period(self.days["day"].to_numpy(), by)
        if days.empty:
            return {}
        total = self._weighted_sums(period)
        first_day, next_day = self._calendar_bounds(np.unique(period), by, today)
        rated_kw_days, has_power = self._rated_kw_days(first_day, next_day), total["readings"] > 0
        insolation = self._daily_mean(period, "insolation_kwh_m2", days["poa_h"] > 0)
        yield_h = self._daily_mean(period, "yield_h", days["readings"] > 0)
        hours = (days["end_s"].groupby(period).max() - days["start_s"].groupby(period).min()).to_numpy() / 3600
        pr, budgeted = ratio(total["pr_yield_h"], total["pr_reference_h"]), len(self._budgets.arrays)
        votes = np.array([total[f"by_{name}"] for name in REFERENCES[1:]])
        arrays = [self._fleet.arrays[number] for number in self._subject.arrays]
        warning = f"the budget's figures are of the {budgeted} of {len(self._subject.arrays)} arrays that have one"
        return {
            "period": labels(days["day"].to_numpy(), by),
            "energy_kwh": np.where(has_power, total["energy_kwh"], np.nan),
            "insolation_kwh_m2": insolation,
            "yield_h": yield_h,
            "reference_yield_h": insolation,
            "capacity_factor": yield_h / hours,
            "pr": pr,
            "pr_stc": ratio(total["temp_yield_h"], total["stc_reference_h"]),
            "pr_weather": ratio(total["weather_yield_h"], total["weather_reference_h"]),
            "pr_filtered": ratio(total["filtered_yield_h"], total["filtered_reference_h"]),
            "coverage": ratio(total["covered_days"], rated_kw_days).clip(max=1),
            "pr_coverage": ratio(total["paired_days"], rated_kw_days).clip(max=1),
            "lost_kwh": np.where((total["expected_kwh"] > 0) | (total["lost_kwh"] > 0), total["lost_kwh"], np.nan),
            "readings": total["readings"].astype(int).tolist(),
            "side": [side_of(days)] * len(pr),
            "untimed_kwh": total["untimed_kwh"],
            "pr_modelled": (total["poa_modelled_h"] > 0).tolist(),
            "pr_reason": [_NO_PR if np.isnan(one) else None for one in pr],
            "warning": with_guess_warning([warning if 0 < budgeted < len(arrays) else None], arrays) * len(pr),
            "expected_kwh": np.where(total["judged_expected_kwh"] > 0, total["judged_expected_kwh"], np.nan),
            "performance_index": ratio(total["compared_kwh"], total["judged_expected_kwh"]),
            "reference": [REFERENCES[1 + one.argmax()] if one.any() else None for one in votes.T],
            "fitted_tilt": pr * np.nan,
            "fitted_azimuth": pr * np.nan,
            **self.commitments(by),
            "arrays": [len(self._subject.arrays)] * len(pr),
            "arrays_with_budget": [budgeted] * len(pr),
            "arrays_with_data": days["array"].where(days["readings"] > 0).groupby(period).nunique().tolist(),
        }

    def commitments(self, by: Grouping) -> dict[str, Floats]:
        """Return the figures that contracts and budgets name, for each period that has readings."""
        period = self._period(self.days["day"].to_numpy(), by)
        if not len(self._budgets.arrays):  # Even an empty calendar would take a third of a report's time.
            unknown = {name: np.full(len(np.unique(period)), np.nan) for name in BUDGET_MEASURES}
            return availabilities(self.days, period) | unknown
        calendar, terms = self._budget_terms()
        sums = terms.groupby(self._period(calendar["day"].to_numpy(), by)).sum(min_count=1).reindex(np.unique(period))
        return availabilities(self.days, period) | budget_measures(sums)

    def waterfall(self) -> Row | None:
        return waterfall(self._budget_terms()[1]) if len(self.days) else None

    def budget_ratio_by_site(self) -> dict[str, float]:
        calendar, terms = self._budget_terms()
        site_ids = np.array([site.id for site in self._fleet.sites], dtype=object)[calendar["array"].to_numpy()]
        sums = terms.groupby(site_ids).sum(min_count=1)
        return dict(zip(sums.index, budget_measures(sums)["budget_ratio"].tolist(), strict=True))

    def _period(self, day: Ints, by: Grouping) -> Ints:
        return np.zeros_like(day) if by == "all" else bounds(day, by)[0]

    def _weighted_sums(self, period: Ints) -> dict[str, Floats]:
        """Return the sums by period. Those in hours or days are weighted by the rating, so that hours become kWh."""
        days, gamma = self.days, self._fleet.setting("gamma_pdc")[self.days["array"].to_numpy()]

        def corrected(temp_sum: str, at_c: "float | pd.Series[Any]") -> Any:
            return days["temp_reference_h"] + gamma * (days[temp_sum] - at_c * days["temp_reference_h"])

        at_stc = corrected("temp_module_c_h", STC_TEMP_C)
        in_weather = corrected("temp_cell_c_h", days.get("reference_c", np.nan))
        names = ("pr_yield_h", "pr_reference_h", "filtered_yield_h", "filtered_reference_h")
        per_kw = {name: days[name] for name in (*names, "covered_days", "paired_days")}
        per_kw |= {"temp_yield_h": days["temp_yield_h"].where(at_stc.notna()), "stc_reference_h": at_stc}
        per_kw |= {"weather_yield_h": days["temp_yield_h"].where(in_weather.notna()), "weather_reference_h": in_weather}
        per_kw |= {f"by_{name}": days["reference"] == place for place, name in enumerate(REFERENCES)}
        plain = ("energy_kwh", "readings", "lost_kwh", "expected_kwh", "untimed_kwh", "poa_modelled_h")
        terms = {name: one * days["rating_kw"] for name, one in per_kw.items()} | {name: days[name] for name in plain}
        is_judged = days["reference"] > 0
        terms |= {"judged_expected_kwh": days["expected_kwh"] * is_judged}
        terms |= {"compared_kwh": days["compared_kwh"] * is_judged}
        sums = pd.DataFrame(terms).groupby(period).sum()
        return {name: sums[name].to_numpy(np.float64) for name in terms}

    def _daily_mean(self, period: Ints, name: str, is_known: "pd.Series[bool]") -> Floats:
        """Return the sum by period of each day's mean over the arrays that have a value, weighted by rating."""
        weight, keys = self.days["rating_kw"] * is_known, [period, self.days["day"].to_numpy()]
        means = (self.days[name] * weight).groupby(keys).sum() / weight.groupby(keys).sum()
        return means.groupby(level=0).sum(min_count=1).to_numpy(np.float64)

    def _calendar_bounds(self, periods: Ints, by: Grouping, today: int) -> tuple[Ints, Ints]:
        if by != "all":
            first, stop = np.clip(bounds(periods, by), *self._dates.days())
            return first, stop
        first_day, stop_day = self._dates.span_of(self.days["day"].to_numpy(), today)
        return np.array([first_day]), np.array([stop_day])

    def _rated_kw_days(self, first_day: Ints, next_day: Ints) -> Floats:
        """Return, for each period, the rating in service added up over its days."""
        day = np.arange(first_day.min(), next_day.max())
        running = np.append(0, np.cumsum(self._fleet.rating_in_service_w(self._subject.arrays, day))) / 1000
        kw_days: Floats = running[next_day - day[0]] - running[first_day - day[0]]
        return kw_days

    def _budget_terms(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the budget's array-days and their terms. They run from each site's first reading to its last."""
        arrays, (first, stop) = self._budgets.arrays, self._dates.days()
        site_spans: dict[str, tuple[int, int]] = {}
        for number, (own_first, own_stop) in self._spans.items():
            known = site_spans.get(site_id := self._fleet.sites[number].id, (own_first, own_stop))
            site_spans[site_id] = min(known[0], own_first), max(known[1], own_stop)
        spans = [site_spans.get(self._fleet.sites[number].id, (0, 0)) for number in arrays.tolist()]
        starts, stops = np.array(spans, np.int64).reshape(-1, 2).clip(first, stop).T
        place, day = expand(starts, stops)
        array = arrays[place]
        in_service = self._fleet.in_service(array, day)
        planned = self._budgets.by_day(array[in_service], day[in_service])
        actual = self.days.astype({"ends_gap": float, "is_dc": float})
        calendar = planned.merge(actual, "left", ["array", "day"]).fillna(dict.fromkeys(actual.columns, 0.0))
        return planned, against_budget(calendar)


def side_by_side(windows: pd.DataFrame, key: NDArray[Any]) -> Columns:
    """Return the main figures of rows of `array_days`, added up by a key such as their array or their site."""
    kw, is_judged = windows["rating_kw"], windows["reference"] > 0
    terms = {name: windows[name] * kw for name in ("pr_yield_h", "pr_reference_h", "covered_days")}
    terms |= {name: windows[name] * is_judged for name in ("compared_kwh", "expected_kwh")}
    terms |= {"lost_kwh": windows["lost_kwh"].where(is_judged | (windows["lost_kwh"] > 0))}
    terms |= {"energy_kwh": windows["energy_kwh"].where(windows["readings"] > 0)}
    sums = pd.DataFrame(terms).groupby(key).sum(min_count=1)
    total = {name: sums[name].to_numpy(np.float64) for name in terms}
    rating_kw = kw.groupby([key, windows["array"].to_numpy()]).mean().groupby(level=0).sum().to_numpy(np.float64)
    return {
        "key": sums.index.tolist(),
        "rating_kw": rating_kw,
        "energy_kwh": total["energy_kwh"],
        "yield_h": total["energy_kwh"] / rating_kw,
        "pr": ratio(total["pr_yield_h"], total["pr_reference_h"]),
        "performance_index": ratio(total["compared_kwh"], total["expected_kwh"]),
        "lost_kwh": total["lost_kwh"],
        "covered_kw_days": total["covered_days"],
    }


def current_totals(
    fleet: Fleet,
    subject: Subject,
    arrays: Iterable[tuple[DailyData, pd.DataFrame]],
    dates: Dates,
    side: Side | None = None,
) -> Totals:
    """Return the totals of arrays that each come with their daily losses. Only the days in `dates` are kept."""
    parts, spans = [], Spans()
    for data, daily_losses in arrays:
        sums = with_all_energy(data)
        own_side = side or reported_side(dates.select(sums), "ac")
        days = array_days(fleet, sums, of_one_array(data.number, daily_losses), own_side)
        if len(with_power := days["day"][days["readings"] > 0]):
            spans[data.number] = int(with_power.min()), int(with_power.max()) + 1
        parts.append(dates.select(days).assign(reference_c=reference_cell_temp_c(data, own_side)))
    return Totals(fleet, subject, pd.concat(parts, ignore_index=True), dates, spans)
