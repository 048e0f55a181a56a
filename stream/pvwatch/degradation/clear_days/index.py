"""Compute a performance index for each clear day from power alone, or from irradiance alone.

Each sample is compared with the array's output at the same position of the sun in all years, so shade and an unknown
orientation cancel. Haze dims a low sun more than a high one, so the course of a day shows how hazy it was.
"""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, sum_by
from pvwatch._util.regression import bisquare, quantile_by, robust_sigma, running_quantile
from pvwatch.degradation.clear_days.envelope import Envelope, fit_envelope
from pvwatch.degradation.history import NoRateError, single_sensor_cell_temp_c
from pvwatch.degradation.limits import ac_limit_w, flat_top_w, margin
from pvwatch.degradation.series import ClearIndex, Series, day_to_day_sigma
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import YEAR_DAYS, Sun, declination_rad, equation_of_time_min
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC
from pvwatch.physics.transposition import Sky
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array, Site

MIN_CLEAR_DAYS = 50
_MIN_SUN_UP = 0.17  # Ten degrees.
_PATCH_MIN, _PATCH_DEGREES = 20, 4  # The size of a patch of the sun's path, in solar time and in declination.
_MIN_PATCH_SAMPLES = 4
_MIN_CLEAR_HOURS = 2.0
_MIN_ENVELOPE_SHARE = 0.15  # Of its peak. Below this, the inverter's own consumption and the horizon matter.
_SMOOTH_SHARE, _SMOOTH_RANGE = 0.4, (0.015, 0.06)  # The smoothest samples are kept, up to a roughness in this range.
_OVERCAST_BELOW = 0.7  # In the logarithm, so half of the usual output.
_CLOUDY_BELOW = 0.08  # The first guess at clear days drops those this far below their neighbours.
_NEIGHBOUR_DAYS = 7
_HAZE_SIGMA = 1.0  # How far a day's Linke turbidity strays from the usual.
_HAZE_SHARE = 0.9  # Of the haze that a day's course shows. Wind and heat shape the course a little too.
_PRIOR_SAMPLES = 10  # A patch's noise is drawn toward that of all patches, as by this many samples.
_ROUNDS = 4


def clear_index(samples: pd.DataFrame, site: Site, array: Array, side: Side) -> ClearIndex:
    """Return the index of an array's power, or raise NoRateError if there are too few clear days."""
    samples = _in_daylight(samples, f"{side}_w", site)
    power_w, position = column(samples, f"{side}_w"), _position(time_days(samples), site.longitude)
    ceiling_w = np.minimum(ac_limit_w(samples, array), _clipping_limit_w(power_w))
    limit_w = np.where(column(samples, "at_export_limit") == 1, 0, np.fmin(ceiling_w, column(samples, "p_limit")))
    is_free = (power_w < margin(samples) * limit_w) & (_by(position, power_w, 0.85) < margin(samples) * ceiling_w)
    _require_days(samples["day"][is_free].nunique())
    envelope = fit_envelope(_sky(samples, site), power_w, position, is_free)
    # As with a sensor, the test is on expected power, so that it takes as much from late years as from early ones.
    is_free &= envelope.power_w < margin(samples) * np.minimum(limit_w, flat_top_w(samples, power_w, envelope.power_w))
    limited_share = float(envelope.power_w[~is_free].sum() / envelope.power_w.sum())

    heat = _heat_factor(samples, array, envelope.power_w)
    at_stc_w = np.where(is_free, power_w / (1 if heat is None else heat), np.nan)
    days = _clear_days(samples, position, at_stc_w, column(samples, f"{side}_minutes") / 60, envelope)
    return ClearIndex(days, limited_share, heat is not None)


def sensor_index(samples: pd.DataFrame, site: Site) -> Series | None:
    """Return the same index of the irradiance sensor, corrected for haze, or None if there are too few clear days."""
    try:
        samples = _in_daylight(samples, "poa_global", site)
        poa, position = column(samples, "poa_global"), _position(time_days(samples), site.longitude)
        envelope = fit_envelope(_sky(samples, site), poa, position, np.ones(len(poa), dtype=bool))
        return _clear_days(samples, position, poa, column(samples, "poa_minutes") / 60, envelope)
    except NoRateError:
        return None


def _in_daylight(samples: pd.DataFrame, name: str, site: Site) -> pd.DataFrame:
    """Return the samples in which the sun is well up, and this column is more than an offset."""
    is_high = Sun.at(time_days(samples), site.latitude, site.longitude).up > _MIN_SUN_UP
    samples = samples[is_high & (column(samples, name) > 0)]
    _require_days(samples["day"].nunique())
    return samples[column(samples, name) > 0.01 * np.quantile(column(samples, name), 0.99)]


def _sky(samples: pd.DataFrame, site: Site) -> Sky:
    return Sky.dark(time_days(samples) * 1440, site.latitude, site.longitude)


def _clear_days(samples: pd.DataFrame, position: Ints, values: Floats, hours: Floats, envelope: Envelope) -> Series:
    """Return the index of the smooth samples. `values` is NaN where it must not be used."""
    log_ratio = np.log(values / envelope.power_w)
    kept = ~np.isnan(log_ratio) & (envelope.power_w > _MIN_ENVELOPE_SHARE * envelope.power_w.max())
    _require_days(samples["day"][kept].nunique())
    roughness = _roughness(samples, log_ratio)
    kept &= roughness <= np.clip(np.quantile(roughness[kept], _SMOOTH_SHARE), *_SMOOTH_RANGE)
    _require_days(samples["day"][kept].nunique())
    # An overcast sky can be smooth too.
    kept[kept] = log_ratio[kept] > _by(position[kept], log_ratio[kept], 0.8) - _OVERCAST_BELOW
    day = column(samples, "day")
    return _daily(day[kept], log_ratio[kept], envelope.haze_loss[kept], hours[kept], position[kept])


