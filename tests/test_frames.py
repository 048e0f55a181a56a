"""The pandas API gives the commands' numbers, and says what to do with a frame that it cannot use."""

import json
import subprocess
import sys
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import pvwatch
from tests.support.degrading import degrading
from tests.support.harness import Project
from tests.support.plants import plant
from tests.support.timelines import BARN, FAULT, SHEET, healthy

GOLDEN = {"rating_w": 1000, "latitude": 39.74, "longitude": -105.18}


def as_json(table):
    """A frame's rows as the commands print them."""
    table = table.reset_index() if table.index.name else table
    return [{name: _plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def _plain(value):
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return None if pd.isna(value) is True else value


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A site with a sensor and two arrays, one of them with faults, both replayed and analysed."""
    config = plant(f"{SHEET}warranty_pct_per_year = 0.3", sensor="") + BARN
    project = Project(
        tmp_path_factory.mktemp("both"), config.replace("[[site.sensor]]", "tariff_per_kwh = 0.2\n[[site.sensor]]")
    )
    weather = degrading(years=2.2, rate=-2)
    roof = weather.pop("p_dc").to_frame("p_ac")
    roof.loc[FAULT] = 0
    roof.loc["2017-08-01":"2017-08-20"] *= 0.75
    frames = {"met": weather, "roof": roof, "barn": degrading(years=2.2, rate=0, seed=1)[["p_dc"]]}
    pd.concat(frames, names=["device", "time"]).reset_index().to_parquet(project.folder / "site.parquet")
    project.run("replay", "site.parquet")
    return project, pvwatch.analyse(frames, config=project.folder / "pvwatch.toml")


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ("kpi roof", {}),
        ("kpi barn --by month --side dc", {"by": "month", "side": "dc"}),
        ("kpi roof --by all --from 2016-05-01 --to 2016-06-30", {"by": "all", "start": "2016-05", "end": "2016-06"}),
        ("kpi roof --by minute --to 2016-01-03", {"by": "minute", "end": date(2016, 1, 3)}),
        ("losses roof", {}),
        ("alerts roof --from 2017-01-01", {"start": pd.Timestamp("2017-01-01")}),
    ],
)
@pytest.mark.slow
def test_a_table_is_that_of_the_command(both, arguments, keywords):
    (project, result), (command, array, *_) = both, arguments.split()
    expected = project.json(*arguments.split())
    assert expected
    assert as_json(getattr(result, command)(array=array, **keywords)) == expected


@pytest.mark.slow
def test_the_alerts_of_every_array_are_those_of_the_command(both):
    project, result = both
    assert {"outage", "degradation"} < set(result.alerts()["kind"])
    assert as_json(result.alerts()) == project.json("alerts")


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ("degradation roof", {}),
        ("degradation barn --min-poa 400 --by week", {"min_poa": 400, "by": "week"}),
        ("efficiency roof --quantile 0.25 --under met", {"quantiles": [0.25], "under": "met"}),
        ("efficiency barn --at-stc --bandwidth 50", {"at_stc": True, "bandwidth": 50}),
    ],
)
@pytest.mark.slow
def test_a_long_term_result_is_that_of_the_command(both, arguments, keywords):
    (project, result), (command, array, *_) = both, arguments.split()
    assert getattr(result, command)(array=array, **keywords).to_dict() == project.json(*arguments.split())


@pytest.mark.slow
def test_the_planted_rate_is_found_and_shown(both):
    _, result = both
    found = result.degradation(array="roof")
    assert found.best.rate_pct_per_year == pytest.approx(-2, abs=0.2)
    assert found.to_frame().loc["robust", "low"] == found.best.low
    assert repr(found).startswith(f"<Degradation of roof, AC: {found.best.rate_pct_per_year:+.2f} %/year (95%: ")
    assert result.efficiency(array="barn", at_stc=True).curve.loc[800, "q50"] == pytest.approx(0.89, abs=0.01)


@pytest.fixture
def days():
    return healthy("2016-06-01", "2016-06-03")[["p_ac", "poa_global"]]


def energy_kwh(frame, **keywords):
    return (
        pvwatch.analyse(frame, **(keywords if "config" in keywords else GOLDEN | keywords))
        .kpi("all")["energy_kwh"]
        .item()
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: pd.concat([frame, frame]),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object).assign(remark="fine"),
        lambda frame: frame.astype(str),
        lambda frame: frame.set_axis(frame.index.as_unit("s").tz_convert(timezone(timedelta(hours=-7)))),
        lambda frame: frame.assign(time=0, device="other"),
    ],
    ids=["shuffled", "repeated", "nullable", "arrow", "objects", "text", "fixed offset", "reserved names"],
)
def test_the_form_of_a_frame_changes_no_result_and_the_frame_is_left_alone(days, change):
    frame = change(days)
    before = frame.copy()
    assert energy_kwh(frame) == pytest.approx(days["p_ac"].sum() / 4000)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_minute_whose_readings_fall_in_several_chunks_is_merged(monkeypatch, is_shuffled):
    monkeypatch.setattr("pvwatch.ingest.dataframes._ROWS_PER_CHUNK", 5)
    times = pd.date_range("2016-06-01 12:00", periods=60, freq="5s", tz="America/Denver")
    first = pd.DataFrame({"p_ac": 500.0 + np.arange(60) ** 1.3, "poa_global": 900.0}, times)
    parts = [one.sample(frac=1, random_state=0) if is_shuffled else one for one in (first, first[10:30] + 50)]
    with pytest.warns(UserWarning, match="only the first counts"):
        minutes = pvwatch.analyse(pd.concat(parts), **GOLDEN).kpi("minute")
    assert minutes["pr"].tolist() == pytest.approx((first["p_ac"].resample("min").mean() / 900).tolist())


def test_columns_are_mapped_as_in_a_file_unless_the_frame_was_renamed(days, tmp_path):
    expected = pytest.approx(days["p_ac"].sum() / 4000)
    exported = days.assign(power=days["p_ac"] / 1000).drop(columns="p_ac")
    assert energy_kwh(exported, columns={"p_ac": {"name": "power", "unit": "kW"}}) == expected
    (config := tmp_path / "pvwatch.toml").write_text(
        plant('columns = { time = "t", p_ac = { name = "power", unit = "kW" } }')
    )
    assert energy_kwh(exported, config=config) == expected
    assert energy_kwh(days, config=config) == expected


def test_settings_may_be_numpy_numbers_and_pandas_dates(days):
    kept = energy_kwh(days, rating_w=np.int64(1000), tilt=np.float32(30), start_date=pd.Timestamp("2016-06-02"))
    assert kept == pytest.approx(days.loc["2016-06-02":, "p_ac"].sum() / 4000)


@pytest.mark.parametrize(
    ("change", "keywords", "said"),
    [
        (lambda frame: frame.tz_localize(None), {}, r"no time zone.*frame\.tz_localize"),
        (lambda frame: frame.reset_index(), {}, "needs a DatetimeIndex, and has a RangeIndex"),
        (lambda frame: frame["p_ac"], {}, "must be a pandas DataFrame, not Series"),
        (
            lambda frame: frame.add_prefix("my_"),
            {},
            "no column that pvwatch knows.*my_p_ac.*Rename them to any of p_dc",
        ),
        (lambda frame: frame.assign(p_ac=frame["p_ac"] / 1000), {}, "seems to be in kW. Multiply it by 1000"),
        (lambda frame: frame[["p_ac"]] / 1000, {}, "seems to be in kW"),
        (lambda frame: (frame["p_ac"].cumsum() / 4000).to_frame("energy_ac"), {}, "seems to be in kWh"),
        (lambda frame: frame, {"rating_w": 1}, "rating_w was typed in kW"),
        (lambda frame: frame[:0], {}, "holds no usable reading"),
        (lambda frame: frame * np.nan, {}, "holds no usable reading"),
        (lambda frame: frame[["p_ac", "p_ac"]], {}, "2 columns are named 'p_ac'"),
        (lambda frame: frame.tz_convert(timezone(timedelta(minutes=330))), {}, "has no IANA name"),
        (lambda frame: {"roof": frame}, {}, "give config="),
        (lambda frame: frame, {"config": "pvwatch.toml"}, "either config= or keywords"),
        (lambda frame: frame, {"latitude": None}, "give latitude"),
        (lambda frame: frame, {"latitude": 139}, "^latitude: Expected `float` <= 90"),
        (lambda frame: frame, {"gamma_pdc": np.nan}, "^gamma_pdc must be a finite number"),
        (lambda frame: frame, {"gamma_pdc": -0.4}, "-0.42 %/K is -0.0042"),
        (lambda frame: frame, {"azimut": 180}, "did you mean 'azimuth'"),
        (lambda frame: frame, {"now": "2016-06-02"}, "now must be a time with a zone"),
    ],
)
def test_what_cannot_be_used_gets_an_error_that_says_what_to_do(days, change, keywords, said):
    with pytest.raises(pvwatch.PvwatchError, match=said):
        pvwatch.analyse(change(days), **GOLDEN | keywords)


def test_a_wrong_argument_of_a_method_is_named(days, tmp_path):
    (tmp_path / "pvwatch.toml").write_text(plant(sensor="") + BARN)
    frames = {"met": days[["poa_global"]], "roof": days[["p_ac"]], "barn": days[["p_ac"]]}
    result = pvwatch.analyse(frames, config=tmp_path / "pvwatch.toml")
    for keywords, said in (
        ({}, 'name one, as in array="roof"'),
        ({"array": "rof"}, "did you mean 'roof'"),
        ({"array": "roof", "by": "hour"}, "by must be one of 'minute', 'day'"),
        ({"array": "roof", "side": "AC"}, "side must be one of"),
        ({"array": "roof", "start": "03/04/2016"}, "start must be a date"),
        ({"array": "roof", "end": 2016}, "end must be a date"),
    ):
        with pytest.raises(pvwatch.PvwatchError, match=said):
            result.kpi(**keywords)


def test_refused_values_and_a_distant_zone_give_warnings(days):
    days.loc["2016-06-02 12:00", "p_ac"] = -9999
    with pytest.warns(UserWarning, match="refused 1 as sentinel|UTC, which is 7 hours from solar time") as caught:
        result = pvwatch.analyse(days.tz_convert("UTC"), **GOLDEN)
    assert [(str(one.message), one.filename) for one in caught] == [(text, __file__) for text in result.warnings]
    assert len(result.warnings) == 2


def test_a_month_that_is_not_over_is_left_out_of_the_rate():
    frame = degrading(years=2.2)
    months = [pvwatch.analyse(frame, **GOLDEN, now=now).degradation().best.months for now in (None, frame.index[-1])]
    assert months == [27, 26]


def test_empty_results_keep_their_columns(days):
    result = pvwatch.analyse(days, **GOLDEN)
    for table in (result.kpi, result.losses):
        assert table(start="2020").empty
        assert list(table(start="2020")) == list(table())
    assert result.kpi("minute", start="2020").empty
    assert result.alerts().query("kind == 'outage'").empty
    assert "needs 24 months" in repr(result.degradation())
    assert result.efficiency(start="2020").curve.empty


def test_the_public_surface_is_small_and_needs_no_service():
    code = """if True:
        import json, sys, pvwatch
        is_light = "pandas" not in sys.modules
        documented = [name for name in dir(pvwatch) if getattr(pvwatch, name).__doc__]
        print(json.dumps([is_light, documented, "pvwatch_services" in sys.modules]))"""
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    names = ["Analysis", "Degradation", "Efficiency", "Estimate", "PvwatchError", "__version__", "analyse"]
    assert json.loads(output) == [True, names, False]
