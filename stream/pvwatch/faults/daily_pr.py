"""Days whose temperature-corrected PR leaves the band that the array's recent normal days set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

import pandas as pd

from pvwatch.faults.alert import Alert
from pvwatch.periods import label
from pvwatch.physics import STC_TEMP_C, TYPICAL_GAMMA_PDC
from pvwatch.quantities import Side
from pvwatch.settings.plant import Array, Thresholds

_MAD_TO_SIGMA = 1.4826
_DEAD_PR = 0.1  # No working array is this low in good light, so it needs no history to say so.
_WIDEST_BAND = 0.4
_MIN_TEMP_SHARE = 0.8
_MEMORY_DAYS = 365
_ADOPT_HIGH_AFTER_DAYS = 60
_PLAUSIBLE_PR = 1.1
_LEANING_DAYS_TO_RESOLVE = 5


@dataclass(frozen=True)
class _Day:
    day: int
    start_s: int
    pr: float  # In bright intervals only: healthy arrays lose efficiency in weak light.
    heat_factor: float | None  # 1 + gamma (T - 25); None without a temperature.
    reference_h: float


@dataclass(frozen=True)
class _Verdict:
    day: _Day
    expected_pr: float | None
    excess: float  # The distance from expected, in half-widths of the band. Negative is low.


@dataclass
class _Episode:
    kind: str
    anomalous: list[_Verdict]
    back_in_band: list[_Day] = field(default_factory=list)
    end_s: int | None = None


def detect(array: Array, days: pd.DataFrame) -> list[Alert]:
    """AC is judged where it is reported, and DC on the other days. One fault seen on both is one alert."""
    without_ac = set(days.loc[days["ac_readings"] == 0, "start_s"].tolist())
    found = _detect_on(array, days, "ac")
    if without_ac:
        found += [alert for alert in _detect_on(array, days, "dc") if alert.start_s in without_ac]
    alerts: list[Alert] = []
    for alert in sorted(found, key=lambda alert: alert.start_s):
        if not any(earlier.kind == alert.kind and alert.start_s < (earlier.end_s or math.inf) for earlier in alerts):
            alerts.append(alert)
    return alerts


def _detect_on(array: Array, days: pd.DataFrame, side: Side) -> list[Alert]:
    normal: list[_Day] = []
    episodes: list[_Episode] = []
    for day in _days_fit_to_judge(array, days, side):
        verdict = _judge(day, normal, array.thresholds)
        kind = "low_pr" if verdict.excess < -1 else "high_pr" if verdict.excess > 1 else None
        ongoing = episodes[-1] if episodes and episodes[-1].end_s is None else None
        if ongoing and kind == ongoing.kind:
            ongoing.anomalous.append(verdict)
            ongoing.back_in_band.clear()
            # A high level that outlasts the old one is the plant's true level, and needs a band of its own.
            outlasts = len(ongoing.anomalous) >= max(_ADOPT_HIGH_AFTER_DAYS, min(len(normal), _MEMORY_DAYS))
            if kind == "high_pr" and outlasts and day.pr <= _PLAUSIBLE_PR:
                normal = [earlier.day for earlier in ongoing.anomalous]
            continue
        if ongoing:
            ongoing.back_in_band.append(day)
            # Near the edge of the band, wait for more days, so that one fault does not alert again and again.
            still_leans = verdict.excess < -0.5 if ongoing.kind == "low_pr" else verdict.excess > 0.5
            if still_leans and len(ongoing.back_in_band) < _LEANING_DAYS_TO_RESOLVE:
                continue
            ongoing.end_s = ongoing.back_in_band[0].start_s
        if kind:
            episodes.append(_Episode(kind, [verdict]))
        else:
            normal.append(day)
    return [_alert(array, episode) for episode in episodes]


def _days_fit_to_judge(array: Array, days: pd.DataFrame, side: Side) -> Iterator[_Day]:
    """Dark days and days with long gaps say nothing either way."""
    limits = array.thresholds
    gamma = TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    sunny = days[days[f"{side}_bright_reference_h"] >= limits.alert_min_insolation_kwh_m2]
    # Against its own usual coverage: an array that sleeps in a mountain's shade must still be watched.
    coverage = sunny[f"{side}_paired_days"]
    usual_coverage = coverage.rolling(limits.alert_baseline_days, min_periods=1).median()
    fit = sunny[coverage >= limits.alert_min_coverage * usual_coverage]
    sums = [f"{side}_bright_{name}" for name in ("yield_h", "reference_h", "temp_reference_h", "temp_module_c_h")]
    columns = (fit[name].tolist() for name in ("day", "start_s", *sums))
    for day, start_s, yield_h, reference_h, temp_reference_h, temp_c_h in zip(*columns, strict=True):
        has_temp = temp_reference_h >= _MIN_TEMP_SHARE * reference_h
        heat_factor = 1 + gamma * (temp_c_h / temp_reference_h - STC_TEMP_C) if has_temp else None
        yield _Day(day, start_s, yield_h / reference_h, heat_factor, reference_h)


def _judge(day: _Day, normal: list[_Day], limits: Thresholds) -> _Verdict:
    if len(normal) < limits.alert_min_baseline_days:
        return _Verdict(day, None, -2 if day.pr < _DEAD_PR else 0)
    recent = _as_on(day, normal[-limits.alert_baseline_days :], limits)
    expected = median(recent)
    sigma = _MAD_TO_SIGMA * median(abs(pr - expected) for pr in recent)
    half_width = max(min(limits.alert_sigmas * sigma, _WIDEST_BAND * expected), limits.alert_min_change * expected)
    excess = (day.pr - expected) / half_width
    if excess > 1:
        # A cleaning or a repair brings back a level that the array has held before. That is not too high.
        past = sorted(_as_on(day, normal[-_MEMORY_DAYS:], limits))
        good_days = past[len(past) * 9 // 10]
        if day.pr <= good_days * (1 + limits.alert_min_change / 2):
            excess = 0
    return _Verdict(day, expected, excess)


def _as_on(day: _Day, past: list[_Day], limits: Thresholds) -> list[float]:
    """Past days' PR at this day's temperature; as measured, where temperatures are missing."""
    at_stc = [earlier.pr / earlier.heat_factor for earlier in past if earlier.heat_factor]
    if day.heat_factor and len(at_stc) >= limits.alert_min_baseline_days:
        return [pr * day.heat_factor for pr in at_stc]
    return [earlier.pr for earlier in past]


def _alert(array: Array, episode: _Episode) -> Alert:
    first, last = episode.anomalous[0].day, episode.anomalous[-1].day
    when = f"on {label(first.day, 'day')}"
    if last is not first:
        when = f"on {len(episode.anomalous)} sunny days from {label(first.day, 'day')} to {label(last.day, 'day')}"
    known = [(v.day, v.expected_pr) for v in episode.anomalous if v.expected_pr is not None]
    if not known:
        summary = f"{array.id}: almost no output in good light {when}"
        return Alert(array.id, episode.kind, "critical", first.start_s, episode.end_s, None, summary)

    reference_h = sum(day.reference_h for day, _ in known)
    pr = sum(day.pr * day.reference_h for day, _ in known) / reference_h
    expected = sum(expected_pr * day.reference_h for day, expected_pr in known) / reference_h
    is_low = episode.kind == "low_pr"
    summary = (
        f"{array.id}: PR in good light was {max(pr, 0):.2f} {when}, "
        f"{abs(max(pr, 0) / expected - 1):.0%} {'below' if is_low else 'above'} the expected {expected:.2f}"
    )
    worst_loss = max(1 - day.pr / expected_pr for day, expected_pr in known)
    severity = "critical" if worst_loss >= array.thresholds.alert_critical_loss else "warning"
    lost_kwh = (expected - max(pr, 0)) * reference_h * array.rating_w / 1000 if is_low else None
    return Alert(array.id, episode.kind, severity, first.start_s, episode.end_s, lost_kwh, summary)
