"""How long each record lasts, for many arrays and days at once."""

from dataclasses import dataclass

import numpy as np

from pvwatch.columns import Bools, Ints, expand, join_key, lower_median_by
from pvwatch.fleet import NO_DEVICE, Fleet
from pvwatch.periods import midnights_s
from pvwatch.records import Records, record_key

# A day's results depend on the records this far to either side of it, and on no others.
CONTEXT_MIN = 120
LONGEST_STEP_MIN = 61  # An hourly logger may run a little late.
_NEVER = 1 << 20


@dataclass(frozen=True)
class Cells:
    """The unit of settling: one array on one local day."""

    array: Ints
    day: Ints
    start_min: Ints
    end_min: Ints

    def __len__(self) -> int:
        return len(self.array)

    @staticmethod
    def of(fleet: Fleet, array: Ints, day: Ints) -> "Cells":
        zones = fleet.zones[array]
        return Cells(array, day, midnights_s(day, zones) // 60, midnights_s(day + 1, zones) // 60)

    def needs(self, fleet: Fleet) -> tuple[Ints, Ints, Ints]:
        """The records that these cells depend on: device, first minute, and the minute after the last."""
        device = np.concatenate([self.array, fleet.weather[self.array]])
        exists = device != NO_DEVICE
        first, stop = np.tile(self.start_min - CONTEXT_MIN, 2), np.tile(self.end_min + CONTEXT_MIN, 2)
        return device[exists], first[exists], stop[exists]


@dataclass(frozen=True)
class Track:
    """One device's records in and around each cell, as intervals that do not overlap.

    `start` and `end` carry the cell above the minute, so that all cells lie along one axis.
    """

    cell: Ints
    row: Ints
    start: Ints
    end: Ints
    inside: Bools  # A record counts, whole, in the day of its timestamp.
    step_min: Ints  # By cell.

    def covering(self, position: Ints) -> Ints:
        """The interval that holds each position, or -1."""
        index = np.searchsorted(self.start, position, side="right") - 1
        return np.where(position < np.append(self.end, 0)[index], index, -1)


def lay_out(fleet: Fleet, records: Records, cells: Cells, device: Ints) -> Track:
    """The track of `device[i]` in cell i."""
    first = np.searchsorted(records.key, record_key(device, cells.start_min - CONTEXT_MIN))
    stop = np.searchsorted(records.key, record_key(device, cells.end_min + CONTEXT_MIN))
    cell, row = expand(first, stop)
    minute = records.minute[row]
    inside = (minute >= cells.start_min[cell]) & (minute < cells.end_min[cell])

    # Entry i of a gap column lies between records i and i + 1.
    gap_cell = cell[1:]
    gap_min = np.where(gap_cell == cell[:-1], np.diff(minute), _NEVER)
    first_second, last_second = first_and_last_second(records.seen_any[row])
    silence_s = gap_min * 60 + first_second[1:] - last_second[:-1]
    is_step = (inside[1:] | inside[:-1]) & (gap_min <= LONGEST_STEP_MIN)
    step_min = lower_median_by(gap_cell[is_step], gap_min[is_step], len(cells), default=1)
    step_s = lower_median_by(gap_cell[is_step], silence_s[is_step], len(cells), default=0)

    # A step such as 70 s skips a minute now and then without missing a reading. That is no gap.
    gap_steps = fleet.setting("thresholds.gap_steps")[cells.array][gap_cell]
    unbroken = (gap_min <= gap_steps * step_min[gap_cell]) | (silence_s <= gap_steps * step_s[gap_cell])
    forward, backward = step_min[cell], step_min[cell]
    forward[:-1] = np.where(unbroken, gap_min, np.minimum(forward[:-1], gap_min))
    backward[1:] = np.where(unbroken, gap_min, np.minimum(backward[1:], gap_min))

    position = join_key(cell, minute)
    stamps_end = fleet.stamps_end[device][cell]
    start = np.where(stamps_end, position + 1 - backward, position)
    end = np.where(stamps_end, position + 1, position + forward)
    return Track(cell, row, start, end, inside, step_min)


def first_and_last_second(seen: Ints) -> tuple[Ints, Ints]:
    lowest = seen & -seen
    first = np.bitwise_count(lowest - 1).astype(np.int64)
    if np.array_equal(lowest, seen) and seen.all():
        return first, first
    smeared = seen.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        smeared |= smeared >> shift
    return first, np.bitwise_count(smeared).astype(np.int64) - 1
