"""Find a day whose output has the shape of a known fault: a tracker that stands or is off, or a plane that is lost.

Each such fault takes a share of the output that changes through the day in its own way. That pattern is tried on the
expected output, and on a clear day's, which also works if the sensor rides on the faulty tracker.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.day import MIN_SUN_UP, NO_SLOTS, Day
from pvwatch.faults.evidence import Evidence, Streak
from pvwatch.faults.expected.clear_sky import direct_share
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.fault_patterns import Fault, Patterns, fault_patterns
from pvwatch.faults.expected.sky import clear_output
from pvwatch.plant.geometry import Geometry

_LEAST_OUTPUT, _MATCHES_WITHIN, _MOST_TOLERANCE, _NOISE_FLOOR = 0.12, 0.05, 0.1, 0.15
_DISTINCT = 0.14  # A pattern shows where it changes the output by this share.
_LEAST_DISTINCT_SLOTS, _LEAST_DISTINCT_RECORDS = 10, 4  # A wind stow is shorter.
_LEAST_DAY_SHARE, _LEAST_LEAD = 0.6, 6  # Of the day's slots, and more slots than an even loss or a cap explains.
_TOO_HIGH, _MOST_TOO_HIGH_SHARE = 1.25, 0.1
_LEVELS = np.array([0.96, 1, 1.04])  # Of the expected output.
_CLEAR_LEVELS = np.arange(0.84, 1.2, 0.04)  # Of a clear day's, which haze and the season change.
_EVEN_LEVELS = np.arange(0.3, 1.3, 0.03)
_CLEAR_QUANTILE, _KEPT_PER_DAY = 0.6, 0.997
_SLOTS_TO_CLEAR = 6
_CERTAIN_DAY_SHARE, _CERTAIN_RECORDS = 0.85, 14  # Of a clear day that is matched.
_SUSPECTED_S = 5 * DAY_S


@dataclass(frozen=True, kw_only=True)
class DayShape(Evidence):
    fault: Fault


@dataclass
class State:
    clear_level: float = 0  # The healthy array's output under a clear sky, over a lossless one's.
    fault: Fault | None = None
    is_confirmed: bool = False
    lost_kwh: dict[int, float] = field(default_factory=dict)  # On the days that have not been reported yet.
    streak: Streak = field(default_factory=Streak)


class _Match(NamedTuple):
    fault: Fault
    slots: Bools  # From the first to the last in which it shows.
    is_certain: bool  # One such day is proof enough.


def detect(
    state: State, day: Day, geometry: Geometry, expected: Expectation | None, is_independent: bool, taken: Bools
) -> DayShape | None:
    """`is_independent` says that the reference cannot share the fault, so that no clear day is needed."""
    clear, shown = clear_output(day, geometry), NO_SLOTS
    patterns = cache(partial(fault_patterns, day, geometry, clear))
    slots = (day.up > MIN_SUN_UP) & (clear > _LEAST_OUTPUT) & (day.output > 0) & ~taken & ~day.in_maintenance
    slots &= ~(day.output > (1 - _MATCHES_WITHIN) * day.limit)
    if slots.sum() >= max(_LEAST_DISTINCT_SLOTS, _LEAST_DISTINCT_RECORDS * day.record_slots):
        shown = _follow(state, day, _views(day, slots, clear * state.clear_level, expected, is_independent), patterns)
        if not state.is_confirmed:
            seen = short.quantile(day.output[slots] / clear[slots], _CLEAR_QUANTILE)
            state.clear_level = max(state.clear_level * _KEPT_PER_DAY, seen)
    if not state.fault:
        return None
    lost_h = _lost_h(state, day, patterns(), clear, shown)
    state.lost_kwh[day.number] = lost_h * day.rating_w / 1000
    if not state.is_confirmed:
        return None
    stake, lost_kwh, state.lost_kwh = (
        lost_h / max(lost_h + day.yield_h(day.output, day.output > 0), 1),
        state.lost_kwh,
        {},
    )
    return DayShape(**state.streak.span, stake=stake, lost_kwh=lost_kwh, slots=shown, fault=state.fault)


def _views(day: Day, slots: Bools, clear: Floats, expected: Expectation | None, is_independent: bool) -> list["_View"]:
    """The last view is the one that cannot share the fault."""
    limit, views = expected.clipping_limit if expected else np.inf, []
    if expected and expected.reference.name != "clear_sky" and expected.is_trained:
        tolerance = short.within(2 * expected.sigma, _MATCHES_WITHIN, _MOST_TOLERANCE)
        views.append(
            _View(day, slots & expected.comparable, expected.potential, expected.direct, tolerance, limit, _LEVELS)
        )
        views[0].sees_clouds = expected.shares_clouds
    if not (views and is_independent and views[0].sees_clouds):
        views.append(_View(day, slots, clear, np.ones(len(clear)), _MATCHES_WITHIN, limit, _CLEAR_LEVELS))
    return views


def _follow(state: State, day: Day, views: list["_View"], patterns: Callable[[], Patterns]) -> Bools:
    """Bring the state up to date, and return the slots in which a fault shows today."""
    match = next(filter(None, (view.best(patterns()) for view in views if view.leaves_room)), None)
    if match:
        # Clouds can mimic a fault for a day, but not the same one again.
        is_again = state.fault is not None and state.fault.is_like(match.fault)
        if not (state.is_confirmed or is_again):
            state.streak, state.lost_kwh = Streak(), {}
        state.fault, state.is_confirmed = match.fault, state.is_confirmed or is_again or match.is_certain
        state.streak.extend(day.span_s(match.slots))
        return match.slots
    is_stale = not state.is_confirmed and day.start_s - state.streak.seen_s > _SUSPECTED_S
    if state.fault and (is_stale or views[-1].refutes(patterns(), patterns().faults.index(state.fault))):
        state.fault, state.is_confirmed = None, False
    return NO_SLOTS


class _View:
    """A day's output beside one idea of the healthy output, in the slots that can be judged."""

    def __init__(
        self,
        day: Day,
        slots: Bools,
        healthy: Floats,
        direct: Floats,
        tolerance: Floats | float,
        limit: float,
        levels: Floats,
    ) -> None:
        self._slots = slots = slots & (healthy > _LEAST_OUTPUT / 2)
        self._output, self._healthy, self._direct = day.output[slots], healthy[slots], direct[slots]
        self._reach = (tolerance * np.maximum(day.output, _NOISE_FLOOR))[slots]
        self._limit, self._levels = limit, levels[:, None]
        self._least = max(_LEAST_DISTINCT_SLOTS, _LEAST_DISTINCT_RECORDS * day.record_slots)
        self._certain_slots, self.sees_clouds = _CERTAIN_RECORDS * day.record_slots, False
        capped = np.minimum(self._expected(self._levels), self._output.max(initial=0))
        rivals = np.vstack([self._matches(_EVEN_LEVELS[:, None]), np.abs(self._output - capped) < self._reach])
        self._even_slots = int(rivals.sum(axis=1).max())
        self.leaves_room = slots.sum() >= max(self._even_slots + _LEAST_LEAD, self._least)

    def _expected(self, shares: Floats) -> Floats:
        return np.minimum(shares * self._healthy, self._limit)

    def _matches(self, shares: Floats) -> Bools:
        return np.abs(self._output - self._expected(shares)) < self._reach

    def _shares(self, patterns: Patterns) -> Floats:
        """Return a table by fault, level and slot."""
        shares = patterns.overcast + self._direct * (patterns.in_sun[:, self._slots] - patterns.overcast)
        table: Floats = shares[:, None] * self._levels
        return table

    def best(self, patterns: Patterns) -> _Match | None:
        """Return the fault that explains the day, if any does."""
        shares = self._shares(patterns)
        expected, matches = self._expected(shares), self._matches(shares)
        shows = matches & (np.abs(expected / self._expected(self._levels) - 1) > _DISTINCT)
        during = np.logical_or.accumulate(shows, axis=2) & np.logical_or.accumulate(shows[..., ::-1], axis=2)[..., ::-1]
        explained = (matches | (self._matches(self._levels) & ~during)).sum(axis=2)
        too_high = (during & (self._output > _TOO_HIGH * expected + self._reach)).sum(axis=2)
        is_proved = (shows.sum(axis=2) >= self._least) & (too_high <= _MOST_TOO_HIGH_SHARE * during.sum(axis=2))
        is_proved &= explained >= max(_LEAST_DAY_SHARE * len(self._output), self._even_slots + _LEAST_LEAD)
        if not is_proved.any():
            return None
        misfit = np.minimum(np.abs(self._output - expected) / self._reach, 1).mean(axis=2)
        fault, level = np.unravel_index(np.where(is_proved, explained - misfit, -1).argmax(), is_proved.shape)
        shown = NO_SLOTS.copy()
        shown[self._slots] = during[fault, level]
        is_close = explained[fault, level] >= max(_CERTAIN_DAY_SHARE * len(self._output), self._certain_slots)
        found = patterns.faults[fault]
        is_like_shade = found.name == "plane" and found.size < 1
        return _Match(found, shown, bool(self.sees_clouds or is_close) and not is_like_shade)

    def refutes(self, patterns: Patterns, fault: int) -> bool:
        """Return whether the array gave clearly more than this fault allows, and about as much as a healthy one."""
        middle = len(self._levels) // 2
        most = self._expected(self._shares(patterns)[fault, middle]) * (1 + _DISTINCT)
        is_well = self._matches(self._levels).any(axis=0) & (self._output > most)
        return bool(is_well.sum() >= _SLOTS_TO_CLEAR)


def _lost_h(state: State, day: Day, patterns: Patterns, clear: Floats, shown: Bools) -> float:
    """Return the day's loss in hours at the rating. How sunny it was follows from the output that was left."""
    assert state.fault is not None
    place, slots = patterns.faults.index(state.fault), (day.output > 0) & (day.up > MIN_SUN_UP)
    if shown.any() and state.streak.days == 1:
        slots &= np.logical_or.accumulate(shown)
    in_sun, overcast = patterns.in_sun[place], patterns.overcast[place]
    if not (sunny_h := day.yield_h(in_sun * clear * state.clear_level, slots)):
        return 0
    seen_h = day.yield_h(day.output, slots)
    direct = float(direct_share(np.array(seen_h / sunny_h)))
    share = direct * sunny_h / day.yield_h(clear * state.clear_level, slots) + (1 - direct) * float(overcast[0])
    return max(seen_h * (1 / max(share, _LEAST_OUTPUT) - 1), 0)
