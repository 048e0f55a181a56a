"""One device's days, as every analysis reads them. The service keeps them in a store, and the pandas API in memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints
from pvwatch.performance.aggregate import AggregatedDays, ReadRecords, aggregate_in_steps
from pvwatch.performance.profiles import Profiles
from pvwatch.performance.samples import NO_SAMPLES, at_first_rating, sample_days
from pvwatch.plant.fleet import Fleet


class DailyData(ABC):
    def __init__(self, fleet: Fleet, number: int, read_records: ReadRecords) -> None:
        self.fleet, self.number, self.id, self.read_records = fleet, number, fleet.ids[number], read_records

    @abstractmethod
    def of(self, number: int, fleet: Fleet | None = None) -> "DailyData":
        """Another device's days from the same records. `fleet` replaces the configured settings."""

    @abstractmethod
    def days_with_records(self) -> Ints:
        """At least the days on which the device or its weather device has a record."""

    @abstractmethod
    def sums(self, since: int = 0) -> pd.DataFrame:
        """The daily sums from that day on, in order."""

    @abstractmethod
    def profiles(self, since: int = 0, only_own_poa: bool = False) -> Profiles:
        """The profiles from that day on, in order."""

    def aggregated(self, days: Ints) -> Iterator[AggregatedDays]:
        return aggregate_in_steps(self.fleet, self.read_records, np.full(len(days), self.number), days)

    def resampled(self, days: Ints, interval_min: int) -> pd.DataFrame:
        """Samples at any interval, made from the records, with power scaled to the array's first rating."""
        parts = [NO_SAMPLES, *(sample_days(step.paired, interval_min) for step in self.aggregated(days))]
        return at_first_rating(pd.concat(parts, ignore_index=True), self.fleet)
