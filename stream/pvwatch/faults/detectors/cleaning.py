"""Find soiling once it is washed off. Against unlike peers, the slide itself cannot be told from the season."""

from statistics import median

import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch.faults.day import Day
from pvwatch.faults.detectors.slide import Slide
from pvwatch.faults.expected.index import IndexTrail
from pvwatch.faults.expected.reference import ReferenceName

_DAYS_AFTER, _DAYS_BEFORE, _LEAST_SLIDE_DAYS = 3, 3, 8  # Of measured days.
_LEAST_RISE, _SIGMAS = 0.07, 4
_EXPLAINED_SHARE, _SUDDEN_SHARE = 0.5, 0.6  # Of the rise: what the slide must amount to, and what no single step may.


def detect(trail: IndexTrail, day: Day, reference: ReferenceName, kwh: dict[int, float]) -> Slide | None:
    """Return the slide that a sudden rise ended a few measured days ago. `kwh` is the energy of recent days."""
    if len(trail.by_day) < _DAYS_AFTER + _DAYS_BEFORE + _LEAST_SLIDE_DAYS or day.number not in trail.by_day:
        return None
    days, values = list(trail.by_day), np.log(list(trail.by_day.values())).tolist()
    after, before = values[-_DAYS_AFTER:], values[:-_DAYS_AFTER]
    dirty = median(before[-_DAYS_BEFORE:])
    rise = median(after) - dirty
    if rise < max(_LEAST_RISE, _SIGMAS * trail.sigma) or min(after) - max(before[-2:]) < _SUDDEN_SHARE * rise:
        return None
    smooth = np.array([median(before[place : place + _DAYS_BEFORE]) for place in range(len(before) - _DAYS_BEFORE + 1)])
    first = int(np.flatnonzero(smooth >= min(smooth.max(), dirty + rise))[-1])
    slide = smooth[first:]
    if (
        len(slide) < _LEAST_SLIDE_DAYS
        or slide[0] - dirty < _EXPLAINED_SHARE * rise
        or (slide[:-2] - slide[2:]).max() > _SUDDEN_SHARE * rise
    ):
        return None
    first_day, stop_day = days[first], days[-_DAYS_AFTER]
    grown = {one: (one - first_day) / (stop_day - first_day) for one in kwh if first_day <= one < stop_day}
    start_s, end_s = (day.start_s - (day.number - one) * DAY_S + DAY_S // 4 for one in (first_day, stop_day))
    return Slide(
        start_s=start_s,
        seen_s=end_s,
        end_s=end_s,
        stake=float(-np.expm1(-rise)),
        lost_kwh={one: kwh[one] * float(np.expm1(rise * share)) for one, share in grown.items()},
        reference=reference,
        share=float(np.exp(-rise)),
        is_new_season=False,
        was_cleaned=True,
    )
