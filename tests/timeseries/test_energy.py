"""Energy readings in place of power, against the planted power that they count."""

import random

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from tests.support import harness
from tests.support.plants import epoch, plant, series, singles, steps

MIDNIGHT_S = epoch("2021-06-01T00:00:00-06:00")
LIFETIME_WH = 46_609_000.0


class Truth:
    """Days of a 1 kW array at a PR of 0.85. Each value holds from its time to the next."""

    def __init__(self, days=3, step_s=900):
        self.times_s = steps(MIDNIGHT_S, days * 86400 // step_s, step_s)
        self.hour = (self.times_s - MIDNIGHT_S) / 3600
        self.poa = (950 * np.sin((self.hour % 24 - 6) * np.pi / 14).clip(0) * (self.hour % 24 > 6)).round(3)
        self.poa *= 1 - 0.1 * (self.hour // 24)
        self.step_wh = 0.85 * self.poa * step_s / 3600
        self.count_wh = np.cumsum(self.step_wh) - self.step_wh
        self.daily_kwh = np.bincount((self.hour // 24).astype(int), self.step_wh) / 1000

    def during(self, first_h, stop_h):
        return (self.hour >= first_h) & (self.hour < stop_h)

    def since(self, *resets_h):
        """The count of a counter that goes back to zero at these hours."""
        resets = np.searchsorted(self.hour, [0, *resets_h])
        return self.count_wh - self.count_wh[resets[np.searchsorted(self.hour[resets], self.hour, "right") - 1]]

    def message(self, kept=slice(None), **quantities):
        columns = {name: values[kept] for name, values in (quantities | {"poa_global": self.poa}).items()}
        return series("roof", self.times_s[kept], **columns)


@pytest.fixture
def days_of(pipeline):
    def run(message, config=None):
        pipe = pipeline(config or plant())
        pipe.send(message)
        prs = [row["pr"] for row in pipe.kpi("minute") if row["pr"] is not None]
        run.highest_pr, run.lowest_pr = max(prs), min(prs)
        return pipe.kpi("day")

    return run


def column(days, name):
    return [day[name] for day in days]


@pytest.mark.parametrize("step_s", [5, 60, 900, 3600])
def test_a_counter_gives_the_energy_and_pr_of_the_power_it_counts(days_of, step_s):
    truth = Truth(2, step_s)
    days = days_of(truth.message(energy_ac=LIFETIME_WH + truth.count_wh))
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, rel=1e-6)
    assert column(days, "pr") == approx([0.85] * 2, abs=1e-4)
    assert column(days, "coverage") == approx([1, 1])
    assert column(days, "readings") == [86400 // step_s] * 2


def test_a_step_that_does_not_divide_into_minutes_gives_even_power(days_of):
    truth = Truth(1, 70)
    (day,) = days_of(truth.message(energy_ac=LIFETIME_WH + truth.count_wh))
    assert day["energy_kwh"] == approx(truth.daily_kwh[0], rel=1e-6)
    assert (days_of.lowest_pr, days_of.highest_pr) == approx((0.85, 0.85), abs=0.005)


def test_a_counter_stamped_at_the_end_pairs_with_the_interval_before(days_of):
    truth = Truth(2)
    message = series("roof", truth.times_s + 900, energy_ac=truth.count_wh + truth.step_wh, poa_global=truth.poa)
    days = days_of(message, plant('stamp = "end"'))
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, rel=1e-6)
    assert (days_of.lowest_pr, days_of.highest_pr) == approx((0.85, 0.85), abs=1e-3)


@pytest.mark.parametrize("start_wh", [0, LIFETIME_WH])
@pytest.mark.parametrize(("first_h", "stop_h"), [(8, 8.25), (12, 12.5), (10, 15), (20.25, 29.5), (23, 25)])
def test_a_dip_to_zero_and_back_is_not_production(days_of, start_wh, first_h, stop_h):
    truth = Truth()
    days = days_of(truth.message(energy_ac=np.where(truth.during(first_h, stop_h), 0, start_wh + truth.count_wh)))
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, rel=1e-6)
    assert column(days, "pr") == approx([0.85] * 3, abs=1e-3)


@pytest.mark.parametrize("wrong_wh", [0, LIFETIME_WH * 2, LIFETIME_WH - 5000])
def test_one_wrong_reading_within_a_minute_is_not_production(days_of, wrong_wh):
    truth = Truth(1, 5)
    (day,) = days_of(truth.message(energy_ac=np.where(truth.hour == 12, wrong_wh, LIFETIME_WH + truth.count_wh)))
    assert day["energy_kwh"] == approx(truth.daily_kwh[0], rel=1e-6)
    assert day["pr"] == approx(0.85, abs=1e-4)


@pytest.mark.parametrize("reset_h", [0, 3, 5.75, 21])
@pytest.mark.parametrize("silent_at_night", [False, True])
def test_a_daily_reset_loses_nothing(days_of, reset_h, silent_at_night):
    truth = Truth()
    kept = (truth.hour % 24 >= 7) & (truth.hour % 24 <= 20) if silent_at_night else slice(None)
    days = days_of(truth.message(kept, energy_ac=truth.since(reset_h, reset_h + 24, reset_h + 48)))
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, rel=1e-6)
    assert column(days, "pr") == approx([0.85] * 3, abs=1e-3)


def test_a_reset_at_noon_loses_nothing_and_is_no_outage(days_of):
    truth = Truth()
    days = days_of(truth.message(energy_ac=np.where(truth.hour <= 36, LIFETIME_WH + truth.count_wh, truth.since(36))))
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, rel=1e-6)
    assert (days_of.lowest_pr, days_of.highest_pr) == approx((0.85, 0.85), abs=1e-3)


