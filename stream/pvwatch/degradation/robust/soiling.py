"""Separate soiling from degradation. Soiling builds up slowly, so the clean array shows just after each cleaning."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, expand, sum_by
from pvwatch._util.regression import quantile_fit, running_quantile
from pvwatch.degradation.robust.trend import Trend, TrendModel
from pvwatch.degradation.series import Series

_EDGE_DAYS = 5
_MIN_SAWTOOTH_SIGMAS = 2.0
_MIN_CLEANINGS = 4
_STEEPEST_DEGRADATION = -0.035
_LONGEST_SPELL = 120  # In measured days. A longer dry spell is split in two, which does not count as a cleaning.
_LINEAR_DAYS = 45  # Only a spell's first days give its clean value, as soiling is not linear for long.
_LOG_CLEANING_ODDS = np.log(1 / 40)
_ANY_START_SIGMA = 0.08
_CLEAN_SIGMA = 0.004
# Candidates for the share of soiling that a cleaning leaves, as mean and sigma. The likeliest is used.
_LEFTOVERS = ((0.0, 0.0), (0.03, 0.05), (0.1, 0.1), (0.25, 0.18))
_MAX_LEFTOVER = 0.5
_FIRST_GUESS_ERROR = 0.025
_SEASON_SCALES = (0.5, 2)
# The interval is widened by this, because the same fit also chooses which days count as clean.
_SELECTION_ALLOWANCE = 1.3
_MIN_SOILING_RATE = 0.00005
_MAX_SUDDEN_FALLS = 0.6  # As a share of the sudden rises. With more, soiling is not what moves the index.
_ROUNDS = 4


@dataclass(frozen=True)
class _Soiling:
    """The daily change of the log performance index in a dry spell: its mean, and its sigma between spells."""

    rate: float
    sigma: float


def has_sawtooth(series: Series) -> bool:
    """Return whether sudden rises outweigh sudden falls. Noise, seasons and faults have no such asymmetry."""
    windows = np.median(np.lib.stride_tricks.sliding_window_view(series.value, _EDGE_DAYS), axis=1)
    edge = windows[_EDGE_DAYS:] - windows[:-_EDGE_DAYS]
    edge -= running_quantile(edge, 30)
    skew = (edge / max(np.median(np.abs(edge)), 1e-4)).clip(-6, 6) ** 3
    by_month = np.add.reduceat(skew, np.arange(0, len(skew), 20))
    return bool(by_month.sum() > _MIN_SAWTOOTH_SIGMAS * np.sqrt(by_month @ by_month))


def are_cleanings(shifted: Trend, plain: Trend) -> bool:
    """Return whether the fitted shifts are really cleanings, so that the slope between them is soiling."""
    net_rises = sum(np.sign(size) for shift, (size, _) in shifted.shifts.items() if shift.stop_day == np.inf)
    return bool(net_rises >= 3 or shifted.slope < min(_STEEPEST_DEGRADATION, plain.slope + _STEEPEST_DEGRADATION / 2))


def fit_clean_trend(series: Series) -> tuple[Trend, int] | None:
    """Return the trend of the index just after cleanings and their number, or None if soiling is not evident."""
    soiling, clean, found = _Soiling(-0.001, 0.0015), _upper_line(series), None
    for round_number in range(_ROUNDS):
        above = replace(series, value=series.value - clean)
        first = _spell_starts(above, soiling, has_trend=round_number > 0)
        whole, early = _DrySpells(above, first, soiling), _DrySpells(above, first, soiling, _LINEAR_DAYS)
        soiling = whole.mean_soiling()
        if soiling.rate > -_MIN_SOILING_RATE:
            return None
        before = np.append(0, whole.end_value[:-1])
        jumps = (whole.intercept - before)[1:]
        if -jumps.clip(max=0).sum() > _MAX_SUDDEN_FALLS * jumps.clip(0).sum():
            return None
        rose = early.intercept - before > 2 * np.sqrt(early.variance + np.append(np.inf, whole.variance[:-1]))
        # A shower that leaves most of the soiling says little about the clean array.
        rose &= early.intercept > _MAX_LEFTOVER * before - (_CLEAN_SIGMA if round_number else _FIRST_GUESS_ERROR)
        stayed_clean = np.abs(early.intercept) < 2 * np.sqrt(early.variance + _CLEAN_SIGMA**2)
        is_clean = rose | (stayed_clean & (round_number > 0))
        if rose.sum() < _MIN_CLEANINGS:
            return found
        clean_values = Series(series.day[first], clean[first] + early.intercept, early.variance).take(is_clean)
        trend = _trend_through(clean_values, before[is_clean].clip(max=0))
        found, clean = (trend, int(rose.sum())), trend.at(series.day)
    return found


def _upper_line(series: Series) -> Floats:
    design = np.column_stack([np.ones(len(series)), (series.day - series.day.mean()) / 1000])
    line: Floats = design @ quantile_fit(design, series.value, 0.93, resolution=0.001)
    return line


def _trend_through(clean_values: Series, soiling_before: Floats) -> Trend:
    """Return the trend through the values after cleanings, allowing for the soiling that a cleaning leaves."""
    fits = []
    for (mean, sigma), season_scale in product(_LEFTOVERS, _SEASON_SCALES):
        variance = clean_values.variance + (sigma * soiling_before) ** 2 + (_CLEAN_SIGMA / 2) ** 2
        model = TrendModel(Series(clean_values.day, clean_values.value - mean * soiling_before, variance), season_scale)
        fits.append((model.fit([]).log_evidence, mean, model))
    _, leftover, best = max(fits, key=lambda fit: fit[0])
    trend = best.fit(best.find_shifts())
    # Soiling was measured against the trend itself, so this share of the trend's error feeds back into it.
    return replace(trend, half_width=_SELECTION_ALLOWANCE * trend.half_width / (1 - leftover))


def _posterior(sums: Floats, soiling: _Soiling, prior_sigma: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return a spell's intercept and slope, the variance of each, and its log likelihood, from six weighted sums."""
    w, wt, wtt, wy, wty, wyy = sums
    # The usual slope is taken off first, so that both priors are centred on zero.
    wyy = wyy - 2 * soiling.rate * wty + soiling.rate**2 * wtt
    wy, wty = wy - soiling.rate * wt, wty - soiling.rate * wtt
    a, d = w + prior_sigma**-2, wtt + soiling.sigma**-2
    determinant = a * d - wt**2
    intercept, slope = (d * wy - wt * wty) / determinant, (a * wty - wt * wy) / determinant
    residual_squares = wyy - intercept * wy - slope * wty
    log_likelihood = -(residual_squares + np.log(determinant * (prior_sigma * soiling.sigma) ** 2)) / 2
    return intercept, slope + soiling.rate, d / determinant, a / determinant, log_likelihood


