"""Find a lasting step in the daily performance index, and the step back that ends it. Values here are logarithms."""

from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.expectation import Expectation
from pvwatch.faults.expected.index import DailyIndex
from pvwatch.faults.expected.reference import NAMEPLATE_INDEX, ReferenceName
from pvwatch.plant.sites import Thresholds

_FAULT_ON_FIRST_DAY = 0.3  # Of the nameplate's output. Some healthy plants have a PR of only 0.5.
_FIRST_DAYS_CHANGE, _SECOND_WEEK_CHANGE = 0.35, 0.15  # The least step while the baseline is being learned.
_DISTANT_CHANGE = 0.2  # Against a reference under other clouds, less can be a week's weather.
_FASTER_THAN_SLIDES = 0.15  # So much within a week counts as a step, even if it came day by day.
_SUDDEN_SHARE = 0.6  # Of a step, that must lie between the days just before and just after it.
_SAME_SIZE = 2.5  # Days are pooled only if their deviations are within this factor.
_SUSPECT_SIGMAS = 1.5  # A day that deviates less is ordinary.
_SIGMAS_FACTOR = (2.0, 1.4)  # For a step that only one day, or only two, have shown. Odd days are common.
_BASE_DAYS, _LONGEST_SUSPICION = 6, 6  # About a week of measured days on either side.
_DRIFT_PER_DAY, _MOST_DRIFT = 0.002, 0.08  # What soiling and the season can do between two measured days.
_TREND_DAYS, _FASTEST_SLIDE_PER_DAY = 10, 0.006
_USUAL_DAYS, _HISTORY_DAYS, _SEASON_DAYS, _YEAR_DAYS = 60, 400, 15, 365
_USUAL_BEST = 0.9  # The quantile of the history that a gain must exceed. Rain only restores what was there before.
_OVER_SHARE, _OVER_STEP_SHARE = 0.6, 0.35  # It is over within this share of the least change, or of its own size.
_YOUNG_DAYS = 10  # Until then, the season has not moved the healthy index.
_SEASON_REACH = 0.02
_WEAK_INDEX, _ADOPTED_AFTER_DAYS = 0.72, 30  # A gain from below this index is a repair, and becomes the baseline.


@dataclass(frozen=True, kw_only=True)
class Step(Evidence):
    reference: ReferenceName
    share: float  # The index over the healthy one, on average. `stake` is the step at its largest.
    healthy_index: float
    days: int  # On which it was measured.
    is_sudden: bool  # It came from one day to the next.
    is_steady: bool  # On most of those days, it was the same at all hours.


@dataclass
class Measured:
    day: int
    start_s: int
    value: float
    sigma: float
    is_steady: bool
    kwh: float


@dataclass
class OpenStep:
    reference: ReferenceName
    start_s: int
    size: float
    healthy: float
    is_sudden: bool
    seen_s: int = 0
    days: int = 0
    steady_days: int = 0
    size_days: float = 0  # The sum of its sizes on those days.
    largest: float = 0


@dataclass
class State:
    base: list[Measured] = field(default_factory=list)  # The latest ordinary days.
    suspects: list[Measured] = field(default_factory=list)  # The latest days, if they all deviate the same way.
    history: dict[int, float] = field(default_factory=dict)  # By day, as it would have been without the step.
    open: OpenStep | None = None

    @property
    def share(self) -> float:
        return float(np.exp(self.open.size)) if self.open else 1


def detect(state: State, day: Day, expected: Expectation, index: DailyIndex | None, limits: Thresholds) -> list[Step]:
    """Return the step that ended today, if any, and the one that is open."""
    found, earlier = [], list[Measured]()
    if index:
        start_s, seen_s = day.span_s(index.slots)
        kwh = day.kwh(day.output, day.output > 0)
        today = Measured(day.number, start_s, float(np.log(index.value)), index.sigma, index.is_steady, kwh)
        least = _least_change(state, expected, limits)
        if earlier := _confirmed(state, today, least, limits):
            found += _take_step(state, earlier, least, expected)
        if state.open and not state.suspects:
            found += _follow(state, earlier or [today], seen_s, limits)
    if step := state.open:
        share = float(np.exp(step.size))
        lost_kwh = {one.day: one.kwh * (1 / share - 1) for one in earlier}
        healthy = np.fmin(np.minimum(day.output / share, expected.clipping_limit), day.limit)
        lost_kwh[day.number] = day.kwh(np.maximum(healthy - day.output, 0), day.output > 0)
        found.append(_evidence(step, lost_kwh if share < 1 else {}))
    return found


