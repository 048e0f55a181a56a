"""Convert ISO 8601 and epoch timestamps to seconds since 1970."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvwatch._util.columns import Bools, Ints

# Codes used in place of seconds, for a time that is absent, unreadable, or skipped by daylight saving.
MISSING, UNREADABLE, SKIPPED = -3, -2, -1
# What a local time says about daylight saving, as "02:30 DST" does.
UNMARKED, SUMMER, WINTER = 0, 1, 2
# Earlier times come from a clock that was never set.
EARLIEST_S = int(datetime(1980, 1, 1, tzinfo=UTC).timestamp())
_LATEST_S = int(datetime(9000, 1, 1, tzinfo=UTC).timestamp())
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_END_OF_DAY = re.compile(r"[T ]24:00(:00)?(?![:.\d])")
_SECOND = timedelta(seconds=1)
# Epochs below each bound are in seconds, milliseconds and microseconds; larger ones in nanoseconds.
_EPOCH_BOUNDS = (10**11, 10**14, 10**17)
_EPOCH_UNITS = (1, 10**3, 10**6, 10**9)


@dataclass(frozen=True)
class Timestamps:
    seconds: Ints
    is_local: Bools  # True where no UTC offset was given, so that `seconds` is the device's local time.
    season: Ints | None = None

    def in_utc(self, clocks: NDArray[Any], device: Ints) -> "UtcTimes":
        """Return the times in UTC. Local times are converted with the time zone of each device's clock."""
        seconds, repeat_s = self.seconds.copy(), np.zeros(len(self.seconds), dtype=np.int64)
        local = np.flatnonzero(self.is_local & (seconds >= EARLIEST_S) & (seconds < _LATEST_S))
        devices, slot = np.unique(device[local], return_inverse=True)
        for clock in set(clocks[devices].tolist()):
            rows = local[(clocks[devices] == clock)[slot]]
            shown = pd.DatetimeIndex(seconds[rows].astype("datetime64[s]"))
            passes = [
                shown.tz_localize(clock, ambiguous=np.full(len(rows), is_summer), nonexistent="NaT")
                for is_summer in (True, False)
            ]
            one, other = (np.where(p.isna(), SKIPPED, p.to_numpy("datetime64[s]").astype(np.int64)) for p in passes)
            seconds[rows], repeat_s[rows] = np.minimum(one, other), np.abs(one - other)
        return UtcTimes(seconds, repeat_s, self.season)


@dataclass(frozen=True)
class UtcTimes:
    seconds: Ints  # For a local time that occurs twice, its first occurrence.
    repeat_s: Ints  # The seconds until the second occurrence, or 0 if there is none.
    season: Ints | None = None


def from_epochs(epochs: Ints) -> Timestamps:
    seconds = epochs // np.take(_EPOCH_UNITS, np.searchsorted(_EPOCH_BOUNDS, epochs, side="right"))
    return Timestamps(seconds.clip(0), np.zeros(len(epochs), dtype=bool))


def parse_timestamps(values: Sequence[object]) -> Timestamps:
    """Parse any mix of ISO 8601 text and epoch numbers into timestamps."""
    kinds = set(map(type, values))
    if kinds == {int}:
        epochs = np.array(values)
        if epochs.dtype == np.int64:
            return from_epochs(epochs)
    if kinds == {str}:
        # Devices that report together share their timestamps, so each distinct text is parsed once.
        places = defaultdict[object, int](count().__next__)
        place = np.fromiter(map(places.__getitem__, values), np.int64, len(values))
        values = list(places)
    else:
        place = np.arange(len(values))
    seconds, is_local = np.array([_parse_one(value) for value in values], dtype=np.int64).reshape(-1, 2).T
    return Timestamps(seconds[place], is_local.astype(bool)[place])


def _parse_one(value: object) -> tuple[int, bool]:
    if isinstance(value, str):
        return _parse_text(value.strip())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return MISSING if value is None else UNREADABLE, False
    if isinstance(value, float) and not math.isfinite(value):
        return UNREADABLE, False
    unit = _EPOCH_UNITS[bisect_right(_EPOCH_BOUNDS, value)]
    # A float cannot hold whole nanoseconds, and may fall just short of the second that was meant.
    slack = 512 if isinstance(value, float) and unit == 10**9 else 0
    return min(max((int(value) + slack) // unit, 0), _LATEST_S), False


def _parse_text(text: str) -> tuple[int, bool]:
    if not text:
        return MISSING, False
    try:
        whole, _, fraction = text.partition(".")
        if (whole + fraction).isdigit():
            return _parse_one(int(whole))
        # Python would read the hour of "2015-03-28 - 05" as a UTC offset.
        if len(text) <= len("2015-03-28") or (text[7] == "-" and text[11:12] in " +-"):
            return UNREADABLE, False
        # Loggers that stamp the end of an interval may write midnight as 24:00.
        text, days_on = _END_OF_DAY.subn("T00:00", text.upper())
        when = datetime.fromisoformat(text) + timedelta(days=days_on)
    except (ValueError, OverflowError):
        return UNREADABLE, False
    is_local = when.tzinfo is None
    return max(((when.replace(tzinfo=UTC) if is_local else when) - _EPOCH) // _SECOND, 0), is_local
