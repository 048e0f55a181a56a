"""Fit quantiles of an array's efficiency or PR as curves against irradiance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, rows_where
from pvwatch._util.errors import PvwatchError
from pvwatch.efficiency.quantiles import WeightedPoints, bandwidth_for, cross_validate
from pvwatch.performance.samples import column, heat_factor
from pvwatch.plant.sites import Array

Measure = Literal["efficiency", "pr", "pr_stc"]
QUANTILES = (0.05, 0.5, 0.95)
MIN_POA_W_M2 = 25  # McSharry, figure 1.
_MIN_POA_AT_STC_W_M2 = 50  # Huang et al. (2016), figure 3.
_GRID_W_M2 = 25
_MIN_POINTS = 50
# No output at this irradiance or more is an outage, and says nothing about efficiency.
_OUTAGE_POA_W_M2, _OUTAGE_PR = 100, 0.02


class NoCurveError(PvwatchError):
    """The data or the settings do not allow a curve. The message says what is needed."""


@dataclass(frozen=True)
class Curve:
    measure: Measure
    bandwidth: float
    points: int
    poa: Floats
    quantiles: dict[float, Floats]

    def pr_at(self, poa: Floats, share: float, array: Array) -> Floats:
        """Return the `share` quantile of PR at each irradiance in W/m². Beyond its ends, the curve is constant."""
        return np.interp(poa, self.poa, self.quantiles[share]) / _measure_per_pr(self.measure, array)


def quantile_name(share: float) -> str:
    """Return the quantile's column name: q05 for 0.05, q50 for 0.5, and q97.5 for 0.975."""
    whole, point, decimals = f"{100 * share:.6f}".rstrip("0").partition(".")
    return f"q{whole.zfill(2)}{point * bool(decimals)}{decimals}"


def fit_curve(
    paired: pd.DataFrame, array: Array, at_stc: bool, shares: Sequence[float], bandwidth: float | None = None
) -> Curve:
    """Return a curve for each quantile in `shares`, fitted to samples from `samples.paired_on`."""
    if at_stc and array.gamma_pdc is None:
        raise NoCurveError("needs the setting gamma_pdc to correct PR to 25 °C")
    measure: Measure = "pr_stc" if at_stc else "efficiency" if array.area_m2 else "pr"
    min_poa = _MIN_POA_AT_STC_W_M2 if at_stc else MIN_POA_W_M2
    paired = rows_where(paired, column(paired, "poa") >= min_poa)
    poa = column(paired, "poa")
    pr = column(paired, "power_w") / array.rating_w * 1000 / poa
    values = pr / heat_factor(paired, array) if at_stc else pr * _measure_per_pr(measure, array)
    kept = ~np.isnan(values) & ((pr > _OUTAGE_PR) | (poa < _OUTAGE_POA_W_M2))
    if kept.sum() < _MIN_POINTS:
        needs = "power, irradiance and a temperature" if at_stc else "power and irradiance"
        raise NoCurveError(f"needs {_MIN_POINTS} records with {needs} above {min_poa} W/m², and has {kept.sum()}")

    poa, values, hours = poa[kept], values[kept], column(paired, "hours")[kept]
    bandwidth = bandwidth or cross_validate(poa, values, hours, paired["day"].to_numpy()[kept])
    # The ten highest irradiances are too few to fit a curve to, and are often cloud enhancement.
    lowest, highest = poa.min(), np.partition(poa, -10)[-10]
    first, last = np.ceil(np.round(lowest / _GRID_W_M2, 1)), np.floor(np.round(highest / _GRID_W_M2, 1))
    at = _GRID_W_M2 * np.arange(first, last + 1) if first <= last else np.array([np.median(poa)])
    points, shares = WeightedPoints.of(poa, values, hours), sorted(set(shares))
    # Quantiles are fitted separately and can cross where points are few. Sorting puts them back in order.
    curves = np.sort([points.curve(at, share, bandwidth_for(share, bandwidth)) for share in shares], axis=0)
    return Curve(measure, bandwidth, len(poa), at, dict(zip(shares, curves, strict=True)))


def _measure_per_pr(measure: Measure, array: Array) -> float:
    return array.rating_w / 1000 / array.area_m2 if measure == "efficiency" and array.area_m2 else 1
