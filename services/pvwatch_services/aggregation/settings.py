"""Derive days from stored records, and tell whether the stored days still fit the configuration."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import pandas as pd

from pvwatch._util.columns import Ints, distinct
from pvwatch._util.prefetch import prefetch
from pvwatch._util.text import digest
from pvwatch.performance.daily_sums import NO_DAYS, sum_days
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Thresholds
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch.timeseries.pairing import Paired, pair_up
from pvwatch_services.stores.base import Store

# Raise it when a change to the engine alters results: every store then re-derives its windows.
_ENGINE_REVISION = 2
_SHAPING_THRESHOLDS = ("gap_", "pr_", "filter_", "alert_min_poa_", "alert_outage_min_poa_")
_CELLS_PER_STEP = 64
_DAYS_WORTH_A_THREAD = 400
_SHAPING = [name for name in Thresholds.__struct_fields__ if name.startswith(_SHAPING_THRESHOLDS)]
_settings_digests = WeakKeyDictionary[Fleet, dict[int, str]]()


def settings_digest(fleet: Fleet, number: int) -> str:
    """Changes when any setting changes that the device's days or samples depend on."""
    known = _settings_digests.setdefault(fleet, {})
    if number not in known:
        known[number] = _digest_settings(fleet, number)
    return known[number]


def _digest_settings(fleet: Fleet, number: int) -> str:
    site, array = fleet.sites[number], fleet.arrays.get(number)
    place = (site.timezone, site.latitude, site.longitude, fleet.stamps_end[fleet.sources(number)].tolist())
    if array is None:
        return digest(_ENGINE_REVISION, place)
    shaping = {name: getattr(array.thresholds, name) for name in _SHAPING}
    built = (array.rating_w, array.gamma_pdc, array.mounting, array.weather, array.tilt, array.azimuth)
    dated = (array.rating_changes, array.start_date, array.end_date)
    return digest(_ENGINE_REVISION, place, built, dated, shaping)


def paired_steps(store: Store, fleet: Fleet, array: Ints, day: Ints) -> Iterator[Paired]:
    """The cells' paired records, a bounded number of cells at a time."""
    serves = fleet.in_service(array, day)
    array, day = array[serves], day[serves]

    def pair(start: int) -> Paired:
        device_days = DeviceDays.of(fleet, array[start : start + _CELLS_PER_STEP], day[start : start + _CELLS_PER_STEP])
        return pair_up(fleet, store.records_over(*device_days.needs(fleet)), device_days)

    steps = map(pair, range(0, len(array), _CELLS_PER_STEP))
    yield from prefetch(steps) if len(distinct(day)) > _DAYS_WORTH_A_THREAD else steps


def derive_days(store: Store, fleet: Fleet, array: Ints, day: Ints) -> pd.DataFrame:
    return pd.concat([NO_DAYS, *map(sum_days, paired_steps(store, fleet, array, day))], ignore_index=True)
