"""The other arrays of a site as a reference. All arrays are handled at once, in a table of arrays by slots."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOTS, Day
from pvwatch.faults.expected.clear_sky import ClearSky, direct_share
from pvwatch.faults.expected.reference import Reference, of_peers
from pvwatch.plant.geometry import Geometry
from pvwatch.plant.sites import Array

_AWAKE = 0.01  # An array that gives less of its rating may be down, and says nothing about the sky.
_BRIGHT = 0.1
_LEAST_FOR_SPREAD = 4
_LEAST_LEARNING_SHARE = 0.1
_MOST_LEVEL_STEP, _MOST_STEP = 0.04, 0.3  # So that the first day of a fault hardly moves the scale.
_FIRST_DAYS = 3
_UNCLIPPED = (0.2, 0.65)  # Like arrays are compared in this range of output, in which inverters differ least.
_LEAST_SLOTS = 4  # In each half of the day.
_LEAST_ASSUMED_ALIKE = 5  # Arrays whose planes are not given count as alike only if this many agree.
_ASSUMED_SPREAD = 0.03


@dataclass
class PeerState:
    """The logarithm of each array's usual output over the site's, which puts unlike arrays on one scale."""

    level: Floats = field(default_factory=lambda: np.zeros(0))
    in_sun: Floats = field(default_factory=lambda: np.zeros((0, SLOTS)))  # What each slot adds to it in full sun.
    days: Floats = field(default_factory=lambda: np.zeros(0))  # That each array has been learned from.
    clear_sky: ClearSky = field(default_factory=ClearSky)


@dataclass(frozen=True)
class AmongLike:
    """An array's specific yield on one day, over that of the arrays in the same plane."""

    morning: float
    afternoon: float
    spread: float  # The standard deviation of that ratio among those arrays.


def references(state: PeerState, day: Day, output: Floats, is_sound: Bools) -> list[Reference | None]:
    """Return each array's reference: the median of the other sound arrays. A finished day is also learned from."""
    if not len(state.level):
        state.level, state.in_sun, state.days = np.zeros(len(output)), np.zeros(output.shape), np.zeros(len(output))
    output = np.where(is_sound[:, None] & (output > _AWAKE), output, np.nan)
    plain = _median(output)
    direct = direct_share(state.clear_sky.clearness(day, plain))

    def on_one_scale() -> tuple[Floats, Floats]:
        scaled = output / np.exp(state.level[:, None] + direct * state.in_sun)
        return scaled, np.log(scaled / _median(scaled))

    scaled, deviation = on_one_scale()
    if day.is_finished:
        state.clear_sky.learn(plain)
        was_known = state.days > 0
        _learn(state, np.where(plain > _BRIGHT, deviation, np.nan), direct)
        if (was_known != (state.days > 0)).any():  # An array's first day sets its scale.
            scaled, deviation = on_one_scale()
    spread = short.SIGMAS_PER_MEDIAN_DEVIATION * _median(np.abs(deviation))
    sigma = np.where((output > 0).sum(axis=0) >= _LEAST_FOR_SPREAD, spread, 0)
    return [of_peers(row, sigma) for row in median_of_others(scaled)]


def _learn(state: PeerState, deviation: Floats, direct: Floats) -> None:
    is_seen = (deviation == deviation).sum(axis=1) >= 2 * _LEAST_SLOTS
    if is_seen.sum() < 2:
        return
    state.days += is_seen
    share = is_seen * np.maximum(1 / np.maximum(state.days, 1), _LEAST_LEARNING_SHARE)
    level = short.or_zero(_median(deviation.T))
    state.level += share * np.where(
        state.days > _FIRST_DAYS, short.within(level, -_MOST_LEVEL_STEP, _MOST_LEVEL_STEP), level
    )
    shape = short.within(short.or_zero(deviation - level[:, None]), -_MOST_STEP, _MOST_STEP)
    state.in_sun += share[:, None] * direct * shape
    # Only the differences between arrays mean anything. Left alone, their common part would drift.
    state.level[state.days > 0] -= short.median(state.level[state.days > 0])
    state.in_sun[state.days > 0] -= _median(state.in_sun[state.days > 0])


def among_like(arrays: Sequence[Array], output: Floats) -> list[AmongLike | None]:
    planes: dict[Geometry | None, list[int]] = defaultdict(list)
    for place, array in enumerate(arrays):
        planes[array.geometry].append(place)
    found: list[AmongLike | None] = [None] * len(arrays)
    for plane, places in planes.items():
        least = _LEAST_ASSUMED_ALIKE if plane is None else 2
        if len(places) < least:
            continue
        own = np.where(output[places] > _AWAKE, output[places], np.nan)
        others = median_of_others(own)
        ratio = np.where((others > _UNCLIPPED[0]) & (others < _UNCLIPPED[1]), own / others, np.nan)
        halves = ratio.reshape(2 * len(places), SLOTS // 2).T
        halves = np.where((halves > 0).sum(axis=0) >= _LEAST_SLOTS, _median(halves), np.nan).reshape(-1, 2)
        is_known = ~np.isnan(halves).any(axis=1)
        if is_known.sum() < least:
            continue
        spread = short.SIGMAS_PER_MEDIAN_DEVIATION * short.median(np.abs(halves[is_known] - 1).ravel())
        for place, (morning, afternoon) in zip(np.array(places)[is_known], halves[is_known].tolist(), strict=True):
            found[place] = AmongLike(
                morning, afternoon, spread if is_known.sum() >= _LEAST_FOR_SPREAD else _ASSUMED_SPREAD
            )
    return found


def _median(table: Floats) -> Floats:
    """Return the median of each column's known values."""
    ordered, count, columns = np.sort(table, axis=0), (table == table).sum(axis=0), np.arange(table.shape[1])
    middle: Floats = (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2
    return middle


def median_of_others(table: Floats) -> Floats:
    """Return, for each cell, the median of the other known values in its column. One sort serves every row."""
    order, is_known = table.argsort(axis=0), table == table
    ordered, rank, columns = np.take_along_axis(table, order, 0), order.argsort(axis=0), np.arange(table.shape[1])
    others = is_known.sum(axis=0) - is_known
    lower, upper = (
        ordered[np.minimum(place + (place >= rank), len(table) - 1), columns]
        for place in ((others - 1) // 2, others // 2)
    )
    return np.where(others > 0, (lower + upper) / 2, np.nan)
