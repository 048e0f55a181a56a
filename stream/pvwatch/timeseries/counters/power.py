"""Derive power from energy readings. Energy whose time of production is unknown is kept as untimed energy."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, major_of, minor_of, sum_by
from pvwatch.timeseries.counters.timeline import Timeline
from pvwatch.timeseries.counters.trust import Counter, cleaned
from pvwatch.timeseries.intervals import LONGEST_STEP_MIN, DeviceDays, Intervals, first_and_last_second
from pvwatch.timeseries.records import Records


@dataclass(frozen=True)
class Metered:
    """What the energy readings add to each device-day, apart from power."""

    untimed_wh: Floats  # Produced in the day, at an unknown time.
    jumps: Floats  # The number of rises of the counter that were too large to be production.
    # The counter before and after all the energy that the day counts. `closing_wh` is 0 if there is no counter.
    opening_wh: Floats
    closing_wh: Floats

    @staticmethod
    def nothing(size: int) -> "Metered":
        return Metered(*np.zeros((4, size)))

    def without(self, device_days: Bools) -> "Metered":
        return Metered(*(np.where(device_days, 0, column) for column in vars(self).values()))


def fill_power(
    power_w: Floats, timeline: Timeline, own: Intervals, records: Records, device_days: DeviceDays, stamps_end: Bools
) -> Metered:
    """Fill the unknown segments of `power_w` in place, and return the rest. `stamps_end` is for each device-day."""
    metered = Metered.nothing(len(device_days))
    inside = np.append(own.inside, False)[timeline.interval]
    untimed_wh = np.zeros(len(power_w))  # Each amount is booked on one segment of the stretch that it belongs to.
    if "energy_ac_interval" in records.mean:
        _from_intervals(power_w, untimed_wh, timeline, own, records)
    counter = _read_counter(timeline, own, records, device_days.start_min, stamps_end)
    if len(counter.wh):
        counter = cleaned(counter)
        valid_rises = _from_counter(power_w, untimed_wh, counter)
        counted_wh = (np.nan_to_num(power_w).clip(0) * timeline.hours + untimed_wh) * inside
        jumps = counter.jumps & (counter.day[1:] == 0) & (counter.wh[:-1] > 0)
        metered.jumps[:] = np.bincount(counter.device_day[1:][jumps], minlength=len(device_days))
        _set_opening_and_closing(metered, counter, valid_rises, counted_wh)
    metered.untimed_wh[:] = sum_by(major_of(timeline.start)[inside], untimed_wh[inside], len(device_days))
    return metered


def _from_intervals(power_w: Floats, untimed_wh: Floats, timeline: Timeline, own: Intervals, records: Records) -> None:
    wh = records.means("energy_ac_interval", own.row) * records.counts("energy_ac_interval", own.row)
    first_segment = np.searchsorted(timeline.start, own.start)
    # The first value after a data gap may hold all the energy that was produced during the gap.
    follows_gap = np.append(True, (own.start[1:] != own.end[:-1]) | ~(wh[:-1] > 0))[: len(wh)]
    max_wh = np.where(follows_gap, timeline.plausible_wh(own.start, own.end), timeline.possible_wh(own.start, own.end))
    catches_up = (wh > max_wh) & np.isnan(power_w[first_segment])
    untimed_wh[first_segment[catches_up]] = wh[catches_up]
    mean_w = np.where(catches_up, np.nan, wh * 60 / (own.end - own.start))
    np.copyto(power_w, np.append(mean_w, np.nan)[timeline.interval], where=np.isnan(power_w))


def _read_counter(timeline: Timeline, own: Intervals, records: Records, start_min: Ints, stamps_end: Bools) -> Counter:
    wh = records.means("energy_ac", own.row)
    has = np.flatnonzero(~np.isnan(wh))
    device_day = own.device_day[has]
    position = np.where(stamps_end[device_day], own.end[has], own.start[has])
    first, last = first_and_last_second(records.seen["energy_ac"][own.row[has]] if len(has) else has)
    day = np.where(own.inside[has], 0, np.where(minor_of(position) <= start_min[device_day], -1, 1))
    return Counter(timeline, position, wh[has], (first + last) / 2, day)


def _from_counter(power_w: Floats, untimed_wh: Floats, counter: Counter) -> Bools:
    """Fill `power_w` and `untimed_wh` from the counter, and return a mask of the day's steps with a valid rise."""
    timeline, rise_wh, wh = counter.timeline, counter.rise_wh, counter.wh
    first, stop = counter.position[:-1], counter.position[1:]
    span_min, in_day = stop - first, (counter.day[:-1] == 0) & (counter.day[1:] == 0)
    minutes, is_rising = timeline.hours * 60, (rise_wh > 0) & in_day
    is_covered = timeline.between(minutes * (timeline.interval >= 0), first, stop) == span_min
    unknown_min = span_min - timeline.between(minutes * ~np.isnan(power_w), first, stop)

    # A day's first rise from zero may be a lifetime counter coming back. Only the day before can tell.
    rises_before = np.cumsum(np.append(0, is_rising))
    is_first = rises_before[:-1] == rises_before[np.searchsorted(counter.device_day, counter.device_day[:-1])]
    is_doubtful = is_first & (wh[:-1] == 0) & (~is_covered | (rise_wh > counter.plausible_wh))
    is_valid = (rise_wh >= 0) & ~counter.jumps & ~is_doubtful
    is_reset = counter.halves & (wh[1:] <= counter.possible_wh)
    produced_wh = np.select([is_valid, is_reset], [rise_wh, wh[1:]], np.nan)

    elapsed_min = (span_min + np.diff(counter.second) / 60).clip(span_min / 2, span_min * 1.5)
    step = np.searchsorted(counter.position, timeline.start, side="right") - 1
    follows_sun, profile = _irradiance_profile(counter, step, produced_wh <= counter.plausible_wh)
    is_timed = is_valid & is_covered & ((span_min <= LONGEST_STEP_MIN) | (follows_sun & in_day))
    mean_w = np.where(is_timed, np.minimum(produced_wh / elapsed_min, counter.possible_wh / span_min) * 60, np.nan)
    np.copyto(power_w, np.append(mean_w, np.nan)[step] * profile, where=np.isnan(power_w))

    # Energy that the power does not account for: that of a data gap, or of rounding a step to whole minutes.
    rest_wh = produced_wh - timeline.between(power_w.clip(0) * timeline.hours, first, stop)
    rest_wh = np.where(np.isnan(mean_w), rest_wh.clip(0), rest_wh * (elapsed_min != span_min))
    booked = np.flatnonzero(in_day & ~np.isnan(rest_wh) & (unknown_min > 0))
    rest_wh[np.isfinite(mean_w) & (unknown_min < span_min)] = 0
    untimed_wh[np.searchsorted(timeline.start, stop[booked]) - 1] += rest_wh[booked]
    valid_rises: Bools = is_valid & is_rising
    return valid_rises


