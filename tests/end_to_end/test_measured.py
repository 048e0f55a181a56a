"""Measured plants, against reference values from plain pandas and RdTools."""

import pandas as pd
import pytest

import pvwatch
from tests.support.harness import Project
from tests.support.plants import ZONE, plant
from tests.test_frames import GOLDEN as GOLDEN_KEYWORDS
from tests.test_frames import as_json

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
# The place is that of the file's own sun positions.
SNOW = """
[[site]]
id = "snow"
latitude = 43.5
longitude = -73.5
timezone = "America/New_York"
[[site.array]]
id = "roof"
rating_w = 24300
date_order = "month_first"
columns = { poa_global = "POA [W/m²]", temp_module = "Module Temp [C]", temp_air = "Ambient Temp [C]" }
"""
RSF = """
date_order = "month_first"
[site.array.columns]
p_ac = "inv2_ac_power_w__1047"
poa_global = "poa_irradiance__1055"
temp_module = "module_temp__1056"
temp_air = "ambient_temp__1053"
"""
FIVE_YEARS = ("--from", "2011-01-01", "--to", "2015-12-31")


@pytest.fixture(scope="module")
def golden(measured, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("golden"), plant(GOLDEN, site="site"))  # The pandas API's name.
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


def test_the_pandas_api_gives_the_commands_numbers_for_golden(measured, golden):
    columns = {"ac_power": "p_ac", "poa_irradiance": "poa_global", "ambient_temp": "temp_air"}
    frame = pd.read_parquet(measured / "years/golden.parquet").rename(columns=columns).tz_localize("Etc/GMT+7")
    result = pvwatch.analyse(frame, **GOLDEN_KEYWORDS, id="roof", gamma_pdc=-0.0029, timezone=ZONE)
    for command in ("kpi", "losses", "alerts"):
        assert as_json(getattr(result, command)()) == golden.json(command, "roof")
    for command in ("degradation", "efficiency"):
        assert getattr(result, command)().to_dict() == golden.json(command, "roof")


def test_st_petersburgs_long_outage_is_one_alert_and_its_dead_sensor_another(measured, tmp_path):
    project = Project(tmp_path, ST_PETERSBURG)
    project.run("replay", measured / "years/st-petersburg.parquet")
    before, first = project.json("kpi", "roof", "--from", "2014-06-01", "--to", "2014-06-02")
    assert before["pr"] > 0.9
    assert first["pr"] < 0.1
    assert first["insolation_kwh_m2"] > 4

    alerts = project.json("alerts", "--from", "2014-06-01", "--to", "2017-05-01")
    (outage,) = (alert for alert in alerts if alert["lost_kwh"])
    assert (outage["kind"], outage["severity"]) == ("outage", "critical")
    assert (outage["start"][:10], outage["end"][:7]) == ("2014-06-02", "2017-05")
    assert [year["availability"] for year in project.json("kpi", "roof", "--by", "year")][2:4] == [0, 0]
    assert "irradiance_sensor" in [alert["kind"] for alert in project.json("alerts", "--from", "2018-08-01")]


def test_snow_is_named(measured, tmp_path):
    frame = pd.read_csv(measured / "days/snow_data.csv")
    frame["p_dc"] = frame["INV1 CB2 Voltage [V]"] * frame["INV1 CB2 Current [A]"]
    frame.to_csv(tmp_path / "snow.csv", index=False)
    project = Project(tmp_path, SNOW)
    project.run("replay", "snow.csv")
    (alert,) = project.json("alerts")
    assert (alert["kind"], alert["start"][:10] in ("2022-01-07", "2022-01-08")) == ("snow", True)


def test_rsfs_day_without_output_and_its_clock_are_found(measured, tmp_path):
    project = Project(tmp_path, plant(RSF, rating_w=204_000))
    project.run("replay", measured / "days/nrel_RSF_II.csv")
    alerts = {alert["kind"]: alert for alert in project.json("alerts")}
    # That day is dull, the air is at -16 to -4 °C, and the modules never thaw.
    assert alerts.keys() == {"snow", "clock_shift"}
    assert alerts["snow"]["start"][:10] == "2022-01-06"
    assert alerts["clock_shift"]["evidence"]["shift_min"] == pytest.approx(120, abs=30)


