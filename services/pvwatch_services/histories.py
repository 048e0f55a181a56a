"""Gather from the store what the degradation methods need."""

import threading
from collections.abc import Callable
from hashlib import sha256

import pandas as pd

from pvwatch.degradation.assessment import Assessment, assess
from pvwatch.degradation.history import MIN_MONTHS, History, months_of
from pvwatch.degradation.robust.clear_sky import clear_days
from pvwatch.degradation.robust.series import Series
from pvwatch.fleet import Fleet
from pvwatch.quantities import Side
from pvwatch.samples import INTERVAL_MIN, at_first_rating
from pvwatch.settings.plant import Site
from pvwatch_services.current import Current
from pvwatch_services.sample_rows import unpack
from pvwatch_services.stores.base import Store

_MOST_WITNESSES = 3
_remembered: dict[tuple[bytes, float, float], Series | None] = {}
_remembering = threading.Lock()
Selection = Callable[[pd.DataFrame], pd.DataFrame]


class Histories:
    """One array's, on either side. `select` chooses among rows that have a `day`."""

    def __init__(self, store: Store, fleet: Fleet, number: int, select: Selection) -> None:
        self._store, self._fleet, self._number, self._select = store, fleet, number, select
        current = Current(store, number, fleet)
        self.days, self._rows = select(current.days()), select(current.sample_rows())
        self._samples = self._recorded = at_first_rating(unpack(self._rows), fleet)
        if (interval_min := fleet.arrays[number].thresholds.efficiency_interval_min) != INTERVAL_MIN:
            self._recorded = current.resampled(self._rows["day"].to_numpy(), interval_min)
        months = months_of(self._rows)
        self._witnesses = self._read_witnesses() if len(months) and months[-1] - months[0] + 1 >= MIN_MONTHS else {}

    def assess(self, side: Side) -> Assessment:
        site, array = self._fleet.sites[self._number], self._fleet.arrays[self._number]
        return assess(History(site, array, side, self.days, self._samples, self._recorded, self._witnesses), self._rows)

    def _read_witnesses(self) -> dict[str, Series | None]:
        fleet, found = self._fleet, dict[str, Series | None]()
        borrows = self._rows["own_poa"].mean() < 0.5
        for other in fleet.neighbours(self._number):
            if len(found) == _MOST_WITNESSES:
                break
            if not (borrows and other == fleet.weather[self._number]):
                rows = self._select(Current(self._store, other).sample_rows(only_own_poa=True))
                found |= {fleet.ids[other]: _clear_days(rows, fleet.sites[other])} if len(rows) else {}
        return found


def _clear_days(rows: pd.DataFrame, site: Site) -> Series | None:
    """A site's arrays share their witnesses, so the last few are remembered by their content."""
    content = sha256(rows["day"].to_numpy().tobytes())
    for text in (*rows["columns"], *rows["values"]):
        content.update(text.encode())
    key = content.digest(), site.latitude, site.longitude
    with _remembering:
        if key not in _remembered:
            if len(_remembered) > 2 * _MOST_WITNESSES:
                del _remembered[next(iter(_remembered))]
            _remembered[key] = clear_days(unpack(rows), site)
        return _remembered[key]
