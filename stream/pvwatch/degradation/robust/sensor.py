"""Check whether the irradiance sensor drifted or was replaced, against the clear sky and the site's other sensors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.degradation.clear_days.index import sensor_index
from pvwatch.degradation.estimate import Cause
from pvwatch.degradation.history import History
from pvwatch.degradation.reference_errors import CLEAR_SKY, MODELLED, SENSOR_CLEAR_DAYS, ReferenceErrors
from pvwatch.degradation.robust.clear_sky import MIN_CLEAR_DAYS, clear_days
from pvwatch.degradation.robust.modelled import against_modelled, sensor_soiling
from pvwatch.degradation.robust.trend import Shift, Trend, TrendModel
from pvwatch.degradation.series import Series, difference
from pvwatch.physics.sun import YEAR_DAYS

Verdict = Literal["steady", "suspect", "corrected", "unchecked", "modelled"]

_DRIFTS = np.linspace(-0.1, 0.1, 2001)  # Candidate drifts of the log reading, per year. The middle one is zero.
_DRIFTING_SHARE = 0.15  # The prior probability that a sensor drifts.
_TYPICAL_DRIFT = 0.015
_SUSPECT_FROM, _CORRECT_FROM = 0.3, 0.8  # The probabilities of drift at which these verdicts begin.
_PEER_HAZE_SHARE = 0.25  # The share of the haze that does not cancel between two sensors of one site.
_SHARED_ERROR = 0.1  # The correlation of the errors of the clear sky and a modelled series, which misses some haze.
_CAUSE_LOG_ODDS = 3.0
_BLOCK_DAYS = 14


@dataclass(frozen=True)
class Slope:
    value: float
    sigma: float

    def likelihood(self, truth: Floats | float) -> Floats:
        """Return the likelihood of each true slope. It uses Student's t, since `sigma` is itself an estimate."""
        density: Floats = 0.39 / self.sigma * (1 + ((self.value - np.asarray(truth)) / self.sigma) ** 2 / 30) ** -15.5
        return density


@dataclass(frozen=True)
class SensorCheck:
    verdict: Verdict
    causes: dict[Shift, Cause]
    drift: Slope | None = None  # The size of the drift, assuming that there is one.
    against_sky: Slope | None = None
    against_others: tuple[tuple[str, Slope], ...] = ()
    clear_days: Series | None = None
    against_modelled: tuple[tuple[str, Slope], ...] = ()
    soiling: tuple[float, int] | None = None  # The sensor's mean loss, and its cleanings.


def check_sensor(history: History, apparent: Trend) -> SensorCheck:
    """Return the verdict on the sensor. `apparent` is the array's trend as measured with this sensor."""
    if history.is_modelled:
        return SensorCheck("modelled", dict.fromkeys(apparent.shifts, "unknown"))
    own = clear_days(history.samples, history.site)
    if own is None or np.ptp(own.day) < 1.5 * YEAR_DAYS:
        return SensorCheck("unchecked", dict.fromkeys(apparent.shifts, "unknown"))
    ratios = {
        name: found
        for name, days in history.peers.items()
        if (found := difference(own, days, MIN_CLEAR_DAYS)) is not None
    }
    causes = _causes(own.in_blocks(_BLOCK_DAYS), apparent)
    for found in ratios.values():
        by_peer = _causes(found.in_blocks(_BLOCK_DAYS), apparent)
        causes = {shift: by_peer[shift] if cause == "unknown" else cause for shift, cause in causes.items()}
    sky = _slope(own, apparent, causes, haze_share=1)
    others = tuple((name, _slope(found, apparent, causes, _PEER_HAZE_SHARE)) for name, found in ratios.items())
    estimated = against_modelled(history)
    modelled = tuple((name, _slope(found, apparent, causes, 1, MODELLED)) for name, found in estimated.items())
    outside = sky
    if modelled:
        # The correction for haze is sharp, but a sensor's own optics can mislead it. So it needs a second opinion.
        if (dehazed := sensor_index(history.samples, history.site)) is not None:
            sky = _slope(dehazed, apparent, causes, 1, SENSOR_CLEAR_DAYS)
        # Modelled series share most of their errors, so only the best one counts.
        outside = _combined(sky, min((slope for _, slope in modelled), key=lambda one: one.sigma))
    p_drift, drift = _drift_posterior(outside, [slope for _, slope in others], apparent)
    verdict: Verdict = "corrected" if p_drift > _CORRECT_FROM else "suspect" if p_drift > _SUSPECT_FROM else "steady"
    soiling = next(filter(None, map(sensor_soiling, estimated.values())), None)
    return SensorCheck(verdict, causes, drift, sky, others, own, modelled, soiling)


