"""An array's recent short stops, which ended by themselves. One more of the same length will probably pass too."""

from dataclasses import dataclass, field

from pvwatch._util.dates import DAY_S

_LEAST_STOPS, _REMEMBERED_S = 2, 120 * DAY_S  # One stop is no habit.
_LONGEST_MIN, _MARGIN = 180, 1.5  # A longer stop needed a hand, and a much longer one is new.


@dataclass
class Habit:
    minutes: dict[int, int] = field(default_factory=dict)  # By the start of each stop.

    def covers(self, start_s: int, minutes: int) -> bool:
        recent_min = [length for one_s, length in self.minutes.items() if start_s - _REMEMBERED_S < one_s < start_s]
        return len(recent_min) >= _LEAST_STOPS and minutes <= _MARGIN * max(recent_min)

    def note(self, start_s: int, end_s: int, minutes: int) -> None:
        if end_s - start_s <= 60 * _LONGEST_MIN:
            self.minutes = {one_s: length for one_s, length in self.minutes.items() if one_s > start_s - _REMEMBERED_S}
            self.minutes[start_s] = minutes
