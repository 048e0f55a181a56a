"""Separate soiling from degradation in an index that is too noisy to show each cleaning.

The loss is a hidden Markov chain, which creeps up and is washed off at random. The trend of the clean array is the
one under which the index is likeliest, over all courses that the loss may have taken.
"""

from dataclasses import replace
from operator import itemgetter

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.degradation.robust.trend import Trend, TrendModel
from pvwatch.degradation.series import Series, harmonics
from pvwatch.physics.sun import YEAR_DAYS

_STEP = 0.0075
_LOSSES = _STEP * np.arange(70)  # The states, in the logarithm of the index.
# Candidates for the loss added in a day, and for the days between two cleanings.
_CLIMATES = ((0.0005, 60), (0.001, 60), (0.002, 60))
_FULL_CLEANINGS, _MOST_LEFT = 0.6, 0.6  # The other cleanings leave up to this share of the loss.
_FAULTS_PER_DAY = 0.0005
_NOISE_ALLOWANCE = 1.3  # Neighbouring days share some of their noise.
_SEASON_SIGMAS = np.array([0.04, 0.02, 0.04, 0.02])
_MODEL_ALLOWANCE = 1.3  # The interval is widened by this, since real soiling keeps to no such chain.
_MIN_CLEANINGS = 4
_MAX_ITERATIONS = 30


def fit_noisy_clean_trend(series: Series, block_days: int, min_log_odds: float) -> tuple[Trend, int] | None:
    """Return the clean trend and the number of cleanings, or None if soiling is not evident.

    It is evident if it explains the index far better forward in time than backward. Weather and faults look the same
    both ways, and only soiling falls slowly and rises suddenly.
    """
    chains = [_Chain(series, *climate) for climate in _CLIMATES]
    fits = [chain.fit() for chain in chains]
    best = int(np.argmin([cost for cost, _ in fits]))
    chain = chains[best]
    # The likelihood has several peaks, so the search is repeated from where the other climates led.
    cost, found = min([fits[best], *(chain.fit(one[1]) for one in fits if one is not fits[best])], key=itemgetter(0))
    backward = Series(-series.day[::-1], series.value[::-1], series.variance[::-1])
    if _Chain(backward, *_CLIMATES[best]).fit()[0] - cost < min_log_odds:
        return None
    loss = chain.posterior(found)[1] @ _LOSSES
    is_washed = np.diff(loss, prepend=loss[0]) < -_STEP
    cleanings = int((is_washed[1:] & ~is_washed[:-1]).sum())
    trend = TrendModel(replace(series, value=series.value + loss).in_blocks(block_days)).fit([])
    half_width = max(trend.half_width, 1.96 * _MODEL_ALLOWANCE * chain.slope_sigma(found))
    return (replace(trend, half_width=half_width), cleanings) if cleanings >= _MIN_CLEANINGS else None


def _transitions(daily_loss: float, dry_days: float) -> Floats:
    """Return the chance of going from each state (row) to each state (column) in one day."""
    count = len(_LOSSES)
    creep = np.eye(count) * (1 - daily_loss / _STEP) + np.eye(count, k=1) * daily_loss / _STEP
    creep[-1, -1] = 1
    partial = _MOST_LEFT * _LOSSES[:, None] >= _LOSSES
    wash = (1 - _FULL_CLEANINGS) * partial / partial.sum(axis=1, keepdims=True)
    wash[:, 0] += _FULL_CLEANINGS
    chance: Floats = (1 - 1 / dry_days - _FAULTS_PER_DAY) * creep + wash / dry_days + _FAULTS_PER_DAY / count
    return chance


class _Chain:
    """The coefficients are the clean index's mean, slope and seasons, in hundredths so that the search is scaled."""

    def __init__(self, series: Series, daily_loss: float, dry_days: float) -> None:
        self._value, self._variance = series.value[:, None], _NOISE_ALLOWANCE**2 * series.variance[:, None] + _STEP**2
        years = (series.day - series.day.mean()) / YEAR_DAYS
        self._design = np.column_stack([np.ones(len(years)), years, harmonics(series.day, 2)]) / 100
        self._prior = np.append([0, 0], (100 * _SEASON_SIGMAS) ** -2)
        daily, gaps = _transitions(daily_loss, dry_days), np.diff(series.day).astype(int).tolist()
        powers = {gap: np.linalg.matrix_power(daily, gap) for gap in set(gaps)}
        self._moves = [powers[gap] for gap in gaps]
        # A record begins on a new and clean array about as often as on any other day.
        self._start = (np.linalg.matrix_power(daily, 1024)[0] + np.linalg.matrix_power(daily, 4)[0]) / 2

    def posterior(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, each day's chance of each state, and the gradient by each day's clean index."""
        residual = self._value - (self._design @ coefficients)[:, None] + _LOSSES
        spread = 1 + residual**2 / self._variance / 8  # Student's t, with eight degrees of freedom.
        likelihood = spread**-4.5
        ahead, behind, scale = np.empty_like(residual), np.ones_like(residual), np.empty(len(residual))
        state = self._start
        for row in range(len(residual)):
            state = (state @ self._moves[row - 1] if row else state) * likelihood[row]
            scale[row] = total = state.sum()
            ahead[row] = state = state / total
        likelihood /= scale[:, None]
        for row in range(len(residual) - 1, 0, -1):
            behind[row - 1] = self._moves[row - 1] @ (behind[row] * likelihood[row])
        chance = ahead * behind
        return float(np.log(scale).sum()), chance, (chance * 9 / 8 * residual / self._variance / spread).sum(axis=1)

    def _cost(self, coefficients: Floats) -> tuple[float, Floats]:
        log_likelihood, _, pull = self.posterior(coefficients)
        penalty = self._prior * coefficients
        return float(penalty @ coefficients / 2 - log_likelihood), penalty - pull @ self._design

    def fit(self, start: Floats | None = None) -> tuple[float, Floats]:
        """Return the lowest cost, which is the negative log probability, and its coefficients."""
        from scipy.optimize import minimize

        if start is None:
            start = np.append(100 * np.quantile(self._value, 0.85), np.zeros(self._design.shape[1] - 1))
        found = minimize(self._cost, start, jac=True, method="L-BFGS-B", tol=1e-4, options={"maxiter": _MAX_ITERATIONS})
        return float(found.fun), found.x

    def slope_sigma(self, coefficients: Floats) -> float:
        nudges = 0.5 * np.eye(len(coefficients))
        hessian = np.array([self._cost(coefficients + one)[1] - self._cost(coefficients - one)[1] for one in nudges])
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return float(np.sqrt(vectors[1] ** 2 @ (1 / values.clip(0.05))) / 100)
