"""An array's baseline: the output that it gives for a reference's sunshine, learned one day at a time.

Expected output = nameplate output * performance index * weather response * shade profile.
"""

from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import MIN_SUN_UP, SLOT_H, Day
from pvwatch.faults.expected.clear_sky import ClearSky, direct_share
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.index import DailyIndex, IndexTrail
from pvwatch.faults.expected.reference import Reference
from pvwatch.faults.expected.shade_profile import ShadeProfile
from pvwatch.plant.sites import Thresholds

_TERMS = 6
# The first term is a constant. It is fitted so as not to bias the others, but the index accounts for it.
_RESPONSE_PRIOR = np.diag([1.0, *[3e3] * (_TERMS - 1)])
_RESPONSE_KEPT_PER_DAY = 0.995
_USUAL_WEATHER_SHARE = 0.3  # The weight of one day in the recent weather, as in the recent index.
_RESPONSE_SUNS = (0.06, 0.7, 1.1)  # The lowest, the typical and the highest irradiance of the response.
_TYPICAL_HEAT_K, _HEAT_SCALE_K = 10, 20
_NOISE_EDGES_SUNS = np.array([0.25, 0.4, 0.6])
_NOISE_CLASSES = 2 * (len(_NOISE_EDGES_SUNS) + 1)  # Each band of irradiance, under a steady and an unsteady sky.
_BROKEN_CLOUD_CLASSES, _SAME_CLOUDS_SIGMA = [-3, -1], 0.11  # A sensor on the site scatters less than this.
_FIRST_SIGMA, _LEAST_SIGMA = 0.05, 0.008
_UNSTEADY_CLEARNESS, _UNSTEADY_SWING = 0.1, 0.25  # The change to the next record, and the range within a slot.
_CLEAR, _NEARLY_CLEAR = 0.83, 0.7
_OUTLIER_SIGMAS = 3
_SLOTS_PER_LESSON, _MOST_NOISE_SHARE = 6, 0.3  # How fast a class's noise is learned.
_UNSHADED, _DEEP_SHADE = 0.05, 0.6
_NEAR_LIMIT, _CLOUD_PEAKS = 0.95, 1.3  # Under broken cloud, irradiance peaks this far above its mean.
_HIDDEN_CLIPPING = 0.12  # The most that clipping takes from a long mean that is itself below the limit.
_SOME_SUN = 0.5  # The direct share from which the shade profile is learned.
_PROFILE_RANGE = (0.05, 5)
_WHOLE_SLOT_H = 0.8 * SLOT_H  # A data gap may begin with a fault.
_SET_POINT_REACH = 1.1  # A set point this little above the expected output may have held it.
_INVERTER_EFFICIENCY = 0.96
_MOST_RESCALING = 0.1  # A switch between AC and DC, or a new rating, may move the index this far without a fault.


