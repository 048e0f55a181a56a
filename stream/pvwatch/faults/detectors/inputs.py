"""Find a string or an MPP tracker that gives less, beside its siblings, than it has before."""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence, Streak

_LEAST_OUTPUT, _LEAST_SLOTS = 0.04, 8  # At less of its rating, an inverter may leave an input asleep.
_UNUSED, _DEAD = 0.03, 0.06  # Of the largest input, and of the input's own usual share.
_SOUND_QUANTILE = 0.7  # Of the siblings. It is a sound one even if half have failed.
_LEAST_LOSS, _SIGMAS, _MOST_LOSS, _DAYS_TO_CONFIRM = 0.15, 4, 0.6, 2
_FIRST_SIGMA, _LEAST_SHARE, _LEAST_SIGMA_SHARE = 0.1, 0.1, 0.04
_UNEVEN_QUANTILES, _UNEVEN_MARGIN, _KEPT_PER_DAY = (0.15, 0.85), 0.15, 0.99
_GROWN = 1.2  # An input that exceeds its own peak by this factor was repaired or extended.


@dataclass(frozen=True, kw_only=True)
class WeakInputs(Evidence):
    places: list[int]
    share: float  # Of what those inputs should give.
    days: int
    is_even: bool  # The loss was the same at all hours.


@dataclass
class InputState:
    days: int = 0
    usual: float = 0  # Its share of all inputs.
    sigma: float = _FIRST_SIGMA
    unevenness: float = 0  # How much its share varies within a sunny day, as it does on another roof.
    peak: float = 0
    share: float = 1  # Of its usual, on the latest day.
    even_days: int = 0
    weak: Streak = field(default_factory=Streak)

    @property
    def has_failed(self) -> bool:
        return self.weak.days >= (1 if self.share < _DEAD else _DAYS_TO_CONFIRM)


@dataclass
class State:
    inputs: list[InputState] = field(default_factory=list)
    start_s: int = 0
    kwh: dict[int, float] = field(default_factory=dict)  # Lost on the days before the fault was confirmed.


def detect(state: State, day: Day, free: Bools) -> WeakInputs | None:
    """`free` are the slots in which no limit holds the inverter, which may throttle one input before another."""
    inputs = state.inputs = state.inputs or [InputState() for _ in day.inputs]
    slots = free & (day.output > _LEAST_OUTPUT)
    places = np.flatnonzero(~np.isnan(day.inputs[:, slots]).all(axis=1))
    slots &= ~np.isnan(day.inputs[places]).any(axis=0)
    if len(places) > 1 and slots.sum() >= _LEAST_SLOTS and (day.inputs[places][:, slots] > 0).any():
        _compare([inputs[place] for place in places], day.inputs[places][:, slots].clip(0), day.span_s(slots))
    weak, failed = [one for one in inputs if one.weak.days], [one for one in inputs if one.has_failed]
    lost_share = sum(one.usual * (1 - one.share) for one in weak) / max(sum(one.usual for one in inputs), 1e-9)
    lost_kwh = day.kwh(day.output, day.output > 0) * lost_share / max(1 - lost_share, _DEAD)
    state.kwh = (state.kwh if weak and not state.start_s else {}) | ({day.number: lost_kwh} if weak else {})
    state.start_s = (state.start_s or min(one.weak.start_s for one in failed)) if failed else 0
    if not failed:
        return None
    return WeakInputs(
        start_s=state.start_s,
        seen_s=max(one.weak.seen_s for one in failed),
        stake=lost_share,
        lost_kwh=state.kwh,
        slots=slots,
        places=[place for place, one in enumerate(inputs) if one.has_failed],
        share=sum(one.usual * one.share for one in failed) / sum(one.usual for one in failed),
        days=max(one.weak.days for one in failed),
        is_even=any(2 * one.even_days >= one.weak.days for one in failed),
    )


def _compare(inputs: list[InputState], given: Floats, span_s: tuple[int, int]) -> None:
    """Judge a day of these inputs, and learn from those that are sound. `given` has a row for each."""
    totals, usual = given.sum(axis=1), np.array([one.usual for one in inputs])
    is_used = usual > _UNUSED * usual.max()
    if is_used.sum() < 2:  # The first day, or there is nothing to compare yet.
        for one, share, peak in zip(inputs, (totals / totals.sum()).tolist(), given.max(axis=1).tolist(), strict=True):
            one.usual, one.peak = share, peak
        return
    scale = short.quantile(totals[is_used] / usual[is_used], _SOUND_QUANTILE)
    rest = given.sum(axis=0) - given
    for one, own, others, used in zip(inputs, given, rest, is_used.tolist(), strict=True):
        seen, peak = float(own.sum() / max(scale, 1e-9)), float(own.max())
        if not used:
            one.usual, one.peak = min(seen, 1), peak
            continue
        one.share, ratio = seen / one.usual, np.log((own + 1e-9) / (others + 1e-9))
        low, high = (short.quantile(ratio, share) for share in _UNEVEN_QUANTILES)
        least = min(max(_LEAST_LOSS, _SIGMAS * one.sigma), _MOST_LOSS)
        if 1 - one.share > (least / 2 if one.has_failed else least) and not _sibling_has_grown(inputs, given):
            one.even_days = one.even_days * bool(one.weak.days) + (
                one.share < _DEAD or high - low < one.unevenness + _UNEVEN_MARGIN
            )
            one.weak.extend(span_s)
            continue
        one.weak.end()
        one.days += 1
        deviation = short.SIGMAS_PER_MEAN_DEVIATION * min(abs(one.share - 1), least)
        one.sigma += max(1 / (one.days + 3), _LEAST_SIGMA_SHARE) * (deviation - one.sigma)
        one.usual += (1 if 1 - one.share > least else max(1 / (one.days + 1), _LEAST_SHARE)) * (seen - one.usual)
        one.unevenness = max(one.unevenness * _KEPT_PER_DAY, high - low)
    for one, peak in zip(inputs, given.max(axis=1).tolist(), strict=True):
        one.peak = max(one.peak, peak)


def _sibling_has_grown(inputs: list[InputState], given: Floats) -> bool:
    """Of two inputs, one seems to lose when the other gains."""
    is_known = min(one.days for one in inputs) > 1 / _LEAST_SHARE
    return is_known and any(own.max() > _GROWN * one.peak > 0 for one, own in zip(inputs, given, strict=True))
