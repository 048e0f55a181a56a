"""Find an array that has given less than its like neighbours from its first day, which its own past cannot show."""

from dataclasses import dataclass, field
from statistics import median

from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence, Streak
from pvwatch.faults.expected.peers import AmongLike
from pvwatch.plant.sites import Thresholds

_LEAST_LOSS = 0.1  # Ratings, orientation and wiring make like arrays differ by several percent.
_EVEN_WITHIN = 0.07  # Between morning and afternoon. More means another plane, or shade.
_DAYS_TO_CONFIRM, _DAYS = 3, 7  # Of the latest measured days.


@dataclass(frozen=True, kw_only=True)
class Weak(Evidence):
    share: float  # Of the like arrays' specific yield.


@dataclass
class State:
    shares: list[float] = field(default_factory=list)
    weak_days: list[bool] = field(default_factory=list)  # Whether each of the latest days was weak.
    streak: Streak = field(default_factory=Streak)
    kwh: dict[int, float] = field(default_factory=dict)  # Before it was confirmed.
    is_confirmed: bool = False
    has_kept_up: bool = False  # From then on, the array is measured against its own past.


def detect(state: State, day: Day, among_like: AmongLike | None, limits: Thresholds) -> Weak | None:
    if state.has_kept_up:
        return None
    state.kwh = ({} if state.is_confirmed else state.kwh) | {day.number: day.kwh(day.output, day.output > 0)}
    if among_like:
        share = (among_like.morning + among_like.afternoon) / 2
        least = max(_LEAST_LOSS, limits.alert_sigmas * among_like.spread)
        is_even = abs(among_like.morning - among_like.afternoon) < _EVEN_WITHIN
        is_weak = 1 - share > _LEAST_LOSS / 2 if state.is_confirmed else 1 - share > least and is_even
        state.shares, state.weak_days = [*state.shares[1 - _DAYS :], share], [*state.weak_days[1 - _DAYS :], is_weak]
        if is_weak or not state.streak.days:
            state.streak.extend(day.span_s(day.output > 0))
        state.has_kept_up = state.weak_days.count(False) > _DAYS // 2
        state.is_confirmed |= state.weak_days.count(True) >= max(_DAYS_TO_CONFIRM, len(state.weak_days) - 1)
    elif not state.streak.days:
        state.kwh = {}
    if not state.is_confirmed or state.has_kept_up:
        return None
    share = min(median(state.shares), 1)
    lost_kwh = {number: kwh * (1 / share - 1) for number, kwh in state.kwh.items()}
    return Weak(**state.streak.span, stake=1 - share, lost_kwh=lost_kwh, share=share)
