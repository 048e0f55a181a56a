"""Receivers that refuse, throttle, or pair a resolution with its trigger."""

import asyncio
import email
import json
import ssl
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
import requests
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from apprise.plugins import jira, opsgenie
from msgspec.structs import replace

from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import incident_store, operator_actions
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.notify import dispatcher, events, repeats, set_aside
from pvwatch_services.alerting.notify.dispatcher import Dispatcher
from pvwatch_services.alerting.notify.notification import sample_notification
from pvwatch_services.stores import incidents
from pvwatch_services.stores.base import StoreError
from pvwatch_services.stores.notifying import notifying_in
from pvwatch_services.stores.outbox import add_events, read_events
from tests.alerting.test_notify import goes_down, minutes_ago, site_at_noon, webhook
from tests.servers import obtain
from tests.servers.launch import free_port
from tests.support.harness import Project, http, wait_for


def apprise(url):
    return f'[[notify]]\ntype = "apprise"\nurl = "{url}"\n'


@pytest.fixture
def watched(pipeline, monkeypatch):
    """Opens a plant with one route, whose dispatcher has a clock that moves only when it is told to."""
    clock = SimpleNamespace(time=time.time, now_s=1000, monotonic=lambda: clock.now_s)
    for module in (dispatcher, repeats):
        monkeypatch.setattr(module, "time", clock)

    class Watched:
        def __init__(self, config, arrays=("roof",)):
            self.pipe, self.arrays = pipeline(config + site_at_noon(*arrays)), arrays
            self.store, (self.route,) = self.pipe.store, self.pipe.fleet.config.routes
            self.live, self.dispatcher = LiveWatch(self.store), Dispatcher(self.store, self.route)

        def report(self, *spans):
            message = json.dumps([minutes_ago(name, *span) for name in self.arrays for span in spans]).encode()
            self.pipe.processor.process(self.pipe.decoder.decode([message], time.time_ns()))
            self.pipe.processor.aggregator.aggregate_all()
            self.live.run(int(time.time()), int(time.time()))
            self.send()

        def fails(self):
            self.report((60, 17, 780), (16, 3, 0))
            return self.pipe.reports.incidents(Dates())[0]["id"]

        def recovers(self):
            self.report((3, 0, 780))

        def send(self, after_s=0):
            clock.now_s += after_s
            asyncio.run(self.dispatcher.run(gather=False))

        def waiting(self):
            return len(read_events(self.store, self.route.label))

        def refused(self, field):
            return [row[field] for row in set_aside.list_set_aside(self.store)]

    return Watched


@pytest.fixture
def mail(tmp_path):
    """A mail server that requires STARTTLS and a password."""

    class Mailboxes:
        def __init__(self):
            self.port, self.refusals, self.received = free_port(), {}, {}

        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address not in self.refusals:
                envelope.rcpt_tos.append(address)
            return self.refusals.get(address, "250 OK")

        async def handle_DATA(self, _server, _session, envelope):
            for address in envelope.rcpt_tos:
                subject = email.message_from_bytes(envelope.content)["Subject"]
                self.received.setdefault(address.partition("@")[0], []).append(subject.split()[0])
            return "250 OK"

    boxes = Mailboxes()
    pem, tls = tmp_path / "mail.pem", ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    obtain.run("openssl", "req", "-x509", "-nodes", "-newkey", "ed25519", "-subj", "/CN=a", "-keyout", pem, "-out", pem)
    tls.load_cert_chain(pem)

    def sign_in(*arguments):
        return AuthResult(success=arguments[-1].password == b"right", handled=False)

    guards = {"tls_context": tls, "require_starttls": True, "auth_required": True, "authenticator": sign_in}
    server = Controller(boxes, "127.0.0.1", boxes.port, server_hostname="localhost", **guards)
    server.start()
    yield boxes
    server.stop()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")
def test_each_mail_recipient_gets_each_notification_once_whoever_is_refused(watched, mail, store_section):
    to = "to=gone@example.com,ann@example.com,full@example.com&cc=bob@example.com"
    config = store_section + apprise(f"mailtos://pv:right@127.0.0.1:{mail.port}?verify=no&from=pv@example.com&{to}")
    mail.refusals = {"gone@example.com": "550 5.1.1 no such user", "full@example.com": "452 4.2.2 over quota"}
    plant = watched(config.replace(":right@", ":wrong@"))
    plant.fails()
    assert (plant.waiting(), plant.refused("reason"), "535" in plant.dispatcher.problem) == (1, [], True)
    plant = watched(config)
    plant.send()
    plant.send(after_s=60)
    plant.recovers()
    plant = watched(config)  # A restart.
    plant.send()
    both = ["[critical]", "[resolved]"]
    assert (mail.received, plant.waiting()) == ({"ann": both, "bob": both}, 2)
    assert plant.refused("recipient") == ["gone@example.com"] * 2
    assert plant.refused("reason")[0] == "the mail server answered 550 5.1.1 no such user"

    mail.refusals = {}
    plant.send(after_s=60)
    assert (mail.received, plant.waiting()) == ({"ann": both, "bob": both, "full": both}, 0)
    plant = watched(config.replace("gone@", "gene@"))
    assert set_aside.retry(plant.store) == {"queued": 2, "outdated": 0}
    plant.send()
    assert (mail.received, plant.refused("title")) == (dict.fromkeys(["ann", "bob", "full", "gene"], both), [])


