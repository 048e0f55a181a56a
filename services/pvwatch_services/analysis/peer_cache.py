"""Cache what degradation reads from the last few peers, since the arrays of a site share their peers."""

from functools import lru_cache
from typing import Any, TypeVar

from pvwatch.degradation.other_devices import Reader
from pvwatch.performance.daily_data import DailyData
from pvwatch.plant.fleet import MAX_SITE_DEVICES
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.stores.base import REVISED_MONTH, Store

T = TypeVar("T")
_READERS_PER_DEVICE = 3  # Its irradiance, and its AC and DC power.


def read_cached(read: Reader[T], peer: DailyData, days: range) -> T:
    """Returns what `read` gives for the peer's days. That is cached until one of its finished months changes."""
    assert isinstance(peer, StoredDays)
    revision = peer.store.read_state([peer.id]).get((peer.id, REVISED_MONTH))
    if revision and peer.first_dirty_day >= days.stop:
        found: T = _cached(read, peer.store, peer.number, days, revision)
        return found
    return read(peer, days)


@lru_cache(maxsize=_READERS_PER_DEVICE * (MAX_SITE_DEVICES + 1))
def _cached(read: Reader[Any], store: Store, number: int, days: range, _revision: str) -> Any:
    return read(StoredDays(store, number), days)
