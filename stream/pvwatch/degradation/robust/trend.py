"""Fit a line with a seasonal pattern and step changes to a series whose noise is autocorrelated.

The noise is white noise plus an AR(1) part that decays over days to months. The size and decay time of that part
are unknown, so each result is averaged over a grid of both, weighted by restricted likelihood.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field
from math import inf, lgamma

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.regression import find_root, robust_fit
from pvwatch._util.student import t_cdf
from pvwatch.degradation.robust.noise import NOISES, Noise
from pvwatch.degradation.series import Series, harmonics
from pvwatch.physics.sun import YEAR_DAYS

_LOG_NOISE_PRIOR = np.full(len(NOISES), -np.log(len(NOISES)))
_IS_BRIEF_NOISE = np.array([share <= 0.6 and days <= 25 for share, days in NOISES])
_SCANNED_NOISES = [NOISES.index(noise) for noise in ((0.0, 1), (2, 25), (20, 80))]
_HARMONICS = 6
_SEASON_SIGMAS = np.tile(0.02 / np.arange(1, _HARMONICS + 1) ** 1.7, 2)
_MIN_WANDER = 0.0007  # Every instrument wanders this much from year to year, though a few years cannot show it.
_TYPICAL_SHIFT = 0.04
MIN_SHIFT = 0.008
_BEND_SIGMA = 0.03  # The prior size of a change of slope, per year.
_STEPS_PER_YEAR, _DIPS_PER_YEAR = 0.1, 0.5
_LONGEST_DIP_DAYS = 730  # Beyond this, a dip cannot be separated from degradation.
_MAX_SHIFTS = 24


@dataclass(frozen=True, order=True)
class Shift:
    """An offset from `first_day` until `stop_day`. It is called a step if it never stops, and a dip if it does."""

    first_day: float
    stop_day: float = inf

    def covers(self, day: Floats) -> Floats:
        return ((day >= self.first_day) & (day < self.stop_day)).astype(np.float64)


@dataclass(frozen=True)
class Bend:
    """A change of slope on `day`. Its shape is zero at both ends of the record, so it leaves the mean slope alone."""

    day: float
    first_day: float
    last_day: float

    @property
    def share_after(self) -> float:
        return (self.last_day - self.day) / (self.last_day - self.first_day)

    def shape(self, day: Floats) -> Floats:
        years: Floats = ((day - self.day).clip(0) - (day - self.first_day) * self.share_after) / YEAR_DAYS
        return years


@dataclass(frozen=True)
class BendScan:
    """What each of some bends would do. The last axis is the bends', and the first of two is before and after."""

    log_odds: Floats  # Against no bend.
    slopes: Floats
    variances: Floats
    size_variance: Floats
    wander_gains: Floats  # Of the two slopes, and of their difference.


@dataclass(frozen=True)
class Trend:
    slope: float  # The change of the logarithm per year.
    half_width: float  # Of the slope's 95% interval.
    wander_gain: float  # The error of the slope for each unit of random year-to-year wander in the series.
    shifts: dict[Shift, tuple[float, float]]  # Size, and standard error.
    log_evidence: float
    intercept: float
    seasons: Floats
    model: "TrendModel" = field(repr=False)
    bend_size: float = 0.0

    def season(self, day: Floats) -> Floats:
        values: Floats = harmonics(day, _HARMONICS) @ self.seasons
        return values

    def at(self, day: Floats) -> Floats:
        smooth = self.intercept + self.slope * day / YEAR_DAYS + self.season(day)
        if self.model.bend:
            smooth += self.bend_size * self.model.bend.shape(day)
        return smooth + self.offsets(day)

    def offsets(self, day: Floats) -> Floats:
        return sum((size * shift.covers(day) for shift, (size, _) in self.shifts.items()), np.zeros(len(day)))


def _season_scale(series: Series) -> float:
    """Return the seasonal amplitude over the usual one. Row shading or a misaligned sensor can make it far larger."""
    years = (series.day - series.day.mean()) / YEAR_DAYS
    cycles = robust_fit(np.column_stack([harmonics(series.day, 2), np.ones(len(years)), years]), series.value, 1e-3)[:4]
    usual = _SEASON_SIGMAS.reshape(2, -1)[:, :2].ravel()
    return float(np.clip(np.sqrt(np.mean((cycles / usual) ** 2)), 0.7, 20))


def _least_squares(freedom: int) -> Floats:
    """The variances are measured, so noise far below them is luck, and must not narrow the interval."""
    least: Floats = 0.2 * freedom / (1 + np.array([share for share, _ in NOISES]))
    return least


