"""The configured arrays, kept for dashboards: no other table says which site an array is at."""

import pyarrow as pa

from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import Table

# Tags, because a dashboard's variables list tag values. A row whose tags change is deleted.
INVENTORY = Table("roster", ("array", "site", "weather"), {"rating_w": pa.float64()})


def keep_roster(store: Store) -> None:
    if not store.feeds_dashboards:
        return
    rows = [
        {"array": array.id, "site": store.fleet.sites[number].id, "weather": array.weather or array.id}
        | {"time_ns": 0, "rating_w": array.rating_w}
        for number, array in store.fleet.arrays.items()
    ]
    store.write(INVENTORY, INVENTORY.of_rows(rows))
    configured = {tuple(row[tag] for tag in INVENTORY.tags) for row in rows}
    for row in store.read(INVENTORY).to_pylist():
        if tuple(row[tag] for tag in INVENTORY.tags) not in configured:
            store.delete_row(INVENTORY, row)