def _require_days(count: int) -> None:
    if count < MIN_CLEAR_DAYS:
        raise NoRateError(f"needs {MIN_CLEAR_DAYS} clear days without clipping or curtailment, and has at most {count}")


def _position(time: Floats, longitude: float) -> Ints:
    """Return the number of the patch of the sky that the sun is in, at times in days since 1970."""
    day_of_year = time % YEAR_DAYS + 1
    solar_min = (time * 1440 + 4 * longitude + equation_of_time_min(day_of_year)) % 1440
    band = np.degrees(declination_rad(day_of_year)) // _PATCH_DEGREES
    return np.unique(band * 1440 + solar_min // _PATCH_MIN, return_inverse=True)[1]


def _by(group: Ints, values: Floats, quantile: float = 0.5) -> Floats:
    """Return, for each value, a quantile of its group."""
    return quantile_by(group, values, group.max(initial=0) + 1, quantile)[group]


def _clipping_limit_w(power_w: Floats) -> float:
    """Return the power at which samples pile up, or inf. Without a limit they thin out toward the top."""
    top_w = float(np.quantile(power_w, 0.998))
    below, at_top = np.histogram(power_w, top_w * np.array([0.96, 0.985, 1.01]))[0]
    return top_w if at_top > below else np.inf


def _heat_factor(samples: pd.DataFrame, array: Array, clear_w: Floats) -> Floats | None:
    """Return the effect of the cell temperature on power under a clear sky, or None without any temperature."""
    cell_c = single_sensor_cell_temp_c(samples.assign(poa=1000 * clear_w / clear_w.max()), array)
    gamma = TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    return None if cell_c is None else (1 + gamma * (cell_c - STC_TEMP_C)).clip(0.1)


def _roughness(samples: pd.DataFrame, log_ratio: Floats) -> Floats:
    """Return the larger change from each sample to a neighbour, or 1 if it has no neighbour."""
    adjacent = np.diff(time_days(samples)) * 1440 < 1.6 * column(samples, "minutes")[1:]
    change = np.where(adjacent, np.abs(np.diff(log_ratio)), np.nan)
    roughness: Floats = np.nan_to_num(np.fmax(np.append(change, np.nan), np.append(np.nan, change)), nan=1)
    return roughness


def _daily(day: Floats, log_ratio: Floats, haze_loss: Floats, hours: Floats, position: Ints) -> Series:
    """Fit each sample as its patch's usual value, plus its day's level, less its day's haze times `haze_loss`."""
    days, slot = np.unique(day, return_inverse=True)
    patches = position.max() + 1

    def total(values: Floats) -> Floats:
        return sum_by(slot, values, len(days))

    level = quantile_by(slot, log_ratio - _by(position, log_ratio, 0.7), len(days))
    is_clear: Bools = level > running_quantile(level, _NEIGHBOUR_DAYS, 0.75) - _CLOUDY_BELOW
    fitted = level[slot]
    for _ in range(_ROUNDS):
        used = is_clear[slot]
        count = np.bincount(position[used], minlength=patches)[position]
        usual = np.nan_to_num(quantile_by(position[used], (log_ratio - fitted)[used], patches))[position]
        residual = log_ratio - usual - fitted
        # A patch at the edge of a shadow is noisy, and gets little weight.
        own = 1.4826 * np.nan_to_num(quantile_by(position[used], np.abs(residual[used]), patches))[position]
        typical = max(robust_sigma(residual[used]), 1e-3)
        sigma = np.sqrt((count * own**2 + _PRIOR_SAMPLES * typical**2) / (count + _PRIOR_SAMPLES))
        good_h = hours * bisquare(residual, sigma) * (count >= _MIN_PATCH_SAMPLES)
        weight = good_h / sigma**2 + 1e-9

        mean_loss, level = (total(weight * one) / total(weight) for one in (haze_loss, log_ratio - usual))
        spread = haze_loss - mean_loss[slot]
        information = total(weight * spread**2) + _HAZE_SIGMA**-2
        haze = -total(weight * spread * (log_ratio - usual)) / information
        fitted, corrected = level[slot] - haze[slot] * spread, level + _HAZE_SHARE * haze * mean_loss

        is_clear = total(good_h) >= _MIN_CLEAR_HOURS
        _require_days(int(is_clear.sum()))
        is_clear[is_clear] = _is_not_veiled((level + corrected)[is_clear] / 2)
        _require_days(int(is_clear.sum()))

    variance = (1 / total(weight) + (_HAZE_SHARE * mean_loss) ** 2 / information)[is_clear]
    relative = 0.5 + 0.5 * variance / np.median(variance)  # Half of a day's noise averages out with more samples.
    return Series(days[is_clear], corrected[is_clear], day_to_day_sigma(corrected[is_clear]) ** 2 * relative)


def _is_not_veiled(level: Floats) -> Bools:
    """Return a mask of the days that are not well below their neighbours, as they are under thin cloud."""
    allowed = 2 * min(day_to_day_sigma(level), 0.03) + 0.005
    return level > running_quantile(level, _NEIGHBOUR_DAYS, 0.65) - allowed
