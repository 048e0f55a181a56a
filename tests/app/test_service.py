"""The embedded service, as a real process."""

import gzip
import time
from types import SimpleNamespace

import pytest

from pvwatch_services.ingest import http_bodies
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.stores.schema import WINDOWS
from tests.support.harness import Project, as_bytes, http, wait_for
from tests.support.plants import BAD_MESSAGES, NOON_S, bad_among_good, plant, series, sunny_days


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, "[service]\nsettle_interval_s = 0.2\nanalyse_interval_s = 0.2\n" + plant())


def test_bad_messages_are_counted_and_the_good_ones_around_them_are_stored(project, serve):
    service = serve(project)
    status, counts, _ = service.post(b"\n".join(map(as_bytes, bad_among_good())))
    assert (status, counts["accepted"], counts["rejected"], counts["dropped_values"]) == (200, 13, 4, 4)
    assert counts["reasons"] == dict.fromkeys(BAD_MESSAGES, 1)
    assert {reason: service.metric("pvwatch_rejects_total", reason=reason) for reason in BAD_MESSAGES} == counts[
        "reasons"
    ]
    assert sorted(row["reason"] for row in project.json("rejects")) == sorted(BAD_MESSAGES)
    (day,) = service.get("/api/v1/arrays/roof/kpi")
    assert (day["readings"], day["pr"]) == (9, pytest.approx(1))

    assert service.post(BAD_MESSAGES["bad_json"])[0] == 400
    assert service.post(bad_among_good()[0])[0] == 200
    assert service.metric("pvwatch_readings_total") == 13
    assert service.metric("pvwatch_health_problems") == 0


def test_routes_give_the_commands_json_and_the_timer_raises_alerts(project, serve):
    service = serve(project)
    body = gzip.compress(as_bytes(sunny_days("2021-05-01", [0.85] * 20 + [0.4])))
    assert http(f"{service.url}/api/v1/readings", body, {"Content-Encoding": "gzip"})[0] == 200
    assert wait_for(lambda: service.get("/api/v1/alerts")) == project.json("alerts")
    assert service.get("/api/v1/arrays/roof/kpi?by=week&from=2021-05-05") == project.json(
        "kpi", "roof", "--by", "week", "--from", "2021-05-05"
    )
    assert service.get("/api/v1/arrays/roof/degradation") == project.json("degradation", "roof")
    assert service.get("/api/v1/arrays") == [
        {"id": "roof", "site": "golden", "rating_w": 1000, "rating_guessed": False}
    ]
    assert service.health() == (200, {"status": "ok"})
    wait_for(lambda: service.metric("pvwatch_analysis_age_seconds") >= 0)
    assert service.metric("pvwatch_store_latency_seconds_count", operation="commit") > 0
    assert service.metric("pvwatch_lag_messages", stage="processor") == 0

    for path, status, said in [
        ("arrays/barn/kpi", 404, "unknown array 'barn'"),
        ("arrays/roof/kpi?by=hour", 400, "`by` must be one of minute, day"),
        ("arrays/roof/kpi?form=2021-01-01", 400, "unknown parameter 'form'"),
        ("arrays/roof/degradation?min_poa=nan", 400, "between 0 and 2000"),
        ("alerts?from=May", 400, "must be a date"),
    ]:
        answer = http(f"{service.url}/api/v1/{path}")
        assert answer[0] == status
        assert said in answer[1]["error"]
    service.stop()
    assert "opened: roof: output has been 53% below expected" in service.log()


def test_the_open_day_and_month_are_kept_current_in_the_store(project, serve, pipeline):
    service, store = serve(project), pipeline(plant(), "pvwatch-data").store
    minute_s = int(time.time()) // 60 * 60
    for second, power_w, pr in [(0, 800, 0.8), (5, 900, 0.85)]:
        service.post(series("roof", [minute_s + second], p_ac=power_w, poa_global=1000))
        wait_for(lambda pr=pr: all(store.read(t)["ac_pr"].to_pylist() == [pytest.approx(pr)] for t in WINDOWS.values()))


def test_what_was_answered_survives_a_kill_and_is_analysed_on_the_next_start(tmp_path, serve):
    project = Project(tmp_path, "[service]\nsettle_interval_s = 600\nanalyse_interval_s = 0.2\n" + plant())
    service = serve(project)
    assert service.post(sunny_days("2021-05-01", [0.85] * 20 + [0.4]))[0] == 200
    service.kill()
    assert project.json("kpi", "roof", "--by", "year")[0]["readings"] == 21 * 13
    service = serve(project)
    assert len(wait_for(lambda: service.get("/api/v1/alerts"))) == 1


def test_a_token_guards_everything_but_health(project, serve):
    service = serve(project, PVWATCH_TOKEN="s3cret")
    assert service.health()[0] == 200
    for path in ("/", "/metrics", "/api/v1/alerts"):
        assert http(service.url + path)[0] == 401
        assert http(service.url + path, headers={"Authorization": "Bearer s3cre"})[0] == 401
        assert http(service.url + path, headers={"Authorization": "Bearer s3cret"})[0] == 200
    assert service.post(series("roof", [NOON_S], p_ac=1))[0] == 401
    assert project.json("kpi", "roof") == []


def test_a_port_in_use_is_named(project, serve):
    address = serve(project).url.removeprefix("http://")
    assert (
        f"cannot listen on {address}: Address already in use"
        in project.run("run", "--listen", address, expect=1).stderr
    )


def test_once_a_request_has_long_waited_for_the_store_the_next_are_refused_at_once(monkeypatch):
    health, clock_s = Health(), [0]
    monkeypatch.setattr(http_bodies, "time", SimpleNamespace(monotonic=lambda: clock_s[0]))
    room = http_bodies.PendingRequests(health)
    with room.track(100):
        clock_s[0] = 9
        with room.track(100):
            assert not health.problems
        clock_s[0] = 11
        with pytest.raises(UnavailableError, match="for up to 11 s"), room.track(100):
            pass
        assert "http intake" in health.problems
    with room.track(100):
        pass
