"""Stores that earlier releases wrote, from simulated readings, with the answers that those releases gave."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports
from pvwatch_services.stores import open_store
from pvwatch_services.stores.schema import ESTIMATE, FORMAT_VERSION, SAMPLE
from tests.stores.test_stores import influxql
from tests.support.harness import assert_same_rows, http
from tests.support.plants import sunny_days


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
