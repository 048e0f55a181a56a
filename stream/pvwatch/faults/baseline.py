"""Learn an array's baseline, the power that it gives when healthy, from its own past one day at a time.

Expected power = rating * G / 1000 * temperature factor * performance index * response(G, T, sky) * shape.
The performance index is called `level` here. The shape is the effect of fixed shading at each position of the sun.
The field names of `Baseline` are part of the stored format of checkpoints.
"""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.faults import short
from pvwatch.faults.day import MIN_SUN_UP, SLOT_OFFSETS_S, SLOTS, Day
from pvwatch.physics.temperature import STC_TEMP_C

NAMEPLATE_LEVEL = 0.85
WEAK_LEVEL, PLAUSIBLE_LEVEL = 0.72, 1.05  # Most healthy arrays have a performance index between these.
LEVEL_SHARE = 0.3  # The weight of one sunny day in the running performance index.
_BANDS = 16  # The number of seasons, as bands of the sun's declination.
_MOST_DECLINATION = 0.42
_TERMS = 6
# The first term is a constant. It is fitted so as not to bias the others, but the index accounts for it.
_RESPONSE_PRIOR = np.diag([1.0, *[3e3] * (_TERMS - 1)])
_RESPONSE_MEMORY = 0.995
_NOISE_EDGES_W_M2 = np.array([250, 400, 600])
_LOW_SUN_UP, _VERY_LOW_SUN_UP = np.sin(np.radians([35, 21]))
_MOST_SCATTER = 0.15
_UNSHADED, _DEEP_SHADE = 0.88, 0.6


