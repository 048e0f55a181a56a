"""Report what the robust method found, as figures, an explanation and warnings."""

from dataclasses import dataclass
from math import inf

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.robust.index import PerformanceIndex
from pvwatch.degradation.robust.sensor import Cause, SensorCheck, Slope, Verdict
from pvwatch.degradation.robust.trend import Trend
from pvwatch.timeseries.periods import label

_NOTABLE_LIMITED_SHARE = 0.25  # The brightest samples are always left out, in case they are clipped.
_NOTABLE_DISAGREEMENT = 0.003
_WIDE_PCT_PER_YEAR = 1.0


@dataclass(frozen=True)
class Fit:
    index: PerformanceIndex
    trend: Trend
    cleanings: int  # 0 if the trend is not corrected for soiling.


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


class ShiftFinding(Struct, frozen=True):
    start: str
    end: str | None
    change: float
    cause: Cause


class SoilingFinding(Struct, frozen=True):
    loss: float  # A share of the clean array's energy.
    cleanings: int


class RobustEstimate(Estimate, frozen=True, kw_only=True):
    why: str | None = None
    days: int = 0
    uncorrected_pct_per_year: float | None = None
    sensor: SensorFinding | None = None
    soiling: SoilingFinding | None = None
    shifts: tuple[ShiftFinding, ...] = ()


def explain(rate: RobustEstimate, fit: Fit, apparent: Trend, check: SensorCheck, uncorrected: float) -> RobustEstimate:
    """Return `rate` with its findings. `uncorrected` is the rate in %/year before any correction for sensor drift."""
    index, series, soiling = fit.index, fit.index.series, None
    if fit.cleanings:
        ratio = np.average(np.exp(series.value - fit.trend.at(series.day)), weights=index.insolation)
        soiling = SoilingFinding(max(float(1 - ratio), 0), fit.cleanings)
    shifts = tuple(
        ShiftFinding(
            start=label(round(shift.first_day), "day"),
            end=None if shift.stop_day == inf else label(round(shift.stop_day), "day"),
            change=float(np.expm1(size)),
            cause=check.causes[shift],
        )
        for shift, (size, _) in apparent.shifts.items()
    )
    sensor = SensorFinding(
        check.verdict,
        _drift(check.drift) if check.drift and check.verdict != "steady" else None,
        _drift(check.against_sky) if check.against_sky else None,
        {name: _drift(slope) for name, slope in check.against_others},
    )
    found = replace(rate, days=len(series), sensor=sensor, soiling=soiling, shifts=shifts)
    warnings = (*_sensor_warnings(sensor, check, uncorrected), *_other_warnings(found, index))
    return replace(found, uncorrected_pct_per_year=uncorrected, why=_why(found, index), warnings=warnings)


def _drift(slope: Slope) -> Drift:
    return Drift(*(float(100 * np.expm1(slope.value + sigmas * slope.sigma)) for sigmas in (0, -1.96, 1.96)))


def _why(found: RobustEstimate, index: PerformanceIndex) -> str:
    steps = [f"It is the trend of {found.days:,} days without outage, corrected for season and weather"]
    if (share := index.limited_share) > _NOTABLE_LIMITED_SHARE:
        steps.append(f"{share:.0%} of the insolation is left out, as output may have been clipped or curtailed")
    if soiling := found.soiling:
        steps.append(f"soiling cost {soiling.loss:.1%}, so the trend uses the days after {soiling.cleanings} cleanings")
    if count := len(found.shifts):
        steps.append(f"{count} step change{'s' * (count > 1)} in performance did not count as degradation")
    verdicts = {
        "steady": "the irradiance sensor shows no clear drift",
        "suspect": "the irradiance sensor may drift, so the interval is wider",
        "corrected": "the irradiance sensor's drift is corrected",
        "unchecked": "the irradiance sensor could not be checked",
    }
    return "; ".join([*steps, verdicts[found.sensor.verdict if found.sensor else "unchecked"]]) + "."


def _sensor_warnings(sensor: SensorFinding, check: SensorCheck, uncorrected: float) -> list[str]:
    if sensor.verdict == "unchecked":
        return ["the irradiance sensor has too few clear days to be checked: the rate includes any sensor drift"]
    if drift := sensor.drift:
        size = f"{drift.pct_per_year:+.2f} %/year ({drift.low:+.2f} to {drift.high:+.2f})"
        against = " and ".join(["the clear sky", *sensor.against_sensors])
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
    if found.low is not None and found.high is not None and found.high - found.low > 2 * _WIDE_PCT_PER_YEAR:
        warnings.append("the interval of `best` is too wide to support a claim")
    return warnings
