"""Find and remove an irradiance sensor's zero offset, which is what it reads in the dark."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOTS, Day
from pvwatch.faults.evidence import Evidence, Streak

_NIGHT_SUN_UP = np.sin(np.radians(-8))
_LEAST_NIGHT_SLOTS = 6  # On each side of the day, since a wrong clock puts irradiance on one side only.
_REPORTED_W_M2 = 20  # Many reference cells read up to this in the dark.
_MOST_W_M2 = 100  # More is a sensor that is stuck.


@dataclass(frozen=True, kw_only=True)
class ZeroOffset(Evidence):
    offset_w_m2: float


@dataclass
class State:
    offset_w_m2: float = 0
    streak: Streak = field(default_factory=Streak)


def check(state: State, day: Day) -> tuple[Floats, ZeroOffset | None]:
    """Return the irradiance less its offset. An unfinished day has the offset of the day before."""
    if day.is_finished:
        is_lit_night = (day.up < _NIGHT_SUN_UP) & (day.poa < _MOST_W_M2)
        offset_w_m2, halves = 0.0, (slice(SLOTS // 2), slice(SLOTS // 2, None))
        if min(is_lit_night[half].sum() for half in halves) >= _LEAST_NIGHT_SLOTS:
            offset_w_m2 = max(min(short.median(day.poa[half][is_lit_night[half]]) for half in halves), 0)
        state.offset_w_m2 = offset_w_m2
        if offset_w_m2 >= _REPORTED_W_M2:
            state.streak.extend((day.start_s, day.stop_s))
        else:
            state.streak.end()
    found = ZeroOffset(**state.streak.span, offset_w_m2=state.offset_w_m2) if state.streak.days else None
    return np.maximum(day.poa - state.offset_w_m2, 0), found
