"""Stage 1: check the sensors and the clocks. A reading that fails here is not evidence for anything else."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pvwatch._util.columns import Floats
from pvwatch.faults.day import UNKNOWN, Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.trust import clock, irradiance, lag, offset, temperature


@dataclass
class TrustState:
    zero_offset: offset.State = field(default_factory=offset.State)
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
    evidence: Mapping[str, Evidence | None]  # By symptom.


def check(state: TrustState, as_read: Day, peers_output: Floats | None) -> Trusted:
    """Without a sensor, `peers_output` shows whether the array's clock is in step with the site's."""
    poa, has_offset = (as_read.poa, None) if as_read.is_modelled else offset.check(state.zero_offset, as_read)
    day = replace(as_read, poa=poa) if state.zero_offset.offset_w_m2 else as_read
    lagging, shifted, failed = lag.check(state.two_clocks, day, peers_output), None, None
    if is_timed_right := not state.two_clocks.streak.days:
        shifted = clock.check(state.logger_clock, day)
        if ahead_slots := state.logger_clock.ahead_slots:
            as_read, day = as_read.by_clock(ahead_slots), day.by_clock(ahead_slots)
        poa, failed = (day.poa, None) if day.is_modelled else irradiance.check(state.irradiance_sensor, day)
    day = replace(day, poa=poa if is_timed_right else UNKNOWN)
    temperatures, of_temperature = temperature.check(state.temperature_sensors, day)
    if temperatures.measured_module_c is not day.temp_module or temperatures.air_c is not day.temp_air:
        day = replace(day, temp_module=temperatures.measured_module_c, temp_air=temperatures.air_c)
    if day.is_modelled:  # A model that is wrong or late is no fault of the plant.
        of_temperature = None
    evidence = {"lag": lagging, "clock": shifted, "sensor": failed, "offset": has_offset, "temperature": of_temperature}
    return Trusted(as_read, day, temperatures.module_c, temperatures.coldest_c, is_timed_right, evidence)
