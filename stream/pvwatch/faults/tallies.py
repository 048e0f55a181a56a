"""A day's figures that are no fault: losses to heat, clipping and curtailment, expected energy, and availability."""

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults.day import MIN_SUN_UP, Day
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.performance.performance_index import REFERENCES
from pvwatch.plant.sites import Thresholds

TALLIES = (
    *("temperature_kwh", "clipping_kwh", "curtailment_kwh", "expected_kwh", "reference_kwh"),
    *("band", "available_h", "down_h"),
    *("compared_kwh", "reference", "fitted_tilt", "fitted_azimuth"),
    "maintenance_kwh",
)
_CLIPPED_WITHIN = 0.02
_AT_SET_POINT = 0.05  # As a share of the rating.
_HIGH_SUN_UP, _MIDDAY_SHARE = float(np.sin(np.radians(25))), 0.75


def energy(day: Day, expected: Expectation, healthy: Floats, down: Bools) -> dict[str, float]:
    """Return the expected energy, the actual energy of the same slots, and the number of their reference."""
    name, slots = expected.reference.name, ~np.isnan(day.output) & (healthy > 0)
    if name == "clear_sky":  # A day without a sunny hour is not judged, unless the array stopped.
        slots &= (down | (day.output > 0)) & (down.any() or expected.comparable.any())
    shown = "modelled" if name == "sensor" and day.is_modelled else name
    return {
        "expected_kwh": day.kwh(healthy, slots),
        "compared_kwh": day.kwh(np.maximum(day.output, 0), slots),
        "reference": REFERENCES.index(shown),
    }


def heat(day: Day, by_sensor: Expectation) -> dict[str, float]:
    reference = by_sensor.reference
    slots = ~np.isnan(day.output) & (reference.suns > 0)
    return {
        "temperature_kwh": day.kwh(reference.suns - reference.nameplate, slots),
        "reference_kwh": day.kwh(reference.suns, slots),
    }


def limits(day: Day, expected: Expectation, ac_rating_w: float | None) -> dict[str, float]:
    potential, limit = expected.potential, expected.clipping_limit
    slots = ~np.isnan(day.output) & (expected.reference.suns > 0)
    curtailed = slots & (day.limit < potential) & (day.output > day.limit - _AT_SET_POINT)
    # It is clipping only if the array could have given clearly more. Otherwise it is just the best hour so far.
    on_top = slots & ~curtailed & (day.output > (1 - _CLIPPED_WITHIN) * limit)
    on_top &= (potential[on_top] > (1 + 2 * _CLIPPED_WITHIN) * limit).any()
    # An array behind an export limit may never have shown what its inverter can give.
    most = limit if ac_rating_w else np.where(day.at_export_limit > 0, np.inf, limit)
    return {
        "curtailment_kwh": day.kwh(np.minimum(potential, most) - day.output, curtailed),
        "clipping_kwh": day.kwh(np.maximum(potential - day.output, 0), on_top),
    }


def orientation(plane: tuple[float, float] | None) -> dict[str, float]:
    """Return the fitted plane. Both angles stay 0 while it is unknown, so a northward azimuth is stored as 360."""
    return {"fitted_tilt": plane[0], "fitted_azimuth": plane[1] or 360} if plane else {}


def availability(day: Day, down_share: Floats, limits: Thresholds) -> dict[str, float]:
    """Return the hours up and down, of those with enough irradiance. Without a sensor, those with a high sun."""
    is_high = day.up > min(_HIGH_SUN_UP, _MIDDAY_SHARE * day.noon_up)
    is_lit = np.where(np.isnan(day.poa), is_high, day.poa >= limits.alert_outage_min_poa_w_m2) & (day.up > MIN_SUN_UP)
    could_run, down_share = is_lit & ~np.isnan(day.output) & ~day.in_maintenance, np.minimum(down_share, 1)
    return {"down_h": day.yield_h(down_share, could_run), "available_h": day.yield_h(1 - down_share, could_run)}
