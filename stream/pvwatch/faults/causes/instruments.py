"""Name the faults of sensors and clocks. Each is a warning once it has spoilt a day of data."""

from pvwatch.faults.causes import snow
from pvwatch.faults.causes.context import Context, by_stake
from pvwatch.faults.episodes import Cause
from pvwatch.faults.trust.clock import ShiftedClock
from pvwatch.faults.trust.irradiance import FailedSensor
from pvwatch.faults.trust.lag import Lag
from pvwatch.faults.trust.offset import ZeroOffset
from pvwatch.faults.trust.temperature import FailedTemperatureSensor

_A_DAY_OF_DATA = 0.8
_SNOWED_IN_DAYS = 4  # Snow on a sensor clears by itself.
_FAILURES = {"dead": "read almost nothing", "missing": "sent nothing", "stuck": "{was} stuck on one value"}


def failed_sensor(evidence: FailedSensor, context: Context) -> Cause | None:
    if evidence.failure == "dark":  # The array is dead too, and its outage tells of both.
        return None
    may_be_snow = evidence.failure == "dead" and snow.is_cold(context)
    severity = by_stake(evidence.stake, _SNOWED_IN_DAYS if may_be_snow else _A_DAY_OF_DATA)
    finding = f"the irradiance sensor {_FAILURES[evidence.failure]} {{when}}; PR is wrong or unknown for that time"
    return Cause(
        "irradiance_sensor", severity, finding, evidence, {"faulty_h": evidence.faulty_h}, context.day.sensor_id
    )


def zero_offset(evidence: ZeroOffset, context: Context) -> Cause:
    finding = (
        f"the irradiance sensor read {evidence.offset_w_m2:.0f} W/m² in the dark {{when}}; PR is too low for that time"
    )
    return Cause(
        "irradiance_sensor", "info", finding, evidence, {"offset_w_m2": evidence.offset_w_m2}, context.day.sensor_id
    )


def failed_temperature_sensor(evidence: FailedTemperatureSensor, context: Context) -> Cause:
    seen = {
        "missing": "sent nothing",
        "stuck": f"{{was}} stuck at {evidence.value:.0f} °C",
        "detached": "seemed to be detached, as it hardly warmed in the sun",
        "off": f"read {abs(evidence.value):.0f} K too {'high' if evidence.value > 0 else 'low'}",
    }[evidence.failure]
    finding = f"the {evidence.sensor} temperature sensor {seen} {{when}}; corrected PR is wrong for that time"
    return Cause("temperature_sensor", "warning", finding, evidence, {"sensor": evidence.sensor}, context.day.sensor_id)


def shifted_clock(evidence: ShiftedClock, _: Context) -> Cause:
    offset = f"{abs(evidence.ahead_min):.0f} minutes {'ahead of' if evidence.ahead_min > 0 else 'behind'}"
    finding = f"the logger's clock {{was}} about {offset} the sun {{when}}; check its time and the setting `clock`"
    return Cause("clock_shift", "warning", finding, evidence, {"shift_min": evidence.ahead_min})


def lag(evidence: Lag, _: Context) -> Cause:
    offset = f"{abs(evidence.lag_min):.0f} minutes {'after' if evidence.lag_min > 0 else 'before'}"
    other = "that of the other arrays" if evidence.is_against_peers else "irradiance"
    finding = f"power {{was}} timed about {offset} {other} {{when}}; check the two loggers' clocks"
    return Cause("clock_shift", "warning", finding, evidence, {"lag_min": evidence.lag_min})
