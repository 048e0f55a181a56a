"""Treat the times at which an export limit held the output down like those of a set point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import NO_SLOTS, Day
from pvwatch.timeseries.export_limit import AT_EXPORT_LIMIT

_LEAST_SUNS, _UPPER_QUANTILE, _FOLLOWS_WITHIN = 0.1, 0.9, 0.07
_LEAST_SLOTS, _LEAST_RANGE = 6, 1.5  # Output proves that it follows irradiance only while that changes by this factor.


def with_export_limit(day: Day, nameplate: Floats) -> Day:
    """Return the day with a set point wherever export was at its limit, unless output still followed irradiance.

    It does so while a battery takes the surplus, and those are the only hours that show such an array's health.
    """
    held = (day.at_export_limit > 0) & ~_follows(day, nameplate)
    return replace(day, limit=np.where(held, np.fmin(day.output, day.limit), day.limit))


def with_shared_limit(days: Sequence[Day | None], limit_w: float) -> list[Day | None]:
    """Mark the slots in which a site's arrays together reach its limit, which shows it without a grid meter."""
    total_w = sum(short.or_zero(day.output) * day.rating_w for day in days if day)
    is_reached = np.abs(total_w / limit_w - 1) < 1 - AT_EXPORT_LIMIT
    return [
        day and replace(day, at_export_limit=np.where(is_reached & (day.output > 0), 1, day.at_export_limit))
        for day in days
    ]


def _follows(day: Day, nameplate: Floats) -> Bools:
    ratio = day.output / np.where(nameplate > _LEAST_SUNS, nameplate, np.nan)
    if len(known := short.known(ratio)) < _LEAST_SLOTS:
        return NO_SLOTS
    free = np.abs(ratio - (upper := short.quantile(known, _UPPER_QUANTILE))) < _FOLLOWS_WITHIN * upper
    is_proved = free.sum() >= _LEAST_SLOTS and nameplate[free].max() > _LEAST_RANGE * nameplate[free].min()
    return free if is_proved else NO_SLOTS
