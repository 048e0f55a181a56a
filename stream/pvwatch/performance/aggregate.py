"""From minute records to the results of each day. The service, the reports and the pandas API all come through here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints, distinct, join_key, major_of, minor_of, run_starts
from pvwatch._util.dates import local_days
from pvwatch._util.prefetch import prefetch
from pvwatch.performance.daily_sums import sum_days
from pvwatch.performance.profiles import Profiles, profile_days
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.counters.power import Metered
from pvwatch.timeseries.intervals import CONTEXT_MIN, DeviceDays
from pvwatch.timeseries.pairing import Paired, pair_up
from pvwatch.timeseries.records import Records, overlay

# Given devices, first minutes and stop minutes, it returns at least each device's records in its interval.
ReadRecords = Callable[[Ints, Ints, Ints], Records]
_DEVICE_DAYS_PER_READ = 64
_RECORDS_WORTH_A_STEP = 20_000  # With fewer, as from an hourly logger, a step's time is mostly fixed overhead.
_DAYS_WORTH_A_THREAD = 400


@dataclass(frozen=True)
class AggregatedDays:
    """The results of some device-days. Each is worked out when it is asked for."""

    paired: Paired

    def sums(self) -> pd.DataFrame:
        """The daily sums, from which every window is made. Only arrays have them."""
        return sum_days(self.paired)

    def profiles(self) -> Profiles:
        return profile_days(self.paired)

    def since(self, first_min: Ints) -> "AggregatedDays":
        """The part of each device-day from its `first_min` on, without energy of unknown time."""
        paired, own, segments = self.paired, self.paired.own, self.paired.segments
        is_later = segments.start_min >= first_min[segments.device_day]
        own = replace(own, inside=own.inside & (paired.records.minute[own.row] >= first_min[own.device_day]))
        power_inside, poa_inside = segments.power_inside & is_later, segments.poa_inside & is_later
        segments = replace(segments, power_inside=power_inside, poa_inside=poa_inside)
        return AggregatedDays(replace(paired, own=own, segments=segments, metered=Metered.nothing(len(first_min))))


def aggregate_days(fleet: Fleet, records: Records, device_days: DeviceDays) -> AggregatedDays:
    """Time and pair the records of these device-days. The results depend on nothing but the records and settings."""
    return AggregatedDays(pair_up(fleet, records, device_days))


def aggregate_in_steps(fleet: Fleet, read: ReadRecords, device: Ints, day: Ints) -> Iterator[AggregatedDays]:
    """`aggregate_days` for any number of days, in bounded memory. It skips days on which an array is out of service."""
    in_service = fleet.in_service(device, day)
    device, day = device[in_service], day[in_service]

    steps = _steps(fleet, read, DeviceDays.of(fleet, device, day))
    yield from prefetch(steps) if len(distinct(day)) > _DAYS_WORTH_A_THREAD else steps


def _steps(fleet: Fleet, read: ReadRecords, device_days: DeviceDays) -> Iterator[AggregatedDays]:
    first, parts = 0, list[Records]()
    for start in range(0, len(device_days), _DEVICE_DAYS_PER_READ):
        stop = start + _DEVICE_DAYS_PER_READ
        parts.append(read(*device_days.between(start, stop).needs(fleet)))
        if stop >= len(device_days) or sum(map(len, parts)) >= _RECORDS_WORTH_A_STEP:
            yield aggregate_days(fleet, overlay(parts), device_days.between(first, stop))
            first, parts = stop, []


def affected_days(fleet: Fleet, record_keys: Ints) -> tuple[Ints, Ints]:
    """The `join_key(device, day)` of each day that depends on these sorted records, and its earliest such minute."""
    # Every zone's midnight falls on a quarter hour, so the first record in each quarter speaks for the others.
    record_keys = record_keys[run_starts(join_key(major_of(record_keys), minor_of(record_keys) // 15))]
    device, minute = major_of(record_keys), minor_of(record_keys)
    zone = _zone_numbers(fleet)[device]
    days = np.empty((len(device), 2), dtype=np.int64)
    for number in np.flatnonzero(np.bincount(zone)).tolist():
        rows = zone == number
        times_s = np.add.outer(minute[rows], [-CONTEXT_MIN, CONTEXT_MIN]) * 60
        days[rows] = local_days(times_s.ravel(), fleet.zones[device[rows][0]]).reshape(-1, 2)
    before, after = (join_key(device, day) for day in days.T)
    keys = distinct(np.concatenate([before[run_starts(before)], after[run_starts(after)]]))
    return keys, minute[np.searchsorted(after, keys)]


@lru_cache(maxsize=4)
def _zone_numbers(fleet: Fleet) -> Ints:
    return np.unique(fleet.zones, return_inverse=True)[1]
