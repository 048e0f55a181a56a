"""Count the energy that an array loses while it stands still in maintenance, which the detectors do not look at."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from pvwatch.faults.day import MIN_SUN_UP, NO_SLOTS, Day
from pvwatch.faults.episodes import Episode
from pvwatch.faults.examination import Examination
from pvwatch.faults.site_day import examine_day
from pvwatch.faults.state import GroupState
from pvwatch.plant.sites import Array, Site

_STOP = "no_output"


def examine_with_maintenance(
    state: GroupState, site: Site, arrays: Sequence[Array], days: Sequence[Day | None]
) -> list[Examination]:
    """Examine a day as `examine_day` does, and tally what outages would have cost without the maintenance.

    That comes from examining the day once more, on a copy of the state, so a stop costs the same in and out of it.
    """
    if not any(day and _has_maintenance(day) for day in days):
        return examine_day(state, site, arrays, days)
    ordinary_days = [day and replace(day, in_maintenance=NO_SLOTS) for day in days]
    without = _examine_stops(deepcopy(state), site, arrays, ordinary_days)
    examined = _examine_stops(state, site, arrays, days)
    for (exam, counted), (_, stops) in zip(examined, without, strict=True):
        if not _has_maintenance(day := exam.day):
            continue
        if day.is_daily:  # One day's zero proves no outage, but in maintenance it needs no proof.
            share = float(day.daylight_shares @ day.in_maintenance) * (day.total_kwh == 0)
            lost_kwh = share * exam.state.totals.usual_yield_h * day.rating_w / 1000
        else:
            lost_kwh = sum(one.lost_kwh.get(day.number, 0) for one in stops if one.kind == "outage")
        exam.tally["maintenance_kwh"] = max(lost_kwh - sum(one.lost_kwh.get(day.number, 0) for one in counted), 0)
    return [exam for exam, _ in examined]


def _has_maintenance(day: Day) -> bool:
    return bool((day.in_maintenance & (day.up > (0 if day.is_daily else MIN_SUN_UP))).any())


def _examine_stops(
    state: GroupState, site: Site, arrays: Sequence[Array], days: Sequence[Day | None]
) -> list[tuple[Examination, list[Episode]]]:
    """Return each array's examination, with its episodes without output that touch the day."""
    before = {array.id: own.open_episodes.get(_STOP) for array, own in zip(arrays, state.arrays, strict=True)}
    return [
        (exam, [one for one in (before[exam.array.id], *exam.new_episodes) if one and one.symptom == _STOP])
        for exam in examine_day(state, site, arrays, days)
    ]