ROUTES = {
    "webhook": lambda to: webhook(to.url),
    "alertmanager": lambda to: webhook(to.url).replace("webhook", "alertmanager"),
    "apprise": lambda to: apprise(f"json://127.0.0.1:{to.port}/chat"),
}


@pytest.mark.parametrize("kind", ROUTES)
def test_a_refused_notification_is_set_aside_and_never_follows_its_resolution(watched, receiver, kind, caplog):
    plant = watched(ROUTES[kind](receiver.start()))
    receiver.status = 400
    plant.fails()
    assert (plant.waiting(), plant.refused("reason")) == (0, ["it answered 400 Bad Request"])
    assert "is set aside" in caplog.text
    receiver.status = 200
    plant.recovers()
    assert (len(receiver.received), plant.refused("status")) == (1, ["firing"])
    assert set_aside.retry(plant.store) == {"queued": 0, "outdated": 1}


@pytest.mark.parametrize(("status", "is_restarted"), [(401, True), (403, False), (404, False)])
def test_a_route_with_wrong_settings_loses_nothing(watched, receiver, status, is_restarted):
    plant = watched(webhook(receiver.start().url))
    receiver.status = status
    plant.fails()
    plant.recovers()
    plant.send(after_s=60)
    plant.send(after_s=30)
    assert (plant.waiting(), plant.refused("retried"), len(receiver.paths)) == (0, [True, True], 4)
    receiver.status = 200
    plant = watched(webhook(receiver.url)) if is_restarted else plant
    plant.send(after_s=0 if is_restarted else 30)
    assert (receiver.statuses(), plant.refused("status")) == (["firing", "resolved"], [])


@pytest.mark.parametrize(("kind", "status"), [("webhook", 429), ("alertmanager", 503), ("apprise", 429)])
def test_retry_after_is_honoured(watched, receiver, kind, status):
    plant = watched(ROUTES[kind](receiver.start()))
    receiver.status, receiver.answer_headers = status, {"Retry-After": "300"}
    plant.fails()
    receiver.status = 200
    plant.send(after_s=299)
    assert (len(receiver.paths), plant.waiting()) == (1, 1)
    plant.send(after_s=1)
    assert (plant.waiting(), plant.refused("status")) == (0, [])


def test_a_notification_that_is_too_large_goes_in_parts(watched, receiver):
    plant = watched(webhook(receiver.start().url))
    (event,) = sample_notification("here", time.time()).events
    add_events(plant.store, [("webhook", replace(event, alert=event.alert | {"id": str(n)})) for n in range(8)])
    receiver.most_bytes = 3000
    plant.send()
    assert len(receiver.received) > 1
    assert [one["id"] for part in receiver.received for one in part["incidents"]] == list("01234567")


@pytest.fixture
def on_call(receiver, monkeypatch):
    """These services' addresses are fixed, so whatever Apprise posts is sent to the receiver instead."""
    post = requests.post
    monkeypatch.setattr(requests, "post", lambda _url, **options: post(receiver.url, **options))
    for table in (opsgenie.OPSGENIE_API_LOOKUP, jira.JIRA_API_LOOKUP):
        for region in table:
            monkeypatch.setitem(table, region, receiver.url)
    return receiver.start()


@pytest.mark.parametrize(
    ("url", "key", "action", "actions"),
    [
        ("pagerduty://routing@api", "dedup_key", "event_action", ["trigger", "resolve"]),
        ("splunk://routing@api", "entity_id", "message_type", ["CRITICAL", "RECOVERY"]),
        ("pagertree://int_0123456789", "id", "event_type", ["create", "resolve"]),
        ("signl4://secret", "X-S4-ExternalID", "X-S4-Status", [None, "resolved"]),
    ],
)
def test_a_resolution_closes_the_on_call_services_incident(watched, on_call, url, key, action, actions):
    plant = watched(apprise(url))
    incident_id = plant.fails()
    plant.recovers()
    assert [(body[key], body.get(action)) for body in on_call.received] == [
        (f"pvwatch-{incident_id}", one) for one in actions
    ]


@pytest.mark.parametrize("url", ["opsgenie://api", "jira://api"])
def test_an_alert_is_closed_by_its_alias_after_a_restart(watched, on_call, url):
    key = f"pvwatch-{watched(apprise(url)).fails()}"
    watched(apprise(url)).recovers()
    assert (on_call.received[0]["alias"], on_call.paths) == (key, ["/hook", f"/hook/{key}/close?identifierType=alias"])


