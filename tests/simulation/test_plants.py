"""The demo fleet's readings."""

import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.simulation import CONFIG, Simulation
from pvwatch.timeseries.readings import joined
from tests.support.plants import NOW_S


def test_live_weather_continues_whatever_process_made_the_earlier_readings():
    fleet = Fleet(parse_config(CONFIG))

    def irradiance(*spans_s):
        parts = [part for span_s in spans_s for part in Simulation(fleet, NOW_S).between(*span_s, 600)]
        readings = joined(parts)
        return readings.values["poa_global"][readings.device == fleet.numbers["met"]].tolist()

    whole = irradiance((NOW_S, NOW_S + 86_400))
    assert len(whole) == 144
    assert max(whole) > 100
    assert irradiance((NOW_S, NOW_S + 20_000), (NOW_S + 20_000, NOW_S + 86_400)) == whole


def readings_of(device, first_s, stop_s, step_s=900):
    fleet = Fleet(parse_config(CONFIG))
    parts = Simulation(fleet, NOW_S).between(first_s, stop_s, step_s)
    (own,) = (part for part in parts if part.device[0] == fleet.numbers[device])
    return own.values


def test_the_battery_gives_back_what_it_took_and_continues_across_processes():
    days = readings_of("hybrid", NOW_S - 4 * 86_400, NOW_S, 300)
    stored_wh = 100 * (days["soc"][-1] - days["soc"][0])
    assert (days["p_ac"].sum() / 12 + stored_wh) == pytest.approx(0.965 * days["p_dc"].sum() / 12, rel=0.02)
    assert days["p_ac"][days["p_dc"] == 0].max() > 500
    assert readings_of("hybrid", NOW_S - 3600, NOW_S, 300)["soc"].tolist() == days["soc"][-12:].tolist()


def test_the_zero_export_site_is_throttled_and_a_home_reports_only_its_power():
    site = readings_of("zero-export", NOW_S - 2 * 86_400, NOW_S)
    assert -25 < site["p_grid"].max() <= 0
    assert site["p_ac"].max() < 0.7 * 5 * site["poa_global"].max()
    assert list(readings_of("cottage", NOW_S - 3600, NOW_S)) == ["p_ac"]


def test_a_fault_that_needs_sun_gets_it_on_a_day_that_would_be_dull():
    fleet, noon_s = Fleet(parse_config(CONFIG)), 1_797_993_000  # 23 December 2026 in Darwin.

    def insolation_kwh_m2(now_s):
        parts = Simulation(fleet, now_s).between(noon_s - 36_000, noon_s + 36_000, 3600)
        return next(one for one in parts if fleet.ids[one.device[0]] == "motel").values["poa_global"].sum() / 1000

    assert insolation_kwh_m2(noon_s + 86_400) < 2
    assert insolation_kwh_m2(noon_s + 10 * 86_400) > 7
