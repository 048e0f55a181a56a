"""The proof of snow: cold that was really measured, and a loss that begins at night or under cloud."""

from dataclasses import replace

import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.causes.context import Context, by_stake
from pvwatch.faults.detectors.outage import NoOutput
from pvwatch.faults.detectors.shortfall import Shortfall
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.faults.evidence import Evidence
from pvwatch.plant.alert_kinds import Severity

_FALLS_BELOW_C, _LIES_BELOW_C = 2.5, 7.0  # Lows of the air. Snow that has fallen outlasts the frost.
_COVERED_MODULE_C, _BARE_MODULE_C, _FULL_SUN_W_M2 = 3.0, 15.0, 450  # A covered module stays near 0 °C in the sun.
_DULL = 0.62  # Of a clear day's midday irradiance. Such a day is cloudy enough for snowfall.
_LINGERS_DAYS, _FALLS_WITHIN_DAYS = 4, 2  # After the last snow, and after a dull day.
_MOST_STRING_LOSS = 0.56  # A larger loss in the cold needs no further proof.
_FIRST_DAY_LOSS = 0.7  # Without a baseline, expected output comes from the nameplate, which may be far off.
_EARLY_LOSS, _LEAST_LOSS, _SIGMAS = 0.4, 0.1, 2  # Of the first hours, and of the whole day.
_COVERED_LOSS = 0.75  # No reference is so wrong.
_LEAST_LOSS_H = 0.4  # In hours at the rating.
_PEERS_ARE_BARE = 0.85  # Of what the sensor expects.
_FAINT = 0.003  # A share of the rating. Some light passes through snow, but none through a dead inverter.


def is_cold(context: Context) -> bool:
    coldest_c, today = context.weather.coldest_c, context.day.number
    may_lie = has_lain(context, _LINGERS_DAYS) or coldest_c.get(today - 1, np.nan) < 0
    return coldest_c.get(today, np.nan) < (_LIES_BELOW_C if may_lie else _FALLS_BELOW_C)


def has_lain(context: Context, days: int) -> bool:
    return context.day.number - context.weather.last_snow_day <= days


def _was_dull(context: Context, day: int) -> bool:
    weather = context.weather
    clearness = weather.sensor_clearness.get(day, np.nan)
    return not (weather.output_clearness.get(day, np.nan) if np.isnan(clearness) else clearness) >= _DULL


def _may_have_fallen(context: Context) -> bool:
    days = range(context.day.number - _FALLS_WITHIN_DAYS, context.day.number + context.day.is_finished)
    return has_lain(context, _LINGERS_DAYS) or any(_was_dull(context, day) for day in days)


def _stays_cold_in_sun(evidence: Evidence, context: Context) -> bool:
    module_c = short.known(context.day.temp_module[evidence.slots & (context.day.poa > _FULL_SUN_W_M2)])
    return short.median(module_c) < _COVERED_MODULE_C


def _freezes_all_day(context: Context) -> bool:
    return context.day.is_finished and bool(np.fmax.reduce(context.day.temp_air) < _FALLS_BELOW_C)


def _is_possible(context: Context) -> bool:
    """Snow falls on the whole site, so it is not the cause if the peers show none."""
    if not is_cold(context):
        return False
    if len(context.expected) < 2 or has_lain(context, _LINGERS_DAYS):
        return True
    by_sensor, by_peers = context.expected["sensor"].output, context.expected["peers"].output
    return bool(np.nansum(by_peers) < _PEERS_ARE_BARE * np.nansum(by_sensor[~np.isnan(context.day.output)]))


def keeps_logger_off(context: Context) -> bool:
    episode, weather = context.open_episodes.get("gap"), context.weather
    if episode:
        return episode.kind == "snow" and context.day.start_s - episode.start_s < _LINGERS_DAYS * DAY_S
    return has_lain(context, 1) and weather.coldest_c.get(weather.last_snow_day, np.nan) < _FALLS_BELOW_C


def explains_no_output(evidence: NoOutput, context: Context, is_costly: bool) -> bool:
    """A dead inverter looks the same, so an outage that outlasts the cold is renamed."""
    day, episode = context.day, context.open_episodes.get("no_output")
    is_bare = bool((day.temp_module[evidence.slots & (evidence.down_share >= 1)] > _BARE_MODULE_C).any())
    is_faint = bool((day.output[evidence.slots] > _FAINT).any()) and day.side == "ac"
    if episode and episode.start_s == evidence.start_s and episode.severity != "info":
        has_thawed = (is_bare and not is_faint) or (
            not is_cold(context) and not np.isnan(context.weather.coldest_c[day.number])
        )
        return episode.kind == "snow" and not (has_thawed and day.is_finished and evidence.end_s is None)
    if not _is_possible(context) or not (is_costly or evidence.in_good_sun or has_lain(context, 1)):
        return False
    if not evidence.from_dawn:  # It may have fallen during the day.
        return not evidence.in_good_sun and evidence.end_s is None and _was_dull(context, day.number)
    return (
        is_faint
        or _stays_cold_in_sun(evidence, context)
        or (not is_bare and (_may_have_fallen(context) or _freezes_all_day(context)))
    )


def shortfall(evidence: Shortfall, context: Context) -> Cause | None:
    """Any other cause of a shortfall is left to the detectors that can prove it."""
    if not _is_possible(context) or not _looks_like_snow(evidence, context):
        return None
    if episode := context.open_episodes.get("shortfall"):
        evidence = replace(evidence, start_s=episode.start_s)
    severity = by_stake(evidence.lost_h, _LEAST_LOSS_H)
    return cause(evidence, context, evidence.stake, severity)


def _looks_like_snow(evidence: Shortfall, context: Context) -> bool:
    if not any(baseline.days for baseline in context.baselines.values()):
        return evidence.stake > _FIRST_DAY_LOSS
    beyond_doubt = min(_SIGMAS * evidence.sigma, _COVERED_LOSS)
    from_dawn, to_dusk = (loss > max(_EARLY_LOSS, beyond_doubt) for loss in (evidence.early_loss, evidence.late_loss))
    if evidence.stake > max(_MOST_STRING_LOSS, beyond_doubt):
        return from_dawn or _was_dull(context, context.day.number)
    is_clear = context.weather.output_clearness[context.day.number] > _DULL
    if not (is_clear or all(one.shares_clouds for one in context.expected.values())):
        return False
    if evidence.is_steady or evidence.stake < _LEAST_LOSS or "recurring_loss" in context.open_episodes:
        return _stays_cold_in_sun(evidence, context) and has_lain(context, 1)
    fell_at_night = _may_have_fallen(context) or _freezes_all_day(context) or _stays_cold_in_sun(evidence, context)
    fell_today = _was_dull(context, context.day.number) and _freezes_all_day(context)
    return (from_dawn and fell_at_night) or (to_dusk and fell_today)


def cause(evidence: Evidence, context: Context, loss: float, severity: Severity) -> Cause:
    facts: Facts = {"most_loss": loss}
    finding = f"output {{was}} up to {loss:.0%} below expected {{when}}"
    lately = (low_c for day, low_c in context.weather.coldest_c.items() if day >= context.day.number - _LINGERS_DAYS)
    if len(lows_c := short.known(np.fromiter(lately, float))):
        facts["coldest_c"] = float(lows_c.min())
        finding += f", with lows of {round(lows_c.min())} °C"
    return Cause("snow", severity, f"{finding}, likely from snow", evidence, facts)
