"""One figure a day for the array's health: output over expected output, in the samples that can show it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, ratio, run_starts, sum_by
from pvwatch._util.regression import bisquare, quantile_by, running_quantile, weighted_fit
from pvwatch.degradation.history import History, NoRateError, steady_cell_temperature_c
from pvwatch.degradation.series import LEAST_SIGMA, Series, day_to_day_sigma, harmonics
from pvwatch.performance.samples import INTERVAL_MIN, column, time_days
from pvwatch.physics.sun import Sun
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC

MIN_DAYS = 120
_MAX_POA_W_M2 = 1300
_NEIGHBOUR_DAYS = 7
_BLOCK_DAYS = 10
_NOISE_CLASS_W_M2 = 150


@dataclass(frozen=True)
class Index:
    series: Series
    insolation: Floats  # Of each day, in kWh/m².
    limited_share: float  # Of the insolation: left out as clipped or curtailed.
    has_temperature: bool


def daily_index(history: History, samples: pd.DataFrame) -> Index:
    """No limit here is set against the nameplate, so a wrong one changes nothing."""
    array, all_poa = history.array, column(samples, "poa")
    samples = samples[(all_poa > array.thresholds.yoy_min_poa_w_m2) & (all_poa < _MAX_POA_W_M2)]
    _require_days(samples["day"].nunique())
    cell_c = steady_cell_temperature_c(samples, array)
    heat_k = np.zeros(len(samples)) if cell_c is None else cell_c - STC_TEMP_C
    samples, heat_k = samples[~np.isnan(heat_k)], heat_k[~np.isnan(heat_k)]
    gamma = TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    expected = column(samples, "poa") * (1 + gamma * heat_k).clip(0.1)
    insolation = column(samples, "poa") * column(samples, "hours") / 1000

    limited = _is_limited(samples, expected)
    share = float(insolation[limited].sum() / insolation.sum())
    _require_days(samples["day"][~limited].nunique())
    by_day = pd.Series(insolation).groupby(samples["day"].to_numpy()).sum()
    samples = samples[~limited]
    log_ratio = np.log(column(samples, "power_w") / expected[~limited])
    series = _reduce(samples, log_ratio, _conditions(history, samples, heat_k[~limited]))
    _require_days(len(series))
    return Index(series, np.asarray(by_day.loc[series.day.astype(np.int64)], np.float64), share, cell_c is not None)


def _require_days(count: int) -> None:
    if count < MIN_DAYS:
        raise NoRateError(f"needs {MIN_DAYS} days of output in good light, and has {count}")


def _is_limited(samples: pd.DataFrame, expected: Floats) -> Bools:
    """Samples that the inverter's rating or a set point may have held down.

    Decided on expected power. Dropping high measured power would cut more from early years, and hide some of the loss.
    """
    power_w, poa = column(samples, "power_w"), column(samples, "poa")
    moderate = expected < np.quantile(expected, 0.6) + 1e-9
    potential_w = np.quantile((power_w / expected)[moderate], 0.75) * expected
    peak_w = potential_w * (1 + np.nan_to_num(column(samples, "poa_range")) / 2 / poa)
    margin = np.where(column(samples, "step_min") > INTERVAL_MIN, 0.92, 0.96)  # A long mean hides its peak.

    # A flat top under changing light is a limit that nobody reported.
    _, first, slot = np.unique(samples["day"].to_numpy(), return_index=True, return_inverse=True)
    top_w = np.maximum.reduceat(power_w, first)
    on_top = power_w >= 0.985 * top_w[slot]
    highest, lowest = (pick.reduceat(np.where(on_top, expected, np.nan), first) for pick in (np.fmax, np.fmin))
    is_flat = (np.bincount(slot, on_top) >= 3) & (highest > 1.07 * lowest)
    limit_w = np.fmin(np.where(is_flat, top_w, np.inf)[slot], column(samples, "p_limit"))
    limited: Bools = peak_w > margin * np.minimum(limit_w, np.quantile(power_w, 0.998))
    return limited


def _conditions(history: History, samples: pd.DataFrame, heat_k: Floats) -> Floats:
    """What a healthy array's efficiency follows, less the yearly cycle of each: the trend has its own seasons."""
    day, poa = time_days(samples), column(samples, "poa")
    sun, light = Sun.at(day, history.site.latitude, history.site.longitude), np.log(poa / 600)
    shapes = [light, light**2, heat_k / 20, sun.east, sun.east**2, sun.east**4, sun.up]
    conditions = np.column_stack([*shapes, light * sun.east, light * sun.east**2, light * sun.up])
    cycle = np.column_stack([np.ones(len(day)), harmonics(day, 2)])
    anomalies: Floats = conditions - cycle @ weighted_fit(cycle, conditions, poa)
    return anomalies


def _reduce(samples: pd.DataFrame, log_ratio: Floats, conditions: Floats) -> Series:
    days, slot = np.unique(samples["day"].to_numpy(), return_inverse=True)
    block = (days - days[0])[slot] // _BLOCK_DAYS
    noise_class = (column(samples, "poa") // _NOISE_CLASS_W_M2).astype(np.int64)
    hours, corrected = column(samples, "hours"), log_ratio
    daily = quantile_by(slot, log_ratio, len(days))
    for _ in range(3):
        # Against the neighbouring days too, so that a day spent mostly curtailed or under snow cannot set its own norm.
        residual = corrected - running_quantile(daily, _NEIGHBOUR_DAYS)[slot]
        sigma = 1.4826 * quantile_by(noise_class, np.abs(residual), noise_class.max() + 1)[noise_class]
        sigma = sigma.clip(10 * LEAST_SIGMA)
        possible = hours / sigma**2
        weight = possible * bisquare(residual, sigma)
        # Learned within ten-day blocks, where ageing, dirt and drift cannot pass for weather.
        within = _less_block_means(block, np.column_stack([conditions, log_ratio]), weight)
        corrected = log_ratio - conditions @ weighted_fit(within[:, :-1], within[:, -1], weight)
        total = sum_by(slot, weight, len(days))
        sound = total > 0.4 * sum_by(slot, possible, len(days))
        daily = np.where(
            sound, ratio(sum_by(slot, weight * corrected, len(days)), total), quantile_by(slot, corrected, len(days))
        )
    _require_days(int(sound.sum()))
    return Series(days[sound].astype(np.float64), daily[sound], _variance(daily[sound], total[sound]))


def _less_block_means(block: Ints, columns: Floats, weight: Floats) -> Floats:
    """The rows are in order of block."""
    firsts = np.flatnonzero(run_starts(block))
    means = np.add.reduceat(columns * weight[:, None], firsts) / np.add.reduceat(weight, firsts).clip(1e-300)[:, None]
    within: Floats = columns - np.repeat(means, np.diff(firsts, append=len(block)), axis=0)
    return within


def _variance(daily: Floats, information: Floats) -> Floats:
    """Half of a typical day's noise is taken to average out with more samples, and half to last all day."""
    relative = 0.5 + 0.5 * np.median(information) / information
    scaled = np.diff(daily) / np.sqrt((relative[1:] + relative[:-1]) / 2)
    variance: Floats = day_to_day_sigma(np.cumsum(scaled)) ** 2 * relative
    return variance
