"""The monthly work for one array: every degradation method and the efficiency curves, kept for dashboards."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from msgspec.structs import asdict

from pvwatch.degradation.assessment import Assessment
from pvwatch.degradation.decomposition import Decomposition
from pvwatch.degradation.robust.findings import RobustEstimate
from pvwatch.efficiency.curve import QUANTILES, NoCurveError, fit_curve, quantile_name
from pvwatch.efficiency.irradiance import IrradianceHours
from pvwatch.faults.alerts import Alert
from pvwatch.faults.detectors import warranty
from pvwatch.performance.samples import paired_on
from pvwatch.performance.windows import reported_side
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.timeseries.periods import label
from pvwatch_services.aggregation.stored_days import Current
from pvwatch_services.alerting.alert_store import replace_alerts
from pvwatch_services.analysis.estimates import estimate_rows, in_finished_months
from pvwatch_services.analysis.histories import Histories
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import ALERT, CURVE, DECOMPOSITION, ESTIMATE, FINDING, IRRADIANCE_HOURS, SWEEP

Row = dict[str, Any]
_CURVE_DAYS = 365  # The curve needs the minute records, so it must not grow with the history.


@dataclass(frozen=True)
class LongTerm:
    estimates: list[Row]
    tables: dict[str, list[Row]]  # All of the array's rows, by the table's name.
    warranty_alerts: list[Alert] | None  # None for an array that neither has one nor had.


def find_long_term(store: Store, number: int, now_s: int) -> LongTerm:
    """Nothing is written here."""
    fleet, array_id = store.fleet, store.fleet.ids[number]
    histories = Histories(store, fleet, number, in_finished_months(now_s, fleet.zones[number]))
    days, tables = histories.days, {}
    assessed = {side: histories.assess(side) for side in SIDES if days[f"{side}_readings"].any()}
    del histories  # Its samples, before a year of records is read.
    through = label(days["day"].max(), "month") if assessed else None
    for table, rows_of in ((DECOMPOSITION, _parts), (SWEEP, _sweep), (FINDING, _findings)):
        shared = {"array": array_id} | ({"through": through} if "through" in table.fields else {})
        tables[table.name] = [row | shared | {"side": side} for side in assessed for row in rows_of(assessed[side])]
    curves, light = _efficiency(store, number, days) if assessed else ([], [])
    for table, rows in ((CURVE, curves), (IRRADIANCE_HOURS, light)):
        tables[table.name] = [row | {"array": array_id, "time_ns": 0, "through": through} for row in rows]
    estimates = estimate_rows(store, array_id, days, assessed, now_s) if assessed else []
    return LongTerm(estimates, tables, _warranty_alerts(store, number, days, assessed))


def keep_long_term(store: Store, number: int, found: LongTerm, now_s: int) -> None:
    if found.warranty_alerts is not None:
        replace_alerts(store, number, found.warranty_alerts, lambda row: row["kind"] != "degradation", now_s)
    with store.transaction():
        store.write(ESTIMATE, ESTIMATE.of_rows(found.estimates))
        for table in (DECOMPOSITION, SWEEP, FINDING, CURVE, IRRADIANCE_HOURS):
            store.replace(table, store.fleet.ids[number], found.tables[table.name])


def _warranty_alerts(
    store: Store, number: int, days: pd.DataFrame, assessed: dict[Side, Assessment]
) -> list[Alert] | None:
    array = store.fleet.arrays[number]
    was_open = "degradation" in store.read(ALERT, [array.id])["kind"].to_pylist()
    rated = [side for side in reversed(assessed) if assessed[side].best.reason is None]
    alert = warranty.judge(array, assessed[rated[0]].best, days, rated[0], was_open) if rated else None
    return [alert] if alert else [] if was_open else None


def _month_ns(period: str) -> int:
    return int(np.datetime64(period, "ns").astype(np.int64))


def _parts(assessment: Assessment) -> Iterator[Row]:
    decomposed = assessment.methods["decomposition"]
    for part in decomposed.parts if isinstance(decomposed, Decomposition) else ():
        yield asdict(part) | {"time_ns": _month_ns(part.period), "interpolated": int(part.interpolated)}


def _sweep(assessment: Assessment) -> Iterator[Row]:
    for step in assessment.sweep:
        for month in step.monthly:
            place = {"min_poa": str(step.min_poa), "time_ns": _month_ns(month.period)}
            yield place | {"period": month.period, "pr_filtered": month.value}


def _findings(assessment: Assessment) -> Iterator[Row]:
    def finding(name: str, *figures: float | None, text: str | None = None) -> Row:
        value, low, high = (*figures, None, None, None)[:3]
        return {"name": name, "time_ns": 0, "value": value, "low": low, "high": high, "text": text}

    best, fitted, robust = assessment.best, assessment.fitted, assessment.methods["robust"]
    yield finding("best", best.rate_pct_per_year, best.low, best.high, text=best.why or best.reason)
    for step in assessment.sweep:
        yield finding(f"sweep_{step.min_poa}", step.rate_pct_per_year, step.low, step.high, text=step.reason)
    yield finding("gamma_pdc", fitted.gamma_pdc, text=fitted.reason)
    yield finding("rating_w", fitted.rating_w, text=fitted.reason)
    if flash := assessment.flash_tests:
        yield finding("flash_tests", flash.rate_pct_per_year, flash.low, flash.high, text=flash.reason)
    if isinstance(robust, RobustEstimate) and robust.soiling:
        yield finding("soiling_loss", robust.soiling.loss)
    if isinstance(robust, RobustEstimate) and robust.sensor:
        drift = robust.sensor.drift or robust.sensor.against_clear_sky
        figures = (drift.pct_per_year, drift.low, drift.high) if drift else ()
        yield finding("sensor_drift", *figures, text=robust.sensor.verdict)
    if assessment.warnings:
        yield finding("warnings", text="\n".join(assessment.warnings))


def _efficiency(store: Store, number: int, days: pd.DataFrame) -> tuple[list[Row], list[Row]]:
    recent = days[days["day"] > days["day"].max() - _CURVE_DAYS]
    side: Side = reported_side(recent, "dc")
    samples = Current(store, number).resampled(recent["day"].to_numpy(), 1)
    rows, bandwidth = [], None
    for at_stc in (False, True):
        with suppress(NoCurveError):
            curve = fit_curve(paired_on(samples, side), store.fleet.arrays[number], at_stc, QUANTILES, bandwidth)
            bandwidth = curve.bandwidth
            rows += [
                {"measure": curve.measure, "poa": f"{poa:04.0f}", "side": side, "bandwidth": bandwidth}
                | {quantile_name(share): float(values[index]) for share, values in curve.quantiles.items()}
                for index, poa in enumerate(curve.poa)
            ]
    return rows, [row | {"poa": f"{row['poa']:06.1f}"} for row in IrradianceHours.of(samples).distribution()]
