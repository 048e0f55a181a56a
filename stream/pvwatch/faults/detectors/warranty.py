"""Find a degradation rate that is worse than the array's warranty, with confidence."""

from collections.abc import Mapping

import pandas as pd

from pvwatch.degradation.assessment import Assessment
from pvwatch.faults.episodes import Episode, as_stored
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.plant.sites import Array

SYMPTOM = "degradation"


def judge(array: Array, assessed: Mapping[Side, Assessment], days: pd.DataFrame, was_open: bool) -> Episode | None:
    """The episode opens when the whole interval is beyond the warranty, and stays open while the rate itself is."""
    side = next((side for side in reversed(SIDES) if side in assessed and assessed[side].best.reason is None), None)
    if side is None:
        return None
    best = assessed[side].best
    if array.warranty_pct_per_year is None or best.rate_pct_per_year is None or best.low is None or best.high is None:
        return None
    allowed = -abs(array.warranty_pct_per_year)
    if (best.rate_pct_per_year if was_open else best.high) >= allowed:
        return None
    lost_kwh = shortfall_kwh(days, side, best.rate_pct_per_year, allowed)
    return Episode(
        array=array.id,
        symptom=SYMPTOM,
        kind="degradation",
        severity="warning",
        start_s=int(days["start_s"].iloc[0]),
        seen_s=int(days["end_s"].iloc[-1]),
        lost_kwh=as_stored(dict(zip(days["day"].tolist(), lost_kwh.tolist(), strict=True))),
        facts={"rate_pct_per_year": best.rate_pct_per_year, "low": best.low, "high": best.high, "warranty": allowed},
        finding=(
            f"output has changed by {best.rate_pct_per_year:+.2f} %/year (95%: {best.low:+.2f} to {best.high:+.2f}) "
            f"{{when}}, where the warranty allows {allowed:+.2f}"
        ),
    )


def shortfall_kwh(days: pd.DataFrame, side: Side, rate_pct_per_year: float, allowed: float) -> "pd.Series[float]":
    """Return how much more each day would have given, had output changed by `allowed` %/year since the first."""
    years = (days["day"] - days["day"].iloc[0]) / YEAR_DAYS
    share = (allowed - rate_pct_per_year) * years / (100 + rate_pct_per_year * years).clip(lower=10)
    kwh: pd.Series[float] = days[f"{side}_energy_kwh"] * share
    return kwh
