"""Name the times without output and the times without data."""

from pvwatch.faults.causes import snow
from pvwatch.faults.causes.context import Context, by_stake
from pvwatch.faults.detectors.daily_totals import MissingTotals, ZeroTotals
from pvwatch.faults.detectors.data_gap import Gap
from pvwatch.faults.detectors.outage import NoOutput
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.plant.alert_kinds import Severity

_LATE_START_STAKE = 0.3  # Of a usual day's energy, as are the others.
_SNOW_STAKE = 0.1  # Snow that melts within the morning notifies nobody.
_CRITICAL_STAKE = 0.5  # What has cost half a day is not passing.


def gap(evidence: Gap, context: Context) -> Cause:
    if evidence.sleeps_with_inverter and snow.keeps_logger_off(context):
        return snow.cause(evidence, context, loss=1, severity="warning")
    severity = by_stake(evidence.stake, context.limits.alert_gap_warning_days)
    # While it lasts, it may be an inverter that has died together with its logger.
    if evidence.end_s is None and evidence.in_sunshine and not evidence.is_habit:
        severity = "warning"
    finding = "no power reading arrived in daylight {when}; the output is unknown"
    facts: Facts = {"silent_daylight_h": evidence.silent_daylight_h}
    if evidence.sleeps_with_inverter:
        facts["logger"] = "sleeps"
    return Cause("no_data", severity, finding, evidence, facts, covers_all_days=True)


def no_output(evidence: NoOutput, context: Context) -> Cause:
    severity = _severity(evidence)
    if snow.explains_no_output(evidence, context, is_costly=severity != "info"):
        return snow.cause(evidence, context, loss=1, severity=by_stake(evidence.stake, _SNOW_STAKE))
    finding = "there {was} no output in daylight {when}, as when the inverter is down"
    facts: Facts = {"down_h": evidence.down_h}
    if severity == "info" and evidence.is_late_start:
        finding, facts["irradiance"] = "the inverter {was} off in weak light {when}, as when it starts late", "weak"
    kwh_per_day = evidence.usual_kwh_per_day if severity == "critical" else None
    return Cause("outage", severity, finding, evidence, facts, kwh_per_day=kwh_per_day, covers_all_days=True)


def missing_totals(evidence: MissingTotals, context: Context) -> Cause:
    severity = by_stake(evidence.stake, context.limits.alert_gap_warning_days)
    finding = "no daily total arrived {when}; the output is unknown"
    return Cause("no_data", severity, finding, evidence, {"days": evidence.days}, covers_all_days=True)


def zero_totals(evidence: ZeroTotals, _: Context) -> Cause:
    finding = "each day's energy {was} zero {when}, as when the inverter is down or snow covers the modules"
    kwh_per_day = evidence.usual_kwh_per_day or None
    facts: Facts = {"days": evidence.days}
    return Cause("outage", "critical", finding, evidence, facts, kwh_per_day=kwh_per_day, covers_all_days=True)


def _severity(evidence: NoOutput) -> Severity:
    if evidence.is_late_start:  # Some inverters need so much light to start that they sleep through a dull day.
        return "info" if evidence.is_habit else by_stake(evidence.stake, _LATE_START_STAKE)
    if evidence.stake >= _CRITICAL_STAKE:
        return "critical"
    # An inverter reconnects within minutes, so a longer stop in good sun is not passing, unless it has a habit of that.
    if evidence.in_good_sun and not evidence.is_habit:
        return "warning" if evidence.end_s else "critical"
    return by_stake(max(evidence.day_stake, evidence.stake))
