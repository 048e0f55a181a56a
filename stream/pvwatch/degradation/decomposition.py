"""Estimate degradation by classical decomposition of monthly filtered PR: Huang et al. (2016), equations 6 to 9."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from msgspec import Struct

from pvwatch._util.columns import Floats, Ints, mean_by, sum_by, to_rows
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.history import MIN_MONTHS
from pvwatch.degradation.uncertainty import error_bounds
from pvwatch.performance.samples import months_of
from pvwatch.plant.quantities import Side

MIN_MEASURED_MONTHS = 18
_WARN_INTERPOLATED_SHARE = 0.2
_WARN_KEPT_SHARE = 0.05
_MOVING_AVERAGE = np.array([0.5, *[1.0] * 11, 0.5]) / 12


class MonthParts(Struct, frozen=True):
    """One month of a decomposition: pr_filtered = trend + seasonal + irregular."""

    period: str
    pr_filtered: float
    interpolated: bool
    trend: float | None
    seasonal: float
    irregular: float | None


class Decomposition(Estimate, frozen=True, kw_only=True):
    parts: tuple[MonthParts, ...] = ()


def estimate(days: pd.DataFrame, side: Side) -> Decomposition:
    kept_h, total_h = days[f"{side}_filtered_reference_h"].sum(), days[f"{side}_pr_reference_h"].sum()
    warnings = []
    if kept_h < _WARN_KEPT_SHARE * total_h:
        warnings.append(
            f"the filter keeps only {kept_h / total_h:.1%} of the insolation for `decomposition`: "
            "check rating_w, filter_min_pr and filter_max_pr"
        )
    return decompose(*monthly_ratio(days, f"{side}_filtered"), warnings)


def monthly_ratio(days: pd.DataFrame, selection: str) -> tuple[Ints, Floats]:
    """Return the months that have data for a selection of intervals, such as "ac_filtered", and the PR of each."""
    months, slot = np.unique(months_of(days), return_inverse=True)
    yield_h, reference_h = (
        sum_by(slot, days[f"{selection}_{name}"].to_numpy(np.float64), len(months))
        for name in ("yield_h", "reference_h")
    )
    measured = reference_h > 0
    return months[measured], yield_h[measured] / reference_h[measured]


def decompose(months: Ints, pr: Floats, warnings: Sequence[str] = (), what: str = "filtered PR") -> Decomposition:
    """Return the rate in %/year and the monthly parts. `months` are the measured ones, sorted, counted from 1970-01."""
    span = int(months[-1] - months[0] + 1) if len(months) else 0
    if span < MIN_MONTHS:
        reason = f"needs {MIN_MONTHS} months of {what}, and has {span}"
        return Decomposition(reason=reason, months=span, warnings=tuple(warnings))
    if len(months) < MIN_MEASURED_MONTHS:
        reason = f"needs {what} in at least {MIN_MEASURED_MONTHS} months, and has it in {len(months)} of {span}"
        return Decomposition(reason=reason, months=span, warnings=tuple(warnings))

    # Each step is linear in the measured months. It is kept as a matrix so that their errors can be propagated.
    t, measured_t = np.arange(1, span + 1), months - months[0] + 1
    fill = np.column_stack([np.interp(t, measured_t, unit) for unit in np.eye(len(months))])
    smooth = np.column_stack([np.convolve(column, _MOVING_AVERAGE, mode="valid") for column in fill.T])
    line = np.column_stack([t[6:-6], np.ones(span - 12)])
    slope_weights, intercept_weights = np.linalg.pinv(line) @ smooth
    slope, intercept, trend = slope_weights @ pr, intercept_weights @ pr, smooth @ pr
    if intercept <= 0:
        return Decomposition(reason="the trend does not start from a positive PR", months=span)

    rate = 100 * 12 * slope / intercept
    rate_weights = 100 * 12 * (slope_weights - slope / intercept * intercept_weights) / intercept
    below, above = error_bounds(measured_t, pr, rate_weights)
    residual, deviation = trend - line @ [slope, intercept], trend - trend.mean()

    parts = _parts(int(months[0]), fill @ pr, trend, set(measured_t.tolist()))
    interpolated = tuple(part.period for part in parts if part.interpolated)
    if len(interpolated) > _WARN_INTERPOLATED_SHARE * span:
        warnings = [*warnings, f"{len(interpolated)} of {span} months have no {what} and are interpolated"]
    return Decomposition(
        rate_pct_per_year=float(rate),
        low=float(rate - below),
        high=float(rate + above),
        r_squared=float(1 - (residual @ residual) / (deviation @ deviation)) if np.ptp(trend) > 1e-12 else None,
        months=span,
        interpolated_months=interpolated,
        warnings=tuple(warnings),
        parts=parts,
    )


def _parts(first_month: int, signal: Floats, inner_trend: Floats, measured_t: set[int]) -> tuple[MonthParts, ...]:
    trend = np.pad(inner_trend, 6, constant_values=np.nan)
    month_of_year = np.arange(len(signal)) % 12
    pattern = mean_by(month_of_year, signal - trend, np.ones(len(signal)), 12)
    seasonal = (pattern - pattern.mean())[month_of_year]
    columns = {
        "period": (first_month + np.arange(len(signal))).astype("datetime64[M]").astype(str).tolist(),
        "pr_filtered": signal,
        "interpolated": [index + 1 not in measured_t for index in range(len(signal))],
        "trend": trend,
        "seasonal": seasonal,
        "irregular": signal - trend - seasonal,
    }
    return tuple(MonthParts(**row) for row in to_rows(columns))
