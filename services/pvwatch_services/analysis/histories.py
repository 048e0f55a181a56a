"""Gather from the store what the degradation methods need."""

from functools import lru_cache

from pvwatch.degradation.assessment import Assessment, assess
from pvwatch.degradation.history import MIN_MONTHS, History
from pvwatch.degradation.robust.clear_sky import clear_days
from pvwatch.degradation.series import Series
from pvwatch.performance.samples import INTERVAL_MIN, at_first_rating, months_of
from pvwatch.plant.fleet import MOST_NEIGHBOURS, Fleet
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.periods import within
from pvwatch_services.aggregation.stored_days import Current
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.samples import unpack

_MOST_WITNESSES = 3


class Histories:
    """One array's, on either side, over some `days` of finished months."""

    def __init__(self, store: Store, fleet: Fleet, number: int, days: range) -> None:
        self._store, self._fleet, self._number, self._span = store, fleet, number, days
        current = Current(store, number, fleet)
        self.days, self._rows = within(current.days(), days), within(current.sample_rows(), days)
        self._samples = self._recorded = at_first_rating(unpack(self._rows), fleet)
        if (interval_min := fleet.arrays[number].thresholds.efficiency_interval_min) != INTERVAL_MIN:
            self._recorded = current.resampled(self._rows["day"].to_numpy(), interval_min)
        months = months_of(self._rows)
        self._peers = self._read_witnesses() if len(months) and months[-1] - months[0] + 1 >= MIN_MONTHS else {}

    def assess(self, side: Side) -> Assessment:
        site, array = self._fleet.sites[self._number], self._fleet.arrays[self._number]
        return assess(History(site, array, side, self.days, self._samples, self._recorded, self._peers), self._rows)

    def _read_witnesses(self) -> dict[str, Series | None]:
        fleet, found = self._fleet, dict[str, Series | None]()
        borrows = self._rows["own_poa"].mean() < 0.5
        for other in fleet.neighbours(self._number):
            if len(found) == _MOST_WITNESSES:
                break
            if not (borrows and other == fleet.weather[self._number]):
                found |= _witness(self._store, other, self._span)
        return found


def _witness(store: Store, number: int, days: range) -> dict[str, Series | None]:
    """A site's arrays share their witnesses, so the last few are remembered until their months are revised."""
    device_id = store.fleet.ids[number]
    is_settled = Current(store, number).first_unsettled_day >= days.stop
    revision = store.read_state([device_id]).get((device_id, "revised_month"))
    read = _clear_days if is_settled and revision else _clear_days.__wrapped__
    return read(store, number, days, revision)


@lru_cache(maxsize=MOST_NEIGHBOURS + 1)  # Those without a sensor take a place too.
def _clear_days(store: Store, number: int, days: range, _revision: str | None) -> dict[str, Series | None]:
    """Empty for a device without an irradiance sensor."""
    rows, fleet = within(Current(store, number).sample_rows(only_own_poa=True), days), store.fleet
    return {fleet.ids[number]: clear_days(unpack(rows), fleet.sites[number])} if len(rows) else {}
