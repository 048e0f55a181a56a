"""Find a slow fall or rise of the daily performance index over weeks. Values here are logarithms."""

from dataclasses import dataclass, field
from itertools import takewhile
from statistics import median

import numpy as np

from pvwatch._util.dates import DAY_S
from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.evidence import Evidence
from pvwatch.faults.expected.reference import ReferenceName

_SMOOTHING_DAYS, _HELD_DAYS = 3, 7  # The present value, and one that the array has really held, are medians of these.
_LONGEST_SLIDE_DAYS = 70  # A change that takes longer to reach the threshold may be the season.
_HISTORY_DAYS, _SEASON_DAYS, _YEAR_DAYS, _LEAST_SEASON_DAYS = 460, 15, 365, 5
_USUAL_QUANTILE, _USUAL_MARGIN = 0.8, 0.015  # A slide counts from no further out than the array's usual best.
_SIGMAS = 3  # Of a sunny day's index, for a noisy reference.
_BEGUN_SHARE, _OVER_SHARE = 0.25, 0.4  # Of its size.
_RISE_FACTOR = 1.5  # A rise must be this much larger, as rain and the season both cause rises.
_SEASON_SHARE = 0.5  # The season explains a slide if last year's was this share of it.
_SUDDEN_SHARE = 0.45  # Of its size. So much at once is a cleaning at its end, and a step at its start.
_STALLED_DAYS = 60  # It has neither grown nor ended for this long, so it is the array's new state.


@dataclass(frozen=True, kw_only=True)
class Slide(Evidence):
    reference: ReferenceName
    share: float  # The index at its furthest, over the one before the slide.
    is_new_season: bool  # Last year's index at this season is not known.
    was_cleaned: bool  # It ended suddenly.
    days_open: int = 0  # The measured days since it was found. Counted only against a model.


@dataclass
class OpenSlide:
    first_day: int
    start_s: int
    seen_s: int
    before: float
    size: float
    largest: float
    grown_day: int
    is_new_season: bool
    was_cleaned: bool = False


@dataclass
class State:
    latest: list[float] = field(default_factory=list)
    held: dict[int, float] = field(default_factory=dict)  # By day, as it would have been if kept clean.
    since_day: int = 0  # When the last slide ended, or the index last jumped.
    kwh: dict[int, float] = field(default_factory=dict)  # Of the days on which a slide may have begun.
    open: OpenSlide | None = None

    @property
    def share(self) -> float:
        return float(np.exp(self.open.size)) if self.open else 1


def detect(
    state: State, day: Day, reference: ReferenceName, index: float | None, sigma: float, least: float
) -> Slide | None:
    """`index` is the day's, without any known step. `least` is the smallest change to report."""
    state.kwh[day.number] = round(day.kwh(day.output, day.output > 0), 3)
    _forget(state.kwh, day.number - _LONGEST_SLIDE_DAYS)
    sizes, end_s = {}, None
    if index is not None:
        state.latest = [*state.latest[1 - _HELD_DAYS :], float(np.log(index))]
        if state.open:
            end_s = _follow(state.open, day, state.latest)
        elif len(state.held) >= _HELD_DAYS:
            sizes = _begin(state, day, median(state.latest[-_SMOOTHING_DAYS:]), max(least, _SIGMAS * sigma))
        if len(state.latest) == _HELD_DAYS:
            state.held[day.number] = round(median(state.latest), 3)
            _forget(state.held, day.number - _HISTORY_DAYS)
    if not (slide := state.open):
        return None
    if end_s:
        state.open, state.since_day, state.latest = None, day.number, state.latest[-1:]
        if slide.was_cleaned:
            state.held |= {one: slide.before for one in state.held if one >= slide.first_day}
    sizes[day.number] = slide.size
    lately = [value for one, value in state.held.items() if one > day.number - _LONGEST_SLIDE_DAYS] + [
        slide.before + slide.size
    ]
    return Slide(
        start_s=slide.start_s,
        seen_s=slide.seen_s,
        end_s=end_s,
        stake=float(-np.expm1(-min(abs(slide.largest), max(lately) - min(lately)))),
        lost_kwh={
            one: state.kwh.get(one, 0) * float(np.expm1(-size))
            for one, size in sizes.items()
            if max(size, slide.largest) < 0
        },
        reference=reference,
        share=float(np.exp(slide.largest)),
        is_new_season=slide.is_new_season,
        was_cleaned=slide.was_cleaned,
    )


