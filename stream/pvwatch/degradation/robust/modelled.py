"""Compare an irradiance sensor with modelled series, such as a satellite's, which cannot soil or age with it."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, sum_by
from pvwatch._util.regression import quantile_fit
from pvwatch.degradation.history import History
from pvwatch.degradation.reference_errors import MODELLED
from pvwatch.degradation.robust.clear_sky import MIN_CLEAR_DAYS
from pvwatch.degradation.robust.noisy_soiling import fit_noisy_clean_trend
from pvwatch.degradation.series import Series, day_to_day_sigma
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import YEAR_DAYS, Sun
from pvwatch.physics.transposition import Sky
from pvwatch.plant.sites import Site

_MIN_SUN_UP = 0.25
_MIN_HOURS = 3
_SUNNY_SHARE = 0.75  # Of the irradiance of the clearest hours. Under cloud, a model is wrong by tens of percent.
_BLOCK_DAYS = 14


def against_modelled(history: History) -> dict[str, Series]:
    """Return the logarithm of measured over modelled irradiance on sunny days, for each series that overlaps enough."""
    found = {name: _ratio(history.samples, one, history.site) for name, one in history.modelled_series.items()}
    return {name: series for name, series in found.items() if series is not None}


def sensor_soiling(ratio: Series) -> tuple[float, int] | None:
    """Return the sensor's mean loss to soiling and the number of its cleanings, or None if no soiling is evident."""
    assert MODELLED.soiling_log_odds
    if (clean := fit_noisy_clean_trend(ratio, _BLOCK_DAYS, MODELLED.soiling_log_odds)) is None:
        return None
    return float(1 - np.exp(ratio.value - clean[0].at(ratio.day)).mean()), clean[1]


def _ratio(samples: pd.DataFrame, modelled: pd.DataFrame, site: Site) -> Series | None:
    name = "ghi" if modelled["ghi"].count() >= modelled["poa_global"].count() else "poa_global"
    modelled = modelled[(modelled[name] > 0) & (_sun(modelled["time"].to_numpy(), site).up > _MIN_SUN_UP / 2)]
    if len(modelled) < MIN_CLEAR_DAYS:
        return None
    at, time = modelled["time"].to_numpy(), time_days(samples)
    nearest = np.searchsorted((at[1:] + at[:-1]) / 2, time)
    is_covered = np.abs(time - at[nearest]) * 1440 <= modelled["minutes"].to_numpy()[nearest] / 2 + 1
    samples = samples[is_covered & (_sun(time, site).up > _MIN_SUN_UP) & (column(samples, "poa_global") > 0)]
    if samples["day"].nunique() < MIN_CLEAR_DAYS:
        return None

    # The two may have different steps. The share of the clear sky is what can be interpolated.
    time, poa = time_days(samples), column(samples, "poa_global")
    sky, given = (Sky.dark(one * 1440, site.latitude, site.longitude).clear() for one in (time, at))
    clearness = np.interp(time, at, modelled[name].to_numpy() / given.ghi)
    if name == "ghi":
        sky, sun = sky.with_ghi(clearness * sky.ghi), _sun(time, site)
        facing = (sun.east, sun.north, sun.up, np.sqrt(1 - sun.north**2))  # As for the clear sky: any plane or tracker.
        design = np.column_stack([sky.dhi, *(sky.dni * part for part in facing)])
    else:
        design = (clearness * sky.ghi)[:, None]
    season = (time % YEAR_DAYS // 30).astype(np.int64)
    is_sunny = clearness > _SUNNY_SHARE * pd.Series(clearness).groupby(season).transform("quantile", 0.9).to_numpy()
    stride = max(int(is_sunny.sum()) // 8000, 1)
    expected = design @ quantile_fit(design[is_sunny][::stride], poa[is_sunny][::stride], 0.5, resolution=5)

    days, slot = np.unique(samples["day"].to_numpy(), return_inverse=True)
    hours = column(samples, "poa_minutes") / 60 * (expected > 0)
    all_h, sunny_h, measured, estimated = (sum_by(slot, hours * one, len(days)) for one in (1, is_sunny, poa, expected))
    kept = (sunny_h >= _MIN_HOURS) & (sunny_h >= 0.8 * all_h)
    if kept.sum() < MIN_CLEAR_DAYS or np.ptp(days[kept]) < 1.5 * YEAR_DAYS:
        return None
    value = np.log(measured[kept] / estimated[kept])
    return Series(days[kept].astype(np.float64), value, np.full(len(value), day_to_day_sigma(value) ** 2))


def _sun(time: Floats, site: Site) -> Sun:
    return Sun.at(time, site.latitude, site.longitude)
