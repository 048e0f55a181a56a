"""The methods of Huang, Belluardo, Sauer and Edalati, against pandas, statsmodels, pvlib and planted truths."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pvlib import inverter, pvsystem, temperature
from statsmodels.tsa.seasonal import seasonal_decompose

from pvwatch._util.errors import PvwatchError
from pvwatch._util.regression import robust_line
from pvwatch.physics.inverter import dc_power_w
from pvwatch.plant.config import parse_config
from pvwatch.plant.equipment import Inverter
from pvwatch.timeseries.periods import Dates
from tests.support.degrading import GAMMA, degrading, in_memory, load, years_of
from tests.support.harness import Pipeline
from tests.support.plants import NOON_S, plant, series

SHEET = f"gamma_pdc = {GAMMA}\n"
CEC_NAME = "SMA America: SB5000TL-US-22 [240V]"
TABLE = """
[site.array.inverter]
power_w = [50, 100, 150, 250, 375, 500]
voltage_v = [250, 350, 480]
efficiency = [{}]
count = 2
"""


def true_efficiency(each_w, voltage_v):
    """Cubic in power and quadratic in voltage, so that a spline through its table is exact."""
    load = each_w / 500
    return 0.9 + 0.2 * load - 0.24 * load**2 + 0.09 * load**3 - 0.02 * ((voltage_v - 300) / 100) ** 2


def inverter_table():
    powers = np.array([50, 100, 150, 250, 375, 500])
    return TABLE.format(", ".join(str(true_efficiency(powers, volts).tolist()) for volts in (250, 350, 480)))


def degradation(pipe, side=None, dates=None, **options):
    return pipe.reports.degradation("roof", side, dates or Dates(), **options)


def degradation_of(config, frame):
    return in_memory(config, frame).degradation().to_dict()


def rate(result, method):
    return result["methods"][method]["rate_pct_per_year"]


def monthly(values):
    return values.groupby(values.index.strftime("%Y-%m"))


def line_through(values):
    """Rate and interval, from a series indexed by month."""
    month = pd.PeriodIndex(values.index, freq="M").asi8
    fit = sm.OLS(values.to_numpy(), sm.add_constant((month - month[0] + 1) / 12)).fit()
    return 100 * np.array([fit.params[1], *fit.conf_int()[1]]) / fit.params[0]


def figures(estimate):
    return [estimate[key] for key in ("rate_pct_per_year", "low", "high")]


@pytest.fixture(scope="module")
def readings():
    return degrading(step_min=5)


@pytest.fixture(scope="module")
def pipe(readings, tmp_path_factory):
    opened = Pipeline(plant(SHEET + "noct_c = 47\narea_m2 = 6"), tmp_path_factory.mktemp("studies"))
    with opened.store:
        yield load(opened, readings)


@pytest.fixture(scope="module")
def result(pipe):
    return degradation(pipe)


@pytest.fixture(scope="module")
def bright(readings):
    """Belluardo's selection."""
    means = readings.resample("15min").mean().query("poa_global > 800")
    means["pr"] = means["p_dc"] / means["poa_global"]
    by_month = monthly(means["pr"])
    return means[(means["pr"] - by_month.transform("mean")).abs() <= by_month.transform("std")]


@pytest.fixture(scope="module")
def steady(readings):
    """Sauer's selection. These readings have no noise events."""
    quarters = readings.resample("15min")
    means, swing = quarters.mean(), quarters["poa_global"].max() - quarters["poa_global"].min()
    return means[means["poa_global"].between(700, 1000) & (swing <= 0.05 * means["poa_global"])]


def test_every_method_finds_the_planted_rate_within_its_interval(result):
    assert len(result["methods"]) == 9
    for name, estimate in result["methods"].items():
        assert estimate["low"] < -1 < estimate["high"], name
    for name in ("efficiency_delta", "yoy", "robust"):
        assert rate(result, name) == pytest.approx(-1, abs=0.05), name


def test_the_sweep_is_the_filter_at_each_threshold(pipe, result):
    assert [step["min_poa"] for step in result["sweep"]] == [200, 400, 600, 800]
    for step in result["sweep"][::3]:
        alone = degradation(pipe, min_poa_w_m2=step["min_poa"])["methods"]["decomposition"]
        assert figures(step) == pytest.approx(figures(alone))
        assert [m["value"] for m in step["monthly"]] == pytest.approx([part["pr_filtered"] for part in alone["parts"]])
    assert result["sweep"][0]["monthly"][6]["value"] > result["sweep"][3]["monthly"][6]["value"] + 0.005


def test_pr_linear(result, bright):
    assert figures(result["methods"]["pr_linear"]) == pytest.approx(
        line_through(monthly(bright["pr"]).mean()), abs=1e-4
    )


