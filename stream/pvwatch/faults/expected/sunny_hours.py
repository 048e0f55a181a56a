"""Tell from an array's output alone when the sun was out, so that a clear day's output can serve as its reference.

In sunshine, output is a steady share of a clear day's, whatever the array has lost. It may also rest on a limit, or
fall short exactly as it did on recent sunny days, which is shade: clouds do not repeat.
"""

from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import MIN_SUN_UP, NO_SLOTS, Day

_LEAST_CLEAR_OUTPUT = 0.15  # Below this share of the rating, shade and the inverter decide.
_STEADY_WITHIN, _JUMP_PER_RECORD = 0.06, 0.02
_LEAST_RUN, _LEAST_SLOTS, _LEAST_RECORDS = 3, 8, 3
# The further a day is below the usual sunny one, the more of it must be steady, for an even overcast can look the same.
_LEAST_SHARE, _SHARE_PER_LOSS, _LEAST_LEVEL = 0.25, 0.45, 0.3
_ABOVE, _MOST_ABOVE_SHARE = 1.15, 0.1  # Much more than the steady level shows that this was not yet full sun.
_FLAT_WITHIN, _LEAST_FLAT_SLOTS = 0.015, 5
_REPEATS_WITHIN, _KEPT_DAYS, _KEPT_SPAN_DAYS, _DEEPEST_SHADE = 0.035, 4, 20, 0.15
_HOURLY_REPEATS = 2  # In hourly means, afternoon storms can look alike on two days.
_HELD_WITHIN, _HELD_SLOTS, _HELD_RECORDS, _SUN_MOVES, _LEAST_CAP = 0.006, 6, 3, 1.08, 0.3
_LEVEL_SHARE, _CLEARNESS_SHARE = 0.1, 0.05  # The weights of one day.
_FIRST_LEVEL, _FIRST_CLEARNESS = 0.75, 0.65


@dataclass
class State:
    level: float = _FIRST_LEVEL  # The usual output in sunshine, over a lossless array's.
    clearness: float = _FIRST_CLEARNESS  # A usual day's energy, over a sunny day's.
    recent: dict[int, Floats] = field(default_factory=dict)  # Of the latest sunny days: each slot over the day's level.


def find(state: State, day: Day, clear: Floats, shade: Floats, clipping_limit: float) -> Bools:
    """Return a finished day's sunny slots, and learn from it. `shade` is the share of `clear` that the array gets."""
    judged = (day.up > MIN_SUN_UP) & (clear > _LEAST_CLEAR_OUTPUT) & (day.output > 0)
    if judged.sum() < max(_LEAST_SLOTS, _LEAST_RECORDS * day.record_slots):
        return NO_SLOTS
    raw = np.where(judged, day.output / np.maximum(clear, _LEAST_CLEAR_OUTPUT), np.nan)
    seen = day.yield_h(day.output, judged) / day.yield_h(state.level * clear, judged)
    state.clearness += _CLEARNESS_SHARE * (min(seen, 1) - state.clearness)

    ratio, top = raw / shade, day.output >= (1 - _FLAT_WITHIN) * day.output[judged].max()
    on_limit = judged & (
        short.long_runs(top, max(_LEAST_FLAT_SLOTS, 2 * day.record_slots))
        | (top & (day.output > (1 - _FLAT_WITHIN) * clipping_limit))
    )
    level, steady = _steady_level(day, ratio, on_limit)
    capped = _capped(day, clear * state.level * shade, judged)
    if not steady.any():
        return capped
    sunny: Bools = steady | (on_limit & (ratio < level))
    lately = (earlier for number, earlier in state.recent.items() if number >= day.number - _KEPT_SPAN_DAYS)
    matches = sum(short.long_runs(np.abs(raw / level - one) < _REPEATS_WITHIN, _LEAST_RUN) for one in lately)
    repeats = (raw > _DEEPEST_SHADE * level) & (matches >= (_HOURLY_REPEATS if day.step_min >= 60 else 1))
    loss = max(1 - level / state.level, 0)
    if loss > 1 - _LEAST_LEVEL or sunny.sum() < (_LEAST_SHARE + _SHARE_PER_LOSS * loss) * judged.sum():
        return capped
    state.recent = dict([*list(state.recent.items())[1 - _KEPT_DAYS :], (day.number, (raw / level).round(3))])
    state.level += _LEVEL_SHARE * (level - state.level) * (1 if level > state.level else _LEVEL_SHARE)
    sunny |= repeats | capped
    return sunny


def _capped(day: Day, sunny_output: Floats, judged: Bools) -> Bools:
    """Return the slots in which output rests on one value while the sun moves on, as no cloud makes it do."""
    top = float(day.output[judged].max())
    held = judged & (day.output > (1 - _HELD_WITHIN) * top) & (sunny_output > top)
    if held.sum() < max(_HELD_SLOTS, _HELD_RECORDS * day.record_slots) or top < _LEAST_CAP * sunny_output.max():
        return NO_SLOTS
    return held if sunny_output[held].max() > _SUN_MOVES * sunny_output[held].min() else NO_SLOTS


def _steady_level(day: Day, ratio: Floats, on_limit: Bools) -> tuple[float, Bools]:
    """Return the ratio at which most of the day is steady, and those slots. They are none if too few agree."""
    stride = day.record_slots
    jump = np.fmin(np.abs(np.roll(ratio, stride) / ratio - 1), np.abs(np.roll(ratio, -stride) / ratio - 1))
    smooth = jump < _JUMP_PER_RECORD * np.sqrt(stride)
    if smooth.sum() < _LEAST_SLOTS:
        return 0, NO_SLOTS
    share = ratio / ratio[smooth, None]  # A row for each possible level.
    near = smooth & (np.abs(share - 1) < _STEADY_WITHIN)
    support = (near | (on_limit & (share < 1))).sum(axis=1)
    is_possible = (share > _ABOVE).sum(axis=1) <= _MOST_ABOVE_SHARE * (ratio > 0).sum()
    steady = short.long_runs(near[(support * is_possible).argmax()], _LEAST_RUN)
    if not is_possible.any() or steady.sum() < max(_LEAST_SLOTS, _LEAST_RECORDS * stride):
        return 0, NO_SLOTS
    return short.median(ratio[steady]), steady