@dataclass
class Baseline:
    days: int = 0
    level: float = NAMEPLATE_LEVEL  # The recent performance index, including any lasting fault.
    day_sigma: float = 0.02  # The standard deviation of a sunny day's performance index.
    peak: float = 0.0  # The highest power so far, as a share of the rating.
    usual_coverage: float = 0.0
    warming_scale: float = 1.0  # The module's measured rise above the air, over that of the Sandia model.
    ambient_c: float = np.nan  # The recent air temperature, for days without a temperature sensor.
    # With `moments`, the normal equations of `response`.
    gram: Floats = field(default_factory=lambda: np.full((_TERMS, _TERMS), 0.0))
    moments: Floats = field(default_factory=lambda: np.full(_TERMS, 0.0))
    usual_terms: Floats = field(default_factory=lambda: np.zeros(_TERMS))
    response: Floats = field(default_factory=lambda: np.full(_TERMS, 0.0))  # The fitted coefficients.
    sample_sigma: Floats = field(default_factory=lambda: np.full(2 * (len(_NOISE_EDGES_W_M2) + 1), 0.04))
    brightest_poa: Floats = field(default_factory=lambda: np.full(SLOTS, 0.0))
    lowest_sun: Floats = field(default_factory=lambda: np.ones(SLOTS))
    recent_shape: Floats = field(default_factory=lambda: np.full(SLOTS, 1.0))  # For each slot, 1 if it is unshaded.
    seasonal_shape: Floats = field(default_factory=lambda: np.full((_BANDS, SLOTS), np.nan))

    def predict(self, day: Day, gamma: float, min_poa_w_m2: float) -> "Prediction":
        """Set the day's expected power in W and its relative sigma, and return the parts that they were built from."""
        slot, up, poa = day.slots, day.up, np.where(day.trusted, day.poa, 0).clip(0)
        clearness = poa / np.maximum(self.brightest_poa[slot], 500 * up.clip(0.05))
        day.direct = ((clearness - 0.45) / 0.3).clip(0, 1)
        heat_k = short.or_zero(day.module_c - STC_TEMP_C)
        light = np.log(poa.clip(60, 1100) / 700)
        diffuse, recent = 1 - day.direct, self.recent_shape[slot]
        terms = np.array([np.ones(len(poa)), light, light**2, (heat_k - 10) / 20, diffuse, diffuse * light]).T.copy()
        plain_w = day.rating_w * poa / 1000 * (1 + gamma * heat_k)
        shape = 1 + day.direct * (recent - 1)
        day.potential_w = plain_w * np.exp(terms @ self.response) * shape * self.level

        # Fixed shading moves a little from day to day, and returns with the season.
        band = self._band(day)
        known = np.fmin(self.recent_shape, np.fmin.reduce(self.seasonal_shape[max(band - 1, 0) : band + 2]))
        before, after = slot - 1, slot + (1 - SLOTS)  # Both wrap around midnight.
        lowest = np.minimum(known[slot], np.minimum(known[before], known[after]))
        highest = np.maximum(self.recent_shape[before], self.recent_shape[after])
        day.shade_allowance = (1 - (1 + day.direct * (lowest - 1)) / shape).clip(0)
        day.shade_allowance[lowest < _DEEP_SHADE] = 1
        edge = day.direct * (highest / recent - 1).clip(0)
        day.shade_relief = np.where(recent < 0.95, 1 / recent - 1, 0)
        # If the sun is lower than it has been seen before, it may be behind an obstacle that was always there.
        day.is_new_sun = (up < self.lowest_sun[slot]) & (up < _LOW_SUN_UP)
        day.shade_allowance[day.is_new_sun & (up < _VERY_LOW_SUN_UP)] = 1

        jumps = short.padded(np.abs(short.steps(clearness)) > 0.1, False)
        unsteady = jumps[1:] | jumps[:-1] | (day.poa_range > 0.25 * poa)
        noise_class = 2 * _NOISE_EDGES_W_M2.searchsorted(poa) + unsteady
        ceiling_w = self.ceiling_w(day)
        # Part of a long mean may have been clipped.
        day.shade_allowance += 0.12 * (day.potential_w * (1 + 0.3 * unsteady) > 0.95 * ceiling_w) * (day.hours > 0.3)
        day.sigma = np.hypot(self.sample_sigma[noise_class], edge / 2)
        day.expected_w = np.fmin(np.minimum(day.potential_w, ceiling_w), day.limit_w)
        day.unexplained = day.trusted & (poa >= min_poa_w_m2) & (up > MIN_SUN_UP) & ~np.isnan(day.power_w)
        # A set point may have begun or ended within the samples to either side.
        held = short.padded(day.limit_w < np.minimum(1.1 * day.potential_w, 0.98 * ceiling_w), False)
        day.unexplained &= ~(held[:-2] | held[1:-1] | held[2:])
        # A data gap, too, may have begun or ended within them.
        gap = short.padded(short.steps(day.time_s) > 1.6 * 3600 * day.hours[1:], True)
        day.unexplained &= ~(gap[:-1] | gap[1:]) | (day.power_w > 0.7 * day.expected_w) | (len(poa) < 4)
        return Prediction(terms, plain_w, shape, noise_class, ceiling_w)

    def ceiling_w(self, day: Day) -> float:
        """Return the clipping limit in W, taken to be the highest power that the array has given."""
        return max(self.peak * day.rating_w, float(np.fmax.reduce(day.power_w, initial=0))) if self.days else np.inf

    @staticmethod
    def _band(day: Day) -> int:
        return int((day.declination / _MOST_DECLINATION + 1) / 2 * _BANDS)

    def learn_light(self, day: Day) -> None:
        covering, covered = _samples_over_slots(day, day.trusted)
        self.brightest_poa *= 0.99
        self.brightest_poa[covered] = np.maximum(self.brightest_poa[covered], day.poa[covering[covered]])

    def learn(self, day: Day, seen: "Prediction", rows: Bools, change: float, memory_days: int) -> None:
        """Update the baseline from the day's healthy `rows`, whose index was `change` times the recent index."""
        self.days += 1
        ratio = day.power_w[rows] / (day.potential_w[rows] * change)
        sigma, hours = day.sigma[rows], day.hours[rows]
        residual = (ratio - 1).clip(-3 * sigma, 3 * sigma)
        plain = (day.shade_allowance[rows] < 0.05) & (seen.shape[rows] > _UNSHADED)
        # Terms are relative to recent weather, like the index. Otherwise a slow decline would be fitted as season.
        terms, weight = seen.terms[rows], hours / sigma**2
        today = (terms * weight[:, None]).sum(axis=0) / weight.sum()
        self.usual_terms += (today - self.usual_terms) * (self.days == 1)
        terms[:, 1:] -= self.usual_terms[1:]
        self.usual_terms += LEVEL_SHARE * (today - self.usual_terms)
        # The day's own deviation counts as an effect of weather too, up to two standard deviations.
        target = residual + min(max(change - 1, -2 * self.day_sigma), 2 * self.day_sigma) + terms @ self.response
        # The response is fitted before the shape, because it also applies to sun positions not yet seen.
        target += np.log(seen.shape[rows])
        weighted = terms.T * (plain * hours / (sigma**2 + self.day_sigma**2))
        self.gram = _RESPONSE_MEMORY * self.gram + weighted @ terms
        self.moments = _RESPONSE_MEMORY * self.moments + weighted @ target
        self.response = np.linalg.solve(self.gram + _RESPONSE_PRIOR, self.moments)
        self.response[0] = 0

        classes, size = seen.noise_class[rows][plain], len(self.sample_sigma)
        count = np.bincount(classes, minlength=size)
        share = (count * max(1 / (2 + self.days), 1 / memory_days) / 3).clip(0, 0.3)
        observed = 1.3 * np.bincount(classes, np.abs(residual[plain]), size) / np.maximum(count, 1)
        self.sample_sigma = (self.sample_sigma + share * (observed - self.sample_sigma)).clip(0.006)

        self.learn_shape(day, seen.shape, rows, change)

    def learn_shape(self, day: Day, shape: Floats, rows: Bools, change: float) -> None:
        covering, covered = _samples_over_slots(day, rows & (day.direct > 0.7))
        row = covering[covered]
        found = 1 + (shape[row] * day.power_w[row] / (day.potential_w[row] * change) - 1) / day.direct[row]
        # The unshaded hours are scaled to average 1. Otherwise index and shape could drift apart without limit.
        if (unshaded := np.abs(found - 1) < 1 - _UNSHADED).sum() >= 12:
            found /= short.average(found[unshaded], weights=day.poa[row][unshaded] ** 2)
        found, seasonal = found.clip(0.05, 1.15), self.seasonal_shape[self._band(day)]
        share = np.where(day.is_new_sun[row] & (found < _UNSHADED), 0.8, 0.25)
        self.recent_shape[covered] += share * (found - self.recent_shape[covered])
        known = seasonal[covered]
        seasonal[covered] = np.where(np.isnan(known), found, known + share * (found - known))
        sun_up = day.sun_up(day.noon_s + SLOT_OFFSETS_S[covered])
        self.lowest_sun[covered] = np.minimum(self.lowest_sun[covered], sun_up)

    def remember_shade(self, day: Day, rows: Bools) -> None:
        """Record shading at new sun positions, so that it raises one alert but is expected in later years."""
        covering, covered = _samples_over_slots(day, rows & day.is_new_sun & (day.direct > 0.7))
        share_of_expected = day.power_w / day.expected_w.clip(1e-9)
        self.seasonal_shape[self._band(day), covered] = share_of_expected[covering[covered]].clip(0.05, 1)


@dataclass(frozen=True)
class Prediction:
    """The parts of a day's expected power."""

    terms: Floats
    plain_w: Floats  # From the nameplate, irradiance and temperature alone.
    shape: Floats
    noise_class: Ints
    ceiling_w: float


def scatter(share: Floats) -> float:
    """Return the standard deviation of a day's actual over expected power, which broken cloud can raise a lot.

    It is computed from successive differences, so that the onset of a fault counts only once.
    """
    return min(1.05 * short.median(np.abs(short.steps(share))), _MOST_SCATTER)


def _samples_over_slots(day: Day, rows: Bools) -> tuple[Ints, Bools]:
    """Return the sample that covers each slot, and whether that sample is one of `rows`."""
    covering, is_near = day.over_slots
    return covering, rows[covering] & is_near
