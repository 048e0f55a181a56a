"""Degradation without an irradiance sensor. The planted rate is -1 %/year unless a test says otherwise."""

import numpy as np
import pytest

from benchmarks.degrading_sites import power_only_site
from benchmarks.engine import analysed
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.long_term import degradation_charts
from pvwatch_services.stores.schema import FINDING
from tests.support.degrading import degrading, in_memory, load, years_of
from tests.support.plants import epoch, plant

ROOF = plant()


def power(rate=-1.0, seed=0, years=4):
    return degrading(years=years, rate=rate, seed=seed)[["p_dc"]]


def with_peers(count):
    return ROOF + "".join(f'[[site.array]]\nid = "peer{number}"\nrating_w = 1000\n' for number in range(count))


def assert_near(estimate, rate, within=0.25):
    assert estimate.rate_pct_per_year == pytest.approx(rate, abs=within)
    assert estimate.low < rate < estimate.high


def test_an_array_alone_has_the_rate_of_its_clear_days():
    found = in_memory(ROOF, power()).degradation()
    assert (found.best.method, found.reference, found.change, found.sensor) == ("clear_sky", "clear_sky", None, None)
    assert_near(found.best, -1)
    assert "growing shade" in found.best.why
    assert "needs another array" in found.methods["peers"].reason
    assert [chart.title for chart in degradation_charts(found.to_dict())][1:] == ["Performance index"]


@pytest.mark.parametrize("scenario", ["tracker", "east-west"])
@pytest.mark.slow
def test_the_geometry_need_not_be_given(scenario):
    site = power_only_site(scenario, 0)
    assert_near(analysed(site.config, site.readings).degradation().best, site.plant.rate_pct_per_year, within=0.3)


def test_an_array_with_a_sensor_is_spared_the_work():
    found = in_memory(ROOF, degrading()).degradation()
    assert (found.best.method, found.reference) == ("robust", "sensor")
    assert found.methods.keys().isdisjoint({"clear_sky", "peers"})


def test_a_sensor_that_was_added_lately_does_not_hide_the_years_before():
    frame = degrading(years=4)
    frame["poa_global"] = frame["poa_global"].where(years_of(frame) > 3.5)
    best = in_memory(ROOF, frame).degradation().best
    assert best.method == "clear_sky"
    assert_near(best, -1)


@pytest.mark.parametrize("setting", ["", "ac_rating_w = 700"])
def test_clipping_does_not_hide_the_loss(setting):
    best = in_memory(plant(setting), power().clip(upper=700)).degradation().best
    assert_near(best, -1)
    assert "clipped or curtailed" in best.why


def test_a_long_partial_fault_is_not_degradation():
    frame = power()
    frame[(years_of(frame) > 3.1) & (years_of(frame) < 3.7)] *= 0.85
    found = in_memory(ROOF, frame).degradation()
    assert_near(found.best, -1)
    assert [shift.change for shift in found.methods["clear_sky"].shifts] == [pytest.approx(-0.15, abs=0.02)]


def test_soiling_that_grows_worse_is_not_degradation():
    frame = power()
    day = years_of(frame) * 365.25
    loss = day % 97 * 0.001 * (1 + day / 1400)
    found = in_memory(ROOF, frame.mul(1 - loss, axis=0)).degradation()
    assert_near(found.best, -1, within=0.5)
    assert found.soiling.loss == pytest.approx(loss.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda frame: frame[years_of(frame) < 1.5], "needs 24 months of DC power, and has 19"),
        (lambda frame: frame * 0, "needs 24 months of DC power, and has none"),
        (lambda frame: frame * 0 + 500, "clear days"),
        (lambda frame: frame.mul(np.random.default_rng(0).uniform(0.1, 1, len(frame)), axis=0), "clear days"),
        (lambda frame: frame[frame.index.hour == 12], "clear days"),
    ],
)
def test_power_that_allows_no_rate_says_why(spoil, reason):
    found = in_memory(ROOF, spoil(power(years=2.2))).degradation()
    assert (found.best.rate_pct_per_year, found.reference) == (None, None)
    assert reason in found.best.reason


@pytest.mark.parametrize(("own", "others"), [(-2, -2), (-2, -0.5)])
@pytest.mark.slow
def test_the_rate_by_peers_includes_the_decline_that_the_site_shares(own, others):
    peers = {f"peer{number}": power(others, seed=number + 1) for number in range(2)}
    found = in_memory(with_peers(2), power(own), **peers).degradation(array="roof")
    assert (found.best.method, found.methods["peers"].peers) == ("peers", ("peer0", "peer1"))
    assert_near(found.best, own)
    assert_near(found.methods["peers"].relative_to_peers, own - others, within=0.1)


@pytest.mark.slow
def test_a_peers_change_of_rate_is_not_the_arrays():
    peers = {f"peer{number}": power(seed=number + 1) for number in range(3)}
    peers["peer0"] = peers["peer0"].mul(1 - 0.03 * (years_of(peers["peer0"]) - 2).clip(0), axis=0)
    analysis = in_memory(with_peers(3), power(), **peers)
    assert analysis.degradation(array="roof").change is None
    assert_near(analysis.degradation(array="peer0").change.after, -3.9, within=0.5)


@pytest.mark.slow
def test_the_monthly_estimate_is_due_without_irradiance_and_again_when_a_peer_changes(pipeline):
    pipe, now_s = load(pipeline(with_peers(1)), power(years=2.2)), epoch("2018-04-02T00:00:00Z")

    def stored_best():
        pipe.estimate(now_s)
        return pipe.reports.degradation_history("roof", None, Dates())[-1]

    alone = stored_best()
    assert alone["method"] == "best"
    assert alone["low"] < -1 < alone["high"]
    load(pipe, power(seed=1, years=2.2), "peer0")
    assert stored_best()["rate_pct_per_year"] != alone["rate_pct_per_year"]
    assert "relative_to_peers" in pipe.store.read(FINDING, ["roof"])["name"].to_pylist()