@dataclass
class Baseline:
    days: int = 0
    setup: tuple[str, float] | None = None  # The side and the rating that it was last measured with.
    scale: float = 1  # Of the present setup, against the first.
    index: IndexTrail = field(default_factory=IndexTrail)
    clear_sky: ClearSky = field(default_factory=ClearSky)
    shade: ShadeProfile = field(default_factory=ShadeProfile)
    # With `moments`, the normal equations of `response`.
    gram: Floats = field(default_factory=lambda: np.full((_TERMS, _TERMS), 0.0))
    moments: Floats = field(default_factory=lambda: np.full(_TERMS, 0.0))
    usual_terms: Floats = field(default_factory=lambda: np.full(_TERMS, 0.0))
    response: Floats = field(default_factory=lambda: np.full(_TERMS, 0.0))
    slot_sigma: Floats = field(default_factory=lambda: np.full(_NOISE_CLASSES, _FIRST_SIGMA))

    def expect(self, day: Day, reference: Reference, clipping_limit: float, limits: Thresholds) -> Expectation:
        suns, stride = short.or_zero(reference.suns), day.record_slots
        clearness = self.clear_sky.clearness(day, suns)
        direct = direct_share(clearness)
        terms = _weather_terms(suns, reference.heat_k, direct)
        shade = 1 + direct * (self.shade.recent - 1)
        potential = reference.nameplate * np.exp(terms @ self.response) * shade * self.index.recent * self._scale(day)
        lowest, highest = self.shade.bounds(day)
        may_lose = np.where(
            lowest < _DEEP_SHADE * np.minimum(self.shade.recent, 1), 1, 1 - (1 + direct * (lowest - 1)) / shade
        )
        may_lose[self.shade.recent < _DEEP_SHADE] = 1

        jumps = np.abs(clearness[stride:] - clearness[:-stride]) > _UNSTEADY_CLEARNESS
        unsteady = reference.swing_suns > _UNSTEADY_SWING * suns
        unsteady[stride:] |= jumps
        unsteady[:-stride] |= jumps
        if reference.is_modelled:  # A model is good under a clear sky, and poor under any cloud.
            unsteady = ~(clearness > _CLEAR) | short.widened(
                (clearness < _NEARLY_CLEAR) & (day.up > MIN_SUN_UP), stride
            )
            unsteady &= reference.name != "clear_sky"
        noise_class = 2 * _NOISE_EDGES_SUNS.searchsorted(suns) + unsteady
        if stride > 1:
            may_lose += _HIDDEN_CLIPPING * (
                potential * np.where(unsteady, _CLOUD_PEAKS, 1) > _NEAR_LIMIT * clipping_limit
            )

        # A set point or a data gap may have begun or ended within the records to either side.
        is_held = day.limit < np.minimum(_SET_POINT_REACH * potential, _NEAR_LIMIT * clipping_limit)
        is_known = ~np.isnan(day.output + potential) & (day.up > MIN_SUN_UP) & ~day.in_maintenance
        comparable = is_known & (day.hours > _WHOLE_SLOT_H) & ~short.widened(is_held, stride)
        return Expectation(
            reference=reference,
            is_trained=self.days >= limits.alert_min_baseline_days,
            shares_clouds=not reference.is_modelled
            and fmean(self.slot_sigma[_BROKEN_CLOUD_CLASSES].tolist()) < _SAME_CLOUDS_SIGMA,
            clipping_limit=clipping_limit,
            potential=potential,
            output=np.fmin(np.minimum(potential, clipping_limit), np.where(np.isnan(potential), np.nan, day.limit)),
            sigma=np.hypot(self.slot_sigma[noise_class], reference.sigma),
            may_lose=may_lose,
            may_gain=(highest / self.shade.recent - 1) * np.where(self.shade.recent < 1 - _UNSHADED, 1, direct),
            direct=direct,
            is_new_sun=self.shade.is_new_sun(day),
            comparable=comparable,
            bright=comparable & (suns >= limits.alert_min_poa_w_m2 / 2000),
            terms=terms,
            noise_class=noise_class,
        )

    def learn(
        self, day: Day, expected: Expectation, index: DailyIndex, healthy: Bools, limits: Thresholds, is_ordinary: bool
    ) -> DailyIndex:
        """Update the baseline from a day's healthy slots, and return its index on the scale of earlier days.

        The weather response is learned only if the index `is_ordinary`, so that it cannot absorb a fault.
        """
        slots, change = index.slots, index.value / self.index.recent
        if self.setup and self.setup != (day.side, day.rating_w):
            rescaled = min(max(change, 1 - _MOST_RESCALING), 1 + _MOST_RESCALING)
            self.scale, index = self._scale(day) * rescaled, replace(index, value=index.value / rescaled)
        self.setup = day.side, day.rating_w
        ratio = day.output / np.maximum(expected.potential * change, 1e-9)
        unshaded = slots & (expected.may_lose < _UNSHADED)
        self._learn_noise(ratio, expected, unshaded, limits)
        if (index.is_steady and is_ordinary) or not expected.is_trained:
            self._learn_response(ratio, expected, unshaded, change)
        self.learn_shade(day, expected, healthy, change)
        self.index.learn(day.number, index, limits)
        self.days += 1
        return index

    def _scale(self, day: Day) -> float:
        """Until a day has shown the difference between AC and DC, a typical inverter's is assumed."""
        if not self.setup or self.setup[0] == day.side:
            return self.scale
        return self.scale * (_INVERTER_EFFICIENCY if day.side == "ac" else 1 / _INVERTER_EFFICIENCY)

    def learn_shade(self, day: Day, expected: Expectation, healthy: Bools, change: float) -> None:
        ratio = day.output / np.maximum(expected.potential * change, 1e-9)
        if expected.is_trained:
            reach = _OUTLIER_SIGMAS * expected.sigma
            ratio = short.within(ratio, 1 - reach - expected.may_lose, 1 + reach + expected.may_gain)
        is_unclipped = np.maximum(day.output, expected.potential * change) < _NEAR_LIMIT * expected.clipping_limit
        weight = (healthy & is_unclipped) * expected.direct**2 * (expected.direct > _SOME_SUN)
        self.shade.learn(day, short.within(self.shade.recent * ratio, *_PROFILE_RANGE), weight)

    def _learn_noise(self, ratio: Floats, expected: Expectation, slots: Bools, limits: Thresholds) -> None:
        classes = expected.noise_class[slots]
        deviation = np.minimum(np.abs(ratio[slots] - 1), _OUTLIER_SIGMAS * expected.sigma[slots])
        count = np.bincount(classes, minlength=_NOISE_CLASSES)
        seen = short.SIGMAS_PER_MEAN_DEVIATION * np.bincount(classes, deviation, _NOISE_CLASSES) / np.maximum(count, 1)
        share = count / _SLOTS_PER_LESSON * max(1 / (2 + self.days), 1 / limits.alert_baseline_days)
        self.slot_sigma += np.minimum(share, _MOST_NOISE_SHARE) * (np.maximum(seen, _LEAST_SIGMA) - self.slot_sigma)

    def _learn_response(self, ratio: Floats, expected: Expectation, slots: Bools, change: float) -> None:
        if not slots.any():
            return
        sigma, terms, day_sigma = expected.sigma[slots], expected.terms[slots], self.index.sigma
        # Terms are relative to recent weather, like the index. Otherwise a slow decline would be fitted as season.
        today = sigma**-2 @ terms / (sigma**-2).sum()
        self.usual_terms = self.usual_terms if self.usual_terms.any() else today
        terms[:, 1:] -= self.usual_terms[1:]
        self.usual_terms = self.usual_terms + _USUAL_WEATHER_SHARE * (today - self.usual_terms)
        # The day's own deviation counts as an effect of weather too, up to two standard deviations.
        target = short.within(ratio[slots] - 1, -_OUTLIER_SIGMAS * sigma, _OUTLIER_SIGMAS * sigma)
        target += min(max(change - 1, -2 * day_sigma), 2 * day_sigma) * bool(self.days) + terms @ self.response
        weighted = terms.T * (SLOT_H / (sigma**2 + day_sigma**2))
        self.gram = _RESPONSE_KEPT_PER_DAY * self.gram + weighted @ terms
        self.moments = _RESPONSE_KEPT_PER_DAY * self.moments + weighted @ target
        self.response[:] = np.linalg.solve(self.gram + _RESPONSE_PRIOR, self.moments)
        self.response[0] = 0


def _weather_terms(suns: Floats, heat_k: Floats, direct: Floats) -> Floats:
    lowest, typical, highest = _RESPONSE_SUNS
    level, diffuse = np.log(short.within(suns, lowest, highest) / typical), 1 - direct
    heat = (heat_k - _TYPICAL_HEAT_K) / _HEAT_SCALE_K
    return np.array([np.ones(len(suns)), level, level**2, heat, diffuse, diffuse * level]).T
