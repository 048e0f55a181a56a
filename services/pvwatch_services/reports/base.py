"""What all reports share."""

from typing import Any

import pandas as pd

from pvwatch.timeseries.counters.carry import with_carried_energy
from pvwatch_services.aggregation.stored_days import Current
from pvwatch_services.stores.base import Store

Row = dict[str, Any]


class Report:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet

    def _days(self, number: int) -> pd.DataFrame:
        return Current(self._store, number).days()

    def _days_with_all_energy(self, number: int) -> pd.DataFrame:
        days = self._days(number)
        return with_carried_energy(days, self._fleet.rating_w(days["array"].to_numpy(), days["day"].to_numpy()))
