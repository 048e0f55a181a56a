"""The performance index: a day's output over that of a lossless array in the same weather and the same known shade."""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.reference import NAMEPLATE_INDEX
from pvwatch.plant.sites import Thresholds

_RECENT_SHARE = 0.3  # The weight of one sunny day in the recent index.
_FULL_WEIGHT_SIGMAS = 1.5  # A day that is less certain than this, against a sunny one, counts for less.
_LEAST_CHANGE = 0.005  # Keeps the logarithm finite.
_FIRST_SIGMA, _LEAST_SIGMA = 0.025, 0.005
_OUTLIER_SIGMAS, _FAR_OUTLIER_SIGMAS = 3, 5
_KEPT_DAYS, _DAYS_BEFORE = 40, 5
_NEAR_LIMIT = 0.94
_LEAST_SLOTS, _LEAST_RECORDS = 4, 2
_MOST_SHADE = 0.3  # A slot in which known shade may take more than this says nothing about the index.
_LEAST_ENERGY_SHARE = 0.3  # Of the day's. Less may be just the edge of spreading shade.
_BRIGHT_DAY_H = 4.0  # Of insolation at 1000 W/m². A duller day's index is less certain.
_SLOTS_PER_ERROR = 4  # Errors last about an hour, so that neighbouring slots are not independent.
_MOST_WEATHER_ERROR = 0.04  # Capped, or an erratic fault would hide in its own scatter.
_LASTING_ERROR = 0.6  # The share of a distant reference's error that lasts all day.
_STEADY_WITHIN = 0.04
_LEAST_SCALE = 0.3  # Errors are relative to the output, but do not vanish with it.
_COVERAGE_SHARE = 0.1


@dataclass(frozen=True)
class DailyIndex:
    value: float
    sigma: float  # Relative.
    is_steady: bool  # It was the same at all hours.
    slots: Bools  # That it was measured in.


@dataclass
class IndexTrail:
    recent: float = NAMEPLATE_INDEX  # It includes any lasting fault.
    sigma: float = _FIRST_SIGMA  # The relative standard deviation of a sunny day's index.
    by_day: dict[int, float] = field(default_factory=dict)
    usual_coverage: float = 0

    def change_since(self, first_day: int) -> float:
        """Return the index from that day on over the index before it, or NaN if either is unknown."""
        before = [value for day, value in self.by_day.items() if day < first_day][-_DAYS_BEFORE:]
        since = [value for day, value in self.by_day.items() if day >= first_day]
        return median(since) / median(before) if before and since else np.nan

    def is_outlier(self, index: DailyIndex) -> bool:
        return bool(abs(np.log(index.value / self.recent)) > _OUTLIER_SIGMAS * index.sigma)

    def covers(self, day: Day, expected: Expectation, limits: Thresholds) -> bool:
        """Return whether the day has enough insolation and data. It notes the day's coverage as it does so."""
        suns = expected.reference.suns
        sunny = expected.comparable & (suns >= limits.alert_min_poa_w_m2 / 1000)
        if day.yield_h(suns, sunny) < limits.alert_min_insolation_kwh_m2:
            return False
        # Coverage is relative to the array's usual, so one that is off in a mountain's shadow is still evaluated.
        coverage = float(day.daylight_shares[~np.isnan(day.output + suns)].sum())
        self.usual_coverage += (coverage - self.usual_coverage) * (_COVERAGE_SHARE if self.usual_coverage else 1)
        return expected.reference.name == "clear_sky" or coverage >= limits.alert_min_coverage * self.usual_coverage

    def learn(self, day: int, index: DailyIndex, limits: Thresholds) -> None:
        """Follow small changes gradually, and a large one once a second day has confirmed it."""
        values, reach = list(self.by_day.values()), _OUTLIER_SIGMAS * index.sigma
        step = float(np.log(index.value / self.recent))
        last_step = float(np.log(values[-1] / self.recent)) if values else step
        if abs(step) > reach and abs(last_step) > reach and step * last_step > 0:
            self.recent *= float(np.exp(min(step, last_step, key=abs)))
        elif not values:
            self.recent = index.value
        else:
            share = max(
                _RECENT_SHARE * min(_FULL_WEIGHT_SIGMAS * self.sigma / index.sigma, 1) ** 2, 1 / (1 + len(values))
            )
            self.recent *= float(np.exp(share * min(max(step, -reach), reach)))
            seen = short.SIGMAS_PER_MEAN_DEVIATION * min(abs(step), reach) * self.sigma / index.sigma
            share = max(1 / (len(values) + 3), 1 / limits.alert_baseline_days)
            self.sigma = max(self.sigma + share * (seen - self.sigma), _LEAST_SIGMA)
        self.by_day = dict([*list(self.by_day.items())[1 - _KEPT_DAYS :], (day, index.value)])


