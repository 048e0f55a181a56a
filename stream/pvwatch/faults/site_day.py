"""Examine one day of a group of peers. This is the order of the stages."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from pvwatch.faults import short, trust
from pvwatch.faults.day import UNKNOWN, Day
from pvwatch.faults.examine import Examination
from pvwatch.faults.expected import peers
from pvwatch.faults.expected.reference import Reference
from pvwatch.faults.state import ArrayState, GroupState
from pvwatch.plant.sites import Array

_NO_PEER_WITH = ("step_by_sensor", "step_by_peers", "plateau")  # An array with such a fault is no reference.


def examine_day(state: GroupState, arrays: Sequence[Array], zone: str, days: Sequence[Day | None]) -> list[Examination]:
    """`days` has None for each array that is out of service. Detection uses nothing but this day and the state."""
    trusted = {place: trust.check(state.arrays[place].trust, day) for place, day in enumerate(days) if day}
    references: list[Reference | None] = [None] * len(arrays)
    among_like: list[peers.AmongLike | None] = [None] * len(arrays)
    if len(trusted) > 1:
        any_day = next(iter(trusted.values())).day
        output = np.array([_free_output(trusted.get(place)) for place in range(len(arrays))])
        is_sound = np.array(list(map(_is_sound, state.arrays)))
        references = peers.references(state.peers, any_day, output, is_sound | ~is_sound.any())
        if any_day.is_finished and not all(one.weakness.has_kept_up for one in state.arrays):
            among_like = peers.among_like(arrays, output)
    coldest_c = short.median(short.known(np.array([one.coldest_c for one in trusted.values()])))
    examinations = {
        place: Examination(state.arrays[place], arrays[place], zone, one, references[place])
        for place, one in trusted.items()
    }
    for examination in examinations.values():
        examination.look_at_hours(coldest_c)

    @cache
    def change_under_other_sensors(sensor_id: str, first_day: int) -> float:
        others = (one.state for one in examinations.values() if one.day.sensor_id != sensor_id)
        return short.median(
            short.known(np.array([one.by["sensor"].baseline.index.change_since(first_day) for one in others]))
        )

    for place, examination in examinations.items():
        if examination.day.is_finished:
            examination.look_at_days(among_like[place], partial(change_under_other_sensors, examination.day.sensor_id))
    return list(examinations.values())


def _free_output(trusted: trust.Trusted | None) -> np.ndarray:
    """Return the output that shows the sky: not in maintenance, not held by a set point, and timed right."""
    if trusted is None or not trusted.is_timed_right:
        return UNKNOWN
    day = trusted.day
    return np.where(day.in_maintenance | (day.output > 0.95 * day.limit), np.nan, day.output)


def _is_sound(state: ArrayState) -> bool:
    return not any(state.open_episodes[one].lost_kwh for one in _NO_PEER_WITH if one in state.open_episodes)
