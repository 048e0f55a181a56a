"""InfluxDB as operators set it up: with an expiry, with few rights, busy, or slow. A proxy plays 2.x and Cloud."""

import asyncio
import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch.timeseries.periods import Dates
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.aggregation.schedule import Schedule
from pvwatch_services.app.analyst_shard import AnalystShard, AnalystThreads
from pvwatch_services.runtime import recent_writes
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores import check_server, influx_http
from pvwatch_services.stores.base import StoreError, UnconfirmedWriteError
from pvwatch_services.stores.dashboards import write_inventory
from pvwatch_services.stores.schema import STATE, WINDOWS
from tests.chaos.proxy import Proxy
from tests.support.grafana import View
from tests.support.harness import Project, as_bytes, influxql, wait_for
from tests.support.plants import NOON_S, NOW_S, plant, series, sunny_days


def config_for(server, database, settings=""):
    return f'[influxdb]\nurl = "{server.url}"\ndatabase = "{database}"\n{settings}\n{plant()}'


@pytest.fixture
def proxy(influx):
    with Proxy(influx) as started:
        yield started


def test_check_refuses_what_the_token_may_not_do_and_changes_nothing(guarded_influx, tmp_path):
    influxql(guarded_influx, "", "CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")

    def as_admin(statement):
        return influxql(guarded_influx, "plant", statement, u="admin", p="admin")

    as_admin("CREATE DATABASE plant")
    for user, right in (("reader", "READ"), ("writer", "ALL")):
        as_admin(f"CREATE USER {user} WITH PASSWORD '{user}'")
        as_admin(f"GRANT {right} ON plant TO {user}")

    def check(user, database, expect):
        project = Project(tmp_path, config_for(guarded_influx, database, f'username = "{user}"'))
        done = project.run("check", expect=expect, PVWATCH_INFLUXDB_TOKEN=user)
        return done.stdout + done.stderr

    assert "PVWATCH_INFLUXDB_TOKEN may read but not write" in check("reader", "plant", 1)
    assert "warning" not in check("writer", "plant", 0)
    assert "will create it" in check("admin", "missing", 0)
    assert "database missing" in check("writer", "missing", 1)
    assert (as_admin("SHOW DATABASES"), as_admin("SHOW SERIES")) == ([{"name": "plant"}], [])


def test_every_writer_refuses_a_database_that_deletes_history(influx, name, tmp_path, pipeline):
    pipeline(config_for(influx, name)).send(series("roof", [NOON_S], p_ac=800))
    # This is long enough that InfluxDB takes every point, so only asking reveals it.
    influxql(influx, name, f"ALTER RETENTION POLICY autogen ON {name} DURATION 36500d")
    project = Project(tmp_path, config_for(influx, name))
    (tmp_path / "a.csv").write_text(f"time,p_ac\n{NOON_S + 60},800\n")
    for command in (["check"], ["run", "--listen=127.0.0.1:0"], ["replay", "a.csv"], ["analyse"]):
        said = project.run(*command, expect=1).stderr
        assert "deletes data after 36500 days" in said
        assert "influxdb.allow_expiry" in said
    assert project.json("kpi", "roof")[0]["readings"] == 1


