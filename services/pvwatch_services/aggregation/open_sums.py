"""The sums from which an open day's windows are added up, so that updating them needs no read of other windows."""

import numpy as np

from pvwatch._util.columns import Arrays, Floats, Ints, take
from pvwatch.performance.daily_sums import COUNTER_READINGS, SUMS
from pvwatch.performance.windows import roll_up
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch.timeseries.periods import Period, bounds

_ADDS_UP = ~np.isin(SUMS, COUNTER_READINGS)
_LONGER: tuple[Period, ...] = ("week", "month", "year")
_NO_START_S = np.inf
PER_ARRAY = (2 + len(_LONGER)) * len(SUMS) + len(_LONGER)


def as_matrix(windows: Arrays) -> Floats:
    return np.column_stack([windows[name] for name in SUMS])


class OpenSums:
    """Each row of `values` holds all of one array's numbers. The other attributes are views of it."""

    def __init__(self, size: int) -> None:
        self.values = np.zeros((size, PER_ARRAY))
        *sums, starts_s = np.split(self.values, len(SUMS) * np.arange(1, 3 + len(_LONGER)), axis=1)
        self.head, self.tail, *earlier = sums  # The day's sums before its cutoff, and after it.
        # The earlier days of the week and of the month, and the earlier months of the year.
        self._earlier = dict(zip(_LONGER, earlier, strict=True))
        self._start_s = dict(zip(_LONGER, starts_s.T, strict=True))

    def take_earlier(self, period: Period, parts: Arrays, open_day: Ints) -> None:
        """Note the stored days of some weeks or months, or the months of some years. `open_day` is by device number."""
        day = open_day[parts["array"]]
        is_inside = bounds(parts["day"], period)[0] == bounds(day, period)[0]
        self._clear(period, parts["array"][is_inside])
        is_earlier = is_inside & (parts["day"] < (bounds(day, "month")[0] if period == "year" else day))
        if is_earlier.any():
            self._set(period, roll_up(take(parts, is_earlier), period))

    def windows(self, days: DeviceDays, tail: Floats) -> dict[Period, Arrays]:
        """Returns the windows that hold these open days, given their sums after the cutoff."""
        array, of_day = days.array, self.head[days.array] + tail
        sums: dict[Period, Floats] = {"day": of_day}
        starts_s: dict[Period, Ints] = {"day": days.start_min * 60}
        for period in _LONGER:
            part: Period = "month" if period == "year" else "day"
            sums[period] = self._earlier[period][array] + sums[part] * _ADDS_UP
            starts_s[period] = np.minimum(self._start_s[period][array], starts_s[part]).astype(np.int64)
        return {
            period: dict(zip(SUMS, sums[period].T, strict=True))
            | {"array": array, "day": bounds(days.day, period)[0]}
            | {"start_s": starts_s[period], "end_s": days.end_min * 60}
            for period in sums
        }

    def end_days(self, days: DeviceDays) -> None:
        """Count these days among the earlier ones, and start the next with nothing."""
        array, windows = days.array, self.windows(days, self.tail[days.array])
        goes_on = {period: days.day + 1 < bounds(days.day, period)[1] for period in _LONGER}
        for period in _LONGER:
            gains = goes_on[period] & ~goes_on["month"] if period == "year" else goes_on[period]
            self._set(period, take(windows[period], gains))
            self._clear(period, array[~goes_on[period]])
        self.head[array] = self.tail[array] = 0

    def _set(self, period: Period, windows: Arrays) -> None:
        self._earlier[period][windows["array"]] = as_matrix(windows)
        self._start_s[period][windows["array"]] = windows["start_s"]

    def _clear(self, period: Period, array: Ints) -> None:
        self._earlier[period][array], self._start_s[period][array] = 0, _NO_START_S