def test_pvusa(result, bright):
    def at_test_conditions(month):
        terms = sm.add_constant(month[["poa_global", "wind_speed", "temp_air"]]).mul(month["poa_global"], axis=0)
        return sm.OLS(month["p_dc"], terms).fit().predict([[1000, 1e6, 1000, 20_000]])[0]

    expected, estimate = monthly(bright).apply(at_test_conditions), result["methods"]["pvusa"]
    assert [month["value"] for month in estimate["monthly"]] == pytest.approx(expected.tolist(), rel=1e-5)
    assert figures(estimate) == pytest.approx(line_through(expected), abs=1e-3)


def test_stc_power(result, bright):
    cell_c = temperature.ross(bright["poa_global"], bright["temp_air"], noct=47)
    expected = monthly(bright["p_dc"] / pvsystem.pvwatts_dc(bright["poa_global"], cell_c, 1, GAMMA)).mean()
    assert figures(result["methods"]["stc_power"]) == pytest.approx(line_through(expected), abs=1e-4)


def test_dark_winters_and_dead_months_are_left_out_and_not_zero():
    frame = degrading()
    dark = frame.index.month.isin([12, 1])
    frame.loc[dark, ["poa_global", "p_dc"]] *= 0.6
    frame.loc["2018-06", "p_dc"] = 0
    result = degradation_of(plant(SHEET), frame)
    for name in ("pr_linear", "pvusa", "stc_power"):
        periods = [month["period"] for month in result["methods"][name]["monthly"]]
        assert len(periods) == 29
        assert {"2016-12", "2017-01", "2018-06"}.isdisjoint(periods)
    assert rate(result, "stc_power") == pytest.approx(-1, abs=0.3)


def test_the_fitted_coefficient_and_rating_stand_beside_the_datasheets():
    frame = degrading(years=1, rate=0, step_min=15, stc_w=870)
    frame.loc[np.random.default_rng(0).random(len(frame)) < 0.1, "p_dc"] *= 0.4  # Snow.
    fitted = degradation_of(plant("gamma_pdc = -0.003"), frame)["fitted"]
    assert (fitted["gamma_pdc"], fitted["rating_w"]) == (pytest.approx(GAMMA, rel=0.02), pytest.approx(870, rel=0.002))
    assert (fitted["datasheet_gamma_pdc"], fitted["datasheet_rating_w"], fitted["power"]) == (-0.003, 1000, "dc")


def test_the_robust_line_is_that_of_statsmodels():
    random = np.random.default_rng(0)
    x = random.uniform(0, 60, 500)
    y = 3 - 0.012 * x + random.normal(0, 0.02, 500) - (random.random(500) < 0.15)
    reference = sm.RLM(y, sm.add_constant(x), sm.robust.norms.TukeyBiweight()).fit()
    assert robust_line(x, y, at=0) == pytest.approx(reference.params, rel=1e-5)


def test_efficiency_by_month(result, steady):
    efficiency = monthly(steady["p_dc"]).sum() / monthly(steady["poa_global"]).sum() / 6
    linear = result["methods"]["efficiency_linear"]
    assert [month["value"] for month in linear["monthly"]] == pytest.approx(efficiency.tolist(), rel=1e-5)
    assert figures(linear) == pytest.approx(line_through(efficiency), abs=1e-3)
    trend = seasonal_decompose(efficiency.to_numpy(), period=12).trend
    slope, intercept = np.polyfit(np.arange(7, 31), trend[6:-6], 1)
    assert rate(result, "efficiency_decomposition") == pytest.approx(1200 * slope / intercept, abs=1e-3)


@pytest.mark.parametrize(("period", "rule", "count", "days"), [("day", "D", 365, 1), ("week", "W", 52, 7)])
def test_efficiency_by_day_and_week(pipe, steady, period, rule, count, days):
    sums = steady.resample(rule).sum()
    efficiency = (sums["p_dc"] / sums["poa_global"]).reset_index(drop=True)
    trend = pd.Series(seasonal_decompose(efficiency.interpolate().to_numpy(), period=count).trend)
    result = degradation(pipe, period=period)
    for method, values in (("efficiency_linear", efficiency.dropna()), ("efficiency_decomposition", trend.dropna())):
        slope, intercept = np.polyfit(values.index + 1, values, 1)
        assert rate(result, method) == pytest.approx(100 * slope / intercept * 365.2422 / days, abs=1e-3)


