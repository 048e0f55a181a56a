"""A line with seasons and shifts of level, in noise that has a memory.

The noise is white plus a part that fades over days to months. How large and how lasting that part is, is not known,
so each answer is averaged over a grid of both, by restricted likelihood. That is what keeps the interval honest.
"""

from dataclasses import dataclass
from math import inf, lgamma

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch._util.regression import crossing, robust_fit
from pvwatch._util.student import t_below
from pvwatch.degradation.series import Series, harmonics
from pvwatch.physics.sun import YEAR_DAYS

# The lasting part's variance, over the white part's; and the days in which it fades.
_NOISES = ((0.0, 1), *((share, days) for share in (0.2, 0.6, 2, 6, 20) for days in (8, 25, 80, 250)))
_LOG_NOISE_PRIOR = -np.log(len(_NOISES))
_SCANNED_NOISES = [_NOISES.index(noise) for noise in ((0.0, 1), (2, 25), (20, 80))]
_HARMONICS = 6
_SEASON_SIGMAS = np.tile(0.02 / np.arange(1, _HARMONICS + 1) ** 1.7, 2)
_UNSEEN_WANDER = 0.0007  # No instrument holds stiller from year to year, and a few years cannot show so little.
_TYPICAL_SHIFT = 0.04
_SMALLEST_SHIFT = 0.008
_STEPS_PER_YEAR, _DIPS_PER_YEAR = 0.1, 0.5
_LONGEST_DIP_DAYS = 730  # After longer, a return to the same level cannot be told from ageing.
_MOST_SHIFTS = 24


@dataclass(frozen=True, order=True)
class Shift:
    """A level of its own from `first_day` until `stop_day`. A step never stops."""

    first_day: float
    stop_day: float = inf

    def covers(self, day: Floats) -> Floats:
        return ((day >= self.first_day) & (day < self.stop_day)).astype(np.float64)


@dataclass(frozen=True)
class Trend:
    slope: float  # Of the logarithm, for a year.
    half_width: float  # Of its 95% interval.
    wander_gain: float  # The error of the slope, for each unit by which the level wanders from year to year.
    shifts: dict[Shift, tuple[float, float]]  # Size, and standard error.
    log_evidence: float
    level: float
    seasons: Floats

    def at(self, day: Floats) -> Floats:
        smooth = self.level + self.slope * day / YEAR_DAYS + harmonics(day, _HARMONICS) @ self.seasons
        values: Floats = smooth + sum(size * shift.covers(day) for shift, (size, _) in self.shifts.items())
        return values


def _season_scale(series: Series) -> float:
    """Row shading, or a sensor in another plane, can make the seasons many times their usual size."""
    years = (series.day - series.day.mean()) / YEAR_DAYS
    cycles = robust_fit(np.column_stack([harmonics(series.day, 2), np.ones(len(years)), years]), series.value, 1e-3)[:4]
    usual = _SEASON_SIGMAS.reshape(2, -1)[:, :2].ravel()
    return float(np.clip(np.sqrt(np.mean((cycles / usual) ** 2)), 0.7, 20))


def _noise_inverses(series: Series) -> tuple[Floats, Floats]:
    """For each of the `_NOISES`, the inverse of its covariance and the logarithm of its determinant.

    The lasting part depends only on its last value. So Kalman's filter and the Rauch-Tung-Striebel smoother give its
    covariance C once the values are known, and with W the inverse of the white noise's, the whole inverse is W - WCW.
    """
    shares, days = np.array(_NOISES).T
    lasting, white = (shares * np.median(series.variance)).clip(1e-100), series.variance
    fading = np.exp(-np.diff(series.day, append=series.day[-1])[:, None] / days)
    before, kept = np.empty((len(series) + 1, len(_NOISES))), fading**2
    before[0], renewed = lasting, (1 - kept) * lasting
    for index, noise in enumerate(white.tolist()):
        before[index + 1] = kept[index] / (1 / before[index] + 1 / noise) + renewed[index]
    doubt = 1 / (1 / before[:-1] + 1 / white[:, None])
    carried = doubt * fading / before[1:]
    own, passed_back = doubt - carried**2 * before[1:], carried**2
    for index in range(len(series) - 2, -1, -1):
        doubt[index] = own[index] + passed_back[index] * doubt[index + 1]
    # Between two days, C is the later one's variance times all that is carried between them.
    log_carried = np.log(carried.clip(1e-100))
    place = np.ascontiguousarray((log_carried.cumsum(axis=0) - log_carried).T)
    later = np.ascontiguousarray(doubt.T) / white
    half = place[:, None, :] - place[:, :, None]
    np.exp(half.clip(-200, 0, out=half), out=half)  # Arithmetic on numbers that underflow is very slow.
    half *= later[:, None, :]
    half *= -np.triu(np.ones(half.shape[1:]), 1) / white[:, None]
    inverse = half + half.transpose(0, 2, 1)
    np.einsum("gii->gi", inverse)[:] = (1 - later) / white
    return inverse, np.log(before[:-1] + white[:, None]).sum(axis=0)


