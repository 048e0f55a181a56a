"""Work out the time interval that each record covers, for many device-days at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, expand, join_key, lower_median_by
from pvwatch._util.dates import midnights_s
from pvwatch.physics.sun import daylight_min
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.plant.quantities import WEATHER
from pvwatch.timeseries.on_change import still_silences
from pvwatch.timeseries.records import Records, record_key

# A day's results depend only on the records within this many minutes of the day.
CONTEXT_MIN = 120
LONGEST_STEP_MIN = 61  # An hourly logger may run a little late.
_ENDLESS_GAP_MIN = 1 << 20
_LONGEST_RECORD_MIN = 92  # One and a half of the longest steps.
_STEP_JITTER = 0.2  # Steps that differ by this share are the same.
# The quantities whose value holds until their own next one, whatever else the device reports in between.
_HELD = ("p_ac", "p_dc", "energy_ac", *WEATHER, "ghi", "poa_rear", "p_grid")


@dataclass(frozen=True)
class DeviceDays:
    """A list of device-days, the unit of aggregation: one device on one local day. `array` may also be a sensor."""

    array: Ints
    day: Ints
    start_min: Ints
    end_min: Ints

    def __len__(self) -> int:
        return len(self.array)

    @staticmethod
    def of(fleet: Fleet, array: Ints, day: Ints) -> "DeviceDays":
        zones = fleet.zones[array]
        return DeviceDays(array, day, midnights_s(day, zones) // 60, midnights_s(day + 1, zones) // 60)

    def between(self, start: int, stop: int) -> "DeviceDays":
        rows = slice(start, stop)
        return DeviceDays(self.array[rows], self.day[rows], self.start_min[rows], self.end_min[rows])

    def daylight_min(self, fleet: Fleet) -> tuple[Floats, Floats]:
        """Return when daylight starts and ends on each of these days, in minutes since 1970."""
        location = fleet.latitudes[self.array], fleet.longitudes[self.array]
        return daylight_min(self.day, self.start_min, self.end_min, *location)

    def needs(self, fleet: Fleet) -> tuple[Ints, Ints, Ints]:
        """Return the ranges of records that these device-days depend on, as device, first minute and stop minute."""
        device = np.concatenate([self.array, *(source[self.array] for source in fleet.other_sources)])
        exists = device != NO_DEVICE
        first, stop = (
            np.resize(edge, len(device)) for edge in (self.start_min - CONTEXT_MIN, self.end_min + CONTEXT_MIN)
        )
        return device[exists], first[exists], stop[exists]


@dataclass(frozen=True)
class Intervals:
    """One device's records in and around each device-day, as intervals that do not overlap.

    `start` and `end` are positions, `join_key(device_day, minute)`, which put all device-days on one sorted axis.
    """

    device_day: Ints
    row: Ints  # The index of the interval's record in `Records`.
    start: Ints
    end: Ints
    inside: Bools  # The record's timestamp is in the day. If so, its whole interval counts in that day.
    step_min: Ints  # The logging interval of each device-day.
    # For a quantity that some records lack, the row of the record whose value holds in each interval, or -1.
    held_rows: dict[str, Ints] = field(default_factory=dict)

    def means(self, records: Records, quantity: str, interval: Ints) -> Floats:
        """Return the quantity's value in each of these intervals, or NaN for interval -1."""
        if quantity not in records.mean:
            return np.full(len(interval), np.nan)
        return records.means(quantity, np.append(self.held_rows.get(quantity, self.row), -1)[interval])

    def all_means(self, records: Records, quantities: Iterable[str], interval: Ints) -> dict[str, Floats]:
        """Return `means` of each of the quantities."""
        rows = np.append(self.row, -1)[interval]
        return {
            one: self.means(records, one, interval) if one in self.held_rows else records.means(one, rows)
            for one in quantities
        }

    def is_long_held(self, interval: Ints) -> Bools:
        """Return a mask of these intervals that outlast any step, because their device reports only on change."""
        is_long: Bools = np.append(self.end - self.start > _LONGEST_RECORD_MIN, False)[interval]
        return is_long

    def covering(self, position: Ints) -> Ints:
        """Return the index of the interval that holds each position, or -1 if there is none."""
        index = np.searchsorted(self.start, position, side="right") - 1
        return np.where(position < np.append(self.end, 0)[index], index, -1)


def record_intervals(fleet: Fleet, records: Records, device_days: DeviceDays, device: Ints) -> Intervals:
    """Return the intervals of the records of `device[i]` in and around device-day i."""
    first = np.searchsorted(records.key, record_key(device, device_days.start_min - CONTEXT_MIN))
    stop = np.searchsorted(records.key, record_key(device, device_days.end_min + CONTEXT_MIN))
    device_day, row = expand(first, stop)
    minute = records.minute[row]
    inside = (minute >= device_days.start_min[device_day]) & (minute < device_days.end_min[device_day])

    position, stamps_end = join_key(device_day, minute), fleet.stamps_end[device][device_day]
    gap_steps, rating_w = fleet.setting("thresholds.gap_steps")[device_days.array], fleet.setting("rating_w")[device]
    timing = _Timing(device_day, minute, records.seen_any[row], inside, gap_steps)
    length_min, held_rows = timing.lengths_min(stamps_end), {}
    for quantity in filter(records.mean.__contains__, _HELD) if len(row) else ():
        if not timing.is_silent.any() and records.seen[quantity].all():
            continue
        values = records.mean[quantity][row]
        has = np.flatnonzero(~np.isnan(values))
        if len(has) == len(row):
            if timing.is_silent.any():
                length_min = np.maximum(length_min, timing.lengths_min(stamps_end, (quantity, values, rating_w)))
        elif len(has):
            own = _Timing(device_day[has], minute[has], records.seen[quantity][row[has]], inside[has], gap_steps)
            own_min = own.lengths_min(stamps_end[has], (quantity, values[has], rating_w))
            source = np.searchsorted(has, np.arange(len(row)), side="right") - 1
            source = (source + (stamps_end & np.isnan(values))).clip(0, len(has) - 1)
            since_min = np.where(stamps_end, -1, 1) * (position - position[has][source])
            left_min = np.where(since_min >= 0, own_min[source] - since_min, 0)
            held_rows[quantity] = np.where(left_min > 0, row[has][source], -1)
            # The last record before a gap lasts the device's step. Only a value that is known to hold extends it.
            is_bridged = own_min == own.apart_min(stamps_end[has])
            length_min = np.maximum(length_min, np.minimum(left_min * is_bridged[source], timing.apart_min(stamps_end)))
    start = np.where(stamps_end, position + 1 - length_min, position)
    return Intervals(device_day, row, start, start + length_min, inside, timing.step_min, held_rows)


