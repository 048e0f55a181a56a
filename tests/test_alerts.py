"""Timelines of daily PR. Each begins with 20 normal days from 1 May, so a fault starts on 21 May."""

import numpy as np
import pytest

from tests.plants import epoch, plant, series, singles, steps, sunny_days

NORMAL = (0.85 + np.random.default_rng(0).normal(0, 0.005, 20)).tolist()
GAP = np.nan


@pytest.fixture
def pipe(pipeline):
    return pipeline(plant("gamma_pdc = -0.004"))


def days(pr, **weather):
    return sunny_days("2021-05-01", NORMAL + pr, **{name: [v[0]] * 20 + v[1] for name, v in weather.items()})


def timeline(alerts):
    return [(alert["kind"], alert["start"][5:10], alert["end"] and alert["end"][5:10]) for alert in alerts]


def test_an_alert_opens_once_stays_open_and_resolves(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(days([0.6]))
    (opened,) = pipe.alerts()
    assert (opened["start"], opened["end"], opened["severity"]) == ("2021-05-21T00:00:00-06:00", None, "warning")

    pipe.send(days([0.6] * 3))
    (lasting,) = pipe.alerts()
    assert (lasting["id"], lasting["end"]) == (opened["id"], None)

    pipe.send(days([0.6] * 3 + [0.85]))
    (resolved,) = pipe.alerts()
    assert (resolved["id"], resolved["end"]) == (opened["id"], "2021-05-24T00:00:00-06:00")
    bright_kwh_m2 = np.cos(np.arange(-5, 6) * np.pi / 13).sum()
    assert resolved["lost_kwh"] == pytest.approx(3 * 0.25 * bright_kwh_m2, rel=0.01)
    assert resolved["summary"] == (
        "roof: PR in good light was 0.60 on 3 sunny days from 2021-05-21 to 2021-05-23, 29% below the expected 0.85"
    )


def test_a_high_pr_alerts_and_costs_nothing(pipe):
    pipe.send(days([1.1, 1.1, 0.85]))
    assert timeline(pipe.alerts()) == [("high_pr", "05-21", "05-23")]
    assert pipe.alerts()[0]["lost_kwh"] is None


def test_a_fault_of_a_year_does_not_become_normal(pipe):
    pipe.send(days([0.7] * 365))
    assert timeline(pipe.alerts()) == [("low_pr", "05-21", None)]


def test_a_lasting_improvement_becomes_the_new_normal(pipe):
    pipe.send(days([0.98] * 70 + [0.85]))
    assert timeline(pipe.alerts()) == [("high_pr", "05-21", "07-20"), ("low_pr", "07-30", None)]


def test_a_sensor_that_is_mended_after_months_leaves_no_low_pr_behind(pipe):
    pipe.send(days([0.85] * 100 + [1.0] * 90 + [0.85] * 5))
    assert timeline(pipe.alerts()) == [("high_pr", "08-29", "11-27")]


def test_dc_is_judged_until_ac_is_reported_and_a_fault_on_both_is_one_alert(pipe):
    on_ac = singles(days([0, 0.85, 0, 0, 0.85, 0, 0.85]))
    on_dc = [{"p_dc" if name == "p_ac" else name: value for name, value in reading.items()} for reading in on_ac]
    pipe.send(*on_dc, *on_ac[23 * 13 :])
    expected = [("low_pr", "05-21", "05-22"), ("low_pr", "05-23", "05-25"), ("low_pr", "05-26", "05-27")]
    assert timeline(pipe.alerts()) == expected


def test_a_cleaning_is_not_a_high_pr(pipe):
    pipe.send(days([*np.linspace(0.85, 0.72, 100), 0.85, 0.85]))
    assert pipe.alerts() == []


def test_a_dark_day_is_not_a_low_pr(pipe):
    pipe.send(days([0.3, 0.5, 0.85], peak_w_m2=(1000, [100, 290, 1000])))
    assert [round(day["pr"], 2) for day in pipe.kpi("day")[-3:]] == [0.3, 0.5, 0.85]
    assert pipe.alerts() == []


def test_a_gap_is_not_a_low_pr(pipe):
    message = days([GAP, 0.85, 0.85, 0.6])
    readings = singles(message)
    whole, power_missing, morning_only = readings[:-39], readings[-39:-26], readings[-13:-9]
    pipe.send(*whole, *[r | {"p_ac": None} for r in power_missing], *readings[-26:-13], *morning_only)
    assert pipe.kpi("day")[-1]["insolation_kwh_m2"] > 1.5
    assert pipe.alerts() == []


def test_dark_days_and_gaps_do_not_resolve_or_split_an_alert(pipe):
    pipe.send(days([0, 0.85, GAP, 0, 0.85], peak_w_m2=(1000, [1000, 100, 1000, 1000, 1000])))
    assert timeline(pipe.alerts()) == [("low_pr", "05-21", "05-25")]
    assert pipe.alerts()[0]["severity"] == "critical"


def test_a_fault_at_the_edge_of_the_band_is_one_alert(pipe):
    pipe.send(days([0.77, 0.79, 0.77, 0.79, 0.79, 0.77, 0.85]))
    assert timeline(pipe.alerts()) == [("low_pr", "05-21", "05-27")]


def test_heat_and_cold_are_not_faults_and_do_not_hide_one(pipe):
    pipe.send(days([0.85, 0.85, 0.74], temp_module=(35, [70, -5, 0])))
    assert pipe.kpi("day")[-1]["pr"] == pytest.approx(pipe.kpi("day")[0]["pr"], abs=0.01)
    assert timeline(pipe.alerts()) == [("low_pr", "05-23", None)]


def test_a_day_without_its_temperature_is_not_a_fault(pipe):
    readings = singles(days([0.85], temp_module=(60, [60])))
    pipe.send(*readings[:-13], *[reading | {"temp_module": None} for reading in readings[-13:]])
    assert pipe.alerts() == []


def test_an_array_that_starts_dead_alerts_and_does_not_learn_from_it(pipe):
    pipe.send(sunny_days("2021-05-01", [0] * 20 + NORMAL))
    assert timeline(pipe.alerts()) == [("low_pr", "05-01", "05-21")]


def test_an_array_with_a_poor_but_steady_pr_is_judged_against_itself(pipe):
    pipe.send(sunny_days("2021-05-01", [0.5] * 20 + [0.4]))
    assert timeline(pipe.alerts()) == [("low_pr", "05-21", None)]


def test_a_wrong_longitude_does_not_switch_alerts_off(pipeline):
    pipe = pipeline(plant().replace("-105.18", "105.18"))
    pipe.send(days([0.5]))
    assert timeline(pipe.alerts()) == [("low_pr", "05-21", None)]


def test_a_day_is_judged_once_it_is_over(pipe):
    pipe.send(days([0.5]))
    assert pipe.alerts(epoch("2021-05-21T23:59:00-06:00")) == []
    assert timeline(pipe.alerts(epoch("2021-05-22T00:01:00-06:00"))) == [("low_pr", "05-21", None)]


def test_late_data_withdraws_an_alert_that_it_disproves(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    times_s = steps(epoch("2021-05-21T06:00:00-06:00"), 13, 3600)
    pipe.send(days([]), series("roof", times_s, p_ac=400, poa_global=800))
    assert len(pipe.alerts()) == 1
    pipe.send(series("roof", times_s + 30, p_ac=960))
    assert pipe.alerts() == []


def test_a_noisy_healthy_plant_is_quiet_for_three_years(pipe):
    random, t = np.random.default_rng(5), np.arange(3 * 365)
    season = np.cos(t * 2 * np.pi / 365)
    pr = 0.85 * (1 - 0.008 * t / 365) + 0.015 * season + random.normal(0, 0.012, len(t))
    temp = 35 + 15 * season + random.normal(0, 6, len(t))
    pipe.send(sunny_days("2021-07-01", pr, peak_w_m2=random.uniform(100, 1050, len(t)), temp_module=temp))
    assert pipe.alerts() == []
