"""Find a loss, or a gain, that comes back at the same position of the sun on one sunny day after another."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.day import NO_SLOTS, SLOTS, Day
from pvwatch.faults.evidence import Evidence, Streak
from pvwatch.faults.expected.expectation import SUNNY, Expectation
from pvwatch.faults.expected.index import scatter

_LEAST_LOSS, _LEAST_GAIN, _SIGMAS = 0.13, 0.25, 3  # Cloud edges make gains more common than losses.
_DAYS_TO_CONFIRM, _DISTANT_DAYS_TO_CONFIRM = 2, 5  # A distant reference is often wrong twice at the same hour.
_MOST_SCATTER = 0.07  # More is the edge of the shade itself.
_LEAST_SLOTS = 3  # Less may be a mast or a chimney passing by.
_LEAST_DAY_SHARE = 0.015  # Of the day's energy. Less is not worth a record.
_FORGOTTEN_DAYS = 20  # A slot that has had no sun for this long says nothing any more.
_LEAST_REST_SLOTS, _LEAST_LEVEL = 8, 0.05  # For the rest of the day to serve as a measure.
_SOME_SUN = 0.2  # The direct share below which nothing casts a shadow.
_USUAL_DAY_H = 3.0  # The loss of a duller day is measured against this yield.


@dataclass(frozen=True, kw_only=True)
class Recurring(Evidence):
    is_gain: bool
    change: float  # Of the output in those slots, relative.
    at_new_sun: bool  # Mostly with the sun lower than ever seen before.


@dataclass
class State:
    """The arrays have a value for each slot."""

    is_gain: bool = False
    days_seen: Floats = field(default_factory=lambda: np.zeros(SLOTS))  # In a row, of the slot's sunny days.
    first_day: Floats = field(default_factory=lambda: np.zeros(SLOTS))
    last_day: Floats = field(default_factory=lambda: np.zeros(SLOTS))
    streak: Streak = field(default_factory=Streak)


class Found(NamedTuple):
    evidence: Recurring | None
    confirmed: Bools = NO_SLOTS  # Today's slots in which it has come back, or would in more sun.
    suspected: Bools = NO_SLOTS  # Those that deviate, and may yet come back.


def detect(state: State, day: Day, expected: Expectation, slots: Bools, direct: Floats) -> Found:
    if not expected.is_trained or not (slots.any() or state.streak.days):
        return Found(None)
    needed = _DAYS_TO_CONFIRM if expected.shares_clouds else _DISTANT_DAYS_TO_CONFIRM
    if expected.reference.is_modelled:  # Only its clear hours count, and in those it is seldom wrong.
        needed, slots = _DAYS_TO_CONFIRM, slots & (expected.noise_class % 2 == 0)
    known, lit, sunny = state.days_seen >= needed, slots & (direct > _SOME_SUN), slots & (direct > SUNNY)
    level = _level(day, expected, slots, known & lit)
    # Shade that spreads over the rest of the day has not left the known slots.
    unshaded = expected.output * np.where(known & (not state.is_gain), max(level, 1), level)
    excess = (day.output / np.maximum(unshaded, 1e-9) - 1) * (1 if state.is_gain else -1)
    least, allowed = (_LEAST_GAIN, expected.may_gain) if state.is_gain else (_LEAST_LOSS, expected.may_lose)
    is_idle = not state.first_day.any()
    if is_idle and not (lit & (excess > least + allowed * ~known)).any():  # As on most days, whatever their scatter.
        return Found(None)
    sigma = np.maximum(expected.sigma, min(scatter(excess[slots], day.record_slots), _MOST_SCATTER) * ~known)
    deviates = lit & (excess > np.maximum(least, _SIGMAS * sigma) + allowed * ~known)
    if is_idle and not deviates.any():
        return Found(None)

    state.first_day[(state.days_seen == 0) & lit & ~deviates] = 0
    state.first_day[deviates & (state.first_day == 0)], state.last_day[sunny | deviates] = day.number, day.number
    # One day without it does not undo a proof.
    fallen = np.where(state.days_seen > needed, needed, 0)
    state.days_seen = np.where(
        sunny, np.where(deviates, np.minimum(state.days_seen, needed) + 1, fallen), state.days_seen
    )
    is_forgotten = state.last_day < day.number - _FORGOTTEN_DAYS
    state.days_seen[is_forgotten] = state.first_day[is_forgotten] = 0
    confirmed = short.long_runs(state.days_seen >= needed, _LEAST_SLOTS)
    # Shade spreads from day to day, so its edges count too. What lies apart from it is another matter.
    own = deviates & short.widened(confirmed, day.record_slots + 1)
    evidence = _evidence(state, day, expected, unshaded, own) if confirmed.any() else None
    if not evidence:
        state.streak.end()
    return Found(evidence, own | (confirmed & lit) if evidence else NO_SLOTS, deviates & (state.days_seen > 0))


def _level(day: Day, expected: Expectation, slots: Bools, known: Bools) -> float:
    """Return the day's output over the expected, apart from the known slots. If little is left, it is no measure."""
    rest = slots & ~short.widened(known)
    if rest.sum() < _LEAST_REST_SLOTS or day.yield_h(expected.output, known) > day.yield_h(expected.output, rest):
        return 1
    return max(short.quantile(day.output[rest] / expected.output[rest], 0.5, expected.output[rest]), _LEAST_LEVEL)


def _evidence(state: State, day: Day, expected: Expectation, unshaded: Floats, own: Bools) -> Recurring | None:
    lost_h, own_h = day.yield_h(unshaded - day.output, own), day.yield_h(unshaded, own)
    stake = abs(lost_h) / max(day.yield_h(np.fmax(unshaded, day.output), expected.comparable), _USUAL_DAY_H)
    lost_kwh = {day.number: lost_h * day.rating_w / 1000}
    if not state.streak.days:
        if stake < _LEAST_DAY_SHARE:
            return None
        first_day = int(short.median(state.first_day[own]))
        state.streak.extend((day.span_s(own)[0] - (day.number - first_day) * DAY_S, 0))
    if own.any():
        state.streak.extend(day.span_s(own))
    return Recurring(
        **state.streak.span,
        stake=stake,
        lost_kwh={} if state.is_gain else lost_kwh,
        slots=own,
        is_gain=state.is_gain,
        change=-lost_h / own_h if own_h else 0,
        at_new_sun=day.yield_h(unshaded, own & expected.is_new_sun) > own_h / 2,
    )
