"""Find a slow fall or rise of the daily performance index over weeks. Values here are logarithms."""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.reference import ReferenceName

_SMOOTHING_DAYS, _HELD_DAYS = 3, 7  # The present value, and one that the array has really held, are medians of these.
_LONGEST_SLIDE_DAYS = 70  # A change that takes longer to reach the threshold may be the season.
_HISTORY_DAYS, _SEASON_DAYS, _YEAR_DAYS, _LEAST_SEASON_DAYS = 400, 15, 365, 5
_USUAL_QUANTILE, _USUAL_MARGIN = 0.8, 0.015  # A slide counts from no further out than the array's usual best.
_SIGMAS = 3
_BEGUN_SHARE, _OVER_SHARE = 0.25, 0.4  # Of its size.
_MOST_DAYS = 240  # Neither rain nor cleaning has ended it, so it is the array's new state.


@dataclass(frozen=True, kw_only=True)
class Slide(Evidence):
    reference: ReferenceName
    share: float  # The index over the one before the slide.
    is_new_season: bool  # Last year's index at this season is not known.


@dataclass
class OpenSlide:
    start_s: int
    seen_s: int
    before: float
    size: float
    largest: float
    is_new_season: bool


@dataclass
class State:
    latest: list[float] = field(default_factory=list)
    held: dict[int, float] = field(default_factory=dict)  # By day.
    kwh: dict[int, float] = field(default_factory=dict)  # Of the days on which a slide may have begun.
    open: OpenSlide | None = None

    @property
    def share(self) -> float:
        return float(np.exp(self.open.size)) if self.open else 1


def detect(
    state: State, day: Day, reference: ReferenceName, index: float | None, sigma: float, least: float
) -> Slide | None:
    """`index` is the day's, without any known step. `least` is the smallest change to report."""
    state.kwh = {one: kwh for one, kwh in state.kwh.items() if one > day.number - _LONGEST_SLIDE_DAYS}
    state.kwh[day.number] = round(day.kwh(day.output, day.output > 0), 3)
    sizes, end_s = {}, None
    if index is not None:
        state.latest = [*state.latest[1 - _HELD_DAYS :], float(np.log(index))]
        value = median(state.latest[-_SMOOTHING_DAYS:])
        if slide := state.open:
            slide.size = value - slide.before
            slide.largest = max(slide.largest, slide.size, key=abs) if slide.size * slide.largest > 0 else slide.largest
            if (state.latest[-1] - slide.before) / slide.largest > _OVER_SHARE:
                slide.seen_s = day.stop_s
            if slide.size / slide.largest < _OVER_SHARE or day.start_s - slide.start_s > _MOST_DAYS * DAY_S:
                end_s, state.latest = slide.seen_s, state.latest[-1:]
        elif len(state.held) >= _HELD_DAYS:
            sizes = _begin(state, day, value, max(least, _SIGMAS * sigma))
        if len(state.latest) == _HELD_DAYS:
            state.held[day.number] = round(median(state.latest), 3)
            while (oldest := next(iter(state.held))) < day.number - _HISTORY_DAYS:
                del state.held[oldest]
    if not (slide := state.open):
        return None
    if end_s:  # What went before is no measure for the next slide.
        state.open, state.held = (
            None,
            {one: v for one, v in state.held.items() if one < day.number - _LONGEST_SLIDE_DAYS},
        )
    sizes[day.number] = slide.size
    share = float(np.exp(slide.size))
    return Slide(
        start_s=slide.start_s,
        seen_s=slide.seen_s,
        end_s=end_s,
        stake=1 - min(share, 1 / share),
        lost_kwh={one: state.kwh.get(one, 0) * float(np.expm1(-size)) for one, size in sizes.items() if size < 0},
        reference=reference,
        share=float(np.exp(slide.largest)),
        is_new_season=slide.is_new_season,
    )


def _begin(state: State, day: Day, value: float, least: float) -> dict[int, float]:
    """Open a slide if there is one, and return its size on each day so far."""
    days, held = np.fromiter(state.held, np.int64), np.fromiter(state.held.values(), float)
    lately = days > day.number - _LONGEST_SLIDE_DAYS
    if not lately.any() or max(held[lately].max() - value, value - held[lately].min()) < least:
        return {}
    usual_best = short.quantile(held, _USUAL_QUANTILE)
    is_fall = held[lately].max() - value >= least
    before = min(held[lately].max(), usual_best + _USUAL_MARGIN) if is_fall else max(held[lately].min(), usual_best)
    size = value - before
    if (-size if is_fall else size) < least:
        return {}
    # The season explains it if the index moved the same way, from the same time, a year ago.
    last_begun = days[lately & ((held - before) / size < _BEGUN_SHARE)]
    first_day = int(last_begun[-1] if len(last_begun) else days[lately][0])
    then, now = (held[np.abs(days - (one - _YEAR_DAYS)) <= _SEASON_DAYS] for one in (first_day, day.number))
    is_new_season = min(len(then), len(now)) < _LEAST_SEASON_DAYS
    if not is_new_season and (short.median(now) - short.median(then)) / size > 0.5:
        return {}
    start_s = day.start_s - (day.number - first_day) * DAY_S + DAY_S // 2
    state.open = OpenSlide(start_s, day.stop_s, float(before), float(size), float(size), is_new_season)
    shares = np.linspace(_BEGUN_SHARE, 1, day.number - first_day + 1)
    return dict(zip(range(first_day, day.number + 1), (size * shares).tolist(), strict=True))
