"""`degradation`: a rate that is worse than the array's warranty, with confidence."""

import pandas as pd

from pvwatch.degradation.estimate import Estimate
from pvwatch.faults.alerts import Alert, new_alert
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array


def judge(array: Array, best: Estimate, days: pd.DataFrame, side: Side, was_open: bool) -> Alert | None:
    """It opens when the whole interval is beyond the warranty, and stays while the rate itself is."""
    if array.warranty_pct_per_year is None or best.rate_pct_per_year is None or best.low is None or best.high is None:
        return None
    allowed = -abs(array.warranty_pct_per_year)
    if (best.rate_pct_per_year if was_open else best.high) >= allowed:
        return None
    alert = new_alert(array.id, "degradation", int(days["start_s"].iloc[0]))
    alert.seen_s = int(days["end_s"].iloc[-1])
    years = (days["day"] - days["day"].iloc[0]) / YEAR_DAYS
    shortfall = (allowed - best.rate_pct_per_year) * years / (100 + best.rate_pct_per_year * years).clip(lower=10)
    alert.lost_kwh = dict(zip(days["day"].tolist(), (days[f"{side}_energy_kwh"] * shortfall).tolist(), strict=True))
    alert.evidence = {
        "rate_pct_per_year": best.rate_pct_per_year,
        "low": best.low,
        "high": best.high,
        "warranty": allowed,
    }
    alert.finding = (
        f"output has aged by {best.rate_pct_per_year:+.2f} %/year (95%: {best.low:+.2f} to {best.high:+.2f}) {{when}}, "
        f"where the warranty allows {allowed:+.2f}"
    )
    return alert
