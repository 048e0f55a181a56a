"""Resolve local times in the hour that repeats when daylight saving ends, from their marks or the rows' order."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Ints, rows_by
from pvwatch.ingest.parsing.times import SUMMER, UNMARKED, UtcTimes

FieldsOf = Callable[[int], Sequence[Hashable]]
_NEAR_S = 3 * 3600


@dataclass
class _Hour:
    last_s: int
    went_back: bool = False
    seen: set[int] = field(default_factory=set)


class RepeatedHour:
    """Tracks the repeated hour across chunks. A quantity is in the second pass once its time repeats or goes back."""

    def __init__(self) -> None:
        self._hours: dict[Hashable, _Hour] = {}
        self._marks_summer = False

    def choose(self, resolved: UtcTimes, series: Ints, fields_of: FieldsOf) -> Ints:
        """Return UTC seconds. Rows with equal `series` belong together, and `fields_of` lists a row's quantities."""
        seconds = resolved.seconds.copy()
        twice = np.flatnonzero(resolved.repeat_s)
        for rows in rows_by(series) if len(twice) else ():
            pending = rows[resolved.repeat_s[rows] > 0]
            while len(pending):
                near = rows[np.abs(resolved.seconds[rows] - resolved.seconds[pending[0]]) <= _NEAR_S]
                pending = np.setdiff1d(pending, near)
                second = self._second_pass(resolved, near, int(series[rows[0]]), fields_of)
                seconds[second] += resolved.repeat_s[second]
        if resolved.season is not None:
            # Where summer times are marked, a time without a mark is a winter time.
            self._marks_summer |= bool((resolved.season == SUMMER).any())
            marked = twice[(resolved.season[twice] != UNMARKED) | self._marks_summer]
            seconds[marked] = resolved.seconds[marked] + resolved.repeat_s[marked] * (resolved.season[marked] != SUMMER)
        return seconds

    def _second_pass(self, resolved: UtcTimes, near: Ints, series: int, fields_of: FieldsOf) -> list[int]:
        """Return the rows that are in the second pass, among one series' rows `near` one clock change."""
        shown_s, is_twice = resolved.seconds[near], resolved.repeat_s[near] > 0
        around = [(resolved.seconds[row], *fields_of(row)) for row in near[~is_twice].tolist()]
        if len(set(around)) < len(around):
            return []  # Rows outside that hour are duplicated too, so a repeated time proves nothing.
        moves = np.sign(np.diff(shown_s))
        direction = int(np.sign(moves.sum())) if abs(moves.sum()) * 2 >= np.count_nonzero(moves) else 0
        second = []
        for row, time_s in zip(near[is_twice].tolist(), shown_s[is_twice].tolist(), strict=True):
            later = [self._is_later((series, name), time_s, direction) for name in fields_of(row)]
            if any(later) != (direction < 0):
                second.append(row)
        return second

    def _is_later(self, key: Hashable, shown_s: int, direction: int) -> bool:
        if key not in self._hours or abs(shown_s - self._hours[key].last_s) > _NEAR_S:
            self._hours[key] = _Hour(shown_s)
        hour = self._hours[key]
        hour.went_back |= direction * (shown_s - hour.last_s) < 0
        is_later, hour.last_s = hour.went_back or shown_s in hour.seen, shown_s
        hour.seen.add(shown_s)
        return is_later
