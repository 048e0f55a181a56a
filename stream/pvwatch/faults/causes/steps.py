"""Name a step in the performance index. Of the array, the sensor, the peers and the sky, the odd one out is wrong."""

from dataclasses import replace
from typing import Literal

import numpy as np

from pvwatch._util.dates import day_at
from pvwatch.faults.causes.context import MODEL_WARNING_DAYS, Context, by_stake
from pvwatch.faults.detectors.step import Step
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.plant.alert_kinds import Kind, Severity

Suspect = Literal["array", "all arrays", "sensor"]
_AGREES = 0.5  # Another reference confirms a step if it shows this share of it.
_OPEN_TO_DOUBT_DAYS = 5  # After that, a step keeps its name.
# Unlike arrays drift apart for a week at a time, with heat, wind and the season, but not by a quarter.
_PEERS_SIGMAS, _BEYOND_DRIFT = 9, 0.25
_LASTING_SIGMAS, _LASTING_DAYS = 5, 4  # For a step that came at once, and stays the same at all hours.
_SHADE_LINGERS_DAYS = 7  # Shade over the whole day vanishes under cloud, and returns as a step.
_ABOVE_CLEAR_SKY = 1.05  # Clear days differ by less than this.
_WEAK_INDEX, _PLAUSIBLE_INDEX = 0.72, 1.05  # Most healthy arrays have a performance index between these.
_CLEAR_LOSS = 0.1  # One day of a smaller loss, by one reference, may be the weather.
_MOST_STRINGS_LOSS = 0.85  # So many strings do not fail at once.
_SENSOR_WARNING_DAYS = 3  # Dew, frost and birds leave a sensor within a day or two.
# Smoke can dim a clear day, and a model can be wrong for as long as one weather lasts, though not by half.
_WARNING_DAYS, _BEYOND_A_MODEL = {"clear_sky": 2, "sensor": MODEL_WARNING_DAYS}, 0.45
_WHOLE_STRING_WITHIN = 0.1
_COUNTS = ["", "", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"]


def step(evidence: Step, context: Context) -> Cause | None:
    episode = context.open_episodes.get(f"step_by_{evidence.reference}")
    episode = episode if episode and episode.start_s == evidence.start_s else None
    first_day = day_at(evidence.start_s, context.zone)
    if evidence.reference == "peers":
        return _against_peers(evidence, context, first_day, is_told=episode is not None)
    if episode and (
        evidence.days > _OPEN_TO_DOUBT_DAYS
        or episode.kind == "shading"
        or (evidence.end_s and episode.kind != "string_loss")
    ):
        return _cause(episode.kind, evidence, context)
    is_modelled = context.expected[evidence.reference].reference.is_modelled
    suspect = "array" if is_modelled else _suspect(evidence, context, first_day)
    return _cause("irradiance_sensor" if suspect == "sensor" else _kind(evidence, suspect, context), evidence, context)


def _confirms(change: float, evidence: Step) -> bool:
    return bool(np.log(change) / np.log(evidence.share) > _AGREES)


def _suspect(evidence: Step, context: Context, first_day: int) -> Suspect:
    by_peers = context.baselines["peers"].index.change_since(first_day)
    if _confirms(by_peers, evidence):
        return "array"
    has_peers = not np.isnan(by_peers)
    if has_peers and not np.isnan(elsewhere := context.change_under_other_sensors(first_day)):
        return "all arrays" if _confirms(elsewhere, evidence) and evidence.share < 1 else "sensor"
    # Whichever rose above its own clear-sky values has changed.
    trail = context.weather.output_clearness if evidence.share > 1 else context.weather.sensor_clearness
    clearness = np.fmax.reduce([value for day, value in trail.items() if day >= first_day], initial=0)
    has_risen = clearness > max(_ABOVE_CLEAR_SKY, max(evidence.share, 1 / evidence.share) ** (1 - _AGREES / 2))
    if evidence.share < 1:
        return "sensor" if has_risen else "all arrays" if has_peers else "array"
    was_weak = evidence.healthy_index < _WEAK_INDEX and evidence.healthy_index * evidence.share < _PLAUSIBLE_INDEX
    return "array" if not has_peers and (has_risen or was_weak) else "sensor"


def _against_peers(evidence: Step, context: Context, first_day: int, is_told: bool) -> Cause | None:
    """An array seems to gain when its peer fails, and to lose when its peer is repaired."""
    by_sensor = context.baselines["sensor"].index.change_since(first_day)
    of_sensor = context.open_episodes.get("step_by_sensor")
    sensor_cannot_tell = np.isnan(by_sensor) or (of_sensor is not None and of_sensor.kind == "irradiance_sensor")
    has_proof = evidence.is_sudden and evidence.is_steady and evidence.days >= _LASTING_DAYS
    sigmas = _LASTING_SIGMAS if has_proof and context.expected["peers"].shares_clouds else _PEERS_SIGMAS
    is_large = evidence.stake >= min(sigmas * context.baselines["peers"].index.sigma, _BEYOND_DRIFT)
    if evidence.share > 1 or not (is_told or (is_large and (sensor_cannot_tell or _confirms(by_sensor, evidence)))):
        return None
    counted = of_sensor.lost_kwh if of_sensor else {}
    evidence = replace(evidence, lost_kwh={day: kwh for day, kwh in evidence.lost_kwh.items() if day not in counted})
    return _cause(_kind(evidence, "array", context), evidence, context)


def _kind(evidence: Step, suspect: Suspect, context: Context) -> Kind:
    """Lost strings are proved by a sudden step of one array that is the same at all hours, and that lasts."""
    if evidence.share > 1:
        return "high_pr"
    was_shaded = context.day.number - context.weather.last_shade_day <= _SHADE_LINGERS_DAYS
    if was_shaded and context.weather.last_shade_stake > _AGREES * evidence.stake:
        return "shading"  # It has spread over the whole day.
    is_clear = evidence.stake > _CLEAR_LOSS or len(context.expected) > 1
    lasts = evidence.days > 1 or (evidence.end_s is None and is_clear)
    has_shape = evidence.is_sudden and evidence.is_steady and evidence.stake < _MOST_STRINGS_LOSS
    return "string_loss" if suspect == "array" and has_shape and lasts else "low_pr"


def _cause(kind: Kind, evidence: Step, context: Context) -> Cause:
    facts: Facts = {"change": evidence.share - 1, "expected_pr": evidence.healthy_index, "days": evidence.days}
    device = context.day.sensor_id if kind == "irradiance_sensor" else None
    severity, finding = _severity(kind, evidence, context), _finding(kind, evidence.share)
    return Cause(kind, severity, finding, evidence, facts, device, covers_all_days=True)


def _severity(kind: Kind, evidence: Step, context: Context) -> Severity:
    if kind == "irradiance_sensor":
        return by_stake(evidence.stake) if evidence.days >= _SENSOR_WARNING_DAYS else "info"
    reference = context.expected[evidence.reference].reference
    needed_days = _WARNING_DAYS[reference.name] if reference.is_modelled else 0
    if evidence.share > 1 or evidence.days < (min(needed_days, 2) if evidence.stake > _BEYOND_A_MODEL else needed_days):
        return "info"
    is_critical = evidence.stake >= context.limits.alert_critical_loss and evidence.days > 1
    return "critical" if is_critical else by_stake(evidence.stake)


def _finding(kind: Kind, share: float) -> str:
    if kind == "irradiance_sensor":
        error = f"{abs(1 / share - 1):.0%} too {'low' if share > 1 else 'high'}"
        cause = "soiled, shaded or misaligned" if share > 1 else "misaligned or was replaced"
        return f"the irradiance sensor read {error} {{when}}, as when it is {cause}"
    seen = f"output {{was}} {abs(share - 1):.0%} {'below' if share < 1 else 'above'} expected"
    if kind != "string_loss":
        return f"{seen} {{when}}, {'likely from shade that has spread' if kind == 'shading' else 'for no clear cause'}"
    strings = round(1 / max(1 - share, 1 / len(_COUNTS)))
    is_whole = 2 <= strings < len(_COUNTS) and abs(strings * (1 - share) - 1) < _WHOLE_STRING_WITHIN
    what = f"one string of {_COUNTS[strings]} is" if is_whole else "strings are"
    return f"{seen} at all hours {{when}}, as when {what} open"
