"""The stretches of time that a file's rows cover."""

import numpy as np

from pvwatch._util.columns import Ints, distinct, major_of, minor_of
from pvwatch.timeseries.records import record_key

# A longer silence ends a span, so that one row from a reset clock does not claim the years between.
_LONGEST_GAP_MIN = 31 * 1440


class Extents:
    def __init__(self) -> None:
        # Record keys of each span's ends. The device is in the high bits, so two devices are always far apart.
        self._first: Ints = np.empty(0, np.int64)
        self._last: Ints = np.empty(0, np.int64)

    def add(self, device: Ints, minute: Ints) -> None:
        if not len(device):
            return
        keys = distinct(record_key(device, minute))
        first, last = np.concatenate([self._first, keys]), np.concatenate([self._last, keys])
        order = np.argsort(first, kind="stable")
        first, reach = first[order], np.maximum.accumulate(last[order])
        is_gap = first[1:] - reach[:-1] > _LONGEST_GAP_MIN
        self._first, self._last = first[np.append(True, is_gap)], reach[np.append(is_gap, True)]

    def spans(self) -> list[tuple[int, int, int]]:
        """Device, first minute, and the minute after the last."""
        device, first, stop = major_of(self._first), minor_of(self._first), minor_of(self._last) + 1
        return list(zip(device.tolist(), first.tolist(), stop.tolist(), strict=True))
