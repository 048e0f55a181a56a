"""Say how far the fetching has come for each provider's sensor. This only reads the store."""

from pvwatch._util.columns import Row
from pvwatch.plant.providers import provided_sensors
from pvwatch_services.ingest.provider.needs import find_needs
from pvwatch_services.stores.base import Store


def provider_status(store: Store, now_s: int) -> list[Row]:
    """Returns a row for each sensor: first those with a problem, then those that lack the most days."""
    rows: list[Row] = []
    for need in find_needs(store, provided_sensors(store.fleet), now_s):
        fetched_s = max(need.fetched.history_s, need.fetched.recent_s)
        rows.append(
            {
                "sensor": need.sensor.id,
                "provider": need.sensor.provider,
                "age_s": max(now_s - fetched_s, 0) if fetched_s else None,
                "pending_days": need.pending_days,
                "incomplete_days": need.incomplete_days,
                "problem": "; ".join(need.problems) or None,
            }
        )
    return sorted(rows, key=lambda row: (not row["problem"], -row["pending_days"] - row["incomplete_days"]))
