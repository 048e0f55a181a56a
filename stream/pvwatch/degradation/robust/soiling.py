"""Dirt builds up slowly and goes at once. The array's true level shows just after each cleaning."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, expand, sum_by
from pvwatch._util.regression import running_quantile, upper_fit
from pvwatch.degradation.robust.trend import Trend, TrendModel
from pvwatch.degradation.series import Series

_EDGE_DAYS = 5
_MIN_SAWTOOTH_SIGMAS = 2.0
_MIN_CLEANINGS = 4
_STEEPEST_AGEING = -0.035
_LONGEST_SPELL = 120  # In measured days. A longer one is cut in two, which is no cleaning.
_LEVEL_FROM_DAYS = 45  # Dirt need not build up along a straight line for longer.
_LOG_CLEANING_ODDS = np.log(1 / 40)
_ANY_LEVEL_SIGMA = 0.08
_CLEAN_LEVEL_SIGMA = 0.004
# The share of the dirt that a cleaning leaves: mean, and spread. The data choose among these.
_LEFTOVERS = ((0.0, 0.0), (0.03, 0.05), (0.1, 0.1), (0.25, 0.18))
_MOST_LEFT = 0.5
_FIRST_GUESS_ERROR = 0.025
_SEASON_SCALES = (0.5, 2)
# Which days count as clean is chosen by the same fit, which flatters it.
_SELECTION_ALLOWANCE = 1.3
_LEAST_DIRT_RATE = 0.00005
_MOST_SUDDEN_FALLS = 0.6  # Against the sudden rises. With more, it is not dirt that moves the level.
_ROUNDS = 4


@dataclass(frozen=True)
class Soiled:
    clean: Trend
    cleanings: int


@dataclass(frozen=True)
class _Dirt:
    """How fast the logarithm falls in a dry spell, for a day: mean, and spread between spells."""

    rate: float
    sigma: float


def has_sawtooth(series: Series) -> bool:
    """Noise, seasons and faults look the same backward. Sudden rises without sudden falls do not."""
    windows = np.median(np.lib.stride_tricks.sliding_window_view(series.value, _EDGE_DAYS), axis=1)
    edge = windows[_EDGE_DAYS:] - windows[:-_EDGE_DAYS]
    edge -= running_quantile(edge, 30)
    skew = (edge / max(np.median(np.abs(edge)), 1e-4)).clip(-6, 6) ** 3
    by_month = np.add.reduceat(skew, np.arange(0, len(skew), 20))
    return bool(by_month.sum() > _MIN_SAWTOOTH_SIGMAS * np.sqrt(by_month @ by_month))


def are_cleanings(shifted: Trend, plain: Trend) -> bool:
    """Rises that were taken for shifts of level, so that the slope between them is the dirt's and not ageing."""
    net_rises = sum(np.sign(size) for shift, (size, _) in shifted.shifts.items() if shift.stop_day == np.inf)
    return bool(net_rises >= 3 or shifted.slope < min(_STEEPEST_AGEING, plain.slope + _STEEPEST_AGEING / 2))


def fit_clean_level(series: Series) -> Soiled | None:
    """The trend of the levels after cleanings; None if there are too few."""
    dirt, clean, found = _Dirt(-0.001, 0.0015), _upper_line(series), None
    for round_number in range(_ROUNDS):
        above = replace(series, value=series.value - clean)
        first = _spell_starts(above, dirt, level_is_known=round_number > 0)
        whole, early = _Spells(above, first, dirt), _Spells(above, first, dirt, _LEVEL_FROM_DAYS)
        dirt = whole.usual_dirt()
        if dirt.rate > -_LEAST_DIRT_RATE:
            return None
        before = np.append(0, whole.end_level[:-1])
        jumps = (whole.level - before)[1:]
        if -jumps.clip(max=0).sum() > _MOST_SUDDEN_FALLS * jumps.clip(0).sum():
            return None
        rose = early.level - before > 2 * np.sqrt(early.variance + np.append(np.inf, whole.variance[:-1]))
        # A shower that leaves most of the dirt says little about the clean level.
        rose &= early.level > _MOST_LEFT * before - (_CLEAN_LEVEL_SIGMA if round_number else _FIRST_GUESS_ERROR)
        stayed_clean = np.abs(early.level) < 2 * np.sqrt(early.variance + _CLEAN_LEVEL_SIGMA**2)
        is_clean = rose | (stayed_clean & (round_number > 0))
        if rose.sum() < _MIN_CLEANINGS:
            return found
        levels = Series(series.day[first], clean[first] + early.level, early.variance).take(is_clean)
        trend = _through(levels, before[is_clean].clip(max=0))
        found, clean = Soiled(trend, int(rose.sum())), trend.at(series.day)
    return found


