"""Fit the course of a daily performance index: its trend, steps, soiling and change of rate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from math import inf

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats
from pvwatch._util.regression import quantile_by
from pvwatch.degradation.estimate import Cause, MonthIndex, ShiftFinding, SoilingFinding, TrendEstimate
from pvwatch.degradation.history import NoRateError
from pvwatch.degradation.reference_errors import ReferenceErrors
from pvwatch.degradation.robust.change import Change, find_change
from pvwatch.degradation.robust.noisy_soiling import fit_noisy_clean_trend
from pvwatch.degradation.robust.soiling import are_cleanings, fit_clean_trend, has_sawtooth
from pvwatch.degradation.robust.trend import Shift, Trend, fit_with_and_without_shifts
from pvwatch.degradation.series import Series
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.timeseries.periods import label

_NOTABLE_LIMITED_SHARE = 0.25  # The brightest samples are always left out, in case they are clipped.
_WIDE_PCT_PER_YEAR = 1.0
_UNEVEN = 1.3  # An index that strays this much further than its reference does may be soiled.
_CLEARLY_NARROWER = 0.7
_MIN_MONTH_DAYS = 3


@dataclass(frozen=True)
class Course:
    series: Series
    trend: Trend
    cleanings: int  # 0 if the trend is not corrected for soiling.
    change: Change | None

    def pct_per_year(self, log_slope: float) -> float:
        """Return the linear rate in %/year of the initial value that gives the same change over the record."""
        years = float(np.ptp(self.series.day)) / YEAR_DAYS
        return float(100 * np.expm1(log_slope * years) / years)

    def soiling(self, insolation: Floats | None = None) -> SoilingFinding | None:
        if not self.cleanings:
            return None
        ratio = np.average(np.exp(self.series.value - self.trend.at(self.series.day)), weights=insolation)
        return SoilingFinding(max(float(1 - ratio), 0), self.cleanings)

    def estimate(self, months: int, slope: float, low: float, high: float) -> TrendEstimate:
        """Return the result for a final slope and its interval, which may be corrected from the trend's own."""
        rate_pct, low_pct, high_pct = map(self.pct_per_year, (slope, low, high))
        extra_sigma = max(max(high - slope, slope - low) ** 2 - self.trend.half_width**2, 0) ** 0.5 / 1.96
        return TrendEstimate(
            rate_pct_per_year=rate_pct,
            low=low_pct,
            high=high_pct,
            months=months,
            days=len(self.series),
            soiling=self.soiling(),
            shifts=shift_findings(self.trend, {}),
            change=self.change.finding(slope - self.trend.slope, extra_sigma) if self.change else None,
            course=self._months(),
        )

    def _months(self) -> tuple[MonthIndex, ...]:
        day = self.series.day
        months, slot = np.unique(day.astype("datetime64[D]").astype("datetime64[M]"), return_inverse=True)
        season, fitted = self.trend.season(day), self.trend.at(day)
        index, trend = (
            np.exp(quantile_by(slot, values - season - (fitted - season)[0], len(months))).tolist()
            for values in (self.series.value, fitted)
        )
        return tuple(compress(map(MonthIndex, map(str, months), index, trend), np.bincount(slot) >= _MIN_MONTH_DAYS))


def require_overlap(series: Series, min_days: int) -> None:
    season = (series.day % YEAR_DAYS // 10).astype(int)
    earliest = pd.Series(series.day).groupby(season).transform("min").to_numpy()
    if (days := int((series.day - earliest > 300).sum())) < min_days:
        raise NoRateError(f"needs {min_days} days in seasons that an earlier year also covers, and has {days}")


def fit_course(series: Series, block_days: int, errors: ReferenceErrors) -> Course:
    """Return the course. The trend's interval includes the slow errors of the reference."""
    plain, shifted = fit_with_and_without_shifts(series.in_blocks(block_days), errors.min_shift)
    steps_are_cleanings = are_cleanings(shifted, plain)
    if log_odds := errors.soiling_log_odds:
        clean = fit_noisy_clean_trend(series, block_days, log_odds) if _is_uneven(plain, errors) else None
    else:
        clean = fit_clean_trend(series) if steps_are_cleanings or has_sawtooth(series) else None
    trend, cleanings = clean or (plain if steps_are_cleanings else shifted, 0)
    # The soiling in a noisy index is fitted about a straight line, so it would hide a bend or invent one.
    change = None if clean and log_odds else find_change(trend, errors)
    if change and not clean:
        trend = change.trend
    elif not clean and errors.yearly and _is_uneven(trend, errors):
        trend = with_hidden_faults(trend)
    half_width = 1.96 * errors.sigma(trend.half_width / 1.96, trend.wander_gain)
    return Course(series, replace(trend, half_width=half_width), cleanings, change)


def _is_uneven(trend: Trend, errors: ReferenceErrors) -> bool:
    return trend.half_width / 1.96 > _UNEVEN * errors.yearly * trend.wander_gain


def with_hidden_faults(trend: Trend) -> Trend:
    """Return the trend with the faults that passed for slow noise, if they explain much of it."""
    sharper = trend.model.fit(trend.model.with_brief_noise().find_shifts())
    return sharper if sharper.half_width < _CLEARLY_NARROWER * trend.half_width else trend


def shift_findings(trend: Trend, causes: Mapping[Shift, Cause]) -> tuple[ShiftFinding, ...]:
    return tuple(
        ShiftFinding(
            start=label(round(shift.first_day), "day"),
            end=None if shift.stop_day == inf else label(round(shift.stop_day), "day"),
            change=float(np.expm1(size)),
            cause=causes.get(shift, "array"),
        )
        for shift, (size, _) in trend.shifts.items()
    )


def steps_taken(found: TrendEstimate, limited_share: float) -> Iterator[str]:
    """Yield a clause for each thing that was kept out of the rate."""
    if limited_share > _NOTABLE_LIMITED_SHARE:
        yield f"{limited_share:.0%} of the insolation is left out, as output may have been clipped or curtailed"
    if soiling := found.soiling:
        yield f"soiling cost {soiling.loss:.1%}, so the trend uses the days after {soiling.cleanings} cleanings"
    if count := len(found.shifts):
        yield f"{count} step change{'s' * (count > 1)} in performance did not count as degradation"


def width_warnings(found: TrendEstimate) -> list[str]:
    is_wide = found.low is not None and found.high is not None and found.high - found.low > 2 * _WIDE_PCT_PER_YEAR
    return ["the interval of `best` is too wide to support a claim"] if is_wide else []
