"""Stores that earlier releases wrote, from simulated readings, with the answers that those releases gave."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports
from pvwatch_services.stores import open_store, sqlite
from pvwatch_services.stores.schema import ESTIMATE, FORMAT_VERSION, LOSS, SAMPLE, TABLES, WINDOWS, Table
from tests.stores.test_stores import influxql
from tests.support.harness import assert_same_rows, http
from tests.support.plants import series, sunny_days


@pytest.fixture
def written(request):
    """The folder of one format's store."""
    return Path(__file__).parent / f"format-{getattr(request, 'param', 1)}"


@pytest.fixture
def old_config(written, store_section, request, tmp_path, name):
    """Puts that store in place."""
    if store_section:
        influx = request.getfixturevalue("influx")
        influxql(influx, "", f'CREATE DATABASE "{name}"')
        assert http(f"{influx.url}/write?db={name}&precision=ns", (written / "store.lines").read_bytes())[0] == 204
    else:
        (tmp_path / "data").mkdir()
        with closing(sqlite3.connect(tmp_path / "data/pvwatch.sqlite")) as connection:
            connection.executescript((written / "store.sql").read_text())
    return store_section + (written / "pvwatch.toml").read_text()


def stored_format(store, tmp_path):
    if store.feeds_dashboards:
        return store.read_number("format")
    with closing(sqlite3.connect(tmp_path / "data/pvwatch.sqlite")) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def assert_whole(store, written):
    """Whatever had a value has the same one."""
    reports = Reports(store)
    found = {
        "day": list(reports.kpi("roof", "day", None, Dates())),
        "minute": [row for row in reports.kpi("roof", "minute", None, Dates()) if row["period"] >= "2021-06"],
        "alerts": reports.alerts(Dates()),
        "incidents": reports.incidents(Dates()),
        "counted": list(reports.kpi("barn", "day", None, Dates())) if "barn" in store.fleet.numbers else [],
        "losses": reports.losses("roof", "day", Dates()),
        "rejects": reports.rejects(Dates()),
        "estimates": store.read(ESTIMATE).to_pylist(),
    }
    for name, rows in json.loads((written / "answers.json").read_text()).items():
        assert len(found[name]) == len(rows) > 0
        for now, then in zip(found[name], rows, strict=True):
            known = {key: value for key, value in then.items() if value is not None}
            assert_same_rows([{key: now[key] for key in known}], [known])


def test_a_report_reads_format_1_without_changing_it(written, old_config, tmp_path):
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=False) as store:
        assert_whole(store, written)
        assert Reports(store).efficiency("roof", "ac", Dates())["curve"][10]["q50"] == pytest.approx(0.85, abs=0.001)
        assert Reports(store).degradation("roof", "ac", Dates())["best"]["reason"].endswith("and has 2")
        assert stored_format(store, tmp_path) == 1


def test_a_writer_brings_format_1_up_to_date(written, old_config, pipeline, tmp_path):
    pipe = pipeline(old_config)
    assert stored_format(pipe.store, tmp_path) == FORMAT_VERSION
    assert_whole(pipe.store, written)
    assert pipe.store.read(SAMPLE)["device"].to_pylist() == ["met"] * 11 + ["roof"] * 12
    pipe.send(sunny_days("2021-06-03", [0.85]))
    assert pipe.analyse() == ["roof"]
    assert pipe.kpi("day")[-1]["pr"] == pytest.approx(0.85)


@pytest.mark.parametrize("written", [2], indirect=True)
def test_format_2_opens_whole_and_keeps_its_acknowledged_alert(written, old_config, pipeline, tmp_path):
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=False) as store:
        assert_whole(store, written)
    pipe = pipeline(old_config)
    assert_whole(pipe.store, written)
    pipe.send(sunny_days("2021-06-02", [0.85]))
    assert [one["note"] for one in pipe.alerts() if one["kind"] == "outage"] == ["the breaker had tripped"]
    assert pipe.kpi("day")[-1]["pr"] == pytest.approx(0.85)