def test_golden_has_its_snow_and_its_outage_and_about_one_warning_a_month(golden):
    warnings = [one for one in golden.json("incidents") if one["severity"] != "info"]
    snow_months = [int(one["start"][5:7]) for one in warnings if one["kind"] == "snow"]
    assert len(snow_months) >= 30  # Five or more in each winter.
    assert set(snow_months).isdisjoint({6, 7, 8})
    assert ("outage", "2014-10-06") in [(one["kind"], one["start"][:10]) for one in warnings]
    assert len(warnings) <= 1.1 * 82


@pytest.mark.parametrize("name", ["danfoss", "pvdaq-50", "pvops-r10", "pvops-r15"])
def test_the_sure_events_of_a_measured_fleet_are_found_and_little_else(measured, tmp_path, name):
    folder = measured / "fleets" / name
    project = Project(tmp_path, (folder / "pvwatch.toml").read_text())
    project.run("replay", folder / "readings.parquet")
    warnings = [one for one in project.json("incidents") if one["severity"] != "info"]
    events = pd.read_csv(folder / "events.csv", parse_dates=["start", "end"]).fillna("").to_dict("records")

    def matches(incident, event):
        start, end = (pd.Timestamp((incident[name] or "2099-01-01")[:10]) for name in ("start", "end"))
        is_then = (start - event["start"]).days >= -7 and (start - event["end"]).days <= 1 >= (
            event["start"] - end
        ).days
        is_named = not event["kind"] or incident["kind"] in event["kind"].split("|")
        return is_then and is_named and not set(event["arrays"].split()).isdisjoint(incident["arrays"])

    sure = [event for event in events if event["certainty"] == "sure"]
    assert sum(any(matches(one, event) for one in warnings) for event in sure) >= 0.9 * len(sure) > 0
    assert sum(any(matches(one, event) for event in events) for one in warnings) >= 0.85 * len(warnings)


def test_golden_year_on_year_is_that_of_rdtools(golden):
    result = golden.json("degradation", "roof")
    assert result["methods"]["yoy"]["rate_pct_per_year"] == pytest.approx(-0.52, abs=0.15)
    assert result["best"]["low"] < -0.52 < result["best"]["high"] < 0
    assert result["sensor"]["verdict"] == "steady"


def test_bolzano_has_the_rate_of_rdtools_and_few_alerts(measured, tmp_path):
    project = Project(tmp_path, BOLZANO)
    project.run("replay", measured / "years/bolzano.parquet")
    result = project.json("degradation", "roof")
    assert (result["side"], result["methods"]["yoy"]["rate_pct_per_year"]) == ("dc", pytest.approx(-0.80, abs=0.15))
    assert result["best"]["low"] < -0.80 < result["best"]["high"] < 0
    alerts = project.json("alerts")
    assert len(alerts) <= 96  # One a month.
    # Its PR does slide by 8% in that spring. The spikes of July 2014 and May 2016 must not pass for the clean level.
    slides = [alert for alert in alerts if alert["kind"] == "soiling" or "drifted" in alert["summary"]]
    assert [alert["start"][:7] for alert in slides if alert["lost_kwh"]] == ["2014-03"]


def test_stf_loses_although_its_drifting_sensor_says_that_it_gains(measured, tmp_path):
    project = Project(tmp_path, plant(STF, rating_w=78_000))
    project.run("replay", measured / "years/stf.parquet")
    result = project.json("degradation", "roof")
    assert result["best"]["rate_pct_per_year"] < 0 < 1 < result["methods"]["yoy"]["rate_pct_per_year"]
    assert any("the irradiance sensor drifts" in warning for warning in result["warnings"])
    # It falls about 12% against modelled irradiance, in eight years.
    assert result["sensor"]["drift"]["low"] < -1.5 < result["sensor"]["drift"]["high"]


@pytest.mark.parametrize(
    ("name", "config", "power", "with_sensor"),
    [("golden", plant(GOLDEN), "ac_power", -0.51), ("bolzano", BOLZANO, "P_mpp_[W]", -0.74)],
    ids=["golden", "bolzano"],
)
def test_power_alone_gives_nearly_the_rate_with_the_sensors(measured, tmp_path, name, config, power, with_sensor):
    project = Project(tmp_path, config)
    pd.read_parquet(measured / f"years/{name}.parquet")[[power]].to_parquet(tmp_path / "power.parquet")
    project.run("replay", tmp_path / "power.parquet")
    best = project.json("degradation", "roof")["best"]
    assert (best["method"], best["rate_pct_per_year"]) == ("clear_sky", pytest.approx(with_sensor, abs=0.3))
    assert best["low"] < with_sensor < best["high"] < 0
