"""The rate to quote: the trend of the clean, unfaulted array, by a sensor that has been checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvwatch.degradation.history import History, NoRateError
from pvwatch.degradation.robust import findings
from pvwatch.degradation.robust.findings import RobustEstimate
from pvwatch.degradation.robust.index import Index, daily_index
from pvwatch.degradation.robust.sensor import Slope, check_sensor, slope_under_clear_sky
from pvwatch.degradation.robust.soiling import are_cleanings, fit_clean_level, has_sawtooth
from pvwatch.degradation.robust.trend import Trend, fit_with_and_without_shifts
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import YEAR_DAYS

_MIN_DAYS_SEEN_AGAIN = 60


@dataclass(frozen=True)
class _Fit:
    index: Index
    trend: Trend
    cleanings: int


def estimate(history: History) -> RobustEstimate:
    samples = history.running
    months = history.require_two_years(samples)
    apparent = fit = _fit(history, samples)
    years = float(np.ptp(fit.index.series.day)) / YEAR_DAYS
    sensor = check_sensor(history, apparent.trend)
    slope = apparent.trend.slope
    low, high = slope - apparent.trend.half_width, slope + apparent.trend.half_width
    if sensor.drift and sensor.verdict != "steady":
        # The whole fit again, since irradiance also sets the modelled temperature and the weak-light loss.
        age_years = (time_days(samples) - time_days(samples)[0]) / YEAR_DAYS
        mended = _fit(history, samples.assign(poa=column(samples, "poa") * np.exp(-sensor.drift.value * age_years)))
        options = [Slope(mended.trend.slope, float(np.hypot(mended.trend.half_width / 1.96, sensor.drift.sigma)))]
        if not mended.cleanings and (direct := slope_under_clear_sky(sensor, mended.index.series, sensor.drift.value)):
            options.append(direct)
        corrected = min(options, key=lambda option: option.sigma)
        reach = 1.96 * corrected.sigma
        if sensor.verdict == "corrected":
            fit, slope = mended, corrected.value
            low, high = slope - reach, slope + reach
        else:
            low, high = min(low, corrected.value - reach), max(high, corrected.value + reach)

    def pct_per_year(log_slope: float) -> float:
        """The straight line with the same change over the record, as a share of its start."""
        return float(100 * np.expm1(log_slope * years) / years)

    rate = RobustEstimate(
        rate_pct_per_year=pct_per_year(slope), low=pct_per_year(low), high=pct_per_year(high), months=months
    )
    return findings.explain(
        rate, fit.index, fit.trend, fit.cleanings, apparent.trend, sensor, pct_per_year(apparent.trend.slope)
    )


def _fit(history: History, samples: pd.DataFrame) -> _Fit:
    index = daily_index(history, samples)
    series = index.series
    season = (series.day % YEAR_DAYS // 10).astype(int)
    earliest = pd.Series(series.day).groupby(season).transform("min").to_numpy()
    if (again := int((series.day - earliest > 300).sum())) < _MIN_DAYS_SEEN_AGAIN:
        raise NoRateError(
            f"needs {_MIN_DAYS_SEEN_AGAIN} days in a season that an earlier year has too, and has {again}"
        )

    plain, shifted = fit_with_and_without_shifts(series.in_blocks(7))
    steps_are_cleanings = are_cleanings(shifted, plain)
    if (steps_are_cleanings or has_sawtooth(series)) and (soiled := fit_clean_level(series)):
        return _Fit(index, soiled.clean, soiled.cleanings)
    return _Fit(index, plain if steps_are_cleanings else shifted, 0)
