"""The statistics that the engine writes out, against scipy's."""

import numpy as np
import pytest
from scipy import ndimage, stats

from pvwatch._util.regression import running_quantile
from pvwatch._util.student import t_975, t_cdf


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 11, 58, 279])
def test_students_distribution_is_scipys(freedom):
    t = np.array([[-1e9, -40, -2.2, -0.01], [0, 0.7, 3, 1e4]])
    assert t_cdf(freedom, t) == pytest.approx(stats.t.cdf(t, freedom), abs=1e-13)
    assert t_975(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), abs=1e-10)


@pytest.mark.parametrize(("count", "reach", "share"), [(200, 10, 0.8), (200, 7, 0.5), (40, 30, 0.5), (4, 5, 0.5)])
def test_the_running_quantile_is_scipys(count, reach, share):
    values = np.random.default_rng(0).normal(size=count)
    expected = ndimage.generic_filter(values, lambda x: np.sort(x)[int(len(x) * share)], 2 * reach + 1, mode="mirror")
    assert running_quantile(values, reach, share).tolist() == expected.tolist()
