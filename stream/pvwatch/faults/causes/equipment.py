"""Name the faults of one part of an array: its tracker, one of its planes, or an input of its inverter."""

from pvwatch.faults.causes import snow
from pvwatch.faults.causes.context import WARNING_STAKE, Context, by_stake
from pvwatch.faults.detectors.day_shape import DayShape
from pvwatch.faults.detectors.inputs import WeakInputs
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.plant.alert_kinds import Severity

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_NOTHING = 0.06
_LOST_STRING = 0.3  # An input that loses this much has lost a string, however small a part of the array it is.
_SNOW_SLIDES_DAYS = 5  # Snow leaves one roof or one row before another.


def _towards(azimuth: float) -> str:
    return _COMPASS[round(azimuth / 45) % 8]


def day_shape(evidence: DayShape, context: Context) -> Cause:
    fault, array = evidence.fault, context.array
    if array.tracker:
        side = _towards(array.tracker.axis_azimuth + (90 if fault.size > 0 else -90))
        if fault.name == "misaligned":
            seen, facts = f"turn about {abs(fault.size):.0f}° too far to the {side}", {"offset_deg": fault.size}
        else:
            seen = f"stand at about {abs(fault.size):.0f}° to the {side}" if fault.size else "stand flat"
            facts = {"angle_deg": fault.size}
        return Cause("tracker", by_stake(evidence.stake), f"the tracker seemed to {seen} {{when}}", evidence, {**facts})
    plane = array.planes[fault.plane]
    gave = "nothing" if fault.size == 1 else f"about {fault.size:.0%} too little"
    finding = f"the modules that face {_towards(plane.azimuth)} seemed to give {gave} {{when}}"
    of_plane: Facts = {"plane_tilt": plane.tilt, "plane_azimuth": plane.azimuth, "change": -fault.size}
    return Cause("string_loss", by_stake(evidence.stake), f"{finding}, as when strings are open", evidence, of_plane)


def weak_inputs(evidence: WeakInputs, context: Context) -> Cause:
    ids = [context.array.inputs[place].id for place in evidence.places]
    facts: Facts = {"input": ", ".join(ids), "change": evidence.share - 1}
    gave = "nothing" if evidence.share < _NOTHING else f"{1 - evidence.share:.0%} less than usual"
    seen = f"input{'s' * (len(ids) > 1)} {{input}} gave {gave} beside the other inputs {{when}}"
    is_serious = evidence.stake >= WARNING_STAKE or (evidence.is_even and 1 - evidence.share > _LOST_STRING)
    severity: Severity = "warning" if is_serious else "info"
    if (
        evidence.days < _SNOW_SLIDES_DAYS
        and evidence.share >= _NOTHING / 10
        and snow.has_lain(context, _SNOW_SLIDES_DAYS)
    ):
        return Cause("snow", "info", f"{seen}, likely from snow", evidence, facts)
    if evidence.is_even:
        return Cause("string_loss", severity, f"{seen}, as when a string is open", evidence, facts)
    return Cause("shading", severity, f"{seen}, at some hours only, likely from shade", evidence, facts)
