"""Compare an irradiance sensor's readings on clear days with modelled clear-sky irradiance."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, sum_by
from pvwatch._util.regression import quantile_by, quantile_fit, running_quantile
from pvwatch.degradation.series import Series, day_to_day_sigma
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import Sun
from pvwatch.plant.sites import Site

MIN_CLEAR_DAYS = 40
_MIN_SMOOTH_HOURS = 1.5
_CLEAR_WITHIN = 0.05  # A clear day is at most this far below the season's best days.


def clear_days(samples: pd.DataFrame, site: Site) -> Series | None:
    """Return the log of measured over clear-sky irradiance on each clear day, or None if there are too few.

    Each test for a clear day compares the sensor with itself, so drift cannot change which days are chosen.
    """
    sun = Sun.at(time_days(samples), site.latitude, site.longitude)
    high = (sun.up > 0.2) & (np.abs(sun.east) < 0.75) & (column(samples, "poa_global") > 50)
    if samples["day"][high].nunique() < MIN_CLEAR_DAYS:
        return None
    samples = samples[["day", "minute", "minutes", "poa_global", "poa_minutes"]][high]
    poa, day = column(samples, "poa_global"), time_days(samples)
    clear = _clear_plane_w_m2(sun.take(high), poa)
    log_ratio = np.log(poa / clear.clip(50))

    adjacent = np.diff(day) * 1440 < 1.6 * column(samples, "minutes")[1:]
    change = np.where(adjacent, np.abs(np.diff(log_ratio)), np.nan)
    roughness = np.nan_to_num(np.fmax(np.append(change, np.nan), np.append(np.nan, change)), nan=1)
    smooth = (roughness <= np.clip(np.quantile(roughness, 0.3), 0.015, 0.04)) & (clear > 0.4 * clear.max())
    days, slot = np.unique(samples["day"].to_numpy()[smooth], return_inverse=True)
    enough = sum_by(slot, column(samples, "poa_minutes")[smooth] / 60, len(days)) >= _MIN_SMOOTH_HOURS
    if enough.sum() < MIN_CLEAR_DAYS:
        return None
    value = quantile_by(slot, log_ratio[smooth], len(days))[enough]
    # An overcast day can be smooth too.
    is_clear = value > running_quantile(value, 10, 0.8) - _CLEAR_WITHIN
    if is_clear.sum() < MIN_CLEAR_DAYS:
        return None
    value = value[is_clear]
    return Series(days[enough][is_clear].astype(np.float64), value, np.full(len(value), day_to_day_sigma(value) ** 2))


def _clear_plane_w_m2(sun: Sun, poa: Floats) -> Floats:
    """Return clear-sky irradiance in the sensor's plane, which is fitted to its highest readings.

    Beam irradiance on a fixed plane is linear in the sun's vector. The last term describes a north-south tracker.
    """
    direct, diffuse = sun.clear_sky_w_m2()
    facing = (sun.east, sun.north, sun.up, np.sqrt(1 - sun.north**2))
    design = np.array([diffuse, *(direct * part for part in facing)]).T
    stride = max(len(poa) // 8000, 1)
    clear: Floats = design @ quantile_fit(design[::stride], poa[::stride], 0.85, resolution=5)
    return clear