@pytest.mark.slow
def test_passing_clouds_and_noise_events_are_filtered(pipeline, readings):
    frame, age = readings.copy(), years_of(readings)
    # From the second year on, the meter lags in changing light; and snow lies for the last two months.
    quarters = frame["poa_global"].groupby(frame.index.as_unit("s").asi8 // 900)
    swing = (quarters.transform("max") - quarters.transform("min")) / frame["poa_global"]
    frame.loc[(swing > 0.08) & (age > 1), "p_dc"] *= 0.93
    frame.loc["2018-11":, "p_dc"] *= 0.5
    filtered = degradation(load(pipeline(plant(SHEET)), frame))
    assert rate(filtered, "efficiency_delta") == pytest.approx(-1, abs=0.05)
    assert rate(filtered, "efficiency_decomposition") == pytest.approx(-1, abs=0.25)
    loose = degradation(pipeline(plant(SHEET + "thresholds = { efficiency_max_transience = 9 }")))
    assert rate(loose, "efficiency_decomposition") < rate(filtered, "efficiency_decomposition") - 0.1


def test_the_recording_interval_and_a_part_of_the_record(pipe, result, readings):
    finer = degradation(pipe, dates=Dates(date(2017, 1, 1), None), interval_min=5)
    assert finer["fitted"]["samples"] == readings.loc["2017":, "poa_global"].between(700, 1000).sum()
    assert finer["fitted"]["rating_w"] == pytest.approx(900 * 0.98, rel=0.002)
    assert result["fitted"]["rating_w"] == pytest.approx(900 * 0.985, rel=0.002)
    assert (finer["methods"]["efficiency_delta"]["months"], rate(finer, "efficiency_delta")) == (
        24,
        pytest.approx(-1.01, abs=0.08),
    )


@pytest.mark.parametrize("voltage", ["measured", "modelled", "unknown"])
def test_dc_from_ac_through_a_table(voltage):
    frame = degrading(years=1, rate=0, noise=0)
    volts = 12 * 30 * (1 - 0.0046 * (frame["temp_module"] + 3 * frame["poa_global"] / 1000 - 25))
    ac_w = frame["p_dc"] * 0.95
    for _ in range(10):
        ac_w = frame["p_dc"] * true_efficiency(ac_w / 2, volts)
    frame = frame.drop(columns="p_dc").assign(p_ac=ac_w, **({"v_dc": volts} if voltage == "measured" else {}))
    string = "string = { modules = 12, v_mp = 30 }" * (voltage == "modelled")
    fitted = degradation_of(plant(string + inverter_table()), frame)["fitted"]
    if voltage == "unknown":
        assert fitted["reason"].startswith("needs v_dc, or the setting `string`")
    else:
        assert fitted["power"] == "dc_from_ac"
        assert (fitted["rating_w"], fitted["gamma_pdc"]) == pytest.approx((900, GAMMA), rel=1e-4)


def test_nothing_is_extrapolated_beyond_the_table():
    table = parse_config(plant(inverter_table())).sites[0].arrays[0].inverter
    dc_w = dc_power_w(table, np.array([99, 100, 1000, 1001, 500, 500]), np.array([300, 300, 300, 300, 249, 481]))
    assert np.isnan(dc_w).tolist() == [True, False, False, True, True, True]


def test_an_inverter_of_the_cec_list_inverts_pvlibs_model():
    model = pvsystem.retrieve_sam("CECInverter")["SMA_America__SB5000TL_US_22__240V_"]
    dc_w, volts = np.array([700, 2500, 5000, 300]), np.array([model["Mppt_low"], 330, model["Mppt_high"], 330])
    found = dc_power_w(Inverter(name=CEC_NAME), inverter.sandia(volts, dc_w, model), volts)
    assert found == pytest.approx([700, 2500, 5000, np.nan], rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (
            'inverter = { name = "SMA America: SB5000TL-US-23 [240V]" }',
            "did you mean 'SMA_America__SB5000TL_US_22__240V_'",
        ),
        ("inverter = { count = 2 }", "give `name`, or a table"),
        ("inverter = { power_w = [1, 2], voltage_v = [1, 2], efficiency = [[0.9, 0.9]] }", "a row for each voltage"),
        (
            "inverter = { power_w = [2, 1], voltage_v = [1, 2], efficiency = [[1, 1], [1, 1]] }",
            "ascending order",
        ),
        ("inverter = { power_w = [1, 2], voltage_v = [1, 2], efficiency = [[96, 97], [1, 1]] }", "<= 1"),
    ],
)
def test_a_wrong_inverter_is_named(keys, said):
    with pytest.raises(PvwatchError, match=said):
        parse_config(plant(keys))


@pytest.mark.parametrize(("after_w", "agrees"), [([245.2, 244.8, 245], True), ([235.2, 234.8, 235], False)])
def test_flash_tests_are_checked_against_best(after_w, agrees):
    tests = "".join(
        f'{{ module = "{name}", date = 2018-01-01, power_w = {watts} }},'
        f'{{ module = "{name}", date = 2016-01-01, power_w = 250 }},'
        for name, watts in zip("ABC", after_w, strict=True)
    )
    result = degradation_of(plant(f"{SHEET}flash_tests = [{tests}]"), degrading())
    rates = 100 * (np.array(after_w) / 250 - 1) / (731 / 365.2422)
    interval = sm.stats.DescrStatsW(rates).tconfint_mean()
    assert figures(result["flash_tests"]) == pytest.approx([rates.mean(), *interval])
    assert result["flash_tests"]["agrees_with_best"] is agrees
    assert any("flash tests" in warning for warning in result["warnings"]) is not agrees