class TrendModel:
    def __init__(self, series: Series, season_scale: float | None = None, min_shift: float = MIN_SHIFT) -> None:
        """`season_scale` is the seasonal amplitude over that of a usual array. By default it is fitted."""
        self.bend: Bend | None = None
        self._log_noise_prior = _LOG_NOISE_PRIOR
        self.span, self._min_shift = (float(series.day[0]), float(series.day[-1])), min_shift
        self._day, self._middle = series.day, float(series.day.mean())
        self._offset = float(np.median(series.value))
        self._value = series.value - self._offset
        self._season_sigmas = _SEASON_SIGMAS * (season_scale or _season_scale(series))
        self._seasons = harmonics(series.day, _HARMONICS) * self._season_sigmas
        self._edges = np.concatenate([[-inf], (series.day[1:] + series.day[:-1]) / 2, [inf]])
        self._assume(Noise.of(series).plus(self._seasons))

    def _assume(self, noise: Noise) -> None:
        """Take this noise, and forget what was worked out under another."""
        self._noise, self._whitened_shifts = noise, dict[Shift, Floats]()
        whitened = noise.whiten(np.column_stack([self._value, self._design([])]))
        self._whitened_value, self._whitened_line = whitened[:, :, 0], whitened[:, :, 1:]
        self._scanned_inverses: Floats | None = None
        self._scores: dict[tuple[Shift, ...], float] = {}

    def fit(self, shifts: list[Shift]) -> Trend:
        shifts = self._identifiable(shifts)
        log_evidence, posterior, coefficients, errors, weights = self._solve(shifts)
        mean = posterior @ coefficients
        error = np.sqrt(posterior @ (errors**2 + (coefficients - mean) ** 2))
        freedom, offsets = len(self._day) - len(mean), coefficients[:, 1] - mean[1]

        def spare_coverage(reach: float) -> float:
            tails = t_cdf(freedom, (np.array([offsets, -offsets]) - reach * error[1]) / errors[:, 1])
            return 0.05 - float(posterior @ tails.sum(axis=0))

        slope_weights = posterior @ weights[:, 1]
        wander_gain = float(self._wander_gain(slope_weights))
        whitened = posterior @ (self._whitened_value - self._whitened(shifts) @ mean)
        return Trend(
            slope=float(mean[1]),
            half_width=float(np.hypot(error[1] * find_root(spare_coverage, 1000), 1.96 * _MIN_WANDER * wander_gain)),
            wander_gain=wander_gain,
            shifts={shift: (float(mean[2 + n]), float(error[2 + n])) for n, shift in enumerate(shifts)},
            log_evidence=log_evidence,
            intercept=float(self._offset + mean[0] - mean[1] * self._middle / YEAR_DAYS),
            seasons=self._season_sigmas * (self._seasons.T @ whitened),
            model=self,
            bend_size=float(_BEND_SIGMA**2 * self.bend.shape(self._day) @ whitened) if self.bend else 0.0,
        )

    def _wander_gain(self, weights: Floats) -> Floats:
        """Return the error of each weighted sum for a unit of year-to-year wander. The last axis is time."""
        correlation = np.exp(-np.abs(self._day[:, None] - self._day) / (YEAR_DAYS / 2))
        gain: Floats = np.sqrt((weights @ correlation * weights).sum(axis=-1))
        return gain

    def bent(self, bend: Bend) -> "TrendModel":
        """Return this model with a bend. Like the seasons, it is a covariance of low rank."""
        model = copy(self)
        model.bend = bend
        model._assume(self._noise.plus(_BEND_SIGMA * bend.shape(self._day)[:, None]))
        return model

    def with_brief_noise(self) -> "TrendModel":
        """Return this model without the noise that lasts for months, and so could pass for a fault."""
        model = copy(self)
        model._log_noise_prior, model._scores = np.where(_IS_BRIEF_NOISE, _LOG_NOISE_PRIOR, -inf), {}
        return model

    def scan(self, bends: list[Bend], shifts: list[Shift]) -> BendScan:
        """Return the outcome of adding each of these bends to the shifts, averaged over the noise models."""
        shifts = self._identifiable(shifts)
        _, posterior, coefficients, errors, weights = self._solve(shifts)
        design, shapes = self._design(shifts), np.column_stack([bend.shape(self._day) for bend in bends])
        residual, freedom = self._value - coefficients @ design.T, len(design) - design.shape[1]
        squares = self._squares(design, self._whitened(shifts), coefficients)[:, None]
        # The axes are noise model, time and bend. `taken` is how much of a bend the line and the shifts take up.
        taken = weights @ shapes
        whitened = self._noise.whiten(shapes) - self._whitened(shifts) @ taken
        information = (whitened * shapes).sum(axis=1) + _BEND_SIGMA**-2
        size = (whitened * residual[:, :, None]).sum(axis=1) / information
        left = np.maximum(squares - size**2 * information, _least_squares(freedom)[:, None])
        log_joint = np.log(posterior.clip(1e-300))[:, None] - np.log(information * _BEND_SIGMA**2) / 2
        log_joint -= freedom / 2 * np.log(left / squares)
        log_odds = np.logaddexp.reduce(log_joint, axis=0)
        chance = np.exp(log_joint - log_odds)

        # How far the slopes before and after move for a bend of size 1.
        lever = (np.array([[0], [1]]) - [bend.share_after for bend in bends])[:, None, :] - taken[:, 1]
        slopes, size_variance = coefficients[:, 1:2] + lever * size, left / freedom / information
        variances = errors[:, 1:2] ** 2 * left / squares + lever**2 * size_variance
        mean, mean_size = (chance * slopes).sum(axis=1), (chance * size).sum(axis=0)
        size_weights = np.einsum("gb,gtb->bt", chance / information, whitened)
        slope_weights = chance.T @ weights[:, 1] + (chance * lever).sum(axis=1)[:, :, None] * size_weights
        return BendScan(
            log_odds,
            mean,
            (chance * (variances + (slopes - mean[:, None]) ** 2)).sum(axis=1),
            (chance * (size_variance + (size - mean_size) ** 2)).sum(axis=0),
            self._wander_gain(np.concatenate([slope_weights, size_weights[None]])),
        )

    def _identifiable(self, shifts: list[Shift]) -> list[Shift]:
        """Return the shifts without those that the data cannot separate from the line and the earlier shifts."""
        kept: list[Shift] = []
        for shift in shifts:
            design = self._design([*kept, shift])
            if np.linalg.matrix_rank(design) == design.shape[1] <= len(self._day) - 2:
                kept.append(shift)
        return kept

    def find_shifts(self) -> list[Shift]:
        """Return the likeliest shifts. They are added one by one, and dropped if a later one explains them."""
        shifts: list[Shift] = []
        score = self.score(shifts)
        for _ in range(min(_MAX_SHIFTS, len(self._day) // 5)):
            candidates = self._candidates(shifts)
            self._whiten(candidates)
            grown = max(([*shifts, shift] for shift in candidates), key=self.score, default=shifts)
            grown = self._simplify(grown)
            if self.score(grown) <= score + 1e-6:
                break
            shifts, score = grown, self.score(grown)
        return sorted(shifts)

    def _simplify(self, shifts: list[Shift]) -> list[Shift]:
        """Return the likeliest of: these shifts, all but one of them, and two steps merged into a dip."""
        options = [shifts, *([other for other in shifts if other != one] for one in shifts[:-1])]
        for newest in shifts[-1:]:
            for step in shifts[:-1]:
                if step.stop_day == newest.stop_day == inf:
                    dip = Shift(*sorted((step.first_day, newest.first_day)))
                    options.append([*(other for other in shifts[:-1] if other != step), dip])
        return max(options, key=self.score)

    def _design(self, shifts: list[Shift]) -> Floats:
        years = (self._day - self._middle) / YEAR_DAYS
        return np.column_stack([np.ones(len(years)), years, *(shift.covers(self._day) for shift in shifts)])

    def _whiten(self, shifts: Iterable[Shift]) -> None:
        """Keep the whitened column of each shift. Several at once take hardly longer than one."""
        if new := [shift for shift in shifts if shift not in self._whitened_shifts]:
            whitened = self._noise.whiten(self._design(new)[:, 2:])
            self._whitened_shifts.update(zip(new, np.split(whitened, len(new), axis=2), strict=True))

    def _whitened(self, shifts: list[Shift]) -> Floats:
        """Return each noise model's inverse covariance times the design."""
        self._whiten(shifts)
        return np.concatenate([self._whitened_line, *(self._whitened_shifts[shift] for shift in shifts)], axis=2)

    def _solve(self, shifts: list[Shift]) -> tuple[float, Floats, Floats, Floats, Floats]:
        """Return the log evidence and, for each noise model, its probability, coefficients, errors and weights."""
        design = self._design(shifts)
        freedom, whitened = len(design) - design.shape[1], self._whitened(shifts)
        gram = design.T @ whitened
        covariance = np.linalg.inv(gram)
        weights = covariance @ whitened.transpose(0, 2, 1)
        coefficients = weights @ self._value
        squares = self._squares(design, whitened, coefficients)
        log_likelihood = (
            self._log_noise_prior
            - (self._noise.log_determinant + np.linalg.slogdet(gram)[1] + freedom * np.log(np.pi * squares)) / 2
            + lgamma(freedom / 2)
        )
        log_evidence = float(np.logaddexp.reduce(log_likelihood))
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) * (squares / freedom)[:, None])
        return log_evidence, np.exp(log_likelihood - log_evidence), coefficients, errors, weights

    def _squares(self, design: Floats, whitened: Floats, coefficients: Floats) -> Floats:
        whitened_residual = self._whitened_value - (whitened @ coefficients[:, :, None])[:, :, 0]
        squares = np.vecdot(whitened_residual, self._value - coefficients @ design.T)
        floored: Floats = np.maximum(squares, _least_squares(len(design) - design.shape[1]))
        return floored

    def score(self, shifts: list[Shift]) -> float:
        """The search comes back to the same shifts several times, so their scores are kept."""
        if (key := tuple(shifts)) not in self._scores:
            self._scores[key] = self._log_probability(shifts)
        return self._scores[key]

    def _log_probability(self, shifts: list[Shift]) -> float:
        """Return the log probability of this set of shifts, up to a constant."""
        design = self._design(shifts)
        too_long = any(_LONGEST_DIP_DAYS < shift.stop_day - shift.first_day < inf for shift in shifts)
        if too_long or np.linalg.matrix_rank(design) < design.shape[1]:
            return -inf
        log_evidence, posterior, coefficients, _, _ = self._solve(shifts)
        sizes = (posterior @ coefficients)[2:]
        if (np.abs(sizes) < self._min_shift).any():
            return -inf
        years_apart = np.ptp(self._day) / len(self._day) / YEAR_DAYS
        log_prior = -np.log(np.pi * _TYPICAL_SHIFT * (1 + (sizes / _TYPICAL_SHIFT) ** 2)).sum()
        for shift, length in zip(shifts, design[:, 2:].sum(axis=0), strict=True):
            rate = _STEPS_PER_YEAR if shift.stop_day == inf else _DIPS_PER_YEAR / (length * np.log(len(self._day)))
            log_prior += np.log(rate * years_apart)
        return float(log_evidence + log_prior)

    def _candidates(self, shifts: list[Shift]) -> set[Shift]:
        """Return the step and the dip that would explain the most, under each of a few noise models."""
        design, found = self._design(shifts), set()
        if self._scanned_inverses is None:
            self._scanned_inverses = self._noise.only(_SCANNED_NOISES).whiten(np.eye(len(design)))
        is_too_long = self._edges[1:-1] - self._edges[1:-1, None] > _LONGEST_DIP_DAYS
        for inverse in self._scanned_inverses:
            whitened = inverse @ design
            projector = inverse - whitened @ np.linalg.solve(design.T @ whitened, whitened.T)
            signal = np.append(0, np.cumsum(projector @ self._value))
            sums = np.pad(projector.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
            information = np.diag(sums)[:, None] + np.diag(sums) - 2 * sums
            gain = np.triu((signal[:, None] - signal) ** 2 / information.clip(1e-7 * information.max()))
            found.add(Shift(float(self._edges[1 + gain[1:-1, -1].argmax()])))
            gain[1:-1, 1:-1][is_too_long] = 0
            first, stop = np.unravel_index(gain[1:-1, 1:-1].argmax(), (len(design) - 1,) * 2)
            found.add(Shift(float(self._edges[1 + first]), float(self._edges[1 + stop])))
        return found


def fit_with_and_without_shifts(blocks: Series, min_shift: float = MIN_SHIFT) -> tuple[Trend, Trend]:
    """Return the trend without shifts, and the trend with its likeliest shifts."""
    model = TrendModel(blocks, min_shift=min_shift)
    shifts = model.find_shifts()
    # A block with a change in its middle makes one change look like two. Search again without those.
    edges = [day for shift in shifts for day in (shift.first_day, shift.stop_day) if day < inf]
    if edges:
        after = np.searchsorted(blocks.day, edges)
        model = TrendModel(blocks.take(~np.isin(np.arange(len(blocks)), [after - 1, after])), min_shift=min_shift)
        shifts = model.find_shifts()
    return model.fit([]), model.fit(shifts)
