"""Fit a line to one figure a month from high-irradiance samples: Belluardo, Ingenhoven and Moser, section 3."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from pvwatch._util.columns import Floats, Ints, rows_by
from pvwatch._util.regression import median
from pvwatch.degradation.history import History, NoRateError
from pvwatch.degradation.lines import LineEstimate, fit_line
from pvwatch.performance.samples import INTERVAL_MIN, column, months_of
from pvwatch.physics.temperature import STC_TEMP_C

_MIN_SAMPLES = 3
_MIN_REGRESSION_SAMPLES = 12
_ROUNDING = 1e-6  # Keeps identical samples from being dropped as outliers through rounding.
# The PVUSA test conditions and those of NOCT have the same air temperature and wind speed.
_TEST_AIR_C, _TEST_WIND_M_S = 20.0, 1.0
_NOCT_POA_W_M2 = 800.0


def pr_linear(history: History) -> LineEstimate:
    pr = _pr(history)
    return _trend(history, (), _MIN_SAMPLES, lambda rows: pr[rows].mean())


def pvusa(history: History) -> LineEstimate:
    """Return the trend of PVUSA power: P = G (a + bG + cW + dT), evaluated at 1000 W/m², 20 °C and 1 m/s."""
    power_w, poa, wind, air = (column(history.producing, name) for name in ("power_w", "poa", "wind_speed", "temp_air"))
    offsets = np.column_stack([(poa - 1000) / 100, wind - _TEST_WIND_M_S, air - _TEST_AIR_C])

    def power_at_test_conditions(rows: Ints) -> float:
        # A condition that is constant all month cannot be fitted.
        varied = offsets[rows][:, np.ptp(offsets[rows], axis=0) > 1e-4]
        design = poa[rows, None] / 1000 * np.column_stack([np.ones(len(rows)), varied])
        return float(np.linalg.lstsq(design, power_w[rows], rcond=1e-6)[0][0])

    return _trend(history, ("temp_air", "wind_speed"), _MIN_REGRESSION_SAMPLES, power_at_test_conditions)


def stc_power(history: History) -> LineEstimate:
    array, poa = history.array, column(history.producing, "poa")
    if array.gamma_pdc is None:
        raise NoRateError("needs the setting gamma_pdc")
    cell_c = column(history.producing, "temp_air") + (array.noct_c - _TEST_AIR_C) * poa / _NOCT_POA_W_M2
    power_w = _pr(history) * array.rating_w / (1 + array.gamma_pdc * (cell_c - STC_TEMP_C))
    return _trend(history, ("temp_air",), _MIN_SAMPLES, lambda rows: power_w[rows].mean())


def _pr(history: History) -> Floats:
    return column(history.producing, "power_w") / history.array.rating_w * 1000 / column(history.producing, "poa")


def _trend(history: History, needs: tuple[str, ...], min_samples: int, figure: Callable[[Ints], float]) -> LineEstimate:
    samples, min_poa = history.producing, history.array.thresholds.monthly_min_poa_w_m2
    if len(samples) and (missing := [name for name in needs if samples[name].isna().all()]):
        raise NoRateError(f"needs {' and '.join(missing)}")
    history.require_two_years(samples)
    pr, month, complete = _pr(history), months_of(samples), np.ones(len(samples), dtype=bool)
    for name in needs:
        complete &= samples[name].notna().to_numpy()
    bright = np.flatnonzero(column(samples, "poa") > min_poa)
    figures = {}
    for group in rows_by(month[bright]):
        rows = bright[group]
        sigma = pr[rows].std(ddof=1) if len(rows) > 1 else 0
        rows = rows[(np.abs(pr[rows] - pr[rows].mean()) <= max(sigma, _ROUNDING)) & complete[rows]]
        if len(rows) >= min_samples:
            figures[month[rows[0]]] = figure(rows)
    what = f"{min_samples} samples above {min_poa:g} W/m²" + (f" that have {' and '.join(needs)}" if needs else "")
    line = fit_line(np.array(list(figures), dtype=np.int64), np.array(list(figures.values())), what)
    if (step_min := median(column(samples, "step_min"))) > INTERVAL_MIN:
        coarse = f"pr_linear, pvusa and stc_power are meant for 15-minute means, and the step is {step_min:.0f} minutes"
        return replace(line, warnings=(coarse,))
    return line
