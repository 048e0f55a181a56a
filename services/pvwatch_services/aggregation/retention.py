"""Delete old minute records. The windows and samples computed from them are frozen, and are kept for ever."""

import logging
import math
import time

import numpy as np

from pvwatch._util.columns import Ints, distinct, major_of, minor_of
from pvwatch._util.dates import DAY_S, day_at, midnight_s, to_date, to_day
from pvwatch._util.text import digest
from pvwatch.ingest.refusals import stamp_received
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.settings import LEAST_KEPT_DAYS
from pvwatch.timeseries.readings import Batch, Reject
from pvwatch_services.aggregation.settings import SETTINGS, settings_digest
from pvwatch_services.runtime import metrics
from pvwatch_services.stores.base import REVISED_MONTH, Store
from pvwatch_services.stores.dashboards import delete_instants
from pvwatch_services.stores.dirty_flags import read_flags

log = logging.getLogger(__name__)
FROZEN_BEFORE, _PRUNED_BEFORE, _QUIET_SINCE = "frozen_before", "pruned_before", "quiet_since"
_QUIET_S = DAY_S  # Wait this long after the last revision, so as not to cut off a history that is being loaded.


def frozen_before(store: Store, numbers: Ints, days: Ints) -> Ints:
    """Returns each device's first day that can still change, or 0 if none of its `days` is old enough to be frozen."""
    fleet, by_device = store.fleet, np.zeros(len(store.fleet.ids), dtype=np.int64)
    if old := distinct(numbers[days < time.time() // DAY_S - LEAST_KEPT_DAYS + 2]).tolist():
        state = store.read_state(sorted({fleet.ids[source] for number in old for source in fleet.sources(number)}))
        for number in old:
            by_device[number] = first_unfrozen_day(fleet, number, state)
    return by_device[numbers]


def first_unfrozen_day(fleet: Fleet, number: int, state: dict[tuple[str, str], str]) -> int:
    """`state` must hold that of the device's sources."""
    return max(int(state.get((fleet.ids[one], FROZEN_BEFORE), 0)) for one in fleet.sources(number))


def refuse_too_old(store: Store, batch: Batch) -> Batch:
    batch = _refuse_expired(store, batch) if store.retention_s < math.inf else batch
    readings, fleet = batch.readings, store.fleet
    limits = frozen_before(store, readings.device, readings.time_s // DAY_S)
    if not limits.any():
        return batch
    too_old, rejects = np.zeros(len(readings), dtype=bool), list(batch.rejects)
    for number in np.unique(readings.device[limits > 0]).tolist():
        own = readings.device == number
        day = int(limits[own][0])
        refused = own & (readings.time_s < midnight_s(day, fleet.zones[number]))
        if refused.any():
            detail = f"the days before {to_date(day)} are frozen, because keep_minutes_days deleted their records"
            rejects.append(Reject("too_old", detail, "", fleet.ids[number], None, int(refused.sum()), time.time_ns()))
            too_old |= refused
    metrics.count_rejects(rejects[len(batch.rejects) :])
    return Batch(readings.take(~too_old), rejects)


def _refuse_expired(store: Store, batch: Batch) -> Batch:
    """Refuse the readings that a database with an expiry would drop."""
    readings, detail = batch.readings, "the reading is older than the retention of the InfluxDB database"
    is_expired = readings.time_s // 60 * 60 <= time.time() - store.retention_s
    devices, counts = np.unique(readings.device[is_expired], return_counts=True)
    by_id = zip(store.fleet.ids[devices], counts.tolist(), strict=True)
    rejects = stamp_received([Reject("too_old", detail, "", one, None, count) for one, count in by_id], time.time_ns())
    metrics.count_rejects(rejects)
    return Batch(readings.take(~is_expired), batch.rejects + rejects)


def prune(store: Store, now_s: int) -> None:
    """Delete the minute records older than `keep_minutes_days`, by whole months and a whole site at a time."""
    fleet, kept_days = store.fleet, store.fleet.config.service.keep_minutes_days
    if kept_days is None:
        return
    state = store.read_state()
    for site in fleet.config.sites:
        ids = [device.id for device in (*site.sensors, *site.arrays)]
        limit = to_day(to_date(max(day_at(now_s, site.timezone) - kept_days, 1)).replace(day=1))
        revisions = digest([state.get((one, REVISED_MONTH)) for one in ids])
        if not ids or state.get((ids[0], _PRUNED_BEFORE)) == f"{limit}/{revisions}":
            continue
        seen, _, since_s = state.get((ids[0], _QUIET_SINCE), "").partition("/")
        if seen != revisions:
            store.write_state(_QUIET_SINCE, {ids[0]: f"{revisions}/{now_s}"})
        elif now_s - int(since_s) >= _QUIET_S and _prune_site(store, ids, limit, state):
            store.write_state(_PRUNED_BEFORE, {ids[0]: f"{limit}/{revisions}"})


def _prune_site(store: Store, ids: list[str], limit: int, state: dict[tuple[str, str], str]) -> bool:
    """Delete a site's records before the day `limit`. Returns False, deleting nothing, if any awaits aggregation."""
    fleet, numbers = store.fleet, [store.fleet.numbers[one] for one in ids]
    is_current = all(state.get((one, SETTINGS)) == settings_digest(fleet, fleet.numbers[one]) for one in ids)
    if not is_current or (minor_of(read_flags(store, numbers, is_dirty=True)[0]) < limit).any():
        return False
    keys, _ = read_flags(store, numbers)
    for number in distinct(major_of(keys[minor_of(keys) < limit])).tolist():
        device_id = fleet.ids[number]
        store.write_state(FROZEN_BEFORE, {device_id: str(max(limit, int(state.get((device_id, FROZEN_BEFORE), 0))))})
        # Keep one more day, since a day's results depend on the last records of the day before.
        stop_s = midnight_s(limit - 1, fleet.zones[number])
        store.delete_records(device_id, stop_s // 60)
        delete_instants(store, number, 0, stop_s)
        log.info("deleted the minute records of %s before %s", device_id, to_date(limit - 1))
    return True
