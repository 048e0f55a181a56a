"""The planes of an array and of its sensor, where they are not given, and the irradiance that follows from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.expected.sky import clear_sky, on_candidate_planes, with_heat
from pvwatch.physics.orientation import PlaneFit, angle_between
from pvwatch.plant.geometry import Geometry, Plane
from pvwatch.plant.sites import Array

_USUAL_TILT = 20.0  # Towards the equator. It stands in until a clear day has been seen.
_FITTED_SUN_UP = float(np.sin(np.radians(12)))  # A lower sun is too often behind something.
_LEAST_SLOTS, _LEAST_RECORDS, _LEAST_SHARE = 16, 5, 0.6  # Of a day, for it to be fitted.
_SMOOTH_WITHIN, _CURVATURE_PER_SLOT = 0.025, 0.008  # Of the day's peak. A clear day bends too, within a long record.
_LEAST_PEAK, _LEAST_OF_PEAK, _CLIPPED = 0.2, 0.12, 0.985
_EAGER_DAYS, _PAUSE_DAYS = 8, 4  # After the first clear days, one in several is enough.
_RIDES_WITHIN = 0.06  # The median deviation of a sensor on the tracker from the tracker's clear day.
_NEW_PLANE = 10  # In degrees. What was learned against a plane that is further off no longer holds.
_SURE_GAIN, _SIGMA_PER_GAIN = 1.25, 0.15  # Of the brighter plane over the other, under a clear sky.
_TRUSTED_SPAN_DAYS = 21
_USUAL_INDEX = 0.9


@dataclass
class Fitted:
    fit: PlaneFit = field(default_factory=PlaneFit)
    in_use: tuple[float, float] | None = None  # The plane against which the baseline began to be learned.

    @property
    def trusted_plane(self) -> tuple[float, float] | None:
        is_trusted = self.fit.days >= _EAGER_DAYS and self.fit.span_days >= _TRUSTED_SPAN_DAYS
        return self.fit.plane if is_trusted else None

    def plane(self, day: Day) -> tuple[float, float]:
        return self.fit.plane or (_USUAL_TILT, 180.0 if day.latitude > 0 else 0.0)

    def geometry(self, day: Day) -> Geometry:
        tilt, azimuth = self.plane(day)
        return (Plane(tilt=tilt, azimuth=azimuth, rating_w=1),)


@dataclass
class State:
    of_array: Fitted = field(default_factory=Fitted)
    of_sensor: Fitted = field(default_factory=Fitted)
    riding_days: int = 0  # The clear days on which the sensor turned with the tracker.

    def geometry(self, array: Array, day: Day) -> Geometry:
        return array.geometry or self.of_array.geometry(day)

    def sensor_may_ride(self, array: Array, day: Day) -> bool:
        return bool(array.tracker) and day.has_measured_poa and self.riding_days >= self.of_sensor.fit.days


def from_ghi(state: State, array: Array, day: Day) -> Day:
    """Return the day with irradiance in the fitted plane, if it has only horizontal irradiance."""
    if np.isnan(day.ghi).all() or not np.isnan(day.poa).all():
        return day
    sky = clear_sky(day)
    ghi = day.ghi * short.or_zero(sky.ghi / np.where(sky.ghi > 0, day.as_logged(sky.ghi), np.nan))
    poa = day.as_logged(sky.with_ghi(ghi).on(state.geometry(array, day)))
    return replace(day, poa=np.where(sky.ghi > 0, poa, day.ghi))


def on_modules(state: State, array: Array, day: Day) -> tuple[Floats, Floats | None]:
    """Return the irradiance on the modules, and its relative uncertainty if it comes from a sensor in another plane.

    A tracker or several planes need transposing here if the sensor's plane was not given.
    """
    is_fitted = day.has_measured_poa and bool(array.tracker or array.planes) and not state.sensor_may_ride(array, day)
    plane = state.of_sensor.geometry(day) if is_fitted else day.sensor_plane
    if plane is None or np.isnan(day.poa).all():
        return day.poa, None
    sky, geometry, poa = clear_sky(day), state.geometry(array, day), day.poa
    on_sensor = np.maximum(sky.on(plane), 1)
    if is_fitted:
        poa = day.as_logged(sky.with_poa(poa * on_sensor / day.as_logged(on_sensor), plane).on(geometry))
    # If one of the two faces away from the sun, the split into direct and diffuse light decides, and that is a guess.
    gain = day.as_logged(np.maximum(sky.on(geometry), 1)) / day.as_logged(on_sensor)
    gain = np.minimum(gain, np.maximum(sky.ghi / on_sensor, 1))  # A level sensor sees the sun even when it is low.
    return poa, _SIGMA_PER_GAIN * (np.maximum(gain, 1 / gain) - _SURE_GAIN).clip(0)


def learn(state: State, array: Array, day: Day, has_loss: bool) -> bool:
    """Fit the planes that need it to a finished day. Return whether the reference's plane has moved far.

    That makes the baseline start again, and so forget an open loss. During one, it takes twice the distance.
    """
    far = _NEW_PLANE * (1 + has_loss)
    if array.tracker or array.planes:
        if not day.has_measured_poa or not (slots := _clear_slots(state.of_sensor, day, day.poa / 1000)).any():
            return False
        was_riding = state.sensor_may_ride(array, day)
        if array.tracker and _fits(day.poa[slots], day.as_logged(clear_sky(day).on(array.tracker))[slots]):
            state.riding_days, has_moved = state.riding_days + 1, False
        else:
            has_moved = _fit(
                state.of_sensor, day, day.poa, slots, on_candidate_planes(day, through_glass=False), 1, far
            )
        return was_riding != state.sensor_may_ride(array, day) or (has_moved and not was_riding)
    output = np.where((day.output > _CLIPPED * day.limit) | (day.at_export_limit > 0), np.nan, day.output)
    if day.has_measured_poa or not (slots := _clear_slots(state.of_array, day, output)).any():
        return False
    candidates = with_heat(day, on_candidate_planes(day, through_glass=True))
    return _fit(state.of_array, day, output, slots, candidates, _USUAL_INDEX, far) and not array.geometry


def _fit(
    fitted: Fitted, day: Day, seen: Floats, slots: Bools, candidates: Floats, usual_level: float, far: float
) -> bool:
    fitted.in_use = fitted.in_use or fitted.plane(day)
    fitted.fit.learn(day.number, seen[slots], day.as_logged(candidates)[:, slots], usual_level)
    if has_moved := angle_between(fitted.in_use, fitted.plane(day)) > far:
        fitted.in_use = fitted.plane(day)
    return has_moved


def _fits(seen: Floats, modelled: Floats) -> bool:
    ratio = seen / np.maximum(modelled, 1)
    return short.quantile(np.abs(ratio / short.median(ratio) - 1), 0.5) < _RIDES_WITHIN


def _clear_slots(fitted: Fitted, day: Day, suns: Floats) -> Bools:
    """Return the slots of a smooth curve that is not clipped, or none if the day is not clear or not needed."""
    stride, peak, is_high = day.record_slots, np.fmax.reduce(suns), day.up > _FITTED_SUN_UP
    if not peak > _LEAST_PEAK or (fitted.fit.days >= _EAGER_DAYS and day.number < fitted.fit.last_day + _PAUSE_DAYS):
        return np.zeros_like(is_high)
    bend = np.abs(np.roll(suns, stride) + np.roll(suns, -stride) - 2 * suns) / peak
    slots = is_high & (bend < _SMOOTH_WITHIN + _CURVATURE_PER_SLOT * stride**2) & (suns > _LEAST_OF_PEAK * peak)
    is_clear = slots.sum() >= max(_LEAST_SLOTS, _LEAST_RECORDS * stride, _LEAST_SHARE * is_high.sum())
    slots &= suns < _CLIPPED * peak
    kept: Bools = slots & is_clear & (slots.sum() >= _LEAST_SLOTS)
    return kept
