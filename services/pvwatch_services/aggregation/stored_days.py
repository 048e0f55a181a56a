"""A device's days and samples as they will be once settled, so that no reader waits for the service."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvwatch._util.columns import Ints
from pvwatch._util.dates import DAY_S
from pvwatch.performance.samples import NO_SAMPLES, at_first_rating, sample_days
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.pairing import Paired
from pvwatch_services.aggregation.retention import frozen_before
from pvwatch_services.aggregation.settings import derive_days, paired_steps, settings_digest
from pvwatch_services.stores import dirty_flags
from pvwatch_services.stores import samples as sample_rows
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import DIRTY, NS, SAMPLE
from pvwatch_services.stores.windows import stored_days


class Current:
    """`fleet` may have other settings than the store's own."""

    def __init__(self, store: Store, number: int, fleet: Fleet | None = None) -> None:
        self._store, self._fleet, self._number = store, fleet or store.fleet, number
        self._id = self._fleet.ids[number]
        self._trusts_store = store.read_state([self._id]).get((self._id, "settings")) == settings_digest(
            self._fleet, number
        )
        if self._trusts_store:
            self._due: Ints = np.unique(dirty_flags.read_marks(store, self._fleet.sources(number), DIRTY)["day"])
        else:
            self._due = dirty_flags.days_with_records(store, number)
        self._frozen_before = int(frozen_before(store, np.array([number]), np.array([0]))[0])
        self._due = self._due[self._due >= self._frozen_before]

    @property
    def first_unsettled_day(self) -> int:
        return int(self._due.min(initial=1 << 30))

    def days(self, since: int = 0) -> pd.DataFrame:
        due = self._due[self._due >= since]
        derived = derive_days(self._store, self._fleet, np.full(len(due), self._number), due)
        return self._join(stored_days(self._store, self._number, since), [derived])

    def sample_rows(self, since: int = 0, only_own_poa: bool = False) -> pd.DataFrame:
        span_ns = since * DAY_S * NS, ALL_TIME[1]
        stored = self._store.read(SAMPLE, [self._id], span_ns, where="own_poa = 1" if only_own_poa else "")
        derived = list(map(sample_rows.pack, self.paired(self._due[self._due >= since])))
        rows = self._join(sample_rows.to_frame(self._store, stored), derived)
        return rows[rows["own_poa"] == 1] if only_own_poa else rows

    def resampled(self, days: Ints, interval_min: int) -> pd.DataFrame:
        """Samples at another interval than the stored ones, from the records; with power as `at_first_rating`."""
        parts = [NO_SAMPLES, *(sample_days(one, interval_min) for one in self.paired(days))]
        return at_first_rating(pd.concat(parts, ignore_index=True), self._fleet)

    def paired(self, days: Ints) -> Iterator[Paired]:
        days = days[days >= self._frozen_before]
        return paired_steps(self._store, self._fleet, np.full(len(days), self._number), days)

    def _join(self, stored: pd.DataFrame, derived: list[pd.DataFrame]) -> pd.DataFrame:
        standing = stored[~stored["day"].isin(self._due) & ((stored["day"] < self._frozen_before) | self._trusts_store)]
        return pd.concat([standing, *derived], ignore_index=True).sort_values("day")