def test_pagerduty_is_left_with_nothing_open_that_it_will_not_hear_the_end_of(watched, on_call):
    plant = watched(apprise("pagerduty://routing@api") + 'min_severity = "critical"\n')
    (event,) = sample_notification("here", time.time()).events
    eased = replace(event, told_as=("test", "critical"))
    over = [replace(event, status="resolved", alert=event.alert | {"id": name}) for name in "ab"]
    add_events(plant.store, [("apprise", one) for one in (eased, *over)])
    plant.send()
    sent = [f"{body['event_action']} {body['dedup_key'].removeprefix('pvwatch-')}" for body in on_call.received]
    assert sent == ["resolve test", "trigger a", "resolve a", "trigger b", "resolve b"]


@pytest.mark.server
def test_an_acknowledged_incident_stops_firing_in_alertmanager(watched, alertmanager):
    plant = watched(f'[[notify]]\ntype = "alertmanager"\nurl = "{alertmanager.url}"\n')
    incident_id = plant.fails()
    assert [alert["labels"]["id"] for alert in http(f"{alertmanager.url}/api/v2/alerts")[1]] == [incident_id]
    operator_actions.acknowledge(plant.store, incident_id)
    for after_s in (60, 600):
        plant.send(after_s)
        assert http(f"{alertmanager.url}/api/v2/alerts")[1] == []


def test_what_is_set_aside_shows_everywhere_and_can_be_sent_again_or_discarded(tmp_path, serve, receiver):
    quick = "[service]\nsettle_interval_s = 0.2\nanalyse_interval_s = 0.3\n"
    project, receiver.status = Project(tmp_path, quick + webhook(receiver.start().url) + site_at_noon("roof")), 422
    goes_down(service := serve(project), "roof")
    (row,) = wait_for(lambda: service.get("/api/v1/notifications/set-aside"))
    assert (project.json("notify"), row["title"]) == ([row], "[critical] outage at here: roof")
    assert row["reason"] in project.run("notify", "--wide").stdout
    assert row["reason"] in service.get("/incidents")
    assert service.metric("pvwatch_set_aside_events", route="webhook") == 1

    assert "Queued 1" in project.run("notify", "--retry").stderr
    wait_for(lambda: service.get("/api/v1/notifications/set-aside"))
    receiver.status = 200
    assert row["reason"] not in http(f"{service.url}/set-aside", b"action=retry")[1]
    wait_for(lambda: receiver.statuses() == ["firing"])

    receiver.status = 422
    service.post(minutes_ago("roof", 3, 0, 780))
    wait_for(lambda: service.get("/api/v1/notifications/set-aside"))
    assert http(f"{service.url}/api/v1/notifications/set-aside/discard", b"")[1] == {"discarded": 1}
    assert project.json("notify") == []


def report_with_a_failed_write(plant, spans, failing=(incidents, "write_incidents")):
    def fail(*_):
        raise StoreError("the store is down")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*failing, fail)
        patch.setattr(plant.store, "transaction", nullcontext)  # As in InfluxDB, what was queued stays.
        with pytest.raises(StoreError):
            plant.report(*spans)


def test_a_change_that_a_failed_write_queues_twice_keeps_its_id(watched, receiver):
    plant = watched(webhook(receiver.start().url))
    report_with_a_failed_write(plant, [(60, 21, 780), (20, 6, 0)])
    plant.report((5, 3, 0))
    plant.recovers()
    first, again, resolved = receiver.received
    assert [one["status"] for one in receiver.received] == ["firing", "firing", "resolved"]
    assert first["incidents"][0]["lost_kwh"] < again["incidents"][0]["lost_kwh"]
    assert first["id"] == again["id"] != resolved["id"]


@pytest.mark.parametrize("fails_again", [False, True])
def test_an_outage_that_is_back_before_its_notified_end_is_stored_fires_again(watched, receiver, fails_again):
    plant = watched(webhook(receiver.start().url))
    plant.report((90, 51, 780), (50, 35, 0))
    report_with_a_failed_write(plant, [(34, 20, 780)])
    if fails_again:
        report_with_a_failed_write(plant, [(19, 4, 0)], (events, "add_events"))
    plant.report((19, 0, 0))
    told = [one for one in receiver.received if one["kind"] == "outage"]
    assert [one["status"] for one in told] == ["firing", "resolved", "firing"]
    assert len({one["id"] for one in told}) == 3
    assert not notifying_in(plant.store.read_state(["roof"]))


def test_a_notified_gap_that_is_filled_before_it_is_stored_is_withdrawn(watched, receiver):
    plant = watched(webhook(receiver.start().url))
    report_with_a_failed_write(plant, [(60, 30, 780)], (incident_store, "write_episodes"))
    plant.report((29, 0, 780))
    incident_store.update_incidents(plant.store, 0, int(time.time()))
    plant.send()
    assert receiver.statuses() == ["firing", "withdrawn"]
    assert len({one["incidents"][0]["id"] for one in receiver.received}) == 1
    assert not notifying_in(plant.store.read_state(["roof"]))