@pytest.mark.parametrize("written", [3], indirect=True)
def test_format_3_opens_whole_and_keeps_its_acknowledged_incident(written, old_config, pipeline, tmp_path):
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=False) as store:
        assert_whole(store, written)
        assert stored_format(store, tmp_path) == 3
    pipe = pipeline(old_config)
    assert stored_format(pipe.store, tmp_path) == FORMAT_VERSION
    assert_whole(pipe.store, written)

    later = sunny_days("2021-06-02", [0.85])
    pipe.send(later, series("roof", later["time"][:1], soc=55))
    assert pipe.analyse() == ["roof"]
    (before,) = (one for one in json.loads((written / "answers.json").read_text())["incidents"] if one["note"])
    (after,) = (one for one in pipe.reports.incidents(Dates()) if one["kind"] == "outage")
    assert [after[key] for key in ("id", "acknowledged", "note")] == [
        before[key] for key in ("id", "acknowledged", "note")
    ]
    assert pipe.kpi("day")[-1]["pr"] == pytest.approx(0.85)
    assert pipe.store.read_records(np.array([1]), later["time"][0] // 60, later["time"][1] // 60).mean["soc"] == [55]


@pytest.mark.parametrize("written", [4], indirect=True)
def test_format_4_opens_whole_and_its_windows_gain_the_energy_of_a_counters_gap(
    written, old_config, pipeline, tmp_path
):
    def stored_kwh(store):
        return store.read(WINDOWS["month"], ["barn"])["ac_energy_kwh"][0].as_py()

    reported_kwh = sum(day["energy_kwh"] for day in json.loads((written / "answers.json").read_text())["counted"])
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=False) as store:
        assert_whole(store, written)
        assert stored_format(store, tmp_path) == 4
        assert stored_kwh(store) < reported_kwh - 5
    pipe = pipeline(old_config)
    assert stored_format(pipe.store, tmp_path) == FORMAT_VERSION
    assert_whole(pipe.store, written)
    assert stored_kwh(pipe.store) == pytest.approx(reported_kwh)
    pipe.analyse()
    assert [one["note"] for one in pipe.reports.incidents(Dates()) if one["note"]] == ["the breaker had tripped"]


@pytest.mark.parametrize("written", [5], indirect=True)
def test_format_5_opens_whole_and_needs_no_new_aggregation(written, old_config, pipeline, tmp_path):
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=False) as store:
        assert_whole(store, written)
        assert stored_format(store, tmp_path) == 5
        state = store.read_state()
    pipe = pipeline(old_config)
    assert stored_format(pipe.store, tmp_path) == FORMAT_VERSION
    assert pipe.store.read_state() == state
    assert_whole(pipe.store, written)
    pipe.send(sunny_days("2021-06-01", [0.85]))
    assert pipe.kpi("day")[-1]["pr"] == pytest.approx(0.85)


@pytest.mark.parametrize("written", [3], indirect=True)
def test_a_column_that_format_3_lacks_reads_as_null_and_is_added_by_a_writer(old_config, tmp_path, monkeypatch):
    wider = Table(LOSS.name, LOSS.tags, {**LOSS.fields, "later_kwh": pa.float64()})
    monkeypatch.setattr(sqlite, "TABLES", [wider if table is LOSS else table for table in TABLES])
    # `analyse` opens a store as a report does, and upgrades it afterwards.
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=False) as store:
        rows = store.read(wider).to_pylist()
        assert [row["later_kwh"] for row in rows] == [None] * 5
        store.upgrade()
        store.write(wider, wider.of_rows([rows[0] | {"later_kwh": 1.5}]))
        assert store.read(wider).to_pylist() == [rows[0] | {"later_kwh": 1.5}, *rows[1:]]


@pytest.mark.parametrize("written", range(1, FORMAT_VERSION), indirect=True)
def test_no_row_of_an_earlier_format_is_taken_for_half_written(old_config, tmp_path):
    with open_store(Fleet(parse_config(old_config)), tmp_path / "data", create=True) as store:
        for table in TABLES:
            rows = store.read(replace(table, required=()))
            assert [name for name in table.required if rows[name].null_count] == [], table.name