def _upper_line(series: Series) -> Floats:
    design = np.column_stack([np.ones(len(series)), (series.day - series.day.mean()) / 1000])
    line: Floats = design @ upper_fit(design, series.value, 0.93, resolution=0.001)
    return line


def _through(levels: Series, dirt_before: Floats) -> Trend:
    fits = []
    for (mean, sigma), season_scale in product(_LEFTOVERS, _SEASON_SCALES):
        variance = levels.variance + (sigma * dirt_before) ** 2 + (_CLEAN_LEVEL_SIGMA / 2) ** 2
        model = TrendModel(Series(levels.day, levels.value - mean * dirt_before, variance), season_scale)
        fits.append((model.fit([]).log_evidence, mean, model))
    _, leftover, best = max(fits, key=lambda fit: fit[0])
    trend = best.fit(best.find_shifts())
    # The dirt was measured against the trend itself, so an error of the trend comes back by this share.
    return replace(trend, half_width=_SELECTION_ALLOWANCE * trend.half_width / (1 - leftover))


def _posterior(sums: Floats, dirt: _Dirt, level_sigma: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """A spell's level and slope, the variance of each, and its log likelihood, from its six weighted sums."""
    w, wt, wtt, wy, wty, wyy = sums
    # The usual slope is taken off first, so that both priors are centred on zero.
    wyy = wyy - 2 * dirt.rate * wty + dirt.rate**2 * wtt
    wy, wty = wy - dirt.rate * wt, wty - dirt.rate * wtt
    a, d = w + level_sigma**-2, wtt + dirt.sigma**-2
    determinant = a * d - wt**2
    level, slope = (d * wy - wt * wty) / determinant, (a * wty - wt * wy) / determinant
    log_likelihood = -(wyy - level * wy - slope * wty + np.log(determinant * (level_sigma * dirt.sigma) ** 2)) / 2
    return level, slope + dirt.rate, d / determinant, a / determinant, log_likelihood


def _terms(weight: Floats, age: Floats, value: Floats) -> list[Floats]:
    return [weight, weight * age, weight * age**2, weight * value, weight * age * value, weight * value**2]


def _spell_starts(series: Series, dirt: _Dirt, level_is_known: bool) -> Ints:
    """The likeliest way to cut the days into spells, each a falling line, by dynamic programming."""
    count = len(series)
    row = np.minimum(np.arange(count)[:, None] + np.arange(_LONGEST_SPELL), count - 1)
    # Neighbouring days share some of their noise, which would otherwise pass for cleanings.
    weight = 1 / (1.5 * series.variance + 0.001**2)
    sums = np.cumsum(_terms(weight[row], series.day[row] - series.day[:, None], series.value[row]), axis=2)
    score = _posterior(sums, dirt, _ANY_LEVEL_SIGMA)[4]
    if level_is_known:
        score = np.logaddexp(score, _posterior(sums, dirt, 2 * _CLEAN_LEVEL_SIGMA)[4]) - np.log(2)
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


class _Spells:
    def __init__(self, series: Series, first: Ints, dirt: _Dirt, within_days: float = np.inf) -> None:
        stop = np.append(first[1:], len(series))
        spell, _ = expand(first, stop)
        age = series.day - series.day[first][spell]
        counted: Bools = age <= within_days
        terms = _terms(counted / series.variance, age, series.value)
        sums = np.array([sum_by(spell, term, len(first)) for term in terms])
        self.level, self._slope, self.variance, self._slope_variance, _ = _posterior(sums, dirt, 1.0)
        self._days = age[stop - 1] + 1
        self.end_level = self.level + self._slope * self._days

    def usual_dirt(self) -> _Dirt:
        weight = np.minimum(self._days, _LEVEL_FROM_DAYS) ** 2
        rate = np.average(self._slope, weights=weight)
        variance = np.average((self._slope - rate) ** 2 + self._slope_variance, weights=weight)
        return _Dirt(float(rate), float(np.sqrt(variance)))
