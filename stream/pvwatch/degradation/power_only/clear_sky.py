"""Estimate degradation from the array's own power on clear days."""

from functools import lru_cache

import pandas as pd
from msgspec.structs import replace

from pvwatch.degradation.clear_days.index import clear_index
from pvwatch.degradation.estimate import TrendEstimate
from pvwatch.degradation.history import MIN_MONTHS, History, NoRateError
from pvwatch.degradation.reference_errors import CLEAR_DAYS
from pvwatch.degradation.robust.course import Course, fit_course, require_overlap, steps_taken, width_warnings
from pvwatch.degradation.series import FittedIndex, Series
from pvwatch.performance.samples import column, months_of
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array, Site

BLOCK_DAYS = 10
_MIN_OVERLAP_DAYS = 20
BLIND_SPOTS = "From power alone, growing shade, lasting soiling and a lasting change of the air count as degradation."


def estimate(history: History) -> TrendEstimate:
    return fitted(history)[1]


@lru_cache(maxsize=1)  # `peers` starts from the same fit.
def fitted(history: History) -> tuple[FittedIndex, TrendEstimate]:
    months = months_of(history.samples)[column(history.samples, f"{history.side}_w") > 0]
    if (span := int(months[-1] - months[0] + 1) if len(months) else 0) < MIN_MONTHS:
        raise NoRateError(f"needs {MIN_MONTHS} months of {history.side.upper()} power, and has {span or 'none'}")
    index, course = fit_index(history.samples, history.site, history.array, history.side)
    slope, half_width = course.trend.slope, course.trend.half_width
    found = course.estimate(span, slope, slope - half_width, slope + half_width)
    corrected = "season, haze and temperature" if index.has_temperature else "season and haze"
    opening = f"It is the trend of the array's own power on {found.days:,} clear days, corrected for {corrected}"
    why = "; ".join([opening, *steps_taken(found, index.limited_share)])
    return index, replace(found, why=f"{why}. {BLIND_SPOTS}", warnings=warnings_of(found))


def fit_index(samples: pd.DataFrame, site: Site, array: Array, side: Side) -> tuple[FittedIndex, Course]:
    index = clear_index(samples, site, array, side)
    require_overlap(index.series, _MIN_OVERLAP_DAYS)
    course = fit_clear_days(index.series)
    anomalies = index.series.less(course.trend.at(index.series.day))
    return FittedIndex(index.series, index.limited_share, index.has_temperature, anomalies), course


def fit_clear_days(series: Series) -> Course:
    return fit_course(series, BLOCK_DAYS, CLEAR_DAYS)


def warnings_of(found: TrendEstimate) -> tuple[str, ...]:
    steps = (
        f"clear-day output steps by {shift.change:+.1%} near {shift.start}. `best` does not count that as degradation"
        for shift in found.shifts
        if shift.end is None
    )
    return (*steps, *width_warnings(found))
