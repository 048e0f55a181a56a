"""Estimate degradation year on year: the median change of daily normalised yield from the same day a year before."""

import numpy as np

from pvwatch._util.columns import Floats, Ints, sum_by
from pvwatch._util.student import t_975
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.history import History, NoRateError, single_sensor_cell_temp_c
from pvwatch.performance.samples import column
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.physics.temperature import STC_TEMP_C, TYPICAL_GAMMA_PDC

_MAX_POA_W_M2 = 1200
_MAX_SLACK_DAYS = 8
_MIN_PAIRS = 60
_RESAMPLES = 400
_SEASONS = 12


def estimate(history: History) -> Estimate:
    months = history.require_two_years(history.producing)
    day, normalised = _daily_normalised_yield(history)
    earlier = np.searchsorted(day, day - 365, side="right") - 1
    later = np.flatnonzero((earlier >= 0) & (day - day[earlier] <= 365 + _MAX_SLACK_DAYS))
    if len(later) < _MIN_PAIRS:
        raise NoRateError(f"needs {_MIN_PAIRS} pairs of days a year apart, and has {len(later)}")
    earlier = earlier[later]
    first_year = np.median(normalised[day < day[0] + 365])
    rates = 100 * (normalised[later] - normalised[earlier]) / first_year / ((day[later] - day[earlier]) / 365)
    rate, half_width = float(np.median(rates)), _half_width(day[later], rates)
    return Estimate(rate_pct_per_year=rate, low=rate - half_width, high=rate + half_width, months=months)


def _daily_normalised_yield(history: History) -> tuple[Ints, Floats]:
    samples, array = history.producing, history.array
    power_w, poa = column(samples, "power_w"), column(samples, "poa")
    cell_c = single_sensor_cell_temp_c(samples, array)
    gamma = TYPICAL_GAMMA_PDC if array.gamma_pdc is None else array.gamma_pdc
    normalised = power_w / poa / (1 if cell_c is None else 1 + gamma * (cell_c - STC_TEMP_C))
    kept = (poa > array.thresholds.yoy_min_poa_w_m2) & (poa < _MAX_POA_W_M2) & ~np.isnan(normalised)
    kept &= power_w < 0.99 * np.quantile(power_w, 0.98)  # The highest powers may be clipped.
    days, slot = np.unique(samples["day"].to_numpy()[kept], return_inverse=True)
    insolation = (poa * column(samples, "hours"))[kept]
    return days, sum_by(slot, normalised[kept] * insolation, len(days)) / sum_by(slot, insolation, len(days))


def _half_width(day: Ints, rates: Floats) -> float:
    """Return the 95% half width in %/year. The bootstrap resamples whole seasons, since their pairs are correlated."""
    order = np.argsort(rates)
    seasons, season = np.unique((day[order] % YEAR_DAYS * _SEASONS / YEAR_DAYS).astype(int), return_inverse=True)
    count = len(seasons)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    # A resample counts each pair as often as its season was drawn.
    cumulative = draws.astype(np.float64) @ (season == np.arange(count)[:, None]).cumsum(axis=1)
    medians = rates[order][(cumulative < cumulative[:, -1:] / 2).sum(axis=1)]
    return float(t_975(count - 1) * medians.std() * np.sqrt(count / (count - 1)))
