"""Stage 4: name the cause of each piece of evidence, and say how much it matters.

Every name needs its own proof. A loss without one is `low_pr`.
"""

from collections.abc import Callable
from typing import Any

from pvwatch.faults.causes import equipment, instruments, losses, snow, steps, stoppages
from pvwatch.faults.causes.context import Context
from pvwatch.faults.detectors.daily_totals import MissingTotals, ZeroTotals
from pvwatch.faults.detectors.data_gap import Gap
from pvwatch.faults.detectors.day_shape import DayShape
from pvwatch.faults.detectors.dip import Dip
from pvwatch.faults.detectors.inputs import WeakInputs
from pvwatch.faults.detectors.outage import NoOutput
from pvwatch.faults.detectors.plateau import Plateau
from pvwatch.faults.detectors.recurring import Recurring
from pvwatch.faults.detectors.shortfall import Shortfall
from pvwatch.faults.detectors.slide import Slide
from pvwatch.faults.detectors.step import Step
from pvwatch.faults.detectors.weak import Weak
from pvwatch.faults.episodes import Cause
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.trust.clock import ShiftedClock
from pvwatch.faults.trust.irradiance import FailedSensor
from pvwatch.faults.trust.lag import Lag
from pvwatch.faults.trust.offset import ZeroOffset
from pvwatch.faults.trust.temperature import FailedTemperatureSensor

_NAMERS: dict[type[Evidence], Callable[[Any, Context], Cause | None]] = {
    FailedSensor: instruments.failed_sensor,
    ZeroOffset: instruments.zero_offset,
    FailedTemperatureSensor: instruments.failed_temperature_sensor,
    ShiftedClock: instruments.shifted_clock,
    Lag: instruments.lag,
    Gap: stoppages.gap,
    NoOutput: stoppages.no_output,
    MissingTotals: stoppages.missing_totals,
    ZeroTotals: stoppages.zero_totals,
    Shortfall: snow.shortfall,
    WeakInputs: equipment.weak_inputs,
    DayShape: equipment.day_shape,
    Plateau: losses.plateau,
    Recurring: losses.recurring,
    Dip: losses.dip,
    Slide: losses.slide,
    Weak: losses.weak,
    Step: steps.step,
}


def name(evidence: Evidence, context: Context) -> Cause | None:
    """Return the cause, or None if the evidence is no fault or another symptom already tells it."""
    return _NAMERS[type(evidence)](evidence, context)
