"""Merge a batch of readings into the stored minute records, and flag their days as dirty. Every input ends here."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from pvwatch._util.columns import Ints, distinct, major_of
from pvwatch.performance.aggregate import affected_days
from pvwatch.plant.quantities import DOUBTFUL
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch.timeseries.records import NO_RECORDS, Records, keys_of, merge, overlay, record_key
from pvwatch_services.aggregation.aggregator import Aggregator
from pvwatch_services.aggregation.external_writes import announce_write
from pvwatch_services.aggregation.retention import refuse_too_old
from pvwatch_services.aggregation.schedule import Schedule
from pvwatch_services.runtime import metrics
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dashboards import delete_instants
from pvwatch_services.stores.dirty_flags import flag_dirty
from pvwatch_services.stores.rejects import RejectLog

_ERASE_STEP_MIN = 30 * 1440


class Processor:
    """Use it from one thread at a time. A service passes its `schedule`; a command runs the `aggregator` itself."""

    def __init__(self, store: Store, schedule: Schedule | None = None) -> None:
        self.store, self._schedule, self._rejects = store, schedule, RejectLog(store)
        self.aggregator = schedule.aggregator if schedule else Aggregator(store)

    def process(self, batch: Batch) -> int:
        """Once this returns, the batch is durable and may be acknowledged. Returns how many timestamps were new."""
        batch = refuse_too_old(self.store, batch)
        keys = keys_of(batch.readings)
        # Duplicates are flagged too: their first delivery may have crashed after the records, before the flags.
        with self._writing(keys):
            if batch.rejects:
                self._rejects.write(batch.rejects)
            if not len(keys):
                return 0
            merged = merge(self.store.records_at(keys), batch.readings)
            records = merged.records if self.store.shows_failed_writes else merged.records.take(merged.changed)
            self.store.write_records(records)
        metrics.READINGS.inc(merged.new_timestamps)
        return merged.new_timestamps

    def revisions(self, readings: Readings) -> Readings:
        """Returns those of the readings that `replace` would change anything with. Each must be alone in its minute."""
        if not len(readings):
            return readings
        stored, keys = self._stored_around(readings), record_key(readings.device, readings.time_s // 60)
        rows = np.where(np.isin(keys, stored.key), np.searchsorted(stored.key, keys), -1)
        differs = np.zeros(len(readings), dtype=bool)
        for quantity, values in readings.values.items():
            differs |= ~np.isnan(values) & (values != stored.means(quantity, rows))
        return readings.take(differs)

    def replace(self, readings: Readings) -> None:
        """Store these readings in place of their minutes' earlier values. A value that they lack stays as it is."""
        readings = refuse_too_old(self.store, Batch(readings, [])).readings
        if not len(keys := keys_of(readings)):
            return
        with self._writing(keys):
            new, stored = merge(NO_RECORDS, readings).records, self._stored_around(readings)
            both = overlay([new, stored.take(np.isin(stored.key, keys))])
            mean = both.mean | {q: np.where(mask, new.mean[q], both.mean[q]) for q, mask in new.seen.items()}
            seen = both.seen | {q: np.where(mask, mask, both.seen[q]) for q, mask in new.seen.items()}
            self.store.write_records(Records(keys, mean, seen))

    def _stored_around(self, readings: Readings) -> Records:
        minute = readings.time_s // 60
        return self.store.read_records(distinct(readings.device), int(minute.min()), int(minute.max()) + 1)

    def erase(self, device: int, quantities: Collection[str], first_min: int, stop_min: int) -> None:
        """Delete some of a device's quantities from its minute records in [first_min, stop_min)."""
        store, quantities = self.store, {*quantities, *(DOUBTFUL[one] for one in quantities if one in DOUBTFUL)}
        for start_min in range(first_min, stop_min, _ERASE_STEP_MIN):
            span = np.array([device]), start_min, min(start_min + _ERASE_STEP_MIN, stop_min)
            if not len(keys := store.read_records(*span).key):
                continue
            # The days are flagged first as well, since nothing would flag an erased day again after a crash.
            flag_dirty(store, affected_days(store.fleet, keys)[0].tolist())
            with self._writing(keys):
                stored = store.read_records(*span)
                stored = stored.take(np.isin(stored.key, keys))
                mean = {q: column * np.nan if q in quantities else column for q, column in stored.mean.items()}
                seen = {q: column * 0 if q in quantities else column for q, column in stored.seen.items()}
                store.write_records(Records(stored.key, mean, seen), erasing=True)
        for array in store.fleet.dependants.get(device, []):
            delete_instants(store, array, first_min * 60, stop_min * 60)

    @contextmanager
    def _writing(self, record_keys: Ints) -> Iterator[None]:
        if self._schedule:
            self._schedule.before_write(record_keys)
        with self.aggregator.dirty.flagging(record_keys):
            yield
            if not self._schedule:
                announce_write(self.store, distinct(major_of(record_keys)).tolist())
