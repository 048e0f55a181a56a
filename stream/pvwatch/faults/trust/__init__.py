"""Stage 1: check the sensors and the clocks. A reading that fails here is not evidence for anything else."""

from dataclasses import dataclass, field, replace

from pvwatch._util.columns import Floats
from pvwatch.faults.day import UNKNOWN, Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.trust import clock, irradiance, lag, temperature


@dataclass
class TrustState:
    irradiance_sensor: irradiance.State = field(default_factory=irradiance.State)
    temperature_sensors: temperature.State = field(default_factory=temperature.State)
    two_clocks: lag.State = field(default_factory=lag.State)
    logger_clock: clock.State = field(default_factory=clock.State)


@dataclass(frozen=True)
class Trusted:
    as_read: Day  # In step with the sun.
    day: Day  # Without the readings that failed.
    module_c: Floats  # Measured, or else modelled.
    coldest_c: float  # The lowest air temperature that was measured, or NaN.
    is_timed_right: bool  # False while power and irradiance disagree about the time.
    evidence: dict[str, Evidence | None]  # By symptom.


def check(state: TrustState, day: Day) -> Trusted:
    lagging = lag.check(state.two_clocks, day)
    is_timed_right = not state.two_clocks.streak.days
    shifted = clock.check(state.logger_clock, day) if is_timed_right else None
    if is_timed_right and state.logger_clock.ahead_slots:
        day = day.by_clock(state.logger_clock.ahead_slots)
    poa, failed, offset = irradiance.check(state.irradiance_sensor, day) if is_timed_right else (UNKNOWN, None, None)
    as_read, day = day, replace(day, poa=poa)
    temperatures, of_temperature = temperature.check(state.temperature_sensors, day)
    evidence = {"lag": lagging, "clock": shifted, "sensor": failed, "offset": offset, "temperature": of_temperature}
    day = replace(day, temp_module=temperatures.measured_module_c, temp_air=temperatures.air_c)
    return Trusted(as_read, day, temperatures.module_c, temperatures.coldest_c, is_timed_right, evidence)
