"""Find a step or a slide in an index whose days are few, or differ widely in certainty, as against a model.

`step` and `slide` follow a precise index from day to day. Here, both shapes are fitted to the last ten weeks instead,
with each day weighted by its certainty, so that a cloudy week neither raises a fault nor hides one. Values are
logarithms.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.detectors.slide import Slide
from pvwatch.faults.detectors.step import Step
from pvwatch.faults.expected.index import DailyIndex
from pvwatch.faults.expected.reference import ReferenceName

_WINDOW_DAYS, _BESIDE_STEP_DAYS, _LEAST_DAYS_BEFORE, _LEAST_SLIDE_DAYS = 70, 25, 4, 14
_LEAST_STEP, _LEAST_SLIDE = 0.2, 0.18  # Haze, heat and a model's bias do less.
_SIGMAS, _END_SIGMAS = 4, 2.5
_LASTING_SIGMA = 0.02  # The error that no number of days averages out.
_PRESENT_SIGMA = 0.05  # The present loss is that of the latest days that are together this certain.
_DAYS_TO_CONFIRM_SLIDE = 3
_OVER_SHARE = 0.4
_HISTORY_DAYS, _YEAR_DAYS, _SEASON_DAYS, _SEASON_SHARE = 460, 365, 12, 0.5
_STALLED_DAYS = 120  # A slide that lasts this long is the array's new state.


class Measured(NamedTuple):
    day: int
    value: float
    weight: float
    is_steady: bool


@dataclass
class Loss:
    is_step: bool
    first_day: int
    start_s: int
    healthy: float
    size: float = 0
    largest: float = 0
    seen_s: int = 0
    days: int = 0
    steady_days: int = 0
    days_open: int = 0


@dataclass
class State:
    window: list[Measured] = field(default_factory=list)
    history: dict[int, float] = field(default_factory=dict)  # By day, of the days without a loss.
    kwh: dict[int, float] = field(default_factory=dict)  # Of the days in the window whose loss is not counted yet.
    open: Loss | None = None

    @property
    def share(self) -> float:
        return float(np.exp(self.open.size)) if self.open else 1


def detect(state: State, day: Day, reference: ReferenceName, index: DailyIndex | None) -> Step | Slide | None:
    first = day.number - _WINDOW_DAYS
    state.kwh = {one: kwh for one, kwh in state.kwh.items() if one > first}
    state.kwh[day.number] = round(day.kwh(day.output, day.output > 0), 3)
    end_s = None
    if index:
        today = Measured(day.number, round(float(np.log(index.value)), 4), round(index.sigma**-2, 1), index.is_steady)
        state.window = [*(one for one in state.window if one.day > first), today]
        state.open = state.open or _begin(state, day)
        if state.open:
            end_s = _follow(state, state.open, day)
        else:
            state.history = {one: value for one, value in state.history.items() if one > day.number - _HISTORY_DAYS}
            state.history[day.number] = round(today.value, 2)
    if not (loss := state.open):
        return None
    lost_kwh, state.open = {}, None if end_s else loss
    if not loss.is_step and loss.days_open < _DAYS_TO_CONFIRM_SLIDE:
        return None
    if not end_s:
        for one, kwh in (item for item in state.kwh.items() if item[0] >= loss.first_day):
            grown = 1 if loss.is_step else (one - loss.first_day + 1) / (day.number - loss.first_day + 1)
            lost_kwh[one] = kwh * float(np.expm1(-loss.size * grown))
        state.kwh = {}
    return _evidence(loss, reference, lost_kwh, end_s)


def _begin(state: State, day: Day) -> Loss | None:
    if len(state.window) <= _LEAST_DAYS_BEFORE:
        return None
    days, values, weights, _ = np.array(state.window, dtype=np.float64).T
    if values[-1] > short.quantile(values, 0.8, weights) - _LEAST_SLIDE / 2:
        return None
    # A row for each day on which the loss may have begun.
    since = days - days[:, None]
    steps, ramps = _fit(1.0 * (since >= 0), values, weights), _fit(since.clip(0), values, weights)
    step_gain = np.where((np.arange(len(days)) >= _LEAST_DAYS_BEFORE) & (steps.slope < 0), steps.gain, 0)
    ramp_gain = np.where((since[:, -1] >= _LEAST_SLIDE_DAYS) & (ramps.slope < 0), ramps.gain, 0)
    if is_step := bool(step_gain.max() >= ramp_gain.max()):
        onset = int(step_gain.argmax())
        before, after = (since[onset] < 0) & (since[onset] >= -_BESIDE_STEP_DAYS), since[onset] >= 0
        before[max(onset - _LEAST_DAYS_BEFORE, 0) : onset] = True
        if not step_gain[onset]:
            return None
        healthy = short.average(values[before], weights[before])
        size = (
            max(short.average(values[after], weights[after]), short.quantile(values[after], 0.5, weights[after]))
            - healthy
        )
        variance = 1 / weights[before].sum() + 1 / weights[after].sum()
    else:
        onset = int(ramp_gain.argmax())
        healthy, size = ramps.start[onset], ramps.slope[onset] * since[onset, -1]
        variance = size**2 / ramps.gain[onset]
    least = max(_LEAST_STEP if is_step else _LEAST_SLIDE, _SIGMAS * np.sqrt(variance + _LASTING_SIGMA**2))
    first_day = int(days[onset])
    if -size < least or _last_year(state, first_day, day.number) / size > _SEASON_SHARE:
        return None
    start_s = day.start_s - (day.number - first_day) * DAY_S + DAY_S // 4
    return Loss(is_step, first_day, start_s, float(healthy), float(size))


class _Lines(NamedTuple):
    slope: Floats
    start: Floats
    gain: Floats  # By how much the line lowers the weighted sum of squares.


def _fit(shapes: Floats, values: Floats, weights: Floats) -> _Lines:
    """Fit the values by each row of `shapes` and a constant."""
    means = shapes @ weights / weights.sum()
    centred = shapes - means[:, None]
    spread = np.maximum(centred**2 @ weights, 1e-9)
    slope = centred @ (weights * values) / spread
    return _Lines(slope, short.average(values, weights) - slope * means, slope**2 * spread)


def _last_year(state: State, first_day: int, today: int) -> float:
    """Return the change over the same weeks a year ago, or 0 if that is unknown."""
    before, after = (
        [value for day, value in state.history.items() if 0 <= day + _YEAR_DAYS - edge < 2 * _SEASON_DAYS]
        for edge in (first_day - 2 * _SEASON_DAYS, today - _SEASON_DAYS // 2)
    )
    return median(after) - median(before) if min(len(before), len(after)) >= _LEAST_DAYS_BEFORE else 0


def _follow(state: State, loss: Loss, day: Day) -> int | None:
    """Bring the loss up to date, and return when it ended, if it has."""
    during = [one for one in state.window if one.day >= loss.first_day]
    days, values, weights, steady = np.array(during[::-1], dtype=np.float64).T
    # Each entry is of the latest so many days together.
    sizes, sigmas = np.cumsum(weights * values) / weights.cumsum() - loss.healthy, weights.cumsum() ** -0.5
    proof = np.where(sizes > _OVER_SHARE * min(loss.size, -_LEAST_SLIDE), (sizes - loss.size) / sigmas, 0)
    has_stalled = not loss.is_step and day.number - loss.first_day > _STALLED_DAYS
    if loss.days and (proof.max() > _END_SIGMAS or has_stalled):
        end_day = int(days[proof.argmax()])
        state.window = [
            one for one in state.window if one.day >= end_day or (one.day < loss.first_day and not has_stalled)
        ]
        return day.start_s - (day.number - end_day) * DAY_S + DAY_S // 4
    present = len(sizes) - 1 if loss.is_step else min(int((sigmas > _PRESENT_SIGMA).sum()), len(sizes) - 1)
    loss.size = min(float(sizes[present]), _OVER_SHARE * loss.size) if loss.days else loss.size
    loss.days_open += 1
    loss.largest, loss.seen_s = min(loss.largest, loss.size), day.span_s(day.output > 0)[1]
    loss.days, loss.steady_days = (
        max(loss.days + 1, len(days)),
        loss.steady_days + int(steady[: 1 if loss.days else None].sum()),
    )
    return None


def _evidence(loss: Loss, reference: ReferenceName, lost_kwh: dict[int, float], end_s: int | None) -> Step | Slide:
    share = float(np.exp(loss.size if loss.is_step else loss.largest))
    if loss.is_step:
        return Step(
            start_s=loss.start_s,
            seen_s=loss.seen_s,
            end_s=end_s,
            stake=1 - share,
            lost_kwh=lost_kwh,
            reference=reference,
            share=share,
            healthy_index=float(np.exp(loss.healthy)),
            days=loss.days,
            is_sudden=True,
            is_steady=2 * loss.steady_days >= loss.days,
        )
    return Slide(
        start_s=loss.start_s,
        seen_s=loss.seen_s,
        end_s=end_s,
        stake=1 - share,
        lost_kwh=lost_kwh,
        reference=reference,
        share=share,
        is_new_season=False,
        days_open=loss.days_open,
        was_cleaned=end_s is not None,
    )
