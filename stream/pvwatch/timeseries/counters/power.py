"""Derive power from energy readings. Energy whose time of production is unknown is kept as untimed energy."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, major_of, minor_of, run_starts, sum_by
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.counters.daily import find_daily
from pvwatch.timeseries.counters.ticks import tick_wh
from pvwatch.timeseries.counters.timeline import POSSIBLE_POWER, Timeline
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
    tick_wh: Floats  # The resolution of the energy readings, if it is coarse and they stand in for power. Else 0.
    is_daily: Floats  # 1 if the day has no finer reading of its output than a total, or one count of the counter.
    daylight_before: Floats  # On such a day, the share of its daylight that had passed when the counter was read.

    @staticmethod
    def nothing(size: int) -> "Metered":
        return Metered(*np.zeros((7, size)))

    def without(self, device_days: Bools) -> "Metered":
        return Metered(*(np.where(device_days, 0, column) for column in vars(self).values()))


def fill_power(
    power_w: Floats, timeline: Timeline, own: Intervals, records: Records, device_days: DeviceDays, fleet: Fleet
) -> Metered:
    """Fill the unknown segments of `power_w` in place, and return the rest."""
    size, device_day = len(device_days), major_of(timeline.start)
    metered, inside = Metered.nothing(size), np.append(own.inside, False)[timeline.interval]
    interval_wh = records.means("energy_ac_interval", own.row) * records.counts("energy_ac_interval", own.row)
    count_wh = records.means("energy_ac", own.row)
    power_readings = sum_by(own.device_day, own.inside * records.counts("p_ac", own.row).clip(max=1), size)
    dawn, dusk = (edge[own.device_day] for edge in device_days.daylight_min(fleet))
    has_day_power = (minor_of(own.start) > dawn) & (minor_of(own.start) < dusk) & (records.counts("p_ac", own.row) > 0)
    daily = find_daily(own, interval_wh, count_wh, power_readings, has_day_power)
    total_wh = sum_by(own.device_day[daily.totals], interval_wh[daily.totals], size)
    interval_wh[daily.totals] = np.nan
    power_w[daily.is_all[device_day]] = np.nan  # One value, such as the day's peak, is no curve.
    if (stands_in := (np.bincount(own.device_day, own.inside, size) > 2 * power_readings) & ~daily.is_all).any():
        metered.tick_wh[:] = tick_wh(np.fmax(count_wh, interval_wh), own.device_day, size) * stands_in

    untimed_wh = np.zeros(len(power_w))  # Each amount is booked on one segment of the stretch that it belongs to.
    if "energy_ac_interval" in records.mean:
        too_high = _from_intervals(power_w, untimed_wh, timeline, own, interval_wh)
        metered.jumps[:] = np.bincount(own.device_day, too_high & own.inside, size)
    counter = _read_counter(timeline, own, records, device_days.start_min, fleet.stamps_end[device_days.array])
    if len(counter.wh):
        if daily.is_all.any():  # The count of the night before belongs to its own day.
            counter = counter.take((counter.day == 0) | ~daily.is_all[counter.device_day])
        counter = cleaned(counter)
        valid_rises, shifts = _from_counter(power_w, untimed_wh, counter, metered.tick_wh)
        counted_wh = (np.nan_to_num(power_w).clip(0) * timeline.hours + untimed_wh) * inside
        _set_opening_and_closing(metered, counter, valid_rises, counted_wh)
        _note_jumps(metered, counter, shifts)
    metered.untimed_wh[:] = sum_by(device_day[inside], untimed_wh[inside], size)

    if len(with_total := own.device_day[daily.totals]):
        rest_wh = total_wh - sum_by(device_day, np.nan_to_num(power_w).clip(0) * timeline.hours * inside, size)
        metered.untimed_wh[with_total] = np.maximum(rest_wh, metered.untimed_wh)[with_total]
        metered.closing_wh[with_total] = 0  # The total leaves nothing for a counter to add.
    if len(read := daily.counts[daily.is_all[own.device_day[daily.counts]]][::-1]):
        passed = (minor_of(own.start[read]) - dawn[read]) / (dusk - dawn)[read]
        metered.daylight_before[own.device_day[read]] = passed.clip(0, 1)
    metered.is_daily[:] = daily.is_all
    return metered


def _note_jumps(metered: Metered, counter: Counter, shifts: Bools) -> None:
    size, device_day = len(metered.jumps), counter.device_day[1:]
    jumps = counter.jumps & (counter.day[1:] == 0) & (counter.wh[:-1] > 0)
    metered.jumps[:] += np.bincount(device_day[jumps & ~shifts], minlength=size)
    # A sum of counters may hold other inverters in the morning than in the evening, so its days do not compare.
    falls = counter.drops & (counter.wh[1:] > counter.possible_wh)
    metered.closing_wh[np.intersect1d(device_day[jumps], device_day[falls])] = 0


def _from_intervals(power_w: Floats, untimed_wh: Floats, timeline: Timeline, own: Intervals, wh: Floats) -> Bools:
    """Fill `power_w` and `untimed_wh` from each record's energy, and return a mask of the impossibly high ones."""
    first_segment = np.searchsorted(timeline.start, own.start)
    since_h = (np.diff(own.start, prepend=own.start[:1]) * ~run_starts(own.device_day) / 60).clip(1)
    too_high: Bools = wh > POSSIBLE_POWER * timeline.rating_w[own.device_day] * since_h
    wh = np.where(too_high, np.nan, wh)
    # The first value after a data gap may hold all the energy that was produced during the gap.
    follows_gap = np.append(True, (own.start[1:] != own.end[:-1]) | ~(wh[:-1] > 0))[: len(wh)]
    max_wh = np.where(follows_gap, timeline.plausible_wh(own.start, own.end), timeline.possible_wh(own.start, own.end))
    catches_up = (wh > max_wh) & np.isnan(power_w[first_segment])
    untimed_wh[first_segment[catches_up]] = wh[catches_up]
    mean_w = np.where(catches_up, np.nan, wh * 60 / (own.end - own.start))
    np.copyto(power_w, np.append(mean_w, np.nan)[timeline.interval], where=np.isnan(power_w))
    return too_high


