import numpy as np
import pytest
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.seasonal import seasonal_decompose

from pvwatch.degradation.decomposition import decompose

JANUARY_2015 = 45 * 12


def monthly_pr(count, rate=-0.7, noise=0.0, correlation=0.0, random=None):
    t = np.arange(1, count + 1)
    errors = (random or np.random.default_rng(0)).normal(0, noise, count)
    for index in range(1, count):
        errors[index] = correlation * errors[index - 1] + np.sqrt(1 - correlation**2) * errors[index]
    return JANUARY_2015 + t - 1, 0.88 * (1 + rate / 1200 * t) + 0.03 * np.cos(t * np.pi / 6) + errors


def test_the_parts_and_the_line_are_those_of_statsmodels():
    months, pr = monthly_pr(53, noise=0.006)
    estimate, reference = decompose(months, pr, []), seasonal_decompose(pr, period=12)
    for name, expected in {
        "trend": reference.trend,
        "seasonal": reference.seasonal,
        "irregular": reference.resid,
    }.items():
        np.testing.assert_allclose(np.array([getattr(p, name) for p in estimate.parts], float), expected, atol=1e-12)
    line = OLS(reference.trend, add_constant(np.arange(1.0, 54)), missing="drop").fit()
    assert estimate.rate_pct_per_year == pytest.approx(100 * 12 * line.params[1] / line.params[0])
    assert estimate.r_squared == pytest.approx(line.rsquared)


@pytest.mark.parametrize("rate", [-0.7, 0, 0.4])
def test_a_planted_rate_comes_back_exactly_from_24_months(rate):
    estimate = decompose(*monthly_pr(24, rate), [])
    assert (estimate.low, estimate.rate_pct_per_year, estimate.high) == pytest.approx((rate,) * 3, abs=1e-8)


@pytest.mark.parametrize("count", [0, 1, 23])
def test_under_24_months_gives_a_reason_and_no_number(count):
    estimate = decompose(*monthly_pr(count), [])
    assert (estimate.rate_pct_per_year, estimate.low, estimate.high) == (None, None, None)
    assert estimate.reason == f"needs 24 months of filtered PR, and has {count}"


def test_a_long_span_of_few_months_gives_no_number():
    months, pr = monthly_pr(60)
    assert decompose(months[::5], pr[::5], []).reason.endswith("has it in 12 of 56")


def test_missing_months_are_interpolated_and_listed():
    months, pr = monthly_pr(36)
    estimate = decompose(np.delete(months, [5, 6]), np.delete(pr, [5, 6]), [])
    assert estimate.interpolated_months == ("2015-06", "2015-07")
    assert estimate.parts[5].pr_filtered == pytest.approx(pr[4] + (pr[7] - pr[4]) / 3)
    assert estimate.rate_pct_per_year != pytest.approx(-0.7, abs=0.01)
    assert estimate.low - 1e-3 <= -0.7 <= estimate.high + 1e-3


@pytest.mark.parametrize(("count", "correlation", "missing"), [(24, 0, 0), (36, 0.5, 3), (60, 0, 0), (60, 0.6, 8)])
def test_the_interval_holds_the_planted_rate_about_95_times_in_100(count, correlation, missing):
    random, held = np.random.default_rng(count), []
    for _ in range(400):
        months, pr = monthly_pr(count, noise=0.008, correlation=correlation, random=random)
        gone = random.choice(np.arange(1, count - 1), missing, replace=False)
        estimate = decompose(np.delete(months, gone), np.delete(pr, gone), [])
        held.append(estimate.low <= -0.7 <= estimate.high)
    assert 0.92 <= np.mean(held) <= 0.995
