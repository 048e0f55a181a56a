"""The noise of a series: white noise plus an AR(1) part, under a grid of sizes and decay times of that part."""

from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.degradation.series import Series

# The noise models: the variance of the AR(1) part over that of the white part, and its decay time in days.
NOISES = ((0.0, 1), *((share, days) for share in (0.2, 0.6, 2, 6, 20) for days in (8, 25, 80, 250)))


@dataclass(frozen=True)
class Noise:
    """A covariance matrix for each noise model. The matrices are never formed, since that takes far longer.

    The AR(1) part is a Markov process, so a Kalman filter and a Rauch-Tung-Striebel smoother give its posterior
    covariance C. With W as the inverse covariance of the white noise, the whole inverse is W - WCW.
    """

    log_determinant: Floats
    _white: Floats  # The white noise's variance on each day.
    # By model and day: the diagonal of C, and the smoother's gain.
    _variance: Floats
    _gain: Floats
    _low_rank: Floats  # By model, day and term. Its product with its own transpose is taken off the inverse.

    @staticmethod
    def of(series: Series) -> "Noise":
        shares, days = np.array(NOISES).T
        ar_variance, white = (shares * np.median(series.variance)).clip(1e-100), series.variance
        decay = np.exp(-np.diff(series.day, append=series.day[-1])[:, None] / days)
        predicted, kept = np.empty((len(series) + 1, len(NOISES))), decay**2
        predicted[0], innovation = ar_variance, (1 - kept) * ar_variance
        for index, noise in enumerate(white.tolist()):
            predicted[index + 1] = kept[index] / (1 / predicted[index] + 1 / noise) + innovation[index]
        filtered = 1 / (1 / predicted[:-1] + 1 / white[:, None])
        gain = filtered * decay / predicted[1:]
        variance = np.concatenate([(filtered - gain**2 * predicted[1:])[:-1], filtered[-1:]])
        _carry(variance[::-1], gain[-2::-1] ** 2)
        log_determinant = np.log(predicted[:-1] + white[:, None]).sum(axis=0)
        return Noise(log_determinant, white, variance.T, gain.T, np.empty((len(NOISES), len(series), 0)))

    def only(self, models: list[int]) -> "Noise":
        by_model = (self._variance, self._gain, self._low_rank)
        return Noise(self.log_determinant[models], self._white, *(one[models] for one in by_model))

    def plus(self, shapes: Floats) -> "Noise":
        """Return this noise plus each of these columns at a standard normal size, by Woodbury's identity."""
        whitened = self.whiten(shapes)
        root = np.linalg.cholesky(np.eye(shapes.shape[1]) + shapes.T @ whitened)
        low_rank = np.concatenate([self._low_rank, whitened @ np.linalg.inv(root).mT], axis=2)
        log_determinant = self.log_determinant + 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return replace(self, log_determinant=log_determinant, _low_rank=low_rank)

    def whiten(self, columns: Floats) -> Floats:
        """Return the inverse covariance times the columns, by model, day and column."""
        weighted, variance = columns / self._white[:, None], self._variance[:, :, None]
        # For two days, C is the later day's variance times the product of the gains between them. So the later days
        # are carried back and the earlier ones forward, both in one pass.
        gain, sums = self._gain[:, :-1, None], np.empty((len(columns), 2, len(variance), columns.shape[1]))
        earlier, later = sums[:, 0].swapaxes(0, 1), sums[::-1, 1].swapaxes(0, 1)
        earlier[:], later[:] = weighted, variance * weighted
        _carry(sums, np.stack([gain, gain[:, ::-1]]).transpose(2, 0, 1, 3))
        whitened: Floats = weighted - (later + variance * (earlier - weighted)) / self._white[:, None]
        whitened -= self._low_rank @ (self._low_rank.mT @ columns)
        return whitened


def _carry(values: Floats, shares: Floats) -> None:
    """Turn the values into a running sum along the first axis, of which each step keeps only its share."""
    for before, row, share in zip(values, values[1:], np.ascontiguousarray(shares), strict=False):
        row += share * before