@pytest.mark.parametrize("at_h", [36, 24])
def test_a_new_meter_with_a_higher_count_is_not_production(days_of, at_h):
    truth = Truth()
    days = days_of(truth.message(energy_ac=truth.count_wh + np.where(truth.hour < at_h, 5000, LIFETIME_WH)))
    # The step of the change is estimated from those beside it.
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, abs=0.001)


@pytest.mark.parametrize("frozen", [False, True], ids=["silent", "frozen"])
@pytest.mark.parametrize(("first_h", "stop_h"), [(8, 8.25), (10, 14), (15, 34), (13, 60), (19, 32)])
def test_a_jump_after_a_network_outage_is_energy_and_not_high_power(days_of, frozen, first_h, stop_h):
    truth = Truth()
    out, count_wh = truth.during(first_h, stop_h), LIFETIME_WH + truth.count_wh
    if frozen:
        days = days_of(truth.message(energy_ac=np.where(out, count_wh[out.argmax() - 1], count_wh)))
    else:
        days = days_of(truth.message(~out, energy_ac=count_wh))
        assert column(days, "pr") == approx([0.85] * len(days), abs=1e-3)
        assert sum(column(days, "untimed_kwh")) == approx(
            truth.step_wh[truth.during(first_h - 0.25, stop_h)].sum() / 1e3
        )
    assert sum(column(days, "energy_kwh")) == approx(truth.daily_kwh.sum(), rel=1e-6)
    assert days_of.highest_pr < 0.92
    assert days[-1]["pr"] == approx(0.85, abs=1e-3)


def test_a_daily_counter_that_returns_at_noon_gives_that_mornings_energy(days_of):
    truth = Truth()
    days = days_of(truth.message(~truth.during(30.5, 37), energy_ac=truth.since(24, 48)))
    assert column(days, "energy_kwh") == approx(truth.daily_kwh, rel=1e-6)


@pytest.mark.parametrize("resolution_wh", [0.001, 100, 1000])
def test_a_real_outage_stays_in_pr_however_coarse_the_counter(days_of, resolution_wh):
    truth = Truth(1, 300)
    step_wh = np.where(truth.during(0, 13), 0, truth.step_wh)
    count_wh = LIFETIME_WH + (np.cumsum(step_wh) - step_wh) // resolution_wh * resolution_wh
    (day,) = days_of(truth.message(energy_ac=count_wh))
    assert day["energy_kwh"] == approx(step_wh.sum() / 1000, abs=resolution_wh / 1000 + 1e-6)
    assert day["pr"] == approx(
        0.85 * step_wh.sum() / truth.step_wh.sum(), abs=0.002 + resolution_wh / truth.step_wh.sum()
    )


