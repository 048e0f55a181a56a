"""Store a batch. Every way in ends here."""

from collections.abc import Collection

import numpy as np

from pvwatch.timeseries.readings import Batch
from pvwatch.timeseries.records import Records, keys_of, merge
from pvwatch_services.aggregation.aggregator import Settler
from pvwatch_services.aggregation.retention import refuse_too_old
from pvwatch_services.runtime import metrics
from pvwatch_services.stores import dirty_flags
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.rejects import RejectLog
from pvwatch_services.stores.schema import INSTANT, NS

_ERASE_STEP_MIN = 30 * 1440


class Processor:
    """For one thread at a time."""

    def __init__(self, store: Store, settler: Settler | None = None) -> None:
        self.store = store
        self.settler = settler or Settler(store)
        self._rejects = RejectLog(store)

    def process(self, batch: Batch) -> int:
        """Once this returns, the batch is durable and may be acknowledged. Returns how many timestamps were new."""
        batch = refuse_too_old(self.store, batch)
        store, keys = self.store, keys_of(batch.readings)
        # Repeats are marked too: their first delivery may have died between the records and the marks.
        with self.settler.writing(keys):
            if batch.rejects:
                self._rejects.write(batch.rejects)
            if not len(keys):
                return 0
            merged = merge(store.records_at(keys), batch.readings)
            store.write_records(merged.records if store.shows_failed_writes else merged.records.take(merged.changed))
        metrics.READINGS.inc(merged.new_timestamps)
        return merged.new_timestamps

    def erase(self, device: int, quantities: Collection[str], first_min: int, stop_min: int) -> None:
        """Forget some of a device's quantities in [first_min, stop_min)."""
        store = self.store
        for start_min in range(first_min, stop_min, _ERASE_STEP_MIN):
            span = np.array([device]), start_min, min(start_min + _ERASE_STEP_MIN, stop_min)
            if not len(keys := store.read_records(*span).key):
                continue
            # Marked first as well, since nothing would mark an erased day again after a crash.
            dirty_flags.mark_touched(store, dirty_flags.touched_days(store.fleet, keys)[0].tolist())
            with self.settler.writing(keys):
                stored = store.read_records(*span)
                stored = stored.take(np.isin(stored.key, keys))
                mean = {q: column * np.nan if q in quantities else column for q, column in stored.mean.items()}
                seen = {q: column * 0 if q in quantities else column for q, column in stored.seen.items()}
                store.write_records(Records(stored.key, mean, seen), erasing=True)
        if store.feeds_dashboards:
            for array in store.fleet.dependants.get(device, []):
                store.delete(INSTANT, {"array": store.fleet.ids[array]}, (first_min * 60 * NS, stop_min * 60 * NS))