def _read_counter(timeline: Timeline, own: Intervals, records: Records, start_min: Ints, stamps_end: Bools) -> Counter:
    wh = records.means("energy_ac", own.row)
    has = np.flatnonzero(~np.isnan(wh))
    device_day = own.device_day[has]
    position = np.where(stamps_end[device_day], own.end[has], own.start[has])
    first, last = first_and_last_second(records.seen["energy_ac"][own.row[has]] if len(has) else has)
    day = np.where(own.inside[has], 0, np.where(minor_of(position) <= start_min[device_day], -1, 1))
    return Counter(timeline, position, wh[has], (first + last) / 2, day)


def _from_counter(power_w: Floats, untimed_wh: Floats, counter: Counter, tick_wh: Floats) -> tuple[Bools, Bools]:
    """Fill `power_w` and `untimed_wh`, and return masks of the day's valid rises and of the level shifts."""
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
    # Where the count shifts to another level, the array produced as it did in the steps on both sides.
    rate = np.pad(np.where(is_valid & is_covered, rise_wh / span_min.clip(1), np.nan), 1, constant_values=np.nan)
    shifts = np.isnan(produced_wh) & ~np.isnan(rise_wh + rate[:-2] + rate[2:]) & (wh[:-1] > 0) & (wh[1:] > 0)
    shifts &= is_covered & (span_min <= LONGEST_STEP_MIN)
    produced_wh[shifts] = ((rate[:-2] + rate[2:]) / 2 * span_min)[shifts]

    elapsed_min = (span_min + np.diff(counter.second) / 60).clip(span_min / 2, span_min * 1.5)
    step = np.searchsorted(counter.position, timeline.start, side="right") - 1
    follows_sun, profile = _irradiance_profile(counter, step, produced_wh <= counter.plausible_wh)
    # A counter that is merely between two ticks, or that reports each change, is not frozen.
    is_one_tick = rise_wh <= tick_wh[counter.device_day[1:]] * (1 + 1e-6)
    is_held, long = (
        np.zeros(len(first), dtype=bool),
        np.flatnonzero(in_day & is_covered & (span_min > LONGEST_STEP_MIN)),
    )
    first_segment, stop_segment = (np.searchsorted(timeline.start, edge[long]) for edge in (first, stop))
    is_held[long] = timeline.interval[first_segment] == timeline.interval[stop_segment - 1]
    is_short = (span_min <= LONGEST_STEP_MIN) | ((follows_sun | is_one_tick | is_held) & in_day)
    is_timed = (is_valid | shifts) & is_covered & is_short
    mean_w = np.where(is_timed, np.minimum(produced_wh / elapsed_min, counter.possible_wh / span_min) * 60, np.nan)
    np.copyto(power_w, np.append(mean_w, np.nan)[step] * profile, where=np.isnan(power_w))

    # Energy that the power does not account for: that of a data gap, or of rounding a step to whole minutes.
    rest_wh = produced_wh - timeline.between(power_w.clip(0) * timeline.hours, first, stop)
    rest_wh = np.where(np.isnan(mean_w), rest_wh.clip(0), rest_wh * (elapsed_min != span_min))
    booked = np.flatnonzero(in_day & ~np.isnan(rest_wh) & (unknown_min > 0))
    rest_wh[np.isfinite(mean_w) & (unknown_min < span_min)] = 0
    untimed_wh[np.searchsorted(timeline.start, stop[booked]) - 1] += rest_wh[booked]
    return is_valid & is_rising, shifts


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
