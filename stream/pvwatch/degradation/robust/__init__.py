"""Estimate the degradation rate without the effects of soiling, faults and drift of the irradiance sensor."""

import numpy as np
import pandas as pd
from msgspec.structs import asdict

from pvwatch.degradation.history import History
from pvwatch.degradation.reference_errors import MODELLED, SENSOR
from pvwatch.degradation.robust.course import fit_course, require_overlap
from pvwatch.degradation.robust.findings import Fit, RobustEstimate, explain
from pvwatch.degradation.robust.index import daily_index
from pvwatch.degradation.robust.sensor import Slope, check_sensor, slope_under_clear_sky
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import YEAR_DAYS

_MIN_OVERLAP_DAYS = 60


def estimate(history: History) -> RobustEstimate:
    samples = history.operating
    months = history.require_two_years(samples)
    fit = _fit(history, samples)
    apparent = fit.course.trend  # Before any correction for sensor drift.
    sensor = check_sensor(history, apparent)
    slope, low, high = apparent.slope, apparent.slope - apparent.half_width, apparent.slope + apparent.half_width
    if sensor.drift and sensor.verdict != "steady":
        # Repeat the whole fit, since irradiance also sets the modelled temperature and the low-irradiance loss.
        age_years = (time_days(samples) - time_days(samples)[0]) / YEAR_DAYS
        refit = _fit(history, samples.assign(poa=column(samples, "poa") * np.exp(-sensor.drift.value * age_years)))
        options = [
            Slope(refit.course.trend.slope, float(np.hypot(refit.course.trend.half_width / 1.96, sensor.drift.sigma)))
        ]
        is_plain = not (refit.course.cleanings or refit.course.change)
        if is_plain and (direct := slope_under_clear_sky(sensor, refit.index.series, sensor.drift.value)):
            options.append(direct)
        corrected = min(options, key=lambda option: option.sigma)
        margin = 1.96 * corrected.sigma
        if sensor.verdict == "corrected":
            fit, slope = refit, corrected.value
            low, high = slope - margin, slope + margin
        else:
            low, high = min(low, corrected.value - margin), max(high, corrected.value + margin)
    rate = RobustEstimate(**asdict(fit.course.estimate(months, slope, low, high)))
    return explain(rate, fit, apparent, sensor, fit.course.pct_per_year(apparent.slope))


def _fit(history: History, samples: pd.DataFrame) -> Fit:
    index = daily_index(history, samples)
    require_overlap(index.series, _MIN_OVERLAP_DAYS)
    return Fit(index, fit_course(index.series, 7, MODELLED if history.is_modelled else SENSOR))
