"""McSharry's curves and yields, and Edalati's comparison."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import norm

from pvwatch._util.errors import PvwatchError
from pvwatch.efficiency.curve import quantile_name
from pvwatch.efficiency.quantiles import WeightedPoints, bandwidth_for, cross_validate
from pvwatch.timeseries.periods import Dates
from tests.support.degrading import GAMMA, degrading, load
from tests.support.plants import NOON_S, plant, series, steps

BARN = '[[site.array]]\nid = "barn"\nrating_w = 2000\n'


def true_pr(poa):
    return 0.95 * (1 - np.exp(-poa / 80)) - poa / 10_000


def scatter(count, seed=0):
    random = np.random.default_rng(seed)
    poa = random.uniform(25, 1100, count)
    return poa, true_pr(poa) + random.normal(0, 0.01 + 3 / (poa + 50))


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_each_point_is_the_kernel_weighted_quantile_regression_of_statsmodels(share):
    poa, pr = scatter(1500)
    at = np.array([25.0, 130, 600, 1100])
    for centre, value in zip(at, WeightedPoints.of(poa, pr, np.ones(1500)).curve(at, share, 40), strict=True):
        weight = norm.pdf(poa, centre, 40) * 100
        design = sm.add_constant((poa - centre) / 100) * weight[:, None]
        assert value == pytest.approx(
            sm.QuantReg(pr * weight, design).fit(share, p_tol=1e-9, max_iter=9999).params[0], abs=2e-4
        )


def test_half_a_million_points_give_the_planted_quantiles():
    poa, pr = scatter(500_000)
    at, cloud = np.arange(200.0, 1100, 100), WeightedPoints.of(poa, pr, np.ones(len(poa)))
    assert len(cloud.x) < 25_000
    for share in (0.05, 0.5, 0.95):
        planted = true_pr(at) + norm.ppf(share) * (0.01 + 3 / (at + 50))
        assert cloud.curve(at, share, 10) == pytest.approx(planted, abs=0.001)


def test_equation_3_keeps_the_medians_bandwidth_and_widens_the_tails():
    # At 0.05 the normal density is 0.10314, so the factor is (2 / pi * 0.0475 / 0.10314**2) ** 0.2.
    assert [bandwidth_for(share, 100) for share in (0.5, 0.05, 0.95)] == pytest.approx([100, 123.24, 123.24], abs=0.01)


def test_cross_validation_smooths_a_line_more_than_a_bend():
    poa, pr = scatter(4000)
    day, weight = np.arange(4000) // 20, np.ones(4000)
    assert cross_validate(poa, pr, weight, day) <= 28
    assert cross_validate(poa, pr - true_pr(poa) + poa / 5000, weight, day) >= 80


def test_quantile_names():
    assert list(map(quantile_name, (0.05, 0.1, 0.5, 0.975, 0.001))) == ["q05", "q10", "q50", "q97.5", "q00.1"]


def test_the_curve_is_efficiency_with_an_area_and_keeps_the_spread_of_single_records(pipeline):
    poa, pr = scatter(20_000)
    pr[:3000] = 0  # An outage.
    pipe = pipeline(plant("area_m2 = 5"))
    pipe.send(series("roof", steps(NOON_S, len(poa), 60), p_dc=pr * poa, poa_global=poa))
    result = pipe.reports.efficiency("roof", None, Dates(), quantiles=[0.25])
    (point,) = (point for point in result["curve"] if point["poa"] == 550)
    planted = {quantile_name(q): (true_pr(550) + norm.ppf(q) * 0.015) / 5 for q in (0.05, 0.25, 0.5, 0.95)}
    assert (result["measure"], point) == ("efficiency", pytest.approx({"poa": 550} | planted, abs=0.0006))
    hours = np.histogram(poa, np.arange(25, 1101, 25))[0] / 60
    assert [row["hours"] for row in result["irradiance"]] == pytest.approx(hours)


def test_pr_at_25_degrees_is_flat_where_heat_is_the_only_loss(pipeline):
    frame = degrading(years=1, rate=0)
    frame["p_dc"] = 0.9 * frame["poa_global"] * (1 + GAMMA * (frame["temp_module"] - 25))
    reports = load(pipeline(plant(f"gamma_pdc = {GAMMA}")), frame).reports
    plain, corrected = (reports.efficiency("roof", None, Dates(), at_stc=flag)["curve"] for flag in (False, True))
    assert plain[4]["q50"] > plain[35]["q50"] + 0.05
    assert corrected[0]["poa"] == 50
    assert [point[name] for point in corrected for name in ("q05", "q95")] == pytest.approx(
        [0.9] * 2 * len(corrected), abs=1e-5
    )


def test_the_yield_under_another_sites_irradiance(pipeline):
    sunny = degrading(years=1)[["poa_global"]]
    dull = sunny * 0.4
    pipe = pipeline(plant() + plant(site="north", array_id="dull"))
    load(pipe, sunny.assign(p_dc=sunny["poa_global"] * true_pr(sunny["poa_global"])))
    load(pipe, dull[(dull.index.month != 7) | (dull.index.day % 2 == 0)], "dull")
    own, other = pipe.reports.efficiency("roof", None, Dates(), under=["dull"])["expected"]
    for expected, light in ((own, sunny), (other, dull)):
        poa = light["poa_global"][light["poa_global"] >= 25]
        assert expected["energy_kwh_per_year"] == pytest.approx((poa * true_pr(poa)).sum() / 1000, rel=0.015)
    assert other["energy_kwh"] < 0.97 * other["energy_kwh_per_year"]
    assert other["pr"] < own["pr"] - 0.01


def test_too_little_data_gives_a_reason_and_bad_options_an_error(pipeline):
    pipe = pipeline(plant() + BARN)
    assert pipe.reports.efficiency("roof", None, Dates())["reason"].startswith("needs 50 records")
    pipe.send(series("roof", steps(NOON_S, 99, 60), p_dc=700, poa_global=810))
    assert pipe.reports.efficiency("roof", None, Dates())["curve"] == [
        pytest.approx({"poa": 810, "q05": 700 / 810, "q50": 700 / 810, "q95": 700 / 810})
    ]
    assert "gamma_pdc" in pipe.reports.efficiency("roof", None, Dates(), at_stc=True)["reason"]
    for options, said in (
        ({"quantiles": [95]}, "0.001 to 0.999"),
        ({"bandwidth": 0}, "from 1"),
        ({"under": ["barn"]}, "no irradiance"),
    ):
        with pytest.raises(PvwatchError, match=said):
            pipe.reports.efficiency("roof", None, Dates(), **options)


def test_arrays_are_compared_over_their_common_valid_time(pipeline):
    pipe = pipeline(plant() + BARN)
    # Only 12:30 to 13:00 and 13:15 to 14:00 are common. The roof does badly while the barn is silent.
    minute = np.arange(120)
    pipe.send(series("roof", NOON_S + 60 * minute, p_ac=np.where(minute < 30, 100, 800), poa_global=1000))
    pipe.send(series("barn", steps(NOON_S + 1800, 8, 900), p_ac=1200, poa_global=[800, 800, None, *[800] * 5]))
    roof, barn = pipe.reports.compare(["roof", "barn"], "day", None, Dates())
    assert (roof["period"], roof["array"], barn["array"], barn["side"]) == ("2021-06-01", "roof", "barn", "ac")
    names = ("common_h", "energy_kwh", "yield_h", "reference_yield_h", "pr", "relative_yield", "capacity_factor")
    assert [roof[name] for name in names] == pytest.approx([1.25, 1, 1, 1.25, 0.8, 1, 1 / 24])
    assert [barn[name] for name in names] == pytest.approx([1.25, 1.5, 0.75, 1, 0.75, 0.75, 0.75 / 24])


def test_an_array_without_a_sensor_is_compared_by_yield(pipeline):
    pipe = pipeline(plant() + BARN)
    pipe.send(series("roof", steps(NOON_S, 60, 60), p_ac=800, poa_global=1000))
    with pytest.raises(PvwatchError, match="no AC power from barn and no DC power from roof, barn"):
        pipe.reports.compare(["roof", "barn"], "all", None, Dates())
    pipe.send(series("barn", steps(NOON_S + 7200, 60, 60), p_ac=1800))
    assert pipe.reports.compare(["roof", "barn"], "all", None, Dates()) == []
    pipe.send(series("barn", steps(NOON_S, 30, 60), p_ac=1800))
    rows = pipe.reports.compare(["roof", "barn"], "all", None, Dates())
    assert [(row["pr"], row["relative_yield"]) for row in rows] == [
        pytest.approx((0.8, 1)),
        (None, pytest.approx(1.125)),
    ]