def test_with_allow_expiry_recent_readings_are_kept_and_older_ones_are_rejects(influx, name, tmp_path, pipeline):
    pipeline(config_for(influx, name)).store.write_state("note", {"roof": "from before the expiry"})
    influxql(influx, name, f"ALTER RETENTION POLICY autogen ON {name} DURATION 30d SHARD DURATION 1d")
    config, noon_s = (
        config_for(influx, name, "allow_expiry = true"),
        (int(time.time()) // DAY_S - 2) * DAY_S + 19 * 3600,
    )
    project = Project(tmp_path, config)
    (tmp_path / "a.csv").write_text(f"time,p_ac\n{noon_s - 40 * DAY_S},500\n{noon_s},600\n{noon_s + 60},600\n")
    assert "deletes data after 30 days" in project.run("check").stdout
    project.run("replay", "a.csv")
    assert [day["energy_kwh"] for day in project.json("kpi", "roof")] == pytest.approx([0.02])
    opened = pipeline(config)
    assert [(row["reason"], row["count"]) for row in opened.reports.rejects(Dates())] == [("too_old", 1)]
    assert opened.store.read_item("note") == {"roof": "from before the expiry"}
    opened.store.delete_row(STATE, {"array": "roof", "item": "note", "time_ns": 0})
    assert opened.store.read_item("note") == {}
    write_inventory(opened.store)
    assert View("fleet", influx.url, name, noon_s).panel("Nameplate")[0][0]["sum"] == 1000


def as_version_2(version, buckets):
    """It hides retention from InfluxQL, as 2.x does. `buckets` is None for a token that may not list them."""

    def handle(call):
        if call.path.startswith("/ping"):
            return 204, [("X-Influxdb-Version", version)] if version else [], b""
        if call.path.startswith("/api/v2/buckets"):
            return (401, [], b"{}") if buckets is None else (200, [], as_bytes({"buckets": buckets}))
        if call.asks("SHOW USERS") or call.asks("CREATE DATABASE"):
            return 200, [], as_bytes({"results": [{"error": "not implemented"}]})
        status, headers, content = call.relay()
        return status, headers, content.replace(b'"720h0m0s"', b'"0s"')

    return handle


@pytest.mark.parametrize("version", ["v2.9.1", None])
def test_buckets_of_version_2_or_of_no_version(influx, proxy, name, pipeline, version):
    config = config_for(proxy, name)
    proxy.handle = as_version_2(version, [])
    with pytest.raises(PvwatchError, match="does not exist, and pvwatch may not create it"):
        check_server(parse_config(config))

    influxql(influx, name, f"CREATE DATABASE {name} WITH DURATION 30d")
    proxy.handle = as_version_2(version, [{"retentionRules": [{"type": "expire", "everySeconds": 30 * DAY_S}]}])
    for use in (lambda: check_server(parse_config(config)), lambda: pipeline(config)):
        with pytest.raises(PvwatchError, match="deletes data after 30 days"):
            use()
    proxy.handle = as_version_2(version, None)
    assert "does not say whether it deletes" in check_server(parse_config(config))[0]
    with pytest.raises(PvwatchError, match="The database deletes old data"):
        pipeline(config)

    influxql(influx, name, f"ALTER RETENTION POLICY autogen ON {name} DURATION INF")
    assert pipeline(config).send(series("roof", [NOON_S], p_ac=800)) == 1
    proxy.handle = as_version_2(version, [{"retentionRules": [{"type": "expire", "everySeconds": 0}]}])
    assert check_server(parse_config(config)) == []


@pytest.mark.parametrize(
    ("status", "header", "pause_s"),
    [(429, "40", 40), (503, formatdate(NOW_S + 90, usegmt=True), 90), (429, "86400", 300)],
)
def test_influxdb_gets_no_request_until_its_retry_after(proxy, name, pipeline, monkeypatch, status, header, pause_s):
    store, clock, asked_at_s = pipeline(config_for(proxy, name)).store, SimpleNamespace(s=NOW_S), []

    def sleep(seconds):
        clock.s += seconds

    def refuse_every_other(call):
        asked_at_s.append(clock.s - NOW_S)
        return (status, [("Retry-After", header)], b"busy") if len(asked_at_s) % 2 else call.relay()

    fake_time = SimpleNamespace(time=lambda: NOW_S, monotonic=lambda: clock.s, sleep=sleep)
    monkeypatch.setattr(influx_http, "time", fake_time)
    proxy.handle = refuse_every_other
    store.write_number("by a command", 1)
    assert asked_at_s == [0, pause_s]

    store.fail_instead_of_waiting()
    for passed_s in (0, pause_s - 1):
        sleep(passed_s)
        with pytest.raises(StoreError, match=f"answered {status}: busy"):
            store.write_number("by the service", 1)
    sleep(1)
    assert store.read_number("by a command") == 1
    assert asked_at_s == [0, pause_s, pause_s, 2 * pause_s]


def test_without_kafka_a_write_that_timed_out_and_lands_late_is_mended(influx, proxy, name, tmp_path, serve):
    service = serve(Project(tmp_path, config_for(proxy, name, "timeout_s = 2")))
    trap, first = proxy.trap(lambda call: call.writes("record,")), series("roof", [NOON_S], p_ac=100)
    assert service.post(first)[0] == 503
    assert [service.post(one)[0] for one in (first, series("roof", [NOON_S + 5, NOON_S + 60], p_ac=500))] == [200, 200]
    trap.release()

    def stored_w():
        return [row["p_ac"] for row in influxql(influx, name, "SELECT p_ac FROM record")]

    wait_for(lambda: "a write may have come late" in service.log())
    assert stored_w() == [300, 500]
    assert service.get("/api/v1/arrays/roof/kpi")[0]["readings"] == 3


def test_windows_and_analyses_whose_write_timed_out_are_redone(proxy, name, pipeline, monkeypatch):
    opened, late = pipeline(config_for(proxy, name)), []
    store, schedule = opened.store, Schedule(opened.store)
    processor, analysis = Processor(store, schedule), AnalystShard(store, Health(), AnalystThreads(), lambda: 0)

    def time_out_once(start):
        def handle(call):
            if call.writes(start) and not late:
                late.append(call.relay)
                return 504, [], b"timeout"
            return call.relay()

        late.clear()
        proxy.handle = handle

    def process(message):
        processor.process(opened.decoder.decode([as_bytes(message)], NOW_S * 10**9))
        schedule.leave(lambda: True)

    def let_pass(seconds):
        monkeypatch.setattr(recent_writes, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + seconds))

    time_out_once("day,")
    with pytest.raises(UnconfirmedWriteError):
        process(series("roof", [NOON_S], p_ac=600))
    process(series("roof", [NOON_S + 60], p_ac=600))
    late[0]()
    let_pass(200)
    schedule.external_writes.redo()
    schedule.leave(lambda: True)
    assert store.read(WINDOWS["day"])["ac_readings"].to_pylist() == [2]

    process(sunny_days("2021-06-02", [0.85] * 2))
    time_out_once("loss,")
    asyncio.run(analysis.review())
    opened.analyse(int(time.time()))
    assert (len(late), opened.analyse(int(time.time()))) == (1, [])
    let_pass(400)
    asyncio.run(analysis.redo())
    assert opened.analyse(int(time.time())) == ["roof"]
