"""Live alerts and their delivery, with the real service and real receivers."""

import asyncio
import json
import time

import numpy as np
import pandas as pd
import pytest
from aiokafka import AIOKafkaConsumer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import operator_actions
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.stores.outbox import read_events
from tests.servers.launch import free_port
from tests.support.harness import Project, http, wait_for
from tests.support.plants import NOON_S, plant, series, steps

QUICK = "[service]\nsettle_interval_s = 0.2\nanalyse_interval_s = 0.3\nnotify_group_wait_s = 3\nnotify_repeat_s = 1\n"
NOWHERE = '[[notify]]\ntype = "webhook"\nurl = "http://127.0.0.1:9"\n'  # For tests that only fill the outbox.


def site_at_noon(*arrays):
    """On the equator, wherever it is noon now."""
    offset_h = round(12 - time.time() % 86400 / 3600)
    site = f'[[site]]\nid = "here"\nlatitude = 0\nlongitude = {15 * offset_h}\ntimezone = "Etc/GMT{-offset_h:+d}"\n'
    return site + "".join(f'[[site.array]]\nid = "{name}"\nrating_w = 1000\n' for name in arrays)


def minutes_ago(device, first, last, p_ac):
    minute = int(time.time()) // 60
    times_s = 60 * np.arange(minute - first, minute - last + 1)
    return series(device, times_s, p_ac=p_ac, poa_global=900 + times_s // 60 % 7)


def goes_down(service, *arrays):
    for name in arrays:
        assert service.post([minutes_ago(name, 60, 17, 780), minutes_ago(name, 16, 3, 0)])[0] == 200


def webhook(url, more=""):
    return f'[[notify]]\ntype = "webhook"\nurl = "{url}"\n{more}\n'


@pytest.mark.parametrize("step_s", [5, 60, 300])
@pytest.mark.parametrize("kind", ["outage", "no_data"])
def test_an_outage_or_data_gap_in_good_sun_is_raised_within_15_minutes(pipeline, step_s, kind):
    pipe = pipeline(plant())
    live, pending = (
        LiveWatch(pipe.store),
        series("roof", steps(NOON_S - 3600, 3600 // step_s, step_s), p_ac=800, poa_global=900),
    )
    pipe.send(pending)
    for minute in range(15):
        now_s = NOON_S + 60 * minute
        # A reading is sent when its step is over.
        times_s = np.arange(NOON_S, now_s - step_s + 1, step_s)
        if kind == "outage" and len(times_s):
            pipe.send(series("roof", times_s, p_ac=0, poa_global=900))
        assert live.run(now_s, now_s) == {}
        if found := pipe.reports.alerts(Dates()):
            break
    assert 7 <= minute <= 12
    assert [(alert["kind"], alert["start"], alert["end"]) for alert in found] == [
        (kind, "2021-06-01T12:00:00-06:00", None)
    ]
    pipe.send(series("roof", steps(NOON_S + 900, 300 // step_s, step_s), p_ac=800, poa_global=900))
    live.run(NOON_S + 1200, NOON_S + 1200)
    assert [alert["end"] for alert in pipe.reports.alerts(Dates())] == ["2021-06-01T12:15:00-06:00"]


def test_a_backlog_the_night_and_a_history_that_ends_are_not_data_gaps(pipeline):
    pipe = pipeline(plant() + plant(site="old", array_id="barn"))
    pipe.send(series("roof", steps(NOON_S - 3600, 60, 60), p_ac=800, poa_global=900))
    pipe.send(series("barn", steps(NOON_S - 40 * 86400, 60, 60), p_ac=800, poa_global=900))
    live = LiveWatch(pipe.store)
    live.run(NOON_S + 7200, stored_until_s=NOON_S)
    pipe.send(series("roof", steps(NOON_S, 7 * 60 + 30, 60), p_ac=800, poa_global=900))
    for hours in (9, 11, 17):
        live.run(NOON_S + hours * 3600, NOON_S + hours * 3600)
    assert pipe.alerts(NOON_S + 17 * 3600) == []
    live.run(NOON_S + 22 * 3600, NOON_S + 22 * 3600)
    assert [(alert["array"], alert["kind"]) for alert in pipe.reports.alerts(Dates())] == [("roof", "no_data")]


def test_what_is_acknowledged_silenced_withdrawn_or_filtered(pipeline, store_section):
    only_critical = NOWHERE + 'name = "pager"\nmin_severity = "critical"\n'
    pipe = pipeline(store_section + NOWHERE + only_critical + site_at_noon("roof", "barn"))
    live = LiveWatch(pipe.store)

    def events_after(*messages, route="webhook"):
        pipe.processor.process(pipe.decoder.decode([json.dumps(list(messages)).encode()], time.time_ns()))
        pipe.processor.aggregator.aggregate_all()
        live.run(int(time.time()), int(time.time()))
        return [
            (event.alert["array"], event.alert["kind"], event.status)
            for event in read_events(pipe.store, route).values()
        ]

    expected = [("barn", "no_data", "firing"), ("roof", "outage", "firing")]
    roof = minutes_ago("roof", 60, 17, 780), minutes_ago("roof", 16, 3, 0)
    assert events_after(*roof, minutes_ago("barn", 60, 30, 780)) == expected
    ids = {alert["array"]: alert["id"] for alert in pipe.reports.alerts(Dates())}
    assert operator_actions.acknowledge(pipe.store, ids["roof"], "Kim is on the way")["note"] == "Kim is on the way"
    assert operator_actions.silence(pipe.store, ids["roof"], "2h")["acknowledged"] is not None
    expected += [("barn", "no_data", "withdrawn"), ("roof", "outage", "resolved")]
    assert events_after(minutes_ago("roof", 2, 0, 780), minutes_ago("barn", 29, 0, 780)) == expected
    assert events_after(route="pager") == expected[1::2]
    (alert,) = pipe.reports.alerts(Dates())
    assert (alert["note"], alert["silenced_until"] is None) == ("Kim is on the way", False)


def test_a_webhook_that_is_down_at_first_loses_nothing_and_a_site_gets_one_notification(tmp_path, serve, receiver):
    project = Project(tmp_path, QUICK + webhook(receiver.url, 'token_env = "HOOK"') + site_at_noon("roof", "barn"))
    service = serve(project, HOOK="secret")
    goes_down(service, "roof", "barn")
    wait_for(lambda: service.metric("pvwatch_notify_errors_total", route="webhook"))
    assert service.health()[0] == 200
    service.kill()
    assert project.run("notify").stdout.split()[-1] == "1"

    receiver.start().status = 503
    service = serve(project, HOOK="secret")
    wait_for(lambda: service.metric("pvwatch_notify_errors_total", route="webhook"))
    receiver.status = 200
    (notification,) = wait_for(lambda: receiver.received)
    assert (notification["title"], receiver.headers[0]["Authorization"]) == (
        "[critical] outage at here: 2 arrays",
        "Bearer secret",
    )
    assert {alert["id"] for alert in notification["alerts"]} == {alert["id"] for alert in service.get("/api/v1/alerts")}

    service.post([minutes_ago(name, 3, 0, 780) for name in ("roof", "barn")])
    wait_for(lambda: len(receiver.received) > 1 and service.metric("pvwatch_outbox_events", route="webhook") == 0)
    assert [(notification["status"], len(notification["alerts"])) for notification in receiver.received] == [
        ("firing", 2),
        ("resolved", 2),
    ]


def test_alertmanager_gets_an_alert_its_repeats_and_its_end(tmp_path, serve, alertmanager, receiver):
    route = f'[[notify]]\ntype = "alertmanager"\nurl = "{alertmanager.url}"\n'
    service = serve(Project(tmp_path, QUICK + route + site_at_noon("roof")))

    def active():
        return http(f"{alertmanager.url}/api/v2/alerts")[1]

    goes_down(service, "roof")
    (first,) = wait_for(active)
    (alert,) = service.get("/api/v1/alerts")
    assert first["labels"] == {"alertname": "pvwatch"} | {
        key: alert[key] for key in ("kind", "severity", "site", "array", "id")
    }
    assert pd.Timestamp(first["startsAt"]) == pd.Timestamp(alert["start"])
    wait_for(lambda: active()[0]["endsAt"] > first["endsAt"] and receiver.statuses().count("firing") >= 2)

    # It keeps no alerts across a restart, so only a repeat can bring this one back.
    alertmanager.stop()
    alertmanager.start()
    assert wait_for(active)[0]["labels"] == first["labels"]
    count = len(receiver.received)
    wait_for(lambda: len(receiver.received) > count)
    service.post(minutes_ago("roof", 3, 0, 780))
    wait_for(lambda: "resolved" in receiver.statuses())
    assert active() == []


def test_through_kafka_the_leader_raises_a_data_gap_and_sends_it_to_a_topic(tmp_path, serve, kafka, name):
    cluster = f'[kafka]\nbootstrap = "{kafka.bootstrap}"\ntopic = "{name}"\ngroup = "{name}"\npartitions = 2\n'
    service = serve(Project(tmp_path, cluster + QUICK + '[[notify]]\ntype = "kafka"\n' + site_at_noon("roof")))
    service.post(minutes_ago("roof", 60, 20, 780))
    wait_for(lambda: service.get("/api/v1/alerts"))

    async def read():
        options = {"bootstrap_servers": kafka.bootstrap, "auto_offset_reset": "earliest", "metadata_max_age_ms": 500}
        async with AIOKafkaConsumer(**options) as consumer:
            consumer.subscribe(pattern=f"^{name}\\.alerts$")
            return await asyncio.wait_for(consumer.getone(), 60)

    message = asyncio.run(read())
    assert (message.key, json.loads(message.value)["title"]) == (b"here", "[warning] no data at here: roof")


def test_history_that_is_loaded_late_pages_nobody(tmp_path, serve, receiver):
    project = Project(tmp_path, QUICK + webhook(receiver.start().url) + site_at_noon("roof", "barn", "shed"))
    just_now = pd.concat(map(pd.DataFrame, [minutes_ago("roof", 90, 61, 780), minutes_ago("roof", 60, 0, 0)]))
    just_now.to_csv(tmp_path / "today.csv", index=False)
    project.run("replay", "today.csv")
    service = serve(project)
    service.post(minutes_ago("barn", 9 * 1440 + 60, 9 * 1440, 0))
    wait_for(lambda: {alert["array"] for alert in service.get("/api/v1/alerts")} == {"roof", "barn"})
    goes_down(service, "shed")
    wait_for(lambda: receiver.received)
    assert [alert["array"] for notification in receiver.received for alert in notification["alerts"]] == ["shed"]


def test_an_outage_soon_after_a_replay_is_notified(tmp_path, serve, receiver):
    project = Project(tmp_path, QUICK + webhook(receiver.start().url) + site_at_noon("roof"))
    pd.DataFrame(minutes_ago("roof", 90, 41, 780)).to_csv(tmp_path / "today.csv", index=False)
    project.run("replay", "today.csv")
    # Stored before the live watch starts, which would otherwise find a data gap.
    intake = serve(project, "--role", "intake", "--role", "processor")
    intake.post([minutes_ago("roof", 40, 11, 0), minutes_ago("roof", 10, 0, 780)])
    intake.stop()
    serve(project)
    wait_for(lambda: receiver.received)
    assert [alert["kind"] for alert in receiver.received[0]["alerts"]] == ["outage"]


def test_acknowledge_and_silence_from_the_command_line_and_the_api(tmp_path, serve):
    project = Project(tmp_path, QUICK + site_at_noon("roof"))
    service = serve(project)
    goes_down(service, "roof")
    (alert,) = wait_for(lambda: service.get("/api/v1/alerts"))
    url = f"{service.url}/api/v1/alerts/{alert['id']}"
    assert http(f"{url}/silence?for=1h", b"", {"Origin": "http://elsewhere.invalid"})[0] == 403
    assert http(f"{url}/silence?for=soon", b"")[0] == 400
    assert http(f"{service.url}/api/v1/alerts/0'0/acknowledge", b"")[0] == 404
    until = http(f"{url}/silence?for=1h", b"")[1]["silenced_until"]
    assert pd.Timestamp(until).timestamp() == pytest.approx(time.time() + 3600, abs=60)
    assert "silenced" in project.run("alerts").stdout
    project.run("silence", alert["id"], "--for", "0")
    project.run("acknowledge", alert["id"], "--note", "fuse")
    (updated,) = service.get("/api/v1/alerts")
    assert (updated["silenced_until"], updated["note"], updated["acknowledged"] is None) == (None, "fuse", False)
    assert "no alert 'abc'" in project.run("acknowledge", "abc", expect=1).stderr


@pytest.mark.slow
def test_notify_test_proves_each_route_and_keeps_its_address_secret(tmp_path, receiver):
    closed = f"http://127.0.0.1:{free_port()}/s3cret"
    routes = webhook(receiver.start().url) + '[[notify]]\ntype = "apprise"\nurl_env = "CHAT"\n'
    project = Project(tmp_path, routes + webhook(closed, 'name = "closed"') + plant())
    done = project.run("notify", "--test", expect=1, CHAT=f"json://127.0.0.1:{receiver.port}/chat")
    assert [line.split()[:2] for line in done.stdout.splitlines()] == [
        ["ok", "webhook"],
        ["ok", "apprise"],
        ["failed", "closed:"],
    ]
    assert "s3cret" not in done.stdout + done.stderr
    hook, chat = receiver.received
    assert (chat["title"], chat["message"]) == (hook["title"], hook["text"])
    assert "CHAT is not set" in project.run("check", expect=1).stderr


@pytest.mark.parametrize(
    ("routes", "said"),
    [
        (NOWHERE * 2, "give each its own `name`"),
        ('[[notify]]\ntype = "kafka"\n', r"needs the section \[kafka\]"),
        ('[[notify]]\ntype = "webhook"\n', "either `url` or `url_env`"),
        (webhook("example.org"), "must begin with http"),
        (NOWHERE + 'kinds = ["outages"]\n', "did you mean 'outage'"),
        (NOWHERE + 'sites = ["gold"]\n', "did you mean 'golden'"),
    ],
)
def test_a_wrong_route_is_named(routes, said):
    with pytest.raises(PvwatchError, match=said):
        parse_config(routes + plant())