def measure(trail: IndexTrail, day: Day, expected: Expectation, healthy: Bools) -> DailyIndex | None:
    """Return the index of the day's healthy slots, or None if they are too few."""
    least, limit = max(_LEAST_SLOTS, _LEAST_RECORDS * day.record_slots), _NEAR_LIMIT * expected.clipping_limit
    shade = expected.may_lose + expected.may_gain
    slots = healthy & (shade < _MOST_SHADE)
    if day.yield_h(expected.output, slots) < _LEAST_ENERGY_SHARE * day.yield_h(expected.output, expected.bright):
        return None
    # Clipped slots give only a lower bound for the index.
    unclipped = slots & (expected.potential < limit)
    slots = unclipped if unclipped.sum() >= 2 * least else unclipped | (slots & (day.output < limit))
    if slots.sum() < least:
        return None
    ratio, shade = day.output[slots] / expected.potential[slots], shade[slots]
    variance = expected.sigma[slots] ** 2 + (shade / 2) ** 2
    change = short.quantile(ratio, 0.5, 1 / variance)
    scale = np.sqrt(variance) * max(change, _LEAST_SCALE)
    weight = (1 - np.minimum(((ratio - change) / (_FAR_OUTLIER_SIGMAS * scale)) ** 2, 1)) ** 2 / variance  # Tukey's.
    change, total = short.average(ratio, weight), float(weight.sum())

    spread = scatter(ratio, day.record_slots) / max(change, _LEAST_SCALE)
    by_scatter = min(spread * np.sqrt(weight.dot(weight) * _SLOTS_PER_ERROR) / total, _MOST_WEATHER_ERROR)
    if not expected.shares_clouds:  # Then a cloudy day's errors do not average out.
        by_scatter = max(spread, short.average(expected.sigma[slots], expected.potential[slots])) * _LASTING_ERROR
    if expected.reference.is_modelled:  # Its sunny hours count for most, and its errors last all day.
        by_scatter = short.average(expected.sigma[slots], 1 / variance) * (
            1 if expected.reference.name == "sensor" else _LASTING_ERROR
        )
    dullness = max(_BRIGHT_DAY_H / day.yield_h(expected.reference.suns, expected.comparable), 1)
    sigma = np.hypot(trail.sigma * np.sqrt(dullness), max(np.sqrt(_SLOTS_PER_ERROR / total) / 2, by_scatter))
    excess = np.maximum(np.abs(ratio - change) - 2 * scale - shade, 0)
    is_steady = short.average(excess, expected.potential[slots]) < _STEADY_WITHIN * max(change, _LEAST_SCALE)
    return DailyIndex(max(change, _LEAST_CHANGE) * trail.recent, float(sigma), bool(is_steady), slots)


def scatter(ratio: Floats, record_slots: int) -> float:
    """Return the standard deviation of a day's actual over expected output, which broken cloud can raise a lot.

    It comes from the differences of successive records, so that the onset of a fault counts only once.
    """
    differences = np.abs(ratio[record_slots:] - ratio[:-record_slots])
    return short.SIGMAS_PER_MEDIAN_DEVIATION * short.median(differences) / np.sqrt(2) if len(differences) else 0
