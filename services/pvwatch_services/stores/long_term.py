"""The stored results of the monthly analysis: the history of estimates, and the details that dashboards show."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import asdict, astuple

from pvwatch._util.columns import Row
from pvwatch.degradation.assessment import Assessment
from pvwatch.degradation.decomposition import Decomposition
from pvwatch.degradation.estimate import TrendEstimate
from pvwatch.degradation.power_only.peers import PeersEstimate
from pvwatch.degradation.robust.findings import RobustEstimate
from pvwatch.plant.quantities import Side
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import CURVE, DECOMPOSITION, ESTIMATE, FINDING, IRRADIANCE_HOURS, SWEEP

Details = dict[str, list[Row]]  # An array's rows, by the name of their table.


def read_estimates(store: Store, array_id: str) -> list[Row]:
    """Returns the array's estimates, sorted by side, method, `through` and `revision`, which counts from 0."""
    rows = store.read(ESTIMATE, [array_id]).to_pylist()
    return [row | {"revision": row["time_ns"] - _month_ns(row["through"])} for row in rows]


def write_long_term(store: Store, array_id: str, estimates: list[Row], details: Details) -> None:
    """Add the estimates, and replace the details."""
    rows = (row | {"time_ns": _month_ns(row["through"]) + row["revision"]} for row in estimates)
    with store.transaction():
        store.write(ESTIMATE, ESTIMATE.of_rows(rows))
        for table in (DECOMPOSITION, SWEEP, FINDING, CURVE, IRRADIANCE_HOURS):
            store.replace(table, [array_id], details.get(table.name, []))


def pack_details(
    array_id: str, through: str, assessed: dict[Side, Assessment], curves: list[Row], irradiance: list[Row]
) -> Details:
    details, place = {}, {"array": array_id, "time_ns": 0, "through": through}
    for table, rows_of in ((DECOMPOSITION, _parts), (SWEEP, _sweep), (FINDING, _findings)):
        shared = place if table is FINDING else {"array": array_id}
        details[table.name] = [row | shared | {"side": side} for side in assessed for row in rows_of(assessed[side])]
    # Tags are text, so the irradiance is padded to sort as a number does.
    for table, rows, spec in ((CURVE, curves, "04.0f"), (IRRADIANCE_HOURS, irradiance, "06.1f")):
        details[table.name] = [row | place | {"poa": format(row["poa"], spec)} for row in rows]
    return details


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
    if isinstance(chosen := assessment.methods[best.method], TrendEstimate) and chosen.soiling:
        yield finding("soiling_loss", chosen.soiling.loss)
    if change := assessment.change:
        yield finding("rate_before", *astuple(change.before), text=change.date)
        yield finding("rate_after", *astuple(change.after), text=change.date)
    if isinstance(peers := assessment.methods.get("peers"), PeersEstimate):
        yield finding("relative_to_peers", *astuple(peers.relative_to_peers), text=", ".join(peers.peers))
    if isinstance(robust, RobustEstimate) and robust.sensor and robust.sensor.soiling:
        yield finding("sensor_soiling_loss", robust.sensor.soiling.loss)
    if isinstance(robust, RobustEstimate) and robust.sensor:
        drift = robust.sensor.drift or robust.sensor.against_clear_sky
        figures = (drift.pct_per_year, drift.low, drift.high) if drift else ()
        yield finding("sensor_drift", *figures, text=robust.sensor.verdict)
    if assessment.warnings:
        yield finding("warnings", text="\n".join(assessment.warnings))
