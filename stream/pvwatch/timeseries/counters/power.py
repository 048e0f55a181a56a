"""Power where energy readings say when the energy was produced, and energy alone where they do not."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, major_of, minor_of, sum_by
from pvwatch.timeseries.counters.timeline import Timeline
from pvwatch.timeseries.counters.trust import Counter, trusted
from pvwatch.timeseries.intervals import LONGEST_STEP_MIN, DeviceDays, Track, first_and_last_second
from pvwatch.timeseries.records import Records


@dataclass(frozen=True)
class Metered:
    """What energy readings add to each cell beyond its power."""

    untimed_wh: Floats  # Produced in the day, at an unknown time.
    leaps: Floats  # How many of the counter's rises were too high to be production.
    # The counter as it would have stood before and after all that the day counts. 0 after: it has no counter.
    opening_wh: Floats
    closing_wh: Floats

    @staticmethod
    def nothing(size: int) -> "Metered":
        return Metered(*np.zeros((4, size)))


def fill_power(
    power_w: Floats,
    line: Timeline,
    own_at: Ints,
    own: Track,
    records: Records,
    device_days: DeviceDays,
    stamps_end: Bools,
) -> Metered:
    """Fill the unknown segments of `power_w` in place. `stamps_end` is by cell."""
    metered = Metered.nothing(len(device_days))
    inside = np.append(own.inside, False)[own_at]
    untimed_wh = np.zeros(len(power_w))  # Each amount is noted at one segment of its stretch.
    if "energy_ac_interval" in records.mean:
        _from_intervals(power_w, untimed_wh, line, own_at, own, records)
    counter = _read_counter(line, own, records, device_days, stamps_end)
    if len(counter.wh):
        counter = trusted(counter)
        counts = _from_counter(power_w, untimed_wh, counter, own_at)
        counted_wh = (np.nan_to_num(power_w).clip(0) * line.hours + untimed_wh) * inside
        leaps = counter.leaps & (counter.day[1:] == 0) & (counter.wh[:-1] > 0)
        metered.leaps[:] = np.bincount(counter.device_day[1:][leaps], minlength=len(device_days))
        _anchor(metered, counter, counts, counted_wh)
    metered.untimed_wh[:] = sum_by(major_of(line.start)[inside], untimed_wh[inside], len(device_days))
    return metered


def _from_intervals(
    power_w: Floats, untimed_wh: Floats, line: Timeline, own_at: Ints, own: Track, records: Records
) -> None:
    wh = records.means("energy_ac_interval", own.row) * records.counts("energy_ac_interval", own.row)
    first_segment = np.searchsorted(line.start, own.start)
    # The first value after a silence may hold all that was produced in it.
    follows_silence = np.append(True, (own.start[1:] != own.end[:-1]) | ~(wh[:-1] > 0))[: len(wh)]
    most_wh = np.where(follows_silence, line.credible_wh(own.start, own.end), line.possible_wh(own.start, own.end))
    catches_up = (wh > most_wh) & np.isnan(power_w[first_segment])
    untimed_wh[first_segment[catches_up]] = wh[catches_up]
    mean_w = np.where(catches_up, np.nan, wh * 60 / (own.end - own.start))
    np.copyto(power_w, np.append(mean_w, np.nan)[own_at], where=np.isnan(power_w))


def _read_counter(line: Timeline, own: Track, records: Records, device_days: DeviceDays, stamps_end: Bools) -> Counter:
    wh = records.means("energy_ac", own.row)
    has = np.flatnonzero(~np.isnan(wh))
    device_day = own.device_day[has]
    position = np.where(stamps_end[device_day], own.end[has], own.start[has])
    first, last = first_and_last_second(records.seen["energy_ac"][own.row[has]] if len(has) else has)
    day = np.where(own.inside[has], 0, np.where(minor_of(position) <= device_days.start_min[device_day], -1, 1))
    return Counter(line, position, wh[has], (first + last) / 2, day)


def _from_counter(power_w: Floats, untimed_wh: Floats, counter: Counter, own_at: Ints) -> Bools:
    """Returns the steps, within their day, in which the counter is seen to count."""
    line, rise_wh, wh = counter.line, counter.rise_wh, counter.wh
    first, stop = counter.position[:-1], counter.position[1:]
    span_min, in_day = stop - first, (counter.day[:-1] == 0) & (counter.day[1:] == 0)
    minutes = line.hours * 60
    is_watched = line.between(minutes * (own_at >= 0), first, stop) == span_min
    unknown_min = span_min - line.between(minutes * ~np.isnan(power_w), first, stop)

    # Whether a day's first count rose from zero or came back from it shows only against the day before.
    seen_counting = np.cumsum(np.append(0, (rise_wh > 0) & in_day))
    is_first = seen_counting[:-1] == seen_counting[np.searchsorted(counter.device_day, counter.device_day[:-1])]
    is_doubtful = is_first & (wh[:-1] == 0) & (~is_watched | (rise_wh > counter.credible_wh))
    is_sound = (rise_wh >= 0) & ~counter.leaps & ~is_doubtful
    is_reset = counter.halves & (wh[1:] <= counter.possible_wh)
    produced_wh = np.select([is_sound, is_reset], [rise_wh, wh[1:]], np.nan)

    elapsed_min = (span_min + np.diff(counter.second) / 60).clip(span_min / 2, span_min * 1.5)
    step = np.searchsorted(counter.position, line.start, side="right") - 1
    follows_sun, shape = _shape(counter, step, own_at, produced_wh <= counter.credible_wh)
    is_timed = is_sound & is_watched & ((span_min <= LONGEST_STEP_MIN) | (follows_sun & in_day))
    mean_w = np.where(is_timed, np.minimum(produced_wh / elapsed_min, counter.possible_wh / span_min) * 60, np.nan)
    np.copyto(power_w, np.append(mean_w, np.nan)[step] * shape, where=np.isnan(power_w))

    # What the power leaves over: a silence's energy, or the rounding of a step to whole minutes.
    rest_wh = produced_wh - line.between(power_w.clip(0) * line.hours, first, stop)
    rest_wh = np.where(np.isnan(mean_w), rest_wh.clip(0), rest_wh * (elapsed_min != span_min))
    noted = np.flatnonzero(in_day & ~np.isnan(rest_wh) & (unknown_min > 0))
    rest_wh[np.isfinite(mean_w) & (unknown_min < span_min)] = 0
    untimed_wh[np.searchsorted(line.start, stop[noted]) - 1] += rest_wh[noted]
    counts: Bools = is_sound & (rise_wh > 0) & in_day
    return counts


def _shape(counter: Counter, step: Ints, own_at: Ints, is_credible: Bools) -> tuple[Bools, Floats]:
    """Over several records, energy is shared out as the light was: which steps, and each segment's factor."""
    line, first, stop = counter.line, counter.position[:-1], counter.position[1:]
    suns, goes_on = line.suns.clip(0), np.diff(step, prepend=-2) == 0

    def changes(values: Floats | Ints) -> Bools:
        return line.between(goes_on * (np.diff(values, prepend=values[0]) != 0) * 1.0, first, stop) > 0

    is_measured = line.between(np.isnan(suns) * 1.0, first, stop) == 0
    mean_suns = line.between(suns * line.hours, first, stop) * 60 / (stop - first)
    # Light that never changes is as frozen as the counter.
    follows_sun = is_credible & is_measured & (mean_suns > 0) & changes(own_at) & changes(suns)
    return follows_sun, np.nan_to_num(suns / np.append(np.where(follows_sun, mean_suns, np.nan), np.nan)[step], nan=1)


def _anchor(metered: Metered, counter: Counter, counts: Bools, counted_wh: Floats) -> None:
    """Tie the day to the readings at which the counter first and last counts; else to its last one above zero."""
    line, device_day = counter.line, counter.device_day
    positive, steps = np.flatnonzero((counter.day == 0) & (counter.wh > 0)), np.flatnonzero(counts)
    opening, closing = np.full((2, len(metered.opening_wh)), -1)
    np.maximum.at(closing, device_day[positive], positive)
    opening[:] = closing
    counting, earliest = np.unique(device_day[steps], return_index=True)
    opening[counting], closing[counting] = steps[earliest], -1
    np.maximum.at(closing, device_day[steps], steps + 1)

    has = np.flatnonzero(closing >= 0)
    opening, closing = opening[has], closing[has]
    metered.opening_wh[has] = counter.wh[opening] - line.between(counted_wh, has << 32, counter.position[opening])
    metered.closing_wh[has] = counter.wh[closing] + line.between(counted_wh, counter.position[closing], has + 1 << 32)
