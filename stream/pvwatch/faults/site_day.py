"""Examine one day of a group of peers. This is the order of the stages."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import across_days, short, trust, within_day
from pvwatch.faults.day import UNKNOWN, Day
from pvwatch.faults.examination import Examination
from pvwatch.faults.expected import peers, planes, throttling
from pvwatch.faults.expected.reference import Reference
from pvwatch.faults.state import ArrayState, GroupState, ReferenceState
from pvwatch.plant.sites import Array, Site

_AT_SET_POINT = 0.95
_LEAST_TO_OUTVOTE = 4  # Arrays. With fewer, one wrong clock moves the median of the others too.
_NO_PEER_WITH = (
    "step_by_sensor",
    "step_by_peers",
    "plateau",
    "day_shape",
    "inputs",
)  # An array with such a fault is no reference.


def examine_day(
    state: GroupState, site: Site, arrays: Sequence[Array], days: Sequence[Day | None]
) -> list[Examination]:
    """`days` has None for each array that is out of service. Detection uses nothing but this day and the state."""
    if site.export_limit_w and len(arrays) == len(site.arrays) > 1:
        days = throttling.with_shared_limit(days, site.export_limit_w)
    of_peers = _peers_without_sensor(days)
    trusted = {
        place: _check(state.arrays[place], arrays[place], day, of_peers.get(place))
        for place, day in enumerate(days)
        if day
    }
    references, among_like = _by_peers(state, arrays, trusted)
    exams = {
        place: Examination(state.arrays[place], arrays[place], site.timezone, one, references[place])
        for place, one in trusted.items()
    }
    coldest_c = short.median(short.known(np.array([one.coldest_c for one in trusted.values()])))
    for exam in exams.values():
        within_day.examine(exam, coldest_c)

    @cache
    def change_under_other_sensors(sensor_id: str, first_day: int) -> float:
        indexes = (one.state.by["sensor"].baseline.index for one in exams.values() if one.day.sensor_id != sensor_id)
        return short.median(short.known(np.array([one.change_since(first_day) for one in indexes])))

    # Naming a step needs today's index of every array, so this comes last.
    for place, exam in exams.items():
        exam.context.change_under_other_sensors = partial(change_under_other_sensors, exam.day.sensor_id)
        across_days.examine(exam, among_like[place])
    return list(exams.values())


def _peers_without_sensor(days: Sequence[Day | None]) -> dict[int, Floats]:
    """Return the other arrays' output for each array that has no irradiance, if they are enough to outvote it."""
    running = {place: day for place, day in enumerate(days) if day and day.has_readings and day.is_finished}
    places = [place for place, day in running.items() if np.isnan(day.poa).all() and np.isnan(day.ghi).all()]
    if not places or len(running) < _LEAST_TO_OUTVOTE:
        return {}
    others = dict(zip(running, peers.median_of_others(np.array([day.output for day in running.values()])), strict=True))
    return {place: others[place] for place in places}


def _check(state: ArrayState, array: Array, day: Day, peers_output: Floats | None) -> trust.Trusted:
    trusted = trust.check(state.trust, planes.from_ghi(state.planes, array, day), peers_output)
    has_loss = any(one.lost_kwh for one in state.open_episodes.values())
    is_usable = day.is_finished and day.has_readings and trusted.is_timed_right
    if is_usable and planes.learn(state.planes, array, trusted.day, has_loss):
        state.by |= {"sensor": ReferenceState(), "clear_sky": ReferenceState()}  # They rest on another plane.
    return trusted


def _by_peers(
    state: GroupState, arrays: Sequence[Array], trusted: dict[int, trust.Trusted]
) -> tuple[Sequence[Reference | None], Sequence[peers.AmongLike | None]]:
    nothing = [None] * len(arrays)
    if len(trusted) < 2:
        return nothing, nothing
    day = next(iter(trusted.values())).day
    output = np.array([_free_output(trusted.get(place)) for place in range(len(arrays))])
    is_sound = np.array(list(map(_is_sound, state.arrays)))
    is_open = day.is_finished and not all(one.weakness.has_kept_up for one in state.arrays)
    references = peers.references(state.peers, day, output, is_sound | ~is_sound.any())
    return references, peers.among_like(arrays, output) if is_open else nothing


def _free_output(trusted: trust.Trusted | None) -> Floats:
    """Return the output that shows the sky: not in maintenance, not held by a set point, and timed right."""
    if trusted is None or not trusted.is_timed_right:
        return UNKNOWN
    day = trusted.day
    return np.where(
        day.in_maintenance | (day.output > _AT_SET_POINT * day.limit) | (day.at_export_limit > 0), np.nan, day.output
    )


def _is_sound(state: ArrayState) -> bool:
    return not any(state.open_episodes[one].lost_kwh for one in _NO_PEER_WITH if one in state.open_episodes)
