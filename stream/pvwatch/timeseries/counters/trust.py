"""Which readings of an energy counter to believe."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, expand, major_of, run_starts
from pvwatch.timeseries.counters.timeline import Timeline

# A jump makes up for a standstill only as far back as a poor array would have needed to produce it.
_POOR_PR = 0.5
_POOR_SHARE_OF_RATING = 0.1  # Without irradiance.


@dataclass(frozen=True)
class Counter:
    """A counter's readings in each cell. Entry i of a step column lies between readings i and i + 1."""

    line: Timeline
    position: Ints
    wh: Floats
    second: Floats  # When, within its minute, the reading was taken.
    day: Ints  # -1, 0 or 1: before, in or after its cell's day.

    def take(self, kept: Bools) -> "Counter":
        return Counter(self.line, self.position[kept], self.wh[kept], self.second[kept], self.day[kept])

    @cached_property
    def device_day(self) -> Ints:
        return major_of(self.position)

    @cached_property
    def rise_wh(self) -> Floats:
        """NaN from one cell to the next."""
        return np.where(np.diff(self.device_day) == 0, np.diff(self.wh), np.nan)

    @cached_property
    def possible_wh(self) -> Floats:
        return self.line.possible_wh(self.position[:-1], self.position[1:])

    @cached_property
    def credible_wh(self) -> Floats:
        return self.line.credible_wh(self.position[:-1], self.position[1:])

    @cached_property
    def leaps(self) -> Bools:
        return self.rise_wh > self.possible_wh

    @cached_property
    def halves(self) -> Bools:
        return -self.rise_wh > self.wh[:-1] / 2

    @cached_property
    def drops(self) -> Bools:
        return self.halves | (-self.rise_wh > self.possible_wh)


def trusted(counter: Counter) -> Counter:
    return _without_standstills(_without_jitter(_without_glitches(counter)))


def _without_glitches(counter: Counter) -> Counter:
    """Leave out readings that dip or leap away from the count and then return to it."""
    wh, kept = counter.wh, np.ones(len(counter.wh), dtype=bool)
    stops = np.searchsorted(counter.device_day, counter.device_day, side="right")
    counts_up = (counter.rise_wh > 0) & ~counter.leaps
    for last in np.flatnonzero(counter.drops | (counter.leaps & (wh[:-1] > 0))).tolist():
        if not kept[last]:
            continue
        after = wh[last + 1 : stops[last]]
        returns = after >= wh[last] if counter.drops[last] else after < after[0]
        back = last + 1 + int(returns.argmax())
        if not returns.any():
            continue
        if counter.drops[last]:
            # Zero over midnight, and then a rise that one step can hold, is a daily counter.
            rested = not wh[last + 1 : back].any() and counter.day[last] == counter.day[back]
            is_glitch = rested or (counter.leaps[back - 1] and not counts_up[last + 1 : back - 1].any())
        else:
            possible_wh = counter.possible_wh[last:back].sum()
            is_glitch = 0 <= wh[back] - wh[last] <= possible_wh
        kept[last + 1 : back] &= not is_glitch
    return counter.take(kept)


def _without_jitter(counter: Counter) -> Counter:
    """Hold the count through a slight fall, so that climbing back is not production."""
    stretch = np.cumsum(np.append(True, counter.drops | np.isnan(counter.rise_wh)))
    held_wh = np.asarray(pd.Series(counter.wh).groupby(stretch).cummax(), np.float64)
    return Counter(counter.line, counter.position, held_wh, counter.second, counter.day)


def _without_standstills(counter: Counter) -> Counter:
    """Leave out the repeats before a jump that catches up with them: a frozen source, or a coarse counter."""
    line, rise_wh = counter.line, counter.rise_wh
    stood = np.append(False, rise_wh[:-1] == 0)[: len(rise_wh)]
    # From zero it may as well be a lifetime count that comes back after the night.
    last = np.flatnonzero(stood & (rise_wh > counter.credible_wh) & (counter.wh[:-1] > 0))
    if not len(last):
        return counter
    moved = np.flatnonzero(run_starts(np.cumsum(np.append(True, rise_wh != 0))))
    first = moved[np.searchsorted(moved, last, side="right") - 1]
    poor_h = np.where(np.isnan(line.suns), _POOR_SHARE_OF_RATING, _POOR_PR * line.suns.clip(0)) * line.hours
    running = line.running(poor_h, counter.position)
    needed = np.minimum(rise_wh[last] / line.rating_w[counter.device_day[last]], 100) * 1e6
    since = np.searchsorted(running, running[last + 1] - needed.astype(np.int64), side="right") - 1
    kept = np.ones(len(counter.wh), dtype=bool)
    kept[expand(since.clip(first, last) + 1, last + 1)[1]] = False
    return counter.take(kept)