def _terms(weight: Floats, age: Floats, value: Floats) -> list[Floats]:
    return [weight, weight * age, weight * age**2, weight * value, weight * age * value, weight * value**2]


def _spell_starts(series: Series, soiling: _Soiling, has_trend: bool) -> Ints:
    """Return the first row of each dry spell, in the likeliest split into falling lines, by dynamic programming."""
    count = len(series)
    row = np.minimum(np.arange(count)[:, None] + np.arange(_LONGEST_SPELL), count - 1)
    # Neighbouring days share some of their noise, which would otherwise be mistaken for cleanings.
    weight = 1 / (1.5 * series.variance + 0.001**2)
    sums = np.cumsum(_terms(weight[row], series.day[row] - series.day[:, None], series.value[row]), axis=2)
    score = _posterior(sums, soiling, _ANY_START_SIGMA)[4]
    if has_trend:
        score = np.logaddexp(score, _posterior(sums, soiling, 2 * _CLEAN_SIGMA)[4]) - np.log(2)
    score += _LOG_CLEANING_ODDS

    best, length = np.zeros(count + _LONGEST_SPELL), np.zeros(count, dtype=np.int64)
    for start in range(count - 1, -1, -1):
        options = (score[start] + best[start + 1 : start + 1 + _LONGEST_SPELL])[: count - start]
        length[start] = options.argmax() + 1
        best[start] = options[length[start] - 1]
    starts = [0]
    while (following := starts[-1] + length[starts[-1]]) < count:
        starts.append(following)
    return np.array(starts)


class _DrySpells:
    def __init__(self, series: Series, first: Ints, soiling: _Soiling, within_days: float = np.inf) -> None:
        stop = np.append(first[1:], len(series))
        spell, _ = expand(first, stop)
        age = series.day - series.day[first][spell]
        counted: Bools = age <= within_days
        terms = _terms(counted / series.variance, age, series.value)
        sums = np.array([sum_by(spell, term, len(first)) for term in terms])
        self.intercept, self._slope, self.variance, self._slope_variance, _ = _posterior(sums, soiling, 1.0)
        self._days = age[stop - 1] + 1
        self.end_value = self.intercept + self._slope * self._days

    def mean_soiling(self) -> _Soiling:
        weight = np.minimum(self._days, _LINEAR_DAYS) ** 2
        rate = np.average(self._slope, weights=weight)
        variance = np.average((self._slope - rate) ** 2 + self._slope_variance, weights=weight)
        return _Soiling(float(rate), float(np.sqrt(variance)))