class TrendModel:
    def __init__(self, series: Series, season_scale: float | None = None) -> None:
        """`season_scale` is the size of the seasons against that of a usual array; by default, as the data show."""
        self._day, self._middle = series.day, float(series.day.mean())
        self._offset = float(np.median(series.value))
        self._value = series.value - self._offset
        self._season_sigmas = _SEASON_SIGMAS * (season_scale or _season_scale(series))
        self._seasons = harmonics(series.day, _HARMONICS) * self._season_sigmas
        inverse, log_determinant = _noise_inverses(series)
        # The seasons add a covariance of low rank, by Woodbury's identity.
        whitened = inverse @ self._seasons
        gram = np.eye(2 * _HARMONICS) + self._seasons.T @ whitened
        self._inverse = inverse - whitened @ np.linalg.solve(gram, whitened.transpose(0, 2, 1))
        self._log_determinant = log_determinant + np.linalg.slogdet(gram)[1]
        self._edges = np.concatenate([[-inf], (series.day[1:] + series.day[:-1]) / 2, [inf]])

    def fit(self, shifts: list[Shift]) -> Trend:
        shifts = self.identifiable(shifts)
        log_evidence, belief, coefficients, errors, weights = self._solve(shifts)
        mean = belief @ coefficients
        error = np.sqrt(belief @ (errors**2 + (coefficients - mean) ** 2))
        freedom, offsets = len(self._day) - len(mean), coefficients[:, 1] - mean[1]

        def spare_coverage(reach: float) -> float:
            tails = t_below(freedom, (np.array([offsets, -offsets]) - reach * error[1]) / errors[:, 1])
            return 0.05 - float(belief @ tails.sum(axis=0))

        residual = self._value - self._design(shifts) @ mean
        slope_weights, yearly = (
            belief @ weights[:, 1],
            np.exp(-np.abs(self._day[:, None] - self._day) / (YEAR_DAYS / 2)),
        )
        wander_gain = float(np.sqrt(slope_weights @ yearly @ slope_weights))
        return Trend(
            slope=float(mean[1]),
            half_width=float(np.hypot(error[1] * crossing(spare_coverage, 1000), 1.96 * _UNSEEN_WANDER * wander_gain)),
            wander_gain=wander_gain,
            shifts={shift: (float(mean[2 + n]), float(error[2 + n])) for n, shift in enumerate(shifts)},
            log_evidence=log_evidence,
            level=float(self._offset + mean[0] - mean[1] * self._middle / YEAR_DAYS),
            seasons=self._season_sigmas * (self._seasons.T @ (belief @ (self._inverse @ residual))),
        )

    def identifiable(self, shifts: list[Shift]) -> list[Shift]:
        """Without any that these days cannot tell from the line and the others."""
        kept: list[Shift] = []
        for shift in shifts:
            design = self._design([*kept, shift])
            if np.linalg.matrix_rank(design) == design.shape[1] <= len(self._day) - 2:
                kept.append(shift)
        return kept

    def find_shifts(self) -> list[Shift]:
        """Add the likeliest shift for as long as one is likelier than not, and drop any that a later one explains."""
        shifts: list[Shift] = []
        score = self._score(shifts)
        for _ in range(min(_MOST_SHIFTS, len(self._day) // 5)):
            grown = max(([*shifts, shift] for shift in self._candidates(shifts)), key=self._score, default=shifts)
            grown = self._simplify(grown)
            if self._score(grown) <= score + 1e-6:
                break
            shifts, score = grown, self._score(grown)
        return sorted(shifts)

    def _simplify(self, shifts: list[Shift]) -> list[Shift]:
        """The best of: these shifts; all but one; and two steps as one dip, which ends at the level it left."""
        options = [shifts, *([other for other in shifts if other != one] for one in shifts[:-1])]
        for newest in shifts[-1:]:
            for step in shifts[:-1]:
                if step.stop_day == newest.stop_day == inf:
                    dip = Shift(*sorted((step.first_day, newest.first_day)))
                    options.append([*(other for other in shifts[:-1] if other != step), dip])
        return max(options, key=self._score)

    def _design(self, shifts: list[Shift]) -> Floats:
        years = (self._day - self._middle) / YEAR_DAYS
        return np.column_stack([np.ones(len(years)), years, *(shift.covers(self._day) for shift in shifts)])

    def _solve(self, shifts: list[Shift]) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The log evidence; and for each noise its probability, the coefficients, their errors and their weights."""
        design = self._design(shifts)
        freedom, whitened = len(design) - design.shape[1], self._inverse @ design
        gram = design.T @ whitened
        spread = np.linalg.inv(gram)
        weights = spread @ whitened.transpose(0, 2, 1)
        coefficients = weights @ self._value
        residual = self._value - coefficients @ design.T
        squares = np.einsum("gi,gi->g", (self._inverse @ residual[:, :, None])[:, :, 0], residual)
        # The variances are measured, so noise far below them is luck, and must not narrow the interval.
        squares = np.maximum(squares, 0.2 * freedom / (1 + np.array([share for share, _ in _NOISES])))
        log_likelihood = (
            _LOG_NOISE_PRIOR
            - (self._log_determinant + np.linalg.slogdet(gram)[1] + freedom * np.log(np.pi * squares)) / 2
            + lgamma(freedom / 2)
        )
        log_evidence = float(np.logaddexp.reduce(log_likelihood))
        errors = np.sqrt(np.diagonal(spread, axis1=1, axis2=2) * (squares / freedom)[:, None])
        return log_evidence, np.exp(log_likelihood - log_evidence), coefficients, errors, weights

    def _score(self, shifts: list[Shift]) -> float:
        """The log probability of this set of shifts, but for a constant."""
        design = self._design(shifts)
        too_long = any(_LONGEST_DIP_DAYS < shift.stop_day - shift.first_day < inf for shift in shifts)
        if too_long or np.linalg.matrix_rank(design) < design.shape[1]:
            return -inf
        log_evidence, belief, coefficients, _, _ = self._solve(shifts)
        sizes = (belief @ coefficients)[2:]
        if (np.abs(sizes) < _SMALLEST_SHIFT).any():
            return -inf
        years_apart = np.ptp(self._day) / len(self._day) / YEAR_DAYS
        log_prior = -np.log(np.pi * _TYPICAL_SHIFT * (1 + (sizes / _TYPICAL_SHIFT) ** 2)).sum()
        for shift, length in zip(shifts, design[:, 2:].sum(axis=0), strict=True):
            rate = _STEPS_PER_YEAR if shift.stop_day == inf else _DIPS_PER_YEAR / (length * np.log(len(self._day)))
            log_prior += np.log(rate * years_apart)
        return float(log_evidence + log_prior)

    def _candidates(self, shifts: list[Shift]) -> set[Shift]:
        """The step and the dip that would explain most, under each of a few kinds of noise."""
        design, found = self._design(shifts), set()
        for inverse in self._inverse[_SCANNED_NOISES]:
            whitened = inverse @ design
            projector = inverse - whitened @ np.linalg.solve(design.T @ whitened, whitened.T)
            signal = np.append(0, np.cumsum(projector @ self._value))
            sums = np.pad(projector.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
            information = np.diag(sums)[:, None] + np.diag(sums) - 2 * sums
            gain = np.triu((signal[:, None] - signal) ** 2 / information.clip(1e-7 * information.max()))
            found.add(Shift(float(self._edges[1 + gain[1:-1, -1].argmax()])))
            gain[1:-1, 1:-1][self._edges[1:-1] - self._edges[1:-1, None] > _LONGEST_DIP_DAYS] = 0
            first, stop = np.unravel_index(gain[1:-1, 1:-1].argmax(), (len(design) - 1,) * 2)
            found.add(Shift(float(self._edges[1 + first]), float(self._edges[1 + stop])))
        return found


def fit_with_and_without_shifts(blocks: Series) -> tuple[Trend, Trend]:
    """The plain trend, then the one with its likeliest shifts."""
    model = TrendModel(blocks)
    shifts = model.find_shifts()
    # A block with a change in its middle makes one change look like two. Search again without those.
    edges = [day for shift in shifts for day in (shift.first_day, shift.stop_day) if day < inf]
    if edges:
        after = np.searchsorted(blocks.day, edges)
        model = TrendModel(blocks.take(~np.isin(np.arange(len(blocks)), [after - 1, after])))
        shifts = model.find_shifts()
    return model.fit([]), model.fit(shifts)
