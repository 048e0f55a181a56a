"""Estimate a degradation rate from a least-squares line through monthly values."""

import numpy as np
from msgspec import Struct

from pvwatch._util.columns import Floats, Ints
from pvwatch._util.student import t_975
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.history import NoRateError

_MIN_MONTHS = 10


class MonthValue(Struct, frozen=True):
    period: str
    value: float


class LineEstimate(Estimate, frozen=True, kw_only=True):
    standard_error: float | None = None  # Of the rate.
    monthly: tuple[MonthValue, ...] = ()


def month_values(months: Ints, values: Floats) -> tuple[MonthValue, ...]:
    return tuple(map(MonthValue, months.astype("datetime64[M]").astype(str).tolist(), values.tolist()))


def fit_line(months: Ints, values: Floats, what: str) -> LineEstimate:
    """Return the line's rate in %/year. `months` must be sorted. `what` names the data that a month needs."""
    span = int(months[-1] - months[0] + 1) if len(months) else 0
    if len(months) < _MIN_MONTHS or span <= 12:
        raise NoRateError(f"needs {_MIN_MONTHS} months, over more than a year, with {what}, and has {len(months)}")
    years = (months - months[0] + 1) / 12
    slope, intercept = np.polyfit(years, values, 1)
    if intercept <= 0:
        raise NoRateError("fits a trend line that does not start from a positive value")
    residual, freedom = values - slope * years - intercept, len(months) - 2
    rate = float(100 * slope / intercept)
    error = float(100 * np.sqrt(residual @ residual / freedom / (years.var() * len(years))) / intercept)
    half_width = t_975(freedom) * error
    return LineEstimate(
        rate_pct_per_year=rate,
        low=rate - half_width,
        high=rate + half_width,
        r_squared=float(1 - residual.var() / values.var()) if np.ptp(values) > 1e-9 * intercept else None,
        months=span,
        standard_error=error,
        monthly=month_values(months, values),
    )
