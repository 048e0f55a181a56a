"""Work out the time interval that each record covers, for many device-days at once."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, expand, join_key, lower_median_by
from pvwatch._util.dates import midnights_s
from pvwatch.physics.sun import daylight_min
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.timeseries.records import Records, record_key

# A day's results depend only on the records within this many minutes of the day.
CONTEXT_MIN = 120
LONGEST_STEP_MIN = 61  # An hourly logger may run a little late.
_ENDLESS_GAP_MIN = 1 << 20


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

    # Entry i of a gap column lies between records i and i + 1.
    gap_device_day = device_day[1:]
    gap_min = np.where(gap_device_day == device_day[:-1], np.diff(minute), _ENDLESS_GAP_MIN)
    first_second, last_second = first_and_last_second(records.seen_any[row])
    gap_s = gap_min * 60 + first_second[1:] - last_second[:-1]
    is_step = (inside[1:] | inside[:-1]) & (gap_min <= LONGEST_STEP_MIN)
    step_min = lower_median_by(gap_device_day[is_step], gap_min[is_step], len(device_days), default=1)
    step_s = lower_median_by(gap_device_day[is_step], gap_s[is_step], len(device_days), default=0)

    # A logging interval such as 70 s skips a minute now and then without missing a reading. That is not a gap.
    gap_steps = fleet.setting("thresholds.gap_steps")[device_days.array][gap_device_day]
    contiguous = (gap_min <= gap_steps * step_min[gap_device_day]) | (gap_s <= gap_steps * step_s[gap_device_day])
    forward, backward = step_min[device_day], step_min[device_day]
    forward[:-1] = np.where(contiguous, gap_min, np.minimum(forward[:-1], gap_min))
    backward[1:] = np.where(contiguous, gap_min, np.minimum(backward[1:], gap_min))

    position = join_key(device_day, minute)
    stamps_end = fleet.stamps_end[device][device_day]
    start = np.where(stamps_end, position + 1 - backward, position)
    end = np.where(stamps_end, position + 1, position + forward)
    return Intervals(device_day, row, start, end, inside, step_min)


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
