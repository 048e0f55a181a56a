"""Measured plants, against reference values from plain pandas and RdTools."""

import pytest

from tests.harness import Project
from tests.plants import plant

GOLDEN = """
gamma_pdc = -0.0029
clock = "Etc/GMT+7"
columns = { p_ac = "ac_power", poa_global = "poa_irradiance", temp_air = "ambient_temp" }
"""
ST_PETERSBURG = """
[[site]]
id = "st-petersburg"
latitude = 27.77
longitude = -82.63
timezone = "America/New_York"
[[site.array]]
id = "roof"
rating_w = 2250
columns = { p_ac = "ac_power", poa_global = "intsolirrad", temp_module = { name = "module_temp_f", unit = "°F" } }
"""
BOLZANO = """
[[site]]
id = "bolzano"
latitude = 46.46
longitude = 11.33
timezone = "Europe/Rome"
[[site.array]]
id = "roof"
rating_w = 4000
gamma_pdc = -0.0045
[site.array.columns]
p_ac = "P_ac_[W]"
p_dc = "P_mpp_[W]"
poa_global = "POA_pyranometer_[W/m2]"
temp_module = "BackOfModule_Temperature_[C]"
"""
STF = """
clock = "Etc/GMT+7"
columns = { p_ac = "ac_power", poa_global = "poa_local", temp_module = "module_temp" }
"""
FIVE_YEARS = ("--from", "2011-01-01", "--to", "2015-12-31")


@pytest.fixture(scope="module")
def golden(measured, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("golden"), plant(GOLDEN))
    project.run("replay", measured / "years/golden.parquet")
    return project


def test_golden_yearly_pr_and_energy(golden):
    years = golden.json("kpi", "roof", "--by", "year", *FIVE_YEARS)
    assert [year["period"] for year in years] == ["2011", "2012", "2013", "2014", "2015"]
    assert [year["pr"] for year in years] == pytest.approx([0.7871, 0.7865, 0.7635, 0.7573, 0.7557], abs=0.002)
    assert [year["energy_kwh"] for year in years] == pytest.approx([1527.4, 1569.2, 1512.4, 1433.7, 1429.9], rel=0.005)


@pytest.mark.parametrize(("min_poa", "rate"), [(None, -0.47), (200, -0.44), (400, -0.46), (800, -0.50)])
def test_golden_decomposition(golden, min_poa, rate):
    result = golden.json("degradation", "roof", *FIVE_YEARS, *(("--min-poa", min_poa) if min_poa else ()))
    estimate = result["methods"]["decomposition"]
    # Tighter than the ±0.03 that is required, so that the thresholds can be told apart.
    assert estimate["rate_pct_per_year"] == pytest.approx(rate, abs=0.01)
    assert estimate["low"] < rate < estimate["high"] < 0
    assert (result["side"], estimate["months"]) == ("ac", 60)


def test_st_petersburgs_long_outage_is_one_alert_from_its_first_sunny_day(measured, tmp_path):
    project = Project(tmp_path, ST_PETERSBURG)
    project.run("replay", measured / "years/st-petersburg.parquet")
    before, first = project.json("kpi", "roof", "--from", "2014-06-01", "--to", "2014-06-02")
    assert before["pr"] > 0.9
    assert first["pr"] < 0.1
    assert first["insolation_kwh_m2"] > 4

    (alert,) = project.json("alerts", "--from", "2014-01-01", "--to", "2017-12-31")
    assert (alert["kind"], alert["severity"], alert["start"]) == ("low_pr", "critical", "2014-06-02T00:00:00-04:00")
    assert alert["end"].startswith("2017-05")


def test_golden_year_on_year_is_that_of_rdtools(golden):
    result = golden.json("degradation", "roof")
    assert result["methods"]["yoy"]["rate_pct_per_year"] == pytest.approx(-0.52, abs=0.15)
    assert result["best"]["low"] < -0.52 < result["best"]["high"] < 0
    assert result["sensor"]["verdict"] == "steady"


def test_bolzano_year_on_year_is_that_of_rdtools(measured, tmp_path):
    project = Project(tmp_path, BOLZANO)
    project.run("replay", measured / "years/bolzano.parquet")
    result = project.json("degradation", "roof")
    assert (result["side"], result["methods"]["yoy"]["rate_pct_per_year"]) == ("dc", pytest.approx(-0.80, abs=0.15))
    assert result["best"]["low"] < -0.80 < result["best"]["high"] < 0


def test_stf_loses_although_its_drifting_sensor_says_that_it_gains(measured, tmp_path):
    project = Project(tmp_path, plant(STF, rating_w=78_000))
    project.run("replay", measured / "years/stf.parquet")
    result = project.json("degradation", "roof")
    assert result["best"]["rate_pct_per_year"] < 0 < 1 < result["methods"]["yoy"]["rate_pct_per_year"]
    assert any("the irradiance sensor drifts" in warning for warning in result["warnings"])
    # It falls about 12% against modelled irradiance, in eight years.
    assert result["sensor"]["drift"]["low"] < -1.5 < result["sensor"]["drift"]["high"]
