"""Report what the robust method found, as figures, an explanation and warnings."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.degradation.estimate import SoilingFinding, TrendEstimate
from pvwatch.degradation.robust.course import Course, shift_findings, steps_taken, width_warnings
from pvwatch.degradation.robust.index import PerformanceIndex
from pvwatch.degradation.robust.sensor import SensorCheck, Slope, Verdict
from pvwatch.degradation.robust.trend import Trend

_NOTABLE_DISAGREEMENT = 0.003


@dataclass(frozen=True)
class Fit:
    index: PerformanceIndex
    course: Course


class Drift(Struct, frozen=True):
    """The drift of an irradiance sensor's reading. It is negative for a sensor that loses sensitivity."""

    pct_per_year: float
    low: float
    high: float


class SensorFinding(Struct, frozen=True):
    verdict: Verdict
    drift: Drift | None  # From all evidence together. None for a sensor that is judged steady.
    against_clear_sky: Drift | None
    against_sensors: dict[str, Drift]
    against_modelled: dict[str, Drift] = {}
    soiling: SoilingFinding | None = None  # Of the sensor itself, as a modelled series shows it.


class RobustEstimate(TrendEstimate, frozen=True, kw_only=True):
    uncorrected_pct_per_year: float | None = None
    sensor: SensorFinding | None = None


def explain(rate: RobustEstimate, fit: Fit, apparent: Trend, check: SensorCheck, uncorrected: float) -> RobustEstimate:
    """Return `rate` with its findings. `uncorrected` is the rate in %/year before any correction for sensor drift."""
    index, soiling = fit.index, fit.course.soiling(fit.index.insolation)
    sensor = SensorFinding(
        check.verdict,
        _drift(check.drift) if check.drift and check.verdict != "steady" else None,
        _drift(check.against_sky) if check.against_sky else None,
        {name: _drift(slope) for name, slope in check.against_others},
        {name: _drift(slope) for name, slope in check.against_modelled},
        SoilingFinding(*check.soiling) if check.soiling else None,
    )
    found = replace(rate, sensor=sensor, soiling=soiling, shifts=shift_findings(apparent, check.causes))
    warnings = (*_sensor_warnings(sensor, check, uncorrected), *_other_warnings(found, index))
    return replace(found, uncorrected_pct_per_year=uncorrected, why=_why(found, index), warnings=warnings)


def _drift(slope: Slope) -> Drift:
    return Drift(*(float(100 * np.expm1(slope.value + sigmas * slope.sigma)) for sigmas in (0, -1.96, 1.96)))


def _why(found: RobustEstimate, index: PerformanceIndex) -> str:
    opening = f"It is the trend of {found.days:,} days without outage, corrected for season and weather"
    steps = [opening, *steps_taken(found, index.limited_share)]
    verdicts = {
        "steady": "the irradiance sensor shows no clear drift",
        "suspect": "the irradiance sensor may drift, so the interval is wider",
        "corrected": "the irradiance sensor's drift is corrected",
        "unchecked": "the irradiance sensor could not be checked",
        "modelled": "the irradiance is modelled, and its bias changes from year to year, so the interval is wider",
    }
    return "; ".join([*steps, verdicts[found.sensor.verdict if found.sensor else "unchecked"]]) + "."


def _sensor_warnings(sensor: SensorFinding, check: SensorCheck, uncorrected: float) -> list[str]:
    if sensor.verdict == "modelled":
        return []
    if sensor.verdict == "unchecked":
        return ["the irradiance sensor has too few clear days to be checked: the rate includes any sensor drift"]
    if drift := sensor.drift:
        size = f"{drift.pct_per_year:+.2f} %/year ({drift.low:+.2f} to {drift.high:+.2f})"
        against = " and ".join(["the clear sky", *sensor.against_sensors, *sensor.against_modelled])
        if sensor.verdict == "corrected":
            return [
                f"the irradiance sensor drifts by {size} against {against}: have it calibrated. `best` is corrected "
                f"for that, from {uncorrected:+.2f} %/year; the other methods and PR are not"
            ]
        return [
            f"the irradiance sensor may drift by {size} against {against}: have it calibrated. "
            "That is too uncertain to correct, so the interval of `best` covers both cases"
        ]
    return [
        f"the irradiance sensor moves by {100 * slope.value:+.2f} %/year against {name}, "
        "but the clear-sky comparison does not show that this sensor is the one that drifts"
        for name, slope in check.against_others
        if abs(slope.value) > max(3 * slope.sigma, _NOTABLE_DISAGREEMENT)
    ]


def _other_warnings(found: RobustEstimate, index: PerformanceIndex) -> list[str]:
    causes = {
        "sensor": "most likely the irradiance sensor changed, as when it is replaced or calibrated",
        "array": "most likely the array changed, and its irradiance sensor did not",
        "unknown": "the array changed, or its irradiance sensor was replaced",
    }
    warnings = [
        f"PR steps by {shift.change:+.1%} near {shift.start}: {causes[shift.cause]}. "
        "`best` does not count that as degradation"
        for shift in found.shifts
        if shift.end is None
    ]
    if not index.has_temperature:
        warnings.append("without a module or air temperature, warm and cool years bias the rate")
    if found.sensor and (soiling := found.sensor.soiling):
        warnings.append(
            f"the irradiance sensor soils: against modelled irradiance it reads {soiling.loss:.1%} low on average, and "
            f"recovered suddenly {soiling.cleanings} times. Clean it more often, as it hides soiling of the array"
        )
    return [*warnings, *width_warnings(found)]
