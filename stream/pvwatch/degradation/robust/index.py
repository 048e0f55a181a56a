"""Compute the daily performance index: measured over expected power, in the samples that are not clipped."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, ratio, rows_where, run_starts, sum_by
from pvwatch._util.regression import bisquare, quantile_by, running_quantile, weighted_fit
from pvwatch.degradation.history import History, NoRateError, single_sensor_cell_temp_c
from pvwatch.degradation.limits import ac_limit_w, flat_top_w, margin, peak_w
from pvwatch.degradation.series import MIN_SIGMA, Series, day_to_day_sigma, harmonics
from pvwatch.performance.samples import column, time_days
from pvwatch.physics.sun import Sun
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC
from pvwatch.plant.sites import Array

MIN_DAYS = 120
_MAX_POA_W_M2 = 1300
_NEIGHBOUR_DAYS = 7
_BLOCK_DAYS = 10
_NOISE_CLASS_W_M2 = 150


@dataclass(frozen=True)
class PerformanceIndex:
    series: Series
    insolation: Floats  # Of each day, in kWh/m².
    limited_share: float  # The share of the insolation that is left out as clipped or curtailed.
    has_temperature: bool


def daily_index(history: History, samples: pd.DataFrame) -> PerformanceIndex:
    """Return the logarithm of each day's index. No filter uses the nameplate, so a wrong rating has no effect."""
    array, all_poa = history.array, column(samples, "poa")
    samples = rows_where(samples, (all_poa > array.thresholds.yoy_min_poa_w_m2) & (all_poa < _MAX_POA_W_M2))
    _require_days(samples["day"].nunique())
    cell_c = single_sensor_cell_temp_c(samples, array)
    heat_k = np.zeros(len(samples)) if cell_c is None else cell_c - STC_TEMP_C
    samples, heat_k = rows_where(samples, ~np.isnan(heat_k)), heat_k[~np.isnan(heat_k)]
    gamma = TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    expected = column(samples, "poa") * (1 + gamma * heat_k).clip(0.1)
    insolation = column(samples, "poa") * column(samples, "hours") / 1000

    limited = _is_limited(samples, array, expected)
    share = float(insolation[limited].sum() / insolation.sum())
    _require_days(samples["day"][~limited].nunique())
    by_day = pd.Series(insolation).groupby(samples["day"].to_numpy()).sum()
    samples = rows_where(samples, ~limited)
    log_ratio = np.log(column(samples, "power_w") / expected[~limited])
    series = _daily_means(samples, log_ratio, _conditions(history, samples, heat_k[~limited]))
    _require_days(len(series))
    daily_insolation = np.asarray(by_day.loc[series.day.astype(np.int64)], np.float64)
    return PerformanceIndex(series, daily_insolation, share, cell_c is not None)


def _require_days(count: int) -> None:
    if count < MIN_DAYS:
        raise NoRateError(f"needs {MIN_DAYS} days of output at high enough irradiance, and has {count}")


def _is_limited(samples: pd.DataFrame, array: Array, expected: Floats) -> Bools:
    """Return a mask of the samples that may have been clipped by the inverter or curtailed by a set point.

    The test uses expected power. Dropping high measured power would cut more from early years, and hide degradation.
    """
    power_w = column(samples, "power_w")
    limit_w = np.fmin(flat_top_w(samples, power_w, expected), column(samples, "p_limit"))
    limit_w = np.where(column(samples, "at_export_limit") == 1, 0, np.minimum(limit_w, ac_limit_w(samples, array)))
    limited: Bools = peak_w(samples, expected) > margin(samples) * np.minimum(limit_w, np.quantile(power_w, 0.998))
    return limited


def _conditions(history: History, samples: pd.DataFrame, heat_k: Floats) -> Floats:
    """Return a row for each weather term that efficiency depends on, less its yearly cycle, which the trend fits."""
    day, poa = time_days(samples), column(samples, "poa")
    sun, log_poa = Sun.at(day, history.site.latitude, history.site.longitude), np.log(poa / 600)
    shapes = [log_poa, log_poa**2, heat_k / 20, sun.east, sun.east**2, (sun.east**2) ** 2, sun.up]
    conditions = np.array([*shapes, log_poa * sun.east, log_poa * sun.east**2, log_poa * sun.up])
    cycle = np.vstack([np.ones(len(day)), harmonics(day, 2).T])
    anomalies: Floats = conditions - weighted_fit(cycle.T, conditions.T, poa).T @ cycle
    return anomalies


def _daily_means(samples: pd.DataFrame, log_ratio: Floats, conditions: Floats) -> Series:
    """Return a robust mean of `log_ratio` for each day, corrected for the conditions."""
    days, slot = np.unique(samples["day"].to_numpy(), return_inverse=True)
    block = (days - days[0])[slot] // _BLOCK_DAYS
    noise_class = (column(samples, "poa") // _NOISE_CLASS_W_M2).astype(np.int64)
    hours, corrected = column(samples, "hours"), log_ratio
    daily, terms = quantile_by(slot, log_ratio, len(days)), np.vstack([conditions, log_ratio])
    for _ in range(3):
        # Compared with neighbouring days, so that a day that is mostly curtailed or under snow still stands out.
        residual = corrected - running_quantile(daily, _NEIGHBOUR_DAYS)[slot]
        sigma = 1.4826 * quantile_by(noise_class, np.abs(residual), noise_class.max() + 1)[noise_class]
        sigma = sigma.clip(10 * MIN_SIGMA)
        full_weight = hours / sigma**2
        weight = full_weight * bisquare(residual, sigma)
        # Fitted within ten-day blocks, so that degradation, soiling and drift cannot be mistaken for weather.
        within = _less_block_means(block, terms, weight)
        corrected = log_ratio - weighted_fit(within[:-1].T, within[-1], weight) @ conditions
        total = sum_by(slot, weight, len(days))
        valid = total > 0.4 * sum_by(slot, full_weight, len(days))
        weighted_mean = ratio(sum_by(slot, weight * corrected, len(days)), total)
        daily = np.where(valid, weighted_mean, quantile_by(slot, corrected, len(days)))
    _require_days(int(valid.sum()))
    return Series(days[valid].astype(np.float64), daily[valid], _variance(daily[valid], total[valid]))


def _less_block_means(block: Ints, rows: Floats, weight: Floats) -> Floats:
    """Return each row minus its weighted mean in each block. The blocks must be sorted."""
    firsts = np.flatnonzero(run_starts(block))
    means = np.add.reduceat(rows * weight, firsts, axis=1) / np.add.reduceat(weight, firsts).clip(1e-300)
    within: Floats = np.repeat(means, np.diff(firsts, append=len(block)), axis=1)
    return np.subtract(rows, within, out=within)


def _variance(daily: Floats, information: Floats) -> Floats:
    """Return each day's variance. Half of a typical day's noise is assumed to average out with more samples."""
    relative = 0.5 + 0.5 * np.median(information) / information
    scaled = np.diff(daily) / np.sqrt((relative[1:] + relative[:-1]) / 2)
    variance: Floats = day_to_day_sigma(np.cumsum(scaled)) ** 2 * relative
    return variance
