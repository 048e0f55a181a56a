"""Name the times without output and the times without data."""

from pvwatch.faults.causes import snow
from pvwatch.faults.causes.context import WARNING_STAKE, Context, by_stake
from pvwatch.faults.detectors.data_gap import Gap
from pvwatch.faults.detectors.outage import NoOutput
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.plant.alert_kinds import Severity

_SLOW_START_STAKE = 0.3
_CRITICAL_STAKE = 0.5


def gap(evidence: Gap, context: Context) -> Cause:
    if evidence.sleeps_with_inverter and snow.keeps_logger_off(context):
        return snow.cause(evidence, context, loss=1, severity="warning")
    severity = by_stake(evidence.stake, context.limits.alert_gap_warning_days)
    # While it lasts, it may be an inverter that has died together with its logger.
    if evidence.end_s is None and evidence.in_sunshine and not evidence.is_habit:
        severity = "warning"
    finding = "no power reading arrived in daylight {when}; the output is unknown"
    return Cause(
        "no_data", severity, finding, evidence, {"silent_daylight_h": evidence.silent_daylight_h}, covers_all_days=True
    )


def no_output(evidence: NoOutput, context: Context) -> Cause:
    # Some inverters need so much light to start that they sleep through much of a dull day.
    least = _SLOW_START_STAKE if evidence.from_dawn and not evidence.in_good_sun else WARNING_STAKE
    if snow.explains_no_output(evidence, context, is_costly=evidence.stake >= least):
        return snow.cause(evidence, context, loss=1, severity=by_stake(evidence.stake, least))
    finding = "there {was} no output in daylight {when}, as when the inverter is down"
    severity: Severity = by_stake(max(evidence.day_stake, evidence.stake), least)
    # An inverter reconnects within minutes, so a longer stop in good sun is not passing, unless it has a habit of that.
    if evidence.stake >= _CRITICAL_STAKE:
        severity = "critical"
    elif evidence.in_good_sun and not evidence.is_habit:
        severity = "warning" if evidence.end_s else "critical"
    elif severity == "info" and not evidence.in_good_sun:
        finding = "the inverter {was} off in weak light {when}, as when it starts late"
    facts: Facts = {"down_h": evidence.down_h}
    kwh_per_day = evidence.usual_kwh_per_day if severity == "critical" else None
    return Cause("outage", severity, finding, evidence, facts, kwh_per_day=kwh_per_day, covers_all_days=True)
