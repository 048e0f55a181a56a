"""Estimate the degradation rate without the effects of soiling, faults and drift of the irradiance sensor."""

import numpy as np
import pandas as pd

from pvwatch.degradation.history import History, NoRateError
from pvwatch.degradation.robust.findings import Fit, RobustEstimate, explain
from pvwatch.degradation.robust.index import daily_index
from pvwatch.degradation.robust.sensor import Slope, check_sensor, slope_under_clear_sky
from pvwatch.degradation.robust.soiling import are_cleanings, fit_clean_trend, has_sawtooth
from pvwatch.degradation.robust.trend import fit_with_and_without_shifts
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import YEAR_DAYS

_MIN_OVERLAP_DAYS = 60


def estimate(history: History) -> RobustEstimate:
    samples = history.producing
    months = history.require_two_years(samples)
    fit = _fit(history, samples)
    years = float(np.ptp(fit.index.series.day)) / YEAR_DAYS
    apparent = fit.trend  # Before any correction for sensor drift.
    sensor = check_sensor(history, apparent)
    slope, low, high = apparent.slope, apparent.slope - apparent.half_width, apparent.slope + apparent.half_width
    if sensor.drift and sensor.verdict != "steady":
        # Repeat the whole fit, since irradiance also sets the modelled temperature and the low-irradiance loss.
        age_years = (time_days(samples) - time_days(samples)[0]) / YEAR_DAYS
        refit = _fit(history, samples.assign(poa=column(samples, "poa") * np.exp(-sensor.drift.value * age_years)))
        options = [Slope(refit.trend.slope, float(np.hypot(refit.trend.half_width / 1.96, sensor.drift.sigma)))]
        if not refit.cleanings and (direct := slope_under_clear_sky(sensor, refit.index.series, sensor.drift.value)):
            options.append(direct)
        corrected = min(options, key=lambda option: option.sigma)
        margin = 1.96 * corrected.sigma
        if sensor.verdict == "corrected":
            fit, slope = refit, corrected.value
            low, high = slope - margin, slope + margin
        else:
            low, high = min(low, corrected.value - margin), max(high, corrected.value + margin)

    def pct_per_year(log_slope: float) -> float:
        """Return the linear rate in %/year of the initial value that gives the same change over the record."""
        return float(100 * np.expm1(log_slope * years) / years)

    rate_pct, low_pct, high_pct = map(pct_per_year, (slope, low, high))
    rate = RobustEstimate(rate_pct_per_year=rate_pct, low=low_pct, high=high_pct, months=months)
    return explain(rate, fit, apparent, sensor, pct_per_year(apparent.slope))


def _fit(history: History, samples: pd.DataFrame) -> Fit:
    index = daily_index(history, samples)
    series = index.series
    season = (series.day % YEAR_DAYS // 10).astype(int)
    earliest = pd.Series(series.day).groupby(season).transform("min").to_numpy()
    if (days := int((series.day - earliest > 300).sum())) < _MIN_OVERLAP_DAYS:
        raise NoRateError(f"needs {_MIN_OVERLAP_DAYS} days in seasons that an earlier year also covers, and has {days}")

    plain, shifted = fit_with_and_without_shifts(series.in_blocks(7))
    steps_are_cleanings = are_cleanings(shifted, plain)
    if (steps_are_cleanings or has_sawtooth(series)) and (clean := fit_clean_trend(series)):
        return Fit(index, *clean)
    return Fit(index, plain if steps_are_cleanings else shifted, 0)
