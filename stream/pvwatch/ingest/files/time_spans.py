"""Track the time spans that a file's rows cover for each device."""

import numpy as np

from pvwatch._util.columns import Ints, distinct, major_of, minor_of
from pvwatch.timeseries.records import record_key

# A longer data gap ends a span, so that one row from a reset clock does not extend it by years.
_LONGEST_GAP_MIN = 31 * 1440


class TimeSpans:
    def __init__(self) -> None:
        # The record keys of each span's ends. The device is in the high bits, so spans of two devices never merge.
        self._first: Ints = np.empty(0, np.int64)
        self._last: Ints = np.empty(0, np.int64)

    def add(self, device: Ints, minute: Ints) -> None:
        if not len(device):
            return
        keys = distinct(record_key(device, minute))
        gaps = np.flatnonzero(np.diff(keys) > _LONGEST_GAP_MIN)
        first = np.concatenate([self._first, keys[:1], keys[gaps + 1]])
        last = np.concatenate([self._last, keys[gaps], keys[-1:]])
        order = np.argsort(first, kind="stable")
        first, reach = first[order], np.maximum.accumulate(last[order])
        is_gap = first[1:] - reach[:-1] > _LONGEST_GAP_MIN
        self._first, self._last = first[np.append(True, is_gap)], reach[np.append(is_gap, True)]

    def spans(self) -> list[tuple[int, int, int]]:
        """Return each span's device, first minute and exclusive end minute, in minutes since 1970."""
        device, first, stop = major_of(self._first), minor_of(self._first), minor_of(self._last) + 1
        return list(zip(device.tolist(), first.tolist(), stop.tolist(), strict=True))
