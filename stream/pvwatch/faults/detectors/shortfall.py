"""Measure how far a whole day fell short of its expected energy. It works on dull days too, and needs no past."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.expectation import Expectation

_LEAST_SUNS = 0.06  # Below this, inverters differ too much to compare.
_LEAST_LOSS, _LEAST_LOSS_H = 0.08, 0.15  # As a share of the day, and in hours at the rating.
_MOST_KNOWN_SHADE = 0.6  # Even deep shade leaves the diffuse light.
_EARLY_SHARE = 0.15  # Of the day's energy.
_LOW = 0.8  # Of the expected output.
_STEADY_WITHIN = 0.05  # The mean deviation from one share of the expected output.


@dataclass(frozen=True, kw_only=True)
class Shortfall(Evidence):
    lost_h: float
    early_loss: float  # The share of the output that was missing early in the day.
    late_loss: float
    is_steady: bool  # The same share was missing at all hours.
    sigma: float  # Of the reference, in the slots that were low.


def detect(day: Day, expected: Expectation, taken: Bools) -> Shortfall | None:
    slots = expected.comparable & (expected.reference.suns >= _LEAST_SUNS) & ~taken
    least = expected.output * (1 - np.minimum(expected.may_lose, _MOST_KNOWN_SHADE))
    lost_h, expected_h = (
        day.yield_h(np.maximum(least - day.output, 0), slots),
        day.yield_h(expected.output, expected.comparable),
    )
    low = slots & (day.output < _LOW * least)
    if lost_h < max(_LEAST_LOSS * expected_h, _LEAST_LOSS_H) or not low.any():
        return None
    weight = expected.output[slots]
    ratio, reached = day.output[slots] / weight, weight.cumsum() / weight.sum()
    early, late = reached - weight / weight.sum() < _EARLY_SHARE, reached > 1 - _EARLY_SHARE
    start_s, seen_s = day.span_s(low)
    return Shortfall(
        start_s=start_s,
        seen_s=seen_s,
        stake=lost_h / expected_h,
        lost_kwh={day.number: max(day.kwh(expected.output - day.output, slots), 0)},
        slots=low,
        lost_h=lost_h,
        early_loss=1 - short.average(ratio[early], weight[early]),
        late_loss=1 - short.average(ratio[late], weight[late]),
        is_steady=short.average(np.abs(ratio - short.average(ratio, weight)), weight) < _STEADY_WITHIN,
        sigma=short.average(expected.sigma[low], least[low]),
    )
