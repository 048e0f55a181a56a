"""Clean an energy counter's readings of glitches, jitter and frozen values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, expand, major_of, run_starts
from pvwatch.timeseries.counters.timeline import Timeline

# A jump makes up for a frozen counter only as far back as an array with this PR would need to produce it.
_POOR_PR = 0.5
_JITTER = 0.01  # Rounding makes a counter fall by less than this share of its count.
_POOR_SHARE_OF_RATING = 0.1  # The mean power that is assumed instead where irradiance is unknown.


@dataclass(frozen=True)
class Counter:
    """An energy counter's readings in each device-day. Step i is the time between readings i and i + 1."""

    timeline: Timeline
    position: Ints
    wh: Floats
    second: Floats  # When, within its minute, the reading was taken.
    day: Ints  # -1, 0 or 1: the reading is before, in or after its device-day.

    def take(self, kept: Bools) -> "Counter":
        return Counter(self.timeline, self.position[kept], self.wh[kept], self.second[kept], self.day[kept])

    @cached_property
    def device_day(self) -> Ints:
        return major_of(self.position)

    @cached_property
    def rise_wh(self) -> Floats:
        """Return the counter's rise in each step, in Wh. It is NaN between two device-days."""
        return np.where(np.diff(self.device_day) == 0, np.diff(self.wh), np.nan)

    @cached_property
    def possible_wh(self) -> Floats:
        return self.timeline.possible_wh(self.position[:-1], self.position[1:])

    @cached_property
    def plausible_wh(self) -> Floats:
        return self.timeline.plausible_wh(self.position[:-1], self.position[1:])

    @cached_property
    def jumps(self) -> Bools:
        return self.rise_wh > self.possible_wh

    @cached_property
    def halves(self) -> Bools:
        """Return a mask of the steps that may be a reset. After a dull day, a daily counter falls by less than half."""
        has_rested = np.append(False, self.rise_wh[:-1] == 0)[: len(self.rise_wh)]
        wakes = has_rested & (-self.rise_wh > _JITTER * self.wh[:-1]) & (self.wh[1:] <= self.possible_wh)
        halves: Bools = wakes | (-self.rise_wh > self.wh[:-1] / 2)
        return halves

    @cached_property
    def drops(self) -> Bools:
        return self.halves | (-self.rise_wh > self.possible_wh)


def cleaned(counter: Counter) -> Counter:
    return _without_frozen(_without_jitter(_without_glitches(counter)))


def _without_glitches(counter: Counter) -> Counter:
    """Return the counter without readings that dip or jump away from the count and then return to it."""
    wh, kept = counter.wh, np.ones(len(counter.wh), dtype=bool)
    stops = np.searchsorted(counter.device_day, counter.device_day, side="right")
    counts_up = (counter.rise_wh > 0) & ~counter.jumps
    for last in np.flatnonzero(counter.drops | (counter.jumps & (wh[:-1] > 0))).tolist():
        if not kept[last]:
            continue
        after = wh[last + 1 : stops[last]]
        returns = after >= wh[last] if counter.drops[last] else after < after[0]
        back = last + 1 + int(returns.argmax())
        if not returns.any():
            continue
        if counter.drops[last]:
            # A daily counter also rests at zero, but over midnight, and then rises at a possible rate.
            was_zero = not wh[last + 1 : back].any() and counter.day[last] == counter.day[back]
            is_glitch = was_zero or (counter.jumps[back - 1] and not counts_up[last + 1 : back - 1].any())
        else:
            possible_wh = counter.possible_wh[last:back].sum()
            # A sum of counters also jumps and returns, as an inverter wakes and sleeps, but it counts on in between.
            is_glitch = 0 <= wh[back] - wh[last] <= possible_wh and counts_up[last + 1 : back - 1].sum() < 2
        kept[last + 1 : back] &= not is_glitch
    return counter.take(kept)


def _without_jitter(counter: Counter) -> Counter:
    """Return the counter held constant through slight falls, so that climbing back does not count as production."""
    stretch = np.cumsum(np.append(True, counter.drops | np.isnan(counter.rise_wh)))
    held_wh = np.asarray(pd.Series(counter.wh).groupby(stretch).cummax(), np.float64)
    return Counter(counter.timeline, counter.position, held_wh, counter.second, counter.day)


def _without_frozen(counter: Counter) -> Counter:
    """Return the counter without repeated values that a later jump makes up for, as in a frozen or coarse counter."""
    timeline, rise_wh = counter.timeline, counter.rise_wh
    was_frozen = np.append(False, rise_wh[:-1] == 0)[: len(rise_wh)]
    # A jump from zero is not a catch-up: it may be a lifetime counter that comes back after the night.
    last = np.flatnonzero(was_frozen & (rise_wh > counter.plausible_wh) & (counter.wh[:-1] > 0))
    if not len(last):
        return counter
    moved = np.flatnonzero(run_starts(np.cumsum(np.append(True, rise_wh != 0))))
    first = moved[np.searchsorted(moved, last, side="right") - 1]
    poor_h = np.where(np.isnan(timeline.suns), _POOR_SHARE_OF_RATING, _POOR_PR * timeline.suns.clip(0)) * timeline.hours
    cumulative = timeline.cumulative(poor_h, counter.position)
    needed = np.minimum(rise_wh[last] / timeline.rating_w[counter.device_day[last]], 100) * 1e6
    since = np.searchsorted(cumulative, cumulative[last + 1] - needed.astype(np.int64), side="right") - 1
    kept = np.ones(len(counter.wh), dtype=bool)
    kept[expand(since.clip(first, last) + 1, last + 1)[1]] = False
    return counter.take(kept)