def test_a_method_without_its_inputs_says_so_and_the_others_run():
    result = degradation_of(plant(), degrading()[["p_dc", "poa_global"]])
    assert {name: estimate["reason"] for name, estimate in result["methods"].items() if estimate["reason"]} == {
        "pvusa": "needs temp_air and wind_speed",
        "stc_power": "needs the setting gamma_pdc",
        "efficiency_delta": "needs a step of 15 minutes or less to filter out clouds, and has 60",
    }
    assert result["fitted"]["reason"] == "needs temp_module or temp_air"
    assert result["best"]["low"] < -1 < result["best"]["high"] < 0


@pytest.mark.parametrize("columns", [["p_dc"], ["poa_global"], []])
def test_no_method_fails_without_power_or_irradiance(pipeline, columns):
    pipe = pipeline(plant(SHEET))
    if columns:
        load(pipe, degrading()[columns])
    pipe.estimate()
    methods = degradation(pipe)["methods"]
    rated = [name for name, estimate in methods.items() if not (estimate["reason"] or "").startswith("needs")]
    assert rated == (["clear_sky"] if "p_dc" in columns else [])


@pytest.mark.parametrize(("measure", "above_back_sheet_k"), [("pr_stc", 0), ("pr_weather", 3)])
def test_a_plant_that_loses_only_to_heat_has_a_flat_corrected_pr(pipeline, measure, above_back_sheet_k):
    frame = degrading(years=1.1)
    heat_c = frame.pop("temp_module") + above_back_sheet_k * frame["poa_global"] / 1000
    frame["p_dc"] = pvsystem.pvwatts_dc(frame["poa_global"], heat_c, 1000, GAMMA)
    months = load(pipeline(plant(SHEET)), frame).unreviewed_kpi("month")[:12]
    pr, corrected = (np.array([month[name] for month in months]) for name in ("pr", measure))
    assert np.ptp(pr) > 0.07
    # The fixed reference makes `pr_weather` linear about another temperature than the array's 25 °C.
    assert np.ptp(corrected) < (1e-9 if measure == "pr_stc" else 0.06 * np.ptp(pr))
    yearly_pr = np.average(pr, weights=[month["insolation_kwh_m2"] for month in months])
    assert corrected.mean() == pytest.approx(1 if measure == "pr_stc" else yearly_pr, abs=0.005)


@pytest.mark.parametrize(
    ("mounting", "a", "b", "rise_k"),
    [
        ("open_rack_glass_glass", -3.47, -0.0594, 3),
        ("close_mount_glass_glass", -2.98, -0.0471, 1),
        ("open_rack_glass_polymer", -3.56, -0.075, 3),
        ("insulated_back_glass_polymer", -2.81, -0.0455, 0),
        ("open_rack_polymer_steel", -3.58, -0.113, 3),
        ("tracker_concentrator", -3.23, -0.13, 13),
    ],
)
def test_each_mounting_of_edalatis_table(pipeline, mounting, a, b, rise_k):
    pipe = pipeline(plant(f'{SHEET}mounting = "{mounting}"\ntemp_cell_reference_c = 40'))
    pipe.send(series("roof", [NOON_S], p_ac=720, poa_global=900, temp_air=30, wind_speed=4))
    (day,), module_c = pipe.kpi("day"), 900 * np.exp(a + 4 * b) + 30
    assert day["pr_stc"] == pytest.approx(0.8 / (1 + GAMMA * (module_c - 25)))
    assert day["pr_weather"] == pytest.approx(0.8 / (1 + GAMMA * (module_c + 0.9 * rise_k - 40)))


def test_edalatis_ranges_are_a_preset_that_a_setting_overrides(pipeline):
    pipe = pipeline('[readings]\npreset = "edalati"\nranges = { temp_air = [-40, 55] }\n' + plant(SHEET))
    weather = {"poa_global": [1400, 1401], "temp_module": [80, 81], "temp_air": [-30, 56]}
    pipe.send(series("roof", [NOON_S, NOON_S + 60], p_ac=980, **weather))
    kept, dropped = pipe.kpi("minute")
    assert [(kept[name], dropped[name]) for name in weather] == [(1400, None), (80, None), (-30, None)]
    assert kept["pr_stc"] == pytest.approx(0.7 / (1 + GAMMA * 55))