def _level(days: list[Measured]) -> float:
    """Return the days' weighted mean, without the influence of any that lies far from the rest."""
    middle = median(one.value for one in days)
    values = (min(max(one.value, middle - 2 * one.sigma), middle + 2 * one.sigma) / one.sigma**2 for one in days)
    return sum(values) / sum(one.sigma**-2 for one in days)


def _least_change(state: State, expected: Expectation, limits: Thresholds) -> float:
    least = max(limits.alert_min_change, 0 if expected.shares_clouds else _DISTANT_CHANGE)
    if expected.is_trained:
        return least
    is_early = 2 * len(state.history) < limits.alert_min_baseline_days
    return max(least, _FIRST_DAYS_CHANGE if is_early else _SECOND_WEEK_CHANGE)


def _confirmed(state: State, today: Measured, least: float, limits: Thresholds) -> list[Measured]:
    """Return the days that together prove a step, or none. Pooling them finds a small step in dull weather too."""
    if not state.base:
        is_gross = today.value < np.log(_FAULT_ON_FIRST_DAY * NAMEPLATE_INDEX)
        state.base = [replace(today, value=float(np.log(NAMEPLATE_INDEX))) if is_gross else today]
    change = today.value - _level(state.base)
    so_far = _level(state.suspects) - _level(state.base) if state.suspects else change
    if change * so_far < 0 or not abs(so_far) / _SAME_SIZE < abs(change) < _SAME_SIZE * abs(so_far):
        _accept(state, len(state.suspects))
        change = today.value - _level(state.base)
    state.suspects.append(today)
    if abs(change) < max(least / 2, _SUSPECT_SIGMAS * today.sigma):
        _accept(state, len(state.suspects))
        return []
    suspects = state.suspects
    weights = np.array([one.sigma**-2 for one in suspects])
    mean = short.average(np.array([one.value for one in suspects]), weights) - _level(state.base)
    drift = _drift(state, mean)
    sigma = np.sqrt(1 / weights.sum() + 1 / sum(one.sigma**-2 for one in state.base))
    sigmas = limits.alert_sigmas * (*_SIGMAS_FACTOR, 1)[min(len(suspects), len(_SIGMAS_FACTOR) + 1) - 1]
    is_ending = state.open is not None and abs(state.open.size + mean) < _OVER_STEP_SHARE * abs(state.open.size)
    is_abrupt = _is_sudden(state, mean) or abs(mean) > _FASTER_THAN_SLIDES
    if is_abrupt and abs(mean) - drift >= (least / 2 if is_ending else max(least, sigmas * sigma)):
        return suspects
    _accept(state, len(suspects) - _LONGEST_SUSPICION)
    return []


def _is_sudden(state: State, change: float) -> bool:
    return (_level(state.suspects[:2]) - _level(state.base[-2:])) / change > _SUDDEN_SHARE