def _forget(by_day: dict[int, float], before_day: int) -> None:
    while (oldest := next(iter(by_day))) < before_day:
        del by_day[oldest]


def _follow(slide: OpenSlide, day: Day, latest: list[float]) -> int | None:
    """Bring the slide up to date, and return when it ended, if it has."""
    slide.size = median(latest[-_SMOOTHING_DAYS:]) - slide.before
    if slide.size / slide.largest > 1:
        slide.largest, slide.grown_day = slide.size, day.number
    recoveries = [(median(latest[-2 - _SMOOTHING_DAYS : -2] or latest) - one) / slide.largest for one in latest[-2:]]
    slide.was_cleaned = min(recoveries) > _SUDDEN_SHARE
    if slide.was_cleaned or slide.size / slide.largest < _OVER_SHARE or day.number - slide.grown_day > _STALLED_DAYS:
        return slide.seen_s
    slide.seen_s = day.start_s + DAY_S // 4
    return None


def _begin(state: State, day: Day, value: float, least: float) -> dict[int, float]:
    """Open a slide if there is one, and return its size on each day so far."""
    after_day = max(day.number - _LONGEST_SLIDE_DAYS, state.since_day)
    latest = [state.held[one] for one in takewhile(after_day.__lt__, reversed(state.held))]
    if not latest or max(max(latest) - value, value - min(latest)) < least:
        return {}
    days, held = np.fromiter(state.held, np.int64), np.fromiter(state.held.values(), float)
    lately = days > after_day
    earlier = held[days <= day.number - _LONGEST_SLIDE_DAYS]
    if is_fall := held[lately].max() - value >= least:
        before = min(held[lately].max(), short.quantile(held, _USUAL_QUANTILE) + _USUAL_MARGIN)
    else:
        before = max(
            held[lately].min(), short.quantile(earlier if len(earlier) else held[:_HELD_DAYS], _USUAL_QUANTILE)
        )
    size = value - before
    if (-size if is_fall else size / _RISE_FACTOR) < least:
        return {}
    if (value - median(state.latest[:-_SMOOTHING_DAYS] or state.latest)) / size > _SUDDEN_SHARE:
        state.since_day, state.latest = day.number, state.latest[-1:]
        return {}
    last_begun = days[lately & ((held - before) / size < _BEGUN_SHARE)]
    first_day = int(last_begun[-1] if len(last_begun) else days[lately][0])
    # Held values lag by a few days, and seasons are early or late, so last year's span is taken wider.
    last_year = held[(days >= first_day - _YEAR_DAYS - _SEASON_DAYS) & (days <= day.number - _YEAR_DAYS + _SEASON_DAYS)]
    is_new_season = len(last_year) < _LEAST_SEASON_DAYS or days[0] > first_day - _YEAR_DAYS
    if not is_new_season and (last_year[-1] - last_year[0]) / size > _SEASON_SHARE:
        return {}
    start_s = day.start_s - (day.number - first_day) * DAY_S + DAY_S // 2
    state.open = OpenSlide(
        first_day, start_s, day.stop_s, float(before), float(size), float(size), day.number, bool(is_new_season)
    )
    shares = np.linspace(_BEGUN_SHARE, 1, day.number - first_day + 1)
    return dict(zip(range(first_day, day.number + 1), (size * shares).tolist(), strict=True))