def test_reported_power_stands_and_the_counter_adds_only_what_it_missed(days_of):
    truth = Truth()
    kept = ~truth.during(10, 14) & ~truth.during(40, 58)
    days = days_of(truth.message(kept, p_ac=0.85 * truth.poa, energy_ac=LIFETIME_WH + truth.count_wh))
    assert sum(column(days, "energy_kwh")) == approx(truth.daily_kwh.sum(), rel=1e-6)
    assert days[0]["untimed_kwh"] == approx(truth.step_wh[truth.during(10, 14)].sum() / 1000)
    assert column(days, "pr") == approx([0.85] * 3)


@pytest.mark.parametrize("step_s", [5, 900])
def test_energy_by_interval_gives_the_same_as_its_power(days_of, step_s):
    truth = Truth(1, step_s)
    (day,) = days_of(truth.message(energy_ac_interval=truth.step_wh))
    assert (day["energy_kwh"], day["pr"]) == approx((truth.daily_kwh[0], 0.85), rel=1e-5)


def test_an_interval_that_holds_a_data_gaps_energy_is_not_high_power(days_of):
    truth = Truth(1)
    out = truth.during(9, 9.5)
    (day,) = days_of(
        truth.message(~out, energy_ac_interval=truth.step_wh + (truth.hour == 9.5) * truth.step_wh[out].sum())
    )
    assert (day["energy_kwh"], days_of.highest_pr) == approx((truth.daily_kwh[0], 0.85), rel=1e-5)


def test_counter_results_do_not_depend_on_order_batching_or_the_store(pipeline, store_section):
    truth, draw = Truth(4, 1200), random.Random(5)
    count_wh = np.where(truth.during(11, 12), 0, truth.since(60))
    readings = singles(truth.message(~truth.during(38, 55), energy_ac=count_wh))
    orderly, shuffled = pipeline(plant(), "orderly"), pipeline(store_section + plant())
    orderly.send(*readings)
    draw.shuffle(readings)
    for start in range(0, len(readings), 40):
        shuffled.send(*readings[start : start + 40])
    assert [shuffled.kpi(by) for by in harness.WINDOWS] == [orderly.kpi(by) for by in harness.WINDOWS]
    lost_wh = truth.step_wh[truth.hour == 59 + 2 / 3].sum()  # Produced just before the reset.
    assert orderly.kpi("year")[0]["energy_kwh"] == approx(truth.daily_kwh.sum() - lost_wh / 1000, rel=1e-6)


def test_a_counter_that_outruns_the_rating_is_named(pipeline):
    truth, pipe = Truth(1), pipeline(plant(rating_w=1))
    pipe.send(truth.message(energy_ac=LIFETIME_WH + truth.count_wh))
    assert "that rating_w is in W" in pipe.kpi("day")[0]["warning"]


def test_no_counter_however_wild_gives_impossible_power(pipeline):
    draw, pipe = np.random.default_rng(2), pipeline(plant())
    for day in range(40):
        times_s = MIDNIGHT_S + day * 86400 + np.sort(draw.choice(86400, draw.choice([1, 2, 30, 400]), replace=False))
        count_wh = np.cumsum(draw.choice([0, 0, 0, 1, 20, 900, 1e7], len(times_s))) * draw.choice(
            [0, 0.5, 1, 1], len(times_s)
        )
        pipe.send(
            series("roof", times_s, energy_ac=count_wh, poa_global=draw.uniform(0, 1000, len(times_s))), aggregate=False
        )
    power_w = [row["p_ac"] for row in pipe.kpi("minute") if row["p_ac"] is not None]
    assert 0 == min(power_w) < max(power_w) <= 2000 + 1e-9
    assert all(0 <= (day["energy_kwh"] or 0) <= 48 for day in pipe.kpi("day"))
