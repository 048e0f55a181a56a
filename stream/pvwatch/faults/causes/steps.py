"""Name a step in the performance index. Of the array, its sensor, its peers and the clear sky, the odd one out is at fault."""

from dataclasses import replace
from typing import Literal

import numpy as np

from pvwatch._util.dates import day_at
from pvwatch.faults.causes.context import Context, by_stake
from pvwatch.faults.detectors.step import Step
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.plant.alert_kinds import Kind

Suspect = Literal["array", "all arrays", "sensor"]
_AGREES = 0.5  # Another reference confirms a step if it shows this share of it.
_OPEN_TO_DOUBT_DAYS = 5  # After that, a step keeps its name.
_PEERS_SIGMAS = 9  # Unlike arrays drift apart for a week at a time, with heat, wind and the season.
_SHADE_LINGERS_DAYS = 7
_ABOVE_CLEAR_SKY = 1.05
_WEAK_INDEX, _PLAUSIBLE_INDEX = 0.72, 1.05  # Most healthy arrays have a performance index between these.
_CLEAR_LOSS, _MOST_STRINGS_LOSS = 0.1, 0.85
_SENSOR_WARNING_DAYS = 3  # Dew, frost and birds leave a sensor within a day or two.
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
    suspect = _suspect(evidence, context, first_day)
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
    by_sensor, of_sensor = (
        context.baselines["sensor"].index.change_since(first_day),
        context.open_episodes.get("step_by_sensor"),
    )
    is_in_doubt = np.isnan(by_sensor) or (of_sensor is not None and of_sensor.kind == "irradiance_sensor")
    is_slight = evidence.stake < _PEERS_SIGMAS * context.baselines["peers"].index.sigma
    if (
        evidence.share > 1
        or (is_slight and not is_told)
        or not (is_told or is_in_doubt or _confirms(by_sensor, evidence))
    ):
        return None
    if of_sensor:
        evidence = replace(
            evidence, lost_kwh={day: kwh for day, kwh in evidence.lost_kwh.items() if day not in of_sensor.lost_kwh}
        )
    return _cause(_kind(evidence, "array", context), evidence, context)


def _kind(evidence: Step, suspect: Suspect, context: Context) -> Kind:
    """Lost strings are proved by a step of one array that is the same at all hours, and that lasts."""
    if evidence.share > 1:
        return "high_pr"
    weather = context.weather
    if (
        context.day.number - weather.last_shade_day <= _SHADE_LINGERS_DAYS
        and weather.last_shade_stake > evidence.stake / 2
    ):
        return "shading"  # It has spread over the whole day.
    is_clear = evidence.stake > _CLEAR_LOSS or len(context.expected) > 1
    lasts = evidence.days > 1 or (evidence.end_s is None and is_clear)
    return (
        "string_loss"
        if suspect == "array"
        and evidence.is_sudden
        and evidence.is_steady
        and lasts
        and evidence.stake < _MOST_STRINGS_LOSS
        else "low_pr"
    )


def _cause(kind: Kind, evidence: Step, context: Context) -> Cause:
    change = evidence.share - 1
    facts: Facts = {"change": change, "expected_pr": evidence.healthy_index, "days": evidence.days}
    if kind == "irradiance_sensor":
        reads = 1 / evidence.share - 1
        how = (
            "low {when}, as when it is soiled, shaded or misaligned"
            if reads < 0
            else "high {when}, as when it is misaligned or was replaced"
        )
        severity = by_stake(evidence.stake) if evidence.days >= _SENSOR_WARNING_DAYS else "info"
        finding = f"the irradiance sensor read {abs(reads):.0%} too {how}"
        return Cause(
            kind, severity, finding, replace(evidence, lost_kwh={}), facts, context.day.sensor_id, covers_all_days=True
        )
    seen = f"output {{was}} {abs(change):.0%} {'below' if change < 0 else 'above'} expected"
    severity = "info" if change > 0 else by_stake(evidence.stake)
    if change < 0 and evidence.stake >= context.limits.alert_critical_loss and evidence.days > 1:
        severity = "critical"
    if kind == "shading":
        return Cause(
            kind,
            severity,
            f"{seen} {{when}}, likely from shade that has spread over the day",
            evidence,
            facts,
            covers_all_days=True,
        )
    if kind != "string_loss":
        return Cause(kind, severity, f"{seen} {{when}}, for no clear cause", evidence, facts, covers_all_days=True)
    strings = round(-1 / change)
    is_whole = 2 <= strings < len(_COUNTS) and abs(1 / strings + change) < 0.1 / strings
    what = f"one string of {_COUNTS[strings]} is" if is_whole else "strings are"
    return Cause(
        kind, severity, f"{seen} at all hours {{when}}, as when {what} open", evidence, facts, covers_all_days=True
    )
