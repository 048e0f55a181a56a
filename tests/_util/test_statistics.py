"""The statistics that the engine writes out, against scipy's."""

import numpy as np
import pytest
from scipy import ndimage, stats

from pvwatch._util.regression import median, quantile_by, running_quantile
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


@pytest.mark.parametrize("count", [1, 2, 501, 1000])
def test_the_median_and_the_quantiles_of_groups_are_numpys(count):
    random = np.random.default_rng(0)
    values, group = random.normal(size=count).round(1), random.geometric(0.3, count)
    assert median(values) == np.median(values)
    expected = [np.quantile(values[group == one], 0.85) if one in group else np.nan for one in range(300)]
    assert quantile_by(group, values, 300, 0.85) == pytest.approx(expected, nan_ok=True)