def _irradiance_profile(counter: Counter, step: Ints, is_plausible: Bools) -> tuple[Bools, Floats]:
    """Return which steps span several records and are shared out by irradiance, and each segment's factor."""
    timeline, first, stop = counter.timeline, counter.position[:-1], counter.position[1:]
    suns, same_step = timeline.suns.clip(0), np.diff(step, prepend=-2) == 0

    def changes(values: Floats | Ints) -> Bools:
        return timeline.between(same_step * (np.diff(values, prepend=values[0]) != 0) * 1.0, first, stop) > 0

    is_measured = timeline.between(np.isnan(suns) * 1.0, first, stop) == 0
    mean_suns = timeline.between(suns * timeline.hours, first, stop) * 60 / (stop - first)
    # Irradiance that never changes comes from a frozen logger, like the counter.
    follows_sun = is_plausible & is_measured & (mean_suns > 0) & changes(timeline.interval) & changes(suns)
    return follows_sun, np.nan_to_num(suns / np.append(np.where(follows_sun, mean_suns, np.nan), np.nan)[step], nan=1)


def _set_opening_and_closing(metered: Metered, counter: Counter, valid_rises: Bools, counted_wh: Floats) -> None:
    """Set each day's opening and closing count from its first and last rise, or else from its last reading above 0."""
    timeline, device_day, wh = counter.timeline, counter.device_day, counter.wh
    positive, steps = np.flatnonzero((counter.day == 0) & (wh > 0)), np.flatnonzero(valid_rises)
    opening, closing = np.full((2, len(metered.opening_wh)), -1)
    np.maximum.at(closing, device_day[positive], positive)
    opening[:] = closing
    counting, earliest = np.unique(device_day[steps], return_index=True)
    opening[counting], closing[counting] = steps[earliest], -1
    np.maximum.at(closing, device_day[steps], steps + 1)

    has = np.flatnonzero(closing >= 0)
    opening, closing = opening[has], closing[has]
    metered.opening_wh[has] = wh[opening] - timeline.between(counted_wh, has << 32, counter.position[opening])
    metered.closing_wh[has] = wh[closing] + timeline.between(counted_wh, counter.position[closing], has + 1 << 32)
