"""An array's efficiency against irradiance, and what it would yield elsewhere, as `pvwatch efficiency` reports it."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from pvwatch._util.columns import Row, to_rows
from pvwatch._util.errors import PvwatchError
from pvwatch.efficiency.curve import QUANTILES, Curve, NoCurveError, fit_curve, quantile_name
from pvwatch.efficiency.irradiance import IrradianceHours
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.data_quality import NEEDS_FINER_DATA, are_all_totals
from pvwatch.performance.samples import paired_on
from pvwatch.performance.windows import reported_side
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array
from pvwatch.timeseries.periods import Dates

_MOST_QUANTILES = 30


def report_efficiency(
    data: DailyData,
    side: Side | None,
    dates: Dates,
    quantiles: Sequence[float] = (),
    bandwidth: float | None = None,
    at_stc: bool = False,
    under: Sequence[str] = (),
) -> Row:
    """`quantiles` come beside the usual three. `under` names devices whose irradiance to put the array under."""
    if len(quantiles) > _MOST_QUANTILES or not all(0.001 <= share <= 0.999 for share in quantiles):
        raise PvwatchError(f"give at most {_MOST_QUANTILES} quantiles, each from 0.001 to 0.999, such as 0.25")
    if bandwidth is not None and not 1 <= bandwidth <= 2000:
        raise PvwatchError(f"the bandwidth must be from 1 to 2000 W/m², not {bandwidth}")
    if at_stc and under:
        raise PvwatchError("a curve at 25 °C leaves out the loss to heat, so it cannot give another site's yield")
    others = [data.of(data.fleet.find_device(name)) for name in under if name != data.id]
    side = side or reported_side(dates.select(data.sums()), "dc")
    array, samples = data.fleet.arrays[data.number], _minute_samples(data, dates)
    own = IrradianceHours.of(samples)
    result: Row = {"array": data.id, "side": side, "measure": None, "bandwidth": None, "points": 0, "reason": None}
    result |= {"curve": [], "irradiance": own.distribution(), "expected": []}
    if are_all_totals(dates.select(data.sums())):
        return result | {"reason": NEEDS_FINER_DATA}
    try:
        curve = fit_curve(paired_on(samples, side), array, at_stc, [*QUANTILES, *quantiles], bandwidth)
    except NoCurveError as error:
        return result | {"reason": str(error)}
    # Another device's whole record is used, since it need not cover the same dates.
    irradiances = {data.id: own} | {one.id: IrradianceHours.of(_minute_samples(one, Dates())) for one in others}
    if lacking := [name for name, one in irradiances.items() if not len(one.poa)]:
        raise PvwatchError(f"{lacking[0]} has no irradiance to put {data.id} under")
    return result | {
        "measure": curve.measure,
        "bandwidth": curve.bandwidth,
        "points": curve.points,
        "curve": list(to_rows({"poa": curve.poa} | {quantile_name(q): v for q, v in curve.quantiles.items()})),
        "expected": [] if at_stc else [_expected(curve, array, name, one) for name, one in irradiances.items()],
    }


def _minute_samples(data: DailyData, dates: Dates) -> pd.DataFrame:
    (first, stop), days = dates.days(), data.days_with_records()
    return data.resampled(days[(days >= first) & (days < stop)], 1)


def _expected(curve: Curve, array: Array, device_id: str, irradiance: IrradianceHours) -> Row:
    reference_h, _ = irradiance.yield_h(lambda _: 1)
    yield_h, yearly_h = irradiance.yield_h(partial(curve.pr_at, share=0.5, array=array))
    return {
        "under": device_id,
        "insolation_kwh_m2": reference_h,
        "yield_h": yield_h,
        "energy_kwh": yield_h * array.rating_w / 1000,
        "pr": yield_h / reference_h,
        "yield_h_per_year": yearly_h,
        "energy_kwh_per_year": yearly_h and yearly_h * array.rating_w / 1000,
        "beyond_curve": irradiance.yield_h(lambda poa: poa > curve.poa[-1])[0] / reference_h,
    }
