"""Find a deep loss during a part of one day."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.index import scatter
from pvwatch.plant.sites import Thresholds

_LEAST_DEPTH = 0.25  # Broken cloud alone makes an array and its sensor differ by a fifth.
_LEAST_SLOTS = 3  # Less may be one cloud over the array.
_BETTER_PART = 0.7  # The quantile that stands for the healthy part of the day.
_LEAST_DAY_SHARE, _LEAST_LOSS_H = 0.04, 0.25  # Less is not worth a record.
_NET_SHARE = 0.6  # Clouds reach the array and its reference at different times, which evens out over the day.
_EXTRA_SIGMAS = 1  # There are many slots in a year, and no second day to confirm this.


@dataclass(frozen=True, kw_only=True)
class Dip(Evidence):
    change: float  # Of the output in those slots, relative.


def detect(day: Day, expected: Expectation, slots: Bools, limits: Thresholds) -> Dip | None:
    if not expected.is_trained or not expected.shares_clouds or slots.sum() < 2 * _LEAST_SLOTS:
        return None
    ratio = day.output / np.maximum(expected.output, 1e-9)
    if ratio[slots].min() > 1 - _LEAST_DEPTH:
        return None
    level = min(short.quantile(ratio[slots], _BETTER_PART, expected.output[slots]), 1)
    sigma = np.maximum(expected.sigma, scatter(ratio[slots], day.record_slots))
    depth = np.maximum(_LEAST_DEPTH, (limits.alert_sigmas + _EXTRA_SIGMAS) * sigma) + expected.may_lose
    low = short.long_runs(slots & ~expected.is_new_sun & (ratio < level * (1 - depth)), _LEAST_SLOTS)
    missing = level * expected.output - day.output
    lost_h, day_h = day.yield_h(missing, low), day.yield_h(expected.output, expected.comparable)
    if lost_h < max(_LEAST_DAY_SHARE * day_h, _LEAST_LOSS_H) or day.yield_h(missing, slots) < _NET_SHARE * lost_h:
        return None
    start_s, end_s = day.span_s(low)
    return Dip(
        start_s=start_s,
        seen_s=end_s,
        end_s=None if low[slots][-1] else end_s,
        stake=lost_h / day_h,
        lost_kwh={day.number: lost_h * day.rating_w / 1000},
        slots=low,
        change=-lost_h / day.yield_h(level * expected.output, low),
    )