def _drift(state: State, change: float) -> float:
    """Return how much of the change the season or a slide that is under way may account for."""
    lately = list(state.history.items())[-_TREND_DAYS:]
    per_day = 0.0
    if len(lately) == _TREND_DAYS:
        halves = lately[: _TREND_DAYS // 2], lately[_TREND_DAYS // 2 :]
        (first_day, first), (last_day, last) = (map(median, zip(*half, strict=True)) for half in halves)
        per_day = min(max(np.sign(change) * (last - first) / (last_day - first_day), 0), _FASTEST_SLIDE_PER_DAY)
    apart_days = median(one.day for one in state.suspects) - median(one.day for one in state.base)
    unseen_days = state.suspects[0].day - state.base[-1].day
    return float(min(max(per_day * apart_days, _DRIFT_PER_DAY * unseen_days), _MOST_DRIFT))


def _accept(state: State, count: int) -> None:
    """Take the oldest suspects as ordinary days."""
    for one in state.suspects[: max(count, 0)]:
        state.base = [*state.base[1 - _BASE_DAYS :], one]
        state.history[one.day] = round(one.value - (state.open.size if state.open else 0), 3)
        state.suspects = state.suspects[1:]
    while state.history and (oldest := next(iter(state.history))) < state.base[-1].day - _HISTORY_DAYS:
        del state.history[oldest]


def _take_step(state: State, days: list[Measured], least: float, expected: Expectation) -> list[Step]:
    before, after, ended = _level(state.base), _level(days), []
    if step := state.open:
        before -= step.size
        size = after - before
        if size * step.size < 0 or abs(size) < max(_OVER_SHARE * least, _OVER_STEP_SHARE * abs(step.size)):
            ended, state.open, least = [_evidence(step, {}, days[0].start_s)], None, least / _OVER_SHARE
        else:
            step.size, step.healthy = size, before
    if not state.open:
        healthy = _usual(state, days[0].day, before, is_gain=after > before)
        healthy = before if abs(healthy - before) < _OVER_STEP_SHARE * least else healthy
        size = after - healthy
        if size * (after - before) > 0 and abs(size) >= least and (size < 0 or expected.is_trained):
            state.open = OpenStep(
                expected.reference.name, days[0].start_s, size, healthy, _is_sudden(state, after - _level(state.base))
            )
    state.base = []
    _accept(state, len(days))
    return ended


def _usual(state: State, day: int, before: float, is_gain: bool) -> float:
    """Return the value from which a step counts. A return to what the array has usually given is no fault."""
    if not state.history:
        return before
    if is_gain:
        return max(before, short.quantile(np.array(list(state.history.values())), _USUAL_BEST))
    lately = [value for one, value in state.history.items() if one >= day - _USUAL_DAYS]
    last_year = [value for one, value in state.history.items() if 0 <= one - (day - _YEAR_DAYS) <= _SEASON_DAYS]
    return min(before, median(lately or [before]), median(last_year) + _SEASON_REACH if len(last_year) > 4 else before)


def _follow(state: State, days: list[Measured], seen_s: int, limits: Thresholds) -> list[Step]:
    """Keep the open step up to date, and end it if it has faded."""
    step = state.open
    assert step is not None
    size = _level(state.base) - step.healthy
    if step.days < _YOUNG_DAYS:
        step.size = size
    else:
        step.size = max(step.size, size - _SEASON_REACH) if step.size < 0 else min(step.size, size + _SEASON_REACH)
    is_repair = step.size > 0 and (step.reference == "peers" or step.healthy < np.log(_WEAK_INDEX))
    if abs(step.size) < _OVER_SHARE * limits.alert_min_change or (is_repair and step.days >= _ADOPTED_AFTER_DAYS):
        state.history = (
            {day: round(value + step.size, 3) for day, value in state.history.items()} if is_repair else state.history
        )
        state.open = None
        return [_evidence(step, {}, days[0].start_s)] if step.days else []
    step.seen_s, step.days = seen_s, step.days + len(days)
    step.size_days += sum(one.value - step.healthy if step.days <= _YOUNG_DAYS else step.size for one in days)
    step.largest = max(step.largest, abs(step.size))
    step.steady_days += sum(one.is_steady for one in days)
    return []


def _evidence(step: OpenStep, lost_kwh: dict[int, float], end_s: int | None = None) -> Step:
    share = float(np.exp(step.size_days / step.days))
    return Step(
        start_s=step.start_s,
        seen_s=step.seen_s,
        end_s=end_s,
        stake=float(-np.expm1(-step.largest)),
        lost_kwh=lost_kwh,
        reference=step.reference,
        share=share,
        healthy_index=float(np.exp(step.healthy)),
        days=step.days,
        is_sudden=step.is_sudden,
        is_steady=step.steady_days > step.days / 2,
    )
