"""Find the days without output, and those without a reading, of an array that reports only each day's energy."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence, Streak

# How many days without output rule out the weather. A total in whole kWh can be zero on a dull day.
_BRIGHT_DAYS, _DIM_DAYS = 3, 7
_BRIGHT_NOON_UP, _DIM_NOON_UP = np.sin(np.radians(25)), np.sin(np.radians(8))
_MISSING_DAYS = 3  # A portal may be a day or two late.
_USUAL_YIELD_SHARE = 0.1  # The weight of one day in the array's usual yield.


@dataclass(frozen=True, kw_only=True)
class ZeroTotals(Evidence):
    days: int
    usual_kwh_per_day: float


@dataclass(frozen=True, kw_only=True)
class MissingTotals(Evidence):
    days: int


@dataclass
class State:
    is_daily: bool = False  # The array's latest reading of its output was a daily total.
    zeros: Streak = field(default_factory=Streak)
    zero_days: list[int] = field(default_factory=list)  # The latest of the streak, which skips days in maintenance.
    proof: float = 0  # At 1, the zeros are an outage.
    missing: Streak = field(default_factory=Streak)
    usual_yield_h: float = 0


def applies(state: State, day: Day, had_readings: bool) -> bool:
    """Return whether the day is one of daily totals. Until dusk, a lone reading may be a finer logger's first."""
    if len(day.runs):
        state.is_daily = False
    elif day.is_daily and not state.is_daily and (day.is_finished or not had_readings):
        state.is_daily, state.proof, state.zeros, state.missing = True, 0, Streak(), Streak()
    return state.is_daily


def detect(state: State, day: Day) -> tuple[ZeroTotals | None, MissingTotals | None]:
    sunlit, lost_kwh = day.up > 0, {}
    usual_kwh = state.usual_yield_h * day.rating_w / 1000
    is_judged = day.is_finished and day.noon_up > _DIM_NOON_UP and not day.in_maintenance[sunlit].any()
    if day.is_daily:
        state.missing.end()
    elif is_judged:
        state.missing.extend(day.span_s(sunlit))
    if day.total_kwh > 0:
        state.zeros, state.proof = Streak(), 0
        change_h = day.total_kwh * 1000 / day.rating_w - state.usual_yield_h
        state.usual_yield_h += change_h * (_USUAL_YIELD_SHARE if state.usual_yield_h else 1)
    elif day.total_kwh == 0 and is_judged:
        state.zeros.extend(day.span_s(sunlit))
        state.proof += 1 / (_BRIGHT_DAYS if day.noon_up > _BRIGHT_NOON_UP else _DIM_DAYS)
        state.zero_days = [*state.zero_days, day.number][-min(state.zeros.days, _DIM_DAYS) :]
        lost_kwh = dict.fromkeys(state.zero_days, usual_kwh)
    zeros, missing = state.zeros, state.missing
    stopped = ZeroTotals(
        **zeros.span,
        stake=zeros.days,
        days=zeros.days,
        lost_kwh=lost_kwh if usual_kwh else {},
        usual_kwh_per_day=usual_kwh,
    )
    absent = MissingTotals(**missing.span, stake=missing.days, days=missing.days)
    return stopped if round(state.proof, 6) >= 1 else None, absent if missing.days >= _MISSING_DAYS else None