class _Timing:
    """The steps of a series of records. Entry i of a gap column lies between records i and i + 1."""

    def __init__(self, device_day: Ints, minute: Ints, seen: Ints, inside: Bools, gap_steps: Floats) -> None:
        self._device_day, day, size = device_day, device_day[1:], len(gap_steps)
        gap_min = self._gap_min = np.where(day == device_day[:-1], np.diff(minute), _ENDLESS_GAP_MIN)
        first_second, last_second = first_and_last_second(seen)
        gap_s = gap_min * 60 + first_second[1:] - last_second[:-1]
        is_step = (inside[1:] | inside[:-1]) & (gap_min <= LONGEST_STEP_MIN)
        step_day = day[is_step]
        self.step_min = lower_median_by(step_day, gap_min[is_step], size, default=1)
        step_s = lower_median_by(step_day, gap_s[is_step], size, default=0)

        # A logging interval such as 70 s skips a minute now and then without missing a reading. That is not a gap.
        self._local_min = self.step_min[device_day]
        self._is_contiguous = (gap_min <= (gap_steps * self.step_min)[day]) | (gap_s <= (gap_steps * step_s)[day])
        if (~self._is_contiguous & (gap_min <= LONGEST_STEP_MIN)).any():
            self._local_min = np.maximum(self._local_min, _regular_steps_min(gap_min))
            self._is_contiguous |= gap_min <= gap_steps[day] * np.maximum(self._local_min[:-1], self._local_min[1:])
        self.is_silent = ~self._is_contiguous & (gap_min < _ENDLESS_GAP_MIN)

    def apart_min(self, stamps_end: Bools) -> Ints:
        """Return the time from each record to the next or, if it is stamped at its end, from the one before."""
        gap_min = np.pad(self._gap_min, 1, constant_values=_ENDLESS_GAP_MIN)[: len(stamps_end) + 1]
        return np.where(stamps_end, gap_min[:-1], gap_min[1:])

    def lengths_min(self, stamps_end: Bools, series: tuple[str, Floats, Floats] | None = None) -> Ints:
        """Return how long each record lasts. `series` is a quantity, its values, and each device-day's rating."""
        is_bridged = self._is_contiguous
        if series and self.is_silent.any():
            quantity, values, rating_w = series
            # Hourly values are means of a logger that keeps its step, so a missing one is a gap.
            is_hourly = (self.step_min >= 60)[self._device_day[1:]] & (quantity != "energy_ac")
            is_silent = self.is_silent & ~stamps_end[1:] & ~is_hourly
            is_bridged = is_bridged | still_silences(
                quantity, self._device_day, values, self._gap_min, is_silent, rating_w
            )
        bridges = np.zeros(len(stamps_end) + 1, dtype=bool)
        bridges[1:-1], apart_min = is_bridged, self.apart_min(stamps_end)
        lasts = np.where(stamps_end, bridges[:-1], bridges[1:])
        return np.where(lasts, apart_min, np.minimum(self._local_min, apart_min))


def _regular_steps_min(gap_min: Ints) -> Ints:
    """Return the step of the evenly spaced records that each record is among, or 0.

    Three like steps in a row are no chance. Where the records begin or end, two must do.
    """
    gap_min = np.pad(gap_min, 2, constant_values=_ENDLESS_GAP_MIN)
    is_step = gap_min <= LONGEST_STEP_MIN
    shorter_min = np.minimum(gap_min[:-1], gap_min[1:])
    is_like = is_step[:-1] & is_step[1:] & (np.abs(np.diff(gap_min)) <= _STEP_JITTER * shorter_min)
    is_regular = is_like[1:-1] & (is_like[:-2] | is_like[2:] | ~is_step[:-3] | ~is_step[3:])
    step_min = np.pad(shorter_min[1:-1] * is_regular, 1)  # Of the two steps on either side of each record.
    regular_min: Ints = np.maximum.reduce([step_min[:-2], step_min[1:-1], step_min[2:]])
    return regular_min


def first_and_last_second(seen: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last second (0 to 59) that is set in each bit mask."""
    lowest = seen & -seen
    first = np.bitwise_count(lowest - 1).astype(np.int64)
    if np.array_equal(lowest, seen) and seen.all():
        return first, first
    smeared = seen.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        smeared |= smeared >> shift
    return first, np.bitwise_count(smeared).astype(np.int64) - 1