def _combined(one: Slope, other: Slope) -> Slope:
    """Return the best weighted mean of two slopes whose errors are correlated. Disagreement widens its error."""
    shared = _SHARED_ERROR * one.sigma * other.sigma
    weight = float(np.clip((other.sigma**2 - shared) / (one.sigma**2 + other.sigma**2 - 2 * shared), 0, 1))
    variance = (weight * one.sigma) ** 2 + ((1 - weight) * other.sigma) ** 2 + 2 * weight * (1 - weight) * shared
    sigmas_apart = abs(one.value - other.value) / (one.sigma**2 + other.sigma**2 - 2 * shared) ** 0.5
    return Slope(weight * one.value + (1 - weight) * other.value, variance**0.5 * max(sigmas_apart, 1))


def _causes(blocks: Series, apparent: Trend) -> dict[Shift, Cause]:
    """Return each shift's cause. If it is the sensor, the shift also shows in `blocks`, with the opposite sign."""
    causes: dict[Shift, Cause] = dict.fromkeys(apparent.shifts, "unknown")
    if causes:
        for shift, (size, error) in TrendModel(blocks).fit(list(causes)).shifts.items():
            log_odds = (size**2 - (size + apparent.shifts[shift][0]) ** 2) / (2 * (error**2 + CLEAR_SKY.yearly**2))
            if abs(log_odds) > _CAUSE_LOG_ODDS:
                causes[shift] = "sensor" if log_odds > 0 else "array"
    return causes


def _slope(
    days: Series, apparent: Trend, causes: dict[Shift, Cause], haze_share: float, errors: ReferenceErrors = CLEAR_SKY
) -> Slope:
    offset = sum(apparent.shifts[one][0] * one.covers(days.day) for one, cause in causes.items() if cause == "sensor")
    free = [shift for shift, cause in causes.items() if cause == "unknown"]
    return _slope_with_haze(replace(days, value=days.value + offset), free, haze_share, errors)


def _slope_with_haze(days: Series, free: list[Shift], haze_share: float, errors: ReferenceErrors = CLEAR_SKY) -> Slope:
    blocks = days.in_blocks(_BLOCK_DAYS)
    model = TrendModel(blocks)
    # Look for shifts only against a peer sensor, which may have been replaced. The sky has none.
    trend = model.fit(free + (model.find_shifts() if haze_share < 1 else []))
    min_sigma = errors.yearly * trend.wander_gain
    sigma = np.hypot(max(trend.half_width / 1.96, haze_share * min_sigma), haze_share * errors.trend)
    return Slope(trend.slope, float(sigma))


def slope_under_clear_sky(check: SensorCheck, index: Series, removed_drift: float) -> Slope | None:
    """Return the array's slope against clear-sky irradiance, in which even uneven sensor drift cancels out.

    `index` was computed from irradiance that had been corrected for `removed_drift`.
    """
    assert check.clear_days is not None
    sky = replace(check.clear_days, value=removed_drift * check.clear_days.day / YEAR_DAYS - check.clear_days.value)
    both = difference(index, sky, MIN_CLEAR_DAYS)
    free = [shift for shift, cause in check.causes.items() if cause != "sensor"]
    return None if both is None else _slope_with_haze(both, free, haze_share=1)


def _drift_density(drift: Floats) -> Floats:
    """Return the prior density of the drift among sensors that drift. Most of them lose sensitivity."""
    side = np.where(drift < 0, 1.4, 0.6)
    density: Floats = side * 0.375 / _TYPICAL_DRIFT * (1 + (drift / _TYPICAL_DRIFT) ** 2 / 4) ** -2.5
    return density


def _drift_posterior(sky: Slope, others: list[Slope], apparent: Trend) -> tuple[float, Slope]:
    """Return the probability that the sensor drifts, and the size of the drift if it does."""
    likelihood = sky.likelihood(_DRIFTS)
    for other in others:
        # The other sensor is steady, or drifts in its own way, or is of the same make and drifts alike.
        likelihood = likelihood * (
            (1 - _DRIFTING_SHARE) * other.likelihood(_DRIFTS)
            + _DRIFTING_SHARE * _drift_density(_DRIFTS - other.value)
            + _DRIFTING_SHARE * other.likelihood(0) * (_DRIFTS != 0)
        )
    # Arrays seldom improve with age. That helps to decide whether there is a drift, but not to size it.
    gain = (apparent.slope + _DRIFTS).clip(0) / np.hypot(0.002, apparent.half_width / 1.96)
    plausible = np.exp(-(gain**2) / 2).clip(0.1)
    posterior = likelihood * _drift_density(_DRIFTS) * (_DRIFTS[1] - _DRIFTS[0]) + 1e-300
    drifting = _DRIFTING_SHARE * posterior @ plausible
    steady = (1 - _DRIFTING_SHARE) * (likelihood * plausible)[len(_DRIFTS) // 2]
    low, middle, high = np.interp([0.025, 0.5, 0.975], np.cumsum(posterior) / posterior.sum(), _DRIFTS)
    return float(drifting / (drifting + steady)), Slope(float(middle), float(max(high - middle, middle - low) / 1.96))
