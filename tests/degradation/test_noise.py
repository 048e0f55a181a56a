"""The noise models, against their covariance matrices written out."""

import numpy as np
import pytest

from pvwatch.degradation.robust.noise import NOISES, Noise
from pvwatch.degradation.series import Series


def test_noise_with_seasons_and_a_bend_is_that_of_the_full_covariance():
    random = np.random.default_rng(0)
    day, variance = np.cumsum(random.choice([1.0, 7, 14, 400], 40)), random.uniform(1e-6, 1e-4, 40)
    seasons, bend, columns = (random.normal(0, 0.01, (40, count)) for count in (4, 1, 3))
    noise = Noise.of(Series(day, np.zeros(40), variance)).plus(seasons).plus(bend)

    shared = np.diag(variance) + seasons @ seasons.T + bend @ bend.T
    apart = np.abs(day[:, None] - day)
    full = np.array([shared + share * np.median(variance) * np.exp(-apart / days) for share, days in NOISES])
    assert noise.log_determinant == pytest.approx(np.linalg.slogdet(full)[1])
    assert noise.whiten(columns) == pytest.approx(np.linalg.solve(full, columns))
    assert noise.only([0, 7]).whiten(columns) == pytest.approx(np.linalg.solve(full[[0, 7]], columns))
