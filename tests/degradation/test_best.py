"""`best`, under each trouble that spoils a rate. The planted rate is -1 %/year."""

import numpy as np
import pytest

from pvwatch.timeseries.periods import Dates
from pvwatch_services.stores.schema import CURVE, FINDING, IRRADIANCE_HOURS, SWEEP
from tests.support.degrading import GAMMA, degrading, in_memory, load, years_of
from tests.support.plants import epoch, plant

ROOF = plant(f"gamma_pdc = {GAMMA}")
WITH_SPARE = ROOF + '[[site.sensor]]\nid = "spare"\n'


@pytest.fixture
def frame():
    return degrading(years=5)


@pytest.fixture
def age(frame):
    return years_of(frame)


def assess(frame, config=ROOF, spare=None, within=0.06):
    peers = {} if spare is None else {"spare": spare.to_frame("poa_global")}
    result = in_memory(config, frame, **peers).degradation().to_dict()
    best = result["best"]
    assert best["method"] == "robust"
    assert best["rate_pct_per_year"] == pytest.approx(-1, abs=within)
    assert best["low"] < -1 < best["high"]
    result["said"] = "\n".join(result["warnings"])
    result["yoy_error"] = abs(result["methods"]["yoy"]["rate_pct_per_year"] + 1)
    return result


def test_a_clean_plant_has_a_narrow_interval_and_nothing_to_report(frame):
    result = assess(frame, within=0.02)
    assert result["best"]["high"] - result["best"]["low"] < 0.15
    assert (result["soiling"], result["sensor"]["verdict"], result["methods"]["robust"]["shifts"]) == (
        None,
        "steady",
        [],
    )
    assert "sensor" not in result["said"]
    assert result["best"]["why"].endswith("the irradiance sensor shows no clear drift.")


def test_noise_free_readings_give_the_rate_itself():
    assess(degrading(noise=0), within=0.005)


def test_outages_gaps_and_long_partial_faults(frame, age):
    frame.loc[(age > 0.3) & (age < 0.5), "p_dc"] = 0
    frame.loc[(age > 3.1) & (age < 3.9), "p_dc"] *= 0.92
    frame.loc[age > 4.4, "p_dc"] *= 0.75
    result = assess(frame[(age < 1.5) | (age > 1.9)])
    dip, step = result["methods"]["robust"]["shifts"]
    assert (dip["start"][:7], dip["end"][:7], dip["change"]) == ("2019-02", "2019-11", pytest.approx(-0.08, abs=0.005))
    assert (step["end"], step["change"], step["cause"]) == (None, pytest.approx(-0.25, abs=0.005), "array")
    assert result["yoy_error"] > 0.2


def test_clipping_does_not_hide_the_loss(frame):
    result = assess(frame.assign(p_dc=frame["p_dc"].clip(upper=560)))
    assert "clipped or curtailed" in result["best"]["why"]
    assert result["methods"]["pr_linear"]["rate_pct_per_year"] > -0.5


@pytest.mark.parametrize("reported", [True, False])
def test_curtailment_that_grows_is_not_degradation(frame, age, reported):
    random, day = np.random.default_rng(0), (age * 365.25).astype(int)
    limit_w = np.where(random.random(2000)[day] < age / 6, random.uniform(350, 700, 2000)[day], 1000)
    frame["p_dc"] = np.minimum(frame["p_dc"], limit_w)
    assert assess(frame.assign(p_limit=limit_w) if reported else frame)["yoy_error"] > 0.2


@pytest.mark.parametrize(("days_apart", "loss_within"), [(40, 0.003), (300, 0.007)])
@pytest.mark.slow
def test_soiling_is_set_apart_and_its_loss_reported(frame, age, days_apart, loss_within):
    day = (age * 365.25).astype(int)
    cleanings = np.cumsum(np.append(0, np.random.default_rng(3).uniform(0.3, 1.7, 99) * days_apart)).astype(int)
    dirt = (day - cleanings[np.searchsorted(cleanings, day, side="right") - 1]) * 0.04 / days_apart * (1 + age / 3)
    result = assess(frame.assign(p_dc=frame["p_dc"] * (1 - dirt)), within=0.12)
    assert result["soiling"]["loss"] == pytest.approx(np.average(dirt, weights=frame["p_dc"]), abs=loss_within)
    assert result["yoy_error"] > 0.2


@pytest.mark.parametrize("drift", [-1.5, 1.5])
def test_a_drifting_sensor_is_corrected_by_the_clear_sky(frame, age, drift):
    result = assess(frame.assign(poa_global=frame["poa_global"] * (1 + drift / 100 * age)), within=0.15)
    assert result["sensor"]["verdict"] == "corrected"
    assert result["sensor"]["drift"]["pct_per_year"] == pytest.approx(drift, abs=0.2)
    assert "the irradiance sensor drifts by" in result["said"]
    assert result["yoy_error"] > 1.2


