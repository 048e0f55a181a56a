"""The monthly analysis of one array: every degradation method, the efficiency curves and the warranty check."""

from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from pvwatch._util.columns import Row, to_rows
from pvwatch.degradation.report import Histories
from pvwatch.efficiency.curve import QUANTILES, NoCurveError, fit_curve, quantile_name
from pvwatch.efficiency.irradiance import IrradianceHours
from pvwatch.faults.detectors import warranty
from pvwatch.faults.episodes import Episode
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.samples import paired_on
from pvwatch.performance.windows import reported_side
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates, label
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.analysis.estimates import estimate_rows
from pvwatch_services.analysis.peer_cache import read_cached
from pvwatch_services.stores.base import REVISED_MONTH, Store
from pvwatch_services.stores.incidents import read_alerts
from pvwatch_services.stores.long_term import Details, pack_details

_CURVE_DAYS = 365  # The curves are fitted to minute records, so their span is limited to bound the cost.
_METHODS_REVISION = 1  # Raise it when a change to a method alters results. Every array is then analysed again.
_PEER_SETTINGS = ("ac_rating_w", "gamma_pdc", "mounting")


@dataclass(frozen=True)
class LongTerm:
    estimates: list[Row]
    details: Details
    beyond_warranty: list[Episode] | None  # None if the array is within its warranty, and was before.


def long_term_inputs(fleet: Fleet, number: int, state: dict[tuple[str, str], str]) -> list[object]:
    """Returns what the analysis reads from the array and the site's other devices: their revisions and settings."""
    devices = [fleet.devices[one] for one in (number, *fleet.site_devices(number))]
    # A change of any other setting has the device aggregated again, which revises it.
    settings = [(one.id, one.is_modelled, *(getattr(one, name, None) for name in _PEER_SETTINGS)) for one in devices]
    return [_METHODS_REVISION, settings, [state.get((one.id, REVISED_MONTH)) for one in devices]]


def find_long_term(store: Store, number: int, now_s: int) -> LongTerm:
    """Returns the array's monthly results. It only reads the store, so a worker process can run it."""
    data = StoredDays(store, number)
    histories = Histories(data, Dates(), now_s, read_cached)
    days, assessed = histories.days, {side: histories.assess(side) for side in histories.sides}
    is_modelled = histories.is_modelled
    del histories  # Free its samples before a year of records is read.
    was_open = any(alert.kind == "degradation" for alert in read_alerts(store, [data.id]))
    episode = warranty.judge(store.fleet.arrays[number], assessed, days, was_open)
    episodes = [episode] if episode else [] if was_open else None
    if not assessed:
        return LongTerm([], {}, episodes)
    details = pack_details(data.id, label(days["day"].max(), "month"), assessed, *_efficiency(data, days))
    return LongTerm(estimate_rows(store, data.id, days, assessed, is_modelled, now_s), details, episodes)


def _efficiency(data: DailyData, days: pd.DataFrame) -> tuple[list[Row], list[Row]]:
    """Returns the points of the last year's efficiency curves, and that year's hours at each irradiance."""
    recent = days[days["day"] > days["day"].max() - _CURVE_DAYS]
    side, samples = reported_side(recent, "dc"), data.resampled(recent["day"].to_numpy(), 1)
    rows, bandwidth = [], None
    for at_stc in (False, True):
        with suppress(NoCurveError):
            curve = fit_curve(paired_on(samples, side), data.fleet.arrays[data.number], at_stc, QUANTILES, bandwidth)
            bandwidth = curve.bandwidth
            points = to_rows({"poa": curve.poa} | {quantile_name(q): values for q, values in curve.quantiles.items()})
            rows += [point | {"measure": curve.measure, "side": side, "bandwidth": bandwidth} for point in points]
    return rows, IrradianceHours.of(samples).distribution()
