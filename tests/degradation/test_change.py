"""A rate that changes, from a planted -1 %/year."""

import pytest

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.long_term import degradation_charts
from tests.support.degrading import GAMMA, degrading, in_memory, load, years_of
from tests.support.plants import epoch, plant

ROOF = plant(f"gamma_pdc = {GAMMA}")


def bent(before, age, after, years=5):
    frame = degrading(years=years, rate=0)
    elapsed = years_of(frame)
    frame["p_dc"] *= 1 + (before * elapsed.clip(max=age) + after * (elapsed - age).clip(0)) / 100
    return frame


@pytest.mark.parametrize(
    ("before", "age", "after", "date", "kind"),
    [(-3, 1, -1, "2017-01-01", "slowed"), (-1, 3, -4, "2019-01-01", "steepened")],
)
def test_a_change_has_its_date_and_both_rates(before, age, after, date, kind):
    found = in_memory(ROOF, bent(before, age, after)).degradation()
    change = found.change
    assert change.kind == kind
    assert change.earliest <= date <= change.latest
    for rate, truth in ((change.before, before), (change.after, after)):
        assert rate.low < truth < rate.high < rate.low + 1.5
    assert found.best.rate_pct_per_year == pytest.approx((before * age + after * (5 - age)) / 5, abs=0.08)
    assert found.methods["robust"].shifts == ()
    assert any("the rate changed near" in warning for warning in found.warnings)
    assert "The rate changed near" in degradation_charts(found.to_dict())[1].note


def test_an_onset_shows_in_power_alone():
    change = in_memory(ROOF, bent(-1, 2.5, -5)[["p_dc"]]).degradation().change
    assert change.earliest <= "2018-07-01" <= change.latest
    assert change.after.low < -5 < change.after.high < change.before.low


@pytest.mark.parametrize("step", [1, 0.97])
def test_a_straight_decline_has_no_change_even_with_a_step(step):
    frame = degrading(years=5)
    frame.loc[years_of(frame) > 3.3, "p_dc"] *= step
    assert in_memory(ROOF, frame).degradation().to_dict()["change"] is None


def test_the_stored_history_has_the_change(pipeline, store_section):
    pipe = load(pipeline(store_section + ROOF), bent(-1, 1.5, -5, years=3))
    pipe.estimate(epoch("2019-01-05T00:00:00Z"))
    best, change = (
        pipe.reports.degradation_history("roof", None, Dates())[-1],
        pipe.reports.degradation("roof", None, Dates())["change"],
    )
    assert best["change_date"] == change["date"]
    assert (best["before_pct_per_year"], best["after_pct_per_year"]) == pytest.approx((-1, -5), abs=0.4)