def test_a_second_sensor_shows_a_drift_that_the_sky_alone_cannot(frame, age):
    drifted = frame.assign(poa_global=frame["poa_global"] * (1 - 0.007 * age))
    result = assess(drifted, WITH_SPARE, spare=frame["poa_global"] * 1.02)
    assert result["sensor"]["against_sensors"]["spare"]["pct_per_year"] == pytest.approx(-0.7, abs=0.03)
    assert result["best"]["high"] - result["best"]["low"] < 0.5
    assert "against the clear sky and spare" in result["said"]


def test_a_second_sensor_that_drifts_itself_changes_nothing(frame, age):
    result = assess(frame, WITH_SPARE, spare=frame["poa_global"] * (1 - 0.015 * age))
    assert result["sensor"]["verdict"] == "steady"
    assert "against spare" in result["said"]


@pytest.mark.slow
def test_a_peer_sensor_is_read_again_once_more_of_its_past_is_stored(pipeline, frame, age):
    pipe, spare = load(pipeline(WITH_SPARE), frame), frame[["poa_global"]]
    peers = []
    for part in (spare[age < 1], spare[age >= 1]):
        sensor = load(pipe, part, "spare").reports.degradation("roof", None, Dates())["sensor"]
        peers.append(list(sensor["against_sensors"]))
    assert peers == [[], ["spare"]]


def test_an_arrays_weather_device_is_not_its_peer_sensor(frame):
    analysis = in_memory(plant(sensor=""), frame[["p_dc"]], met=frame.drop(columns="p_dc"))
    assert analysis.degradation().to_dict()["sensor"]["against_sensors"] == {}


@pytest.mark.parametrize("change", [0.96, 1.05])
def test_a_replaced_sensor_is_a_step_and_not_degradation(frame, age, change):
    result = assess(frame.assign(poa_global=frame["poa_global"] * np.where(age > 2.87, change, 1)))
    (step,) = result["methods"]["robust"]["shifts"]
    assert (step["start"][:7], step["cause"]) == ("2018-11", "sensor")
    assert step["change"] == pytest.approx(1 / change - 1, abs=0.003)
    assert "as when it is replaced" in result["said"]


def test_a_short_record_has_a_wider_interval():
    best = assess(degrading(years=2.3), within=0.1)["best"]
    assert best["high"] - best["low"] > 0.15


@pytest.mark.parametrize("rating_w", [1700, 700])
def test_a_wrong_nameplate_changes_nothing(frame, rating_w):
    result = assess(frame, plant(f"gamma_pdc = {GAMMA}", rating_w=rating_w), within=0.02)
    assert result["methods"]["decomposition"]["rate_pct_per_year"] is None


def test_a_temperature_sensor_that_fails_for_good_is_not_mixed_with_the_other(frame, age):
    frame["temp_module"] = (frame["temp_module"] + 6).where(age < 2.5)
    assert assess(frame)["methods"]["robust"]["shifts"] == []


@pytest.mark.slow
def test_the_periodic_job_keeps_every_result_current(pipeline, store_section):
    frame = degrading(years=2.2)
    pipe = load(pipeline(store_section + ROOF), frame)

    def assert_current():
        result = pipe.reports.degradation("roof", None, Dates())
        stored = {row["method"]: row for row in pipe.reports.degradation_history("roof", None, Dates())}
        assert {name: row["rate_pct_per_year"] for name, row in stored.items()} == pytest.approx(
            {name: one["rate_pct_per_year"] for name, one in (result["methods"] | {"best": result["best"]}).items()}
        )
        findings = {row["name"]: row["value"] for row in pipe.store.read(FINDING).to_pylist()}
        assert findings["sweep_400"] == pytest.approx(result["sweep"][1]["rate_pct_per_year"])
        assert findings["gamma_pdc"] == pytest.approx(result["fitted"]["gamma_pdc"])
        swept = [month["value"] for step in result["sweep"] for month in step["monthly"]]
        assert pipe.store.read(SWEEP)["pr_filtered"].to_pylist() == pytest.approx(swept)
        return stored["best"]

    pipe.estimate(epoch("2018-04-02T00:00:00Z"))
    assert assert_current()["through"] == "2018-03"
    last_year = pipe.reports.efficiency(
        "roof", None, Dates(frame.index[-1].date().replace(year=2017, day=frame.index[-1].day + 1))
    )
    curve = [row["q50"] for row in pipe.store.read(CURVE).to_pylist() if row["measure"] == "pr"]
    assert curve == pytest.approx([point["q50"] for point in last_year["curve"]])
    assert sum(pipe.store.read(IRRADIANCE_HOURS)["share"].to_pylist()) == pytest.approx(1)

    # A late set point changes no day's sums, but does change what `best` may use.
    before = assert_current()["rate_pct_per_year"]
    load(pipe, frame.loc["2017-06":"2017-09", []].assign(p_limit=300))
    assert pipe.estimate(epoch("2018-04-02T00:00:00Z")) == ["roof"]
    assert assert_current()["rate_pct_per_year"] != before
