"""Cache the clear days of the last few peers, since the arrays of a site share their peers."""

from functools import lru_cache

from pvwatch.degradation.report import ClearDays, read_clear_days
from pvwatch.performance.daily_data import DailyData
from pvwatch.plant.fleet import MAX_SITE_DEVICES
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.stores.base import REVISED_MONTH, Store


def cached_clear_days(peer: DailyData, days: range) -> ClearDays:
    """Returns the peer's clear days. They are cached until one of its finished months changes."""
    assert isinstance(peer, StoredDays)
    revision = peer.store.read_state([peer.id]).get((peer.id, REVISED_MONTH))
    if revision and peer.first_dirty_day >= days.stop:
        return _clear_days(peer.store, peer.number, days, revision)
    return read_clear_days(peer, days)


@lru_cache(maxsize=MAX_SITE_DEVICES + 1)  # Peers without an irradiance sensor take an entry too.
def _clear_days(store: Store, number: int, days: range, _revision: str) -> ClearDays:
    return read_clear_days(StoredDays(store, number), days)
