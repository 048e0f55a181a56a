"""Recognise energy readings that come once a day."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.timeseries.intervals import Intervals

DAILY_STEP_MIN = 1440
LEAST_DAILY_STEP_MIN = 20 * 60  # Allows for daylight saving, and for a reading that is some hours late.


@dataclass(frozen=True)
class DailyReadings:
    totals: Ints  # The intervals whose `energy_ac_interval` is the energy of their whole device-day.
    counts: Ints  # The intervals that hold a count of a counter which is read once a day.
    is_all: Bools  # For each device-day: it has no finer reading of its output.


def find_daily(
    own: Intervals, interval_wh: Floats, count_wh: Floats, power_readings: Floats, has_day_power: Bools
) -> DailyReadings:
    """The number of power readings is for each device-day, and the other columns are for each interval."""
    size = len(power_readings)
    (totals, has_intervals), (counts, has_counts) = (_once_a_day(own, wh, size) for wh in (interval_wh, count_wh))
    # Energy that comes with power in daylight is a day's first reading, or its only one, and no total.
    totals, counts = (rows[~has_day_power[rows]] for rows in (totals, counts))
    daily = np.bincount(own.device_day[np.append(totals, counts)], minlength=size)
    return DailyReadings(totals, counts, (daily > 0) & (power_readings <= daily) & ~has_intervals & ~has_counts)


def _once_a_day(own: Intervals, wh: Floats, size: int) -> tuple[Ints, Bools]:
    """Return the day's intervals with a reading where those are about a day apart, and the device-days with more."""
    rows = np.flatnonzero(~np.isnan(wh))
    device_day, inside = own.device_day[rows], own.inside[rows]
    is_close = (np.diff(own.start[rows]) < LEAST_DAILY_STEP_MIN) & (inside[1:] | inside[:-1])
    is_finer = np.zeros(size, dtype=bool)
    is_finer[device_day[1:][is_close]] = True
    return rows[inside & ~is_finer[device_day]], is_finer
