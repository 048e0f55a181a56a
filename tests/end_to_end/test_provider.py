"""The commands and the service with Open-Meteo's stand-in."""

from types import SimpleNamespace

import pandas as pd
import pytest

from pvwatch_services.cli import provider
from pvwatch_services.cli.file_load import new_progress
from pvwatch_services.ingest.provider.allowance import Allowance
from pvwatch_services.stores.schema import WINDOWS
from tests.support.harness import Project, http, wait_for
from tests.support.open_meteo import DAY_S, power, radiation, refusal
from tests.support.plants import NOW_S, ZONE, epoch, plant

QUICK = "[service]\nsettle_interval_s = 0.2\nanalyse_interval_s = 0.2\n"
MAY_S = epoch("2021-05-01T00:00:00-06:00")
CREDIT = "Weather data by Open-Meteo.com"


def midnight_s(days_ago):
    return int(pd.Timestamp(pd.Timestamp.now(ZONE).date() - pd.Timedelta(days=days_ago), tz=ZONE).timestamp())


def replay(project, message):
    pd.DataFrame(message).to_csv(project.folder / "power.csv", index=False)
    return project.run("replay", "power.csv").stderr


@pytest.mark.slow
def test_replay_fetches_and_the_outputs_give_credit(tmp_path, open_meteo):
    project = Project(tmp_path, open_meteo.plant())
    assert f"ok  open-meteo at {open_meteo.url}/v1/forecast" in project.run("check").stdout
    said = replay(project, power(MAY_S, 3))
    assert "Fetched 72 new or revised hours" in said
    assert CREDIT in said
    done = project.run("kpi", "roof", "--by", "all")
    assert ("0.800" in done.stdout, CREDIT in done.stderr) == (True, True)
    project.run("report", "-o", "report.html")
    assert CREDIT in (tmp_path / "report.html").read_text()


def test_without_a_provider_there_is_no_credit(tmp_path):
    project = Project(tmp_path, plant(sensor="modelled = true"))
    assert CREDIT not in replay(project, power(MAY_S, 1)) + project.run("report", "-o", "report.html").stderr
    assert CREDIT not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_an_absent_provider_fails_no_load_and_analyse_makes_up_for_it(tmp_path, open_meteo):
    project = Project(tmp_path, open_meteo.plant())
    replay(project, power(MAY_S, 1))
    open_meteo.answer = refusal("under maintenance", 503)
    assert "status 503: under maintenance; 2 days left to fetch" in replay(project, power(MAY_S + DAY_S, 2))
    assert "sensor met: " in project.run("check").stdout
    assert [day["pr"] for day in project.json("kpi", "roof")] == [pytest.approx(0.8), None, None]

    open_meteo.answer = None
    assert "Analysed 1 of 1" in project.run("analyse").stderr
    assert [day["pr"] for day in project.json("kpi", "roof")] == [pytest.approx(0.8)] * 3
    assert "warning" not in project.run("check").stdout


def test_analyse_waits_out_the_limit_for_a_minute_and_replay_does_not(pipeline, open_meteo, monkeypatch, capsys):
    pipe, clock_s = pipeline(open_meteo.plant()), [NOW_S]
    clock = SimpleNamespace(time=lambda: clock_s[-1], sleep=lambda wait_s: clock_s.append(clock_s[-1] + wait_s))
    monkeypatch.setattr(provider, "time", clock)
    pipe.send(power(MAY_S, 1))
    Allowance(pipe.store).spend(540, False, NOW_S)
    provider.fetch_weather(pipe.processor, new_progress(), may_wait=False)
    assert "limit is reached; `pvwatch analyse` continues in 120 s" in capsys.readouterr().err
    assert open_meteo.requests == []
    provider.fetch_weather(pipe.processor, new_progress(), may_wait=True)
    assert (clock_s, len(open_meteo.requests)) == ([NOW_S, NOW_S + 120], 1)


def stored_prs(store):
    days = store.read(WINDOWS["day"]).to_pylist()
    return [day["ac_pr"] and round(day["ac_pr"], 2) for day in days if day["ac_readings"]]


def test_the_service_shows_a_failure_and_stays_healthy_and_catches_up(
    tmp_path, open_meteo, store_section, serve, pipeline
):
    project = Project(tmp_path, store_section + QUICK + open_meteo.plant())
    open_meteo.answer = refusal("s3cret is no key")
    service = serve(project, PVWATCH_OPEN_METEO_KEY="s3cret")
    store = pipeline(store_section + open_meteo.plant(), "pvwatch-data").store
    service.post(power(midnight_s(3), 1))
    wait_for(lambda: service.metric("pvwatch_provider_failing_sensors") == 1)
    assert service.metric("pvwatch_provider_errors_total", reason="refused") == 1
    assert service.health() == (200, {"status": "ok"})
    page = service.get("/data-health")
    assert ("status 400: *** is no key" in page, CREDIT in page) == (True, True)
    assert CREDIT in http(service.url, headers={"Accept": "text/html"})[1]

    open_meteo.answer = None
    service.post(power(midnight_s(9), 1))
    wait_for(lambda: stored_prs(store) == [0.8, None])
    project.run("analyse")
    wait_for(lambda: stored_prs(store) == [0.8, 0.8])

    open_meteo.is_hanging, asked = True, len(open_meteo.requests)
    service.post(power(midnight_s(10), 1))
    wait_for(lambda: len(open_meteo.requests) > asked)
    service.stop()
    assert "the weather of met is delayed" in service.log()
    assert "s3cret" not in service.log()


def test_with_kafka_each_site_is_fetched_and_revised_by_its_one_processor(
    tmp_path, open_meteo, topics, influx_section, serve, pipeline
):
    plants = "".join(map(open_meteo.plant, range(6)))
    project = Project(tmp_path, topics.section + influx_section + QUICK + plants)
    services = [serve(project, "--role", "intake", "--role", "processor"), serve(project, "--role", "processor")]
    wait_for(
        lambda: (
            all(one.partitions() for one in services) and not {*services[0].partitions()} & {*services[1].partitions()}
        )
    )
    store = pipeline(influx_section + plants).store
    services[0].post([power(midnight_s(4), 1, f"roof{number}") for number in range(6)])
    wait_for(lambda: stored_prs(store) == [0.8] * 6)
    calls = [one.metric("pvwatch_provider_calls_total") for one in services]
    assert min(calls) > 0
    assert sum(calls) == len(open_meteo.requests)

    services[1].stop()
    open_meteo.radiation = lambda path, end_s: 2 * radiation(end_s)
    services[0].post([power(midnight_s(3), 1, f"roof{number}") for number in range(6)])
    wait_for(lambda: stored_prs(store) == [0.4] * 12)
    services[0].stop()
