"""Energy against the budget. A month's is spread evenly over its days, and a site's over its arrays by rating."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, Ints, Row, ratio
from pvwatch.performance.array_days import COMPLETE
from pvwatch.plant.budget import Budget
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Site
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import bounds

_LEAST_COVERAGE = 0.5  # A day with less says too little about its energy.
BUDGET_MEASURES = ("budget_kwh", "budget_ratio", "budget_ratio_weather")
WATERFALL_STEPS = ("no_data", "weather", "outage", "faults", "curtailment", "other")


class Budgets:
    """The budgets that apply to a subject's arrays. A site's budget takes the place of its arrays' own in a total."""

    def __init__(self, fleet: Fleet, subject: Subject) -> None:
        self._fleet, size = fleet, len(fleet.devices)
        self._energy_kwh, self._insolation = np.full((2, size, 12), np.nan)
        self._first_year, self._yearly_factor = np.zeros(size), np.ones(size)
        self._holder = np.arange(size)  # The same for all arrays that share a site's budget.
        for site in subject.sites:
            if site.budget and subject.kind != "array":
                self._set([fleet.numbers[array.id] for array in site.arrays], site.budget)
        for number in subject.arrays:
            if (own := fleet.arrays[number].budget) and np.isnan(self._energy_kwh[number, 0]):
                self._set([number], own)
        arrays = np.array(subject.arrays)
        self.arrays: Ints = arrays[~np.isnan(self._energy_kwh[arrays, 0])]

    def _set(self, numbers: Sequence[int], budget: Budget) -> None:
        self._energy_kwh[numbers], self._insolation[numbers] = budget.energy_kwh, budget.insolation_kwh_m2 or np.nan
        self._first_year[numbers], self._holder[numbers] = budget.first_year or 0, numbers[0]
        self._yearly_factor[numbers] = 1 - abs(budget.degradation_pct_per_year) / 100

    def by_day(self, array: Ints, day: Ints) -> pd.DataFrame:
        """Return the budgeted energy and insolation of these array-days, which must hold whole sites' days."""
        months = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        first, stop = bounds(day, "month")
        factor = self._yearly_factor[array] ** (months // 12 + 1970 - self._first_year[array]).clip(0)
        rating_w = pd.Series(self._fleet.rating_w(array, day))
        share = (rating_w / rating_w.groupby([self._holder[array], day]).transform("sum")).to_numpy()
        planned = {
            "budget_kwh": self._energy_kwh[array, months % 12] * factor * share / (stop - first),
            "budget_kwh_m2": self._insolation[array, months % 12] / (stop - first),
        }
        return pd.DataFrame({"array": array, "day": day} | planned)

    def by_month(self, day: Ints) -> dict[int, float]:
        """Return the subject's budget for these days in kWh, by the first day of each month."""
        array, day = np.repeat(self.arrays, len(day)), np.tile(day, len(self.arrays))
        in_service = self._fleet.in_service(array, day)
        months = self.by_day(array[in_service], day[in_service]).groupby(bounds(day[in_service], "month")[0])
        return dict(zip((kwh := months["budget_kwh"].sum()).index.tolist(), kwh.tolist(), strict=True))


def has_budget(site: Site) -> bool:
    return bool(site.budget or any(array.budget for array in site.arrays))


def against_budget(days: pd.DataFrame) -> pd.DataFrame:
    """Return the terms of the budget's ratios and of the waterfall for each row of a calendar that has the budget."""
    coverage, budget_kwh, energy_kwh = (days[name].to_numpy() for name in ("covered_days", "budget_kwh", "energy_kwh"))
    has_budget = ~np.isnan(budget_kwh)
    is_whole = (coverage >= COMPLETE) | (days["untimed_kwh"].to_numpy() > 0)
    share = np.where(is_whole, 1, coverage) * (coverage >= _LEAST_COVERAGE) * has_budget * (days["ends_gap"] == 0)
    is_compared = share > 0
    kwh_per_kwh_m2 = ratio(budget_kwh, days["budget_kwh_m2"].to_numpy())
    sunlit_kwh = kwh_per_kwh_m2 * days["pr_reference_h"]
    has_sun = sunlit_kwh > 0
    has_whole_sun = has_sun & is_compared & (days["paired_days"] >= COMPLETE * coverage)
    compared_budget_kwh = np.where(is_compared, budget_kwh * share, 0)
    return pd.DataFrame(
        {
            "budget_kwh": budget_kwh,
            "budgeted_energy_kwh": energy_kwh * has_budget,
            "compared_budget_kwh": compared_budget_kwh,
            "compared_energy_kwh": energy_kwh * is_compared,
            "sunlit_budget_kwh": np.where(has_sun, sunlit_kwh, 0),
            "sunlit_energy_kwh": days["pr_yield_h"] * days["rating_kw"] * has_sun,
            "weather_kwh": np.where(has_whole_sun, sunlit_kwh - compared_budget_kwh, np.nan),
            "outage_kwh": -days["outage_kwh"] * is_compared,
            "faults_kwh": (days["outage_kwh"] - days["lost_kwh"]) * is_compared,
            "curtailment_kwh": -days["curtailment_kwh"] * is_compared,
        }
    )


def budget_measures(sums: pd.DataFrame) -> dict[str, Floats]:
    """Return the `kpi` columns, from `against_budget` added up by period. A ratio's sides cover the same time."""
    total = {name: sums[name].to_numpy(np.float64) for name in sums}
    plain = ratio(total["compared_energy_kwh"], total["compared_budget_kwh"])
    for_weather = ratio(total["sunlit_energy_kwh"], total["sunlit_budget_kwh"])
    return dict(zip(BUDGET_MEASURES, (total["budget_kwh"], plain, for_weather), strict=True))


def waterfall(terms: pd.DataFrame) -> Row | None:
    """Return the signed steps from the budget to the energy of the arrays that have one, or None if none has."""
    total = terms.sum(min_count=1)
    if np.isnan(total["budget_kwh"]):
        return None
    left_out = total["budgeted_energy_kwh"] - total["compared_energy_kwh"]
    steps = {"no_data_kwh": total["compared_budget_kwh"] - total["budget_kwh"] + left_out}
    steps |= {f"{name}_kwh": total[f"{name}_kwh"] for name in WATERFALL_STEPS[1:-1]}
    steps["other_kwh"] = total["budgeted_energy_kwh"] - total["budget_kwh"] - np.nansum(list(steps.values()))
    row = {"budget_kwh": total["budget_kwh"], **steps, "energy_kwh": total["budgeted_energy_kwh"]}
    return {name: None if np.isnan(kwh) else float(kwh) + 0.0 for name, kwh in row.items()}
