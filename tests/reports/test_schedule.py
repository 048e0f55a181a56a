"""Reports that are sent on a schedule."""

import asyncio
import base64
import email
import email.policy
import time
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch_services.app import report_task
from pvwatch_services.app.report_task import ReportTask
from pvwatch_services.reports.owner import schedule
from pvwatch_services.runtime.health import Health
from tests.alerting.conftest import receiver  # noqa: F401
from tests.reports.test_documents import text_of
from tests.servers.launch import free_port
from tests.support.harness import Project, wait_for
from tests.support.plants import epoch, plant, series, sunny_days
from tests.support.timelines import healthy


def scheduled(url, every="day", kind="webhook", subject='site = "golden"'):
    route = f'[[notify]]\nname = "owner"\ntype = "{kind}"\nurl = "{url}"\nincidents = false\n'
    return f'{route}[[report]]\n{subject}\nevery = "{every}"\nroute = "owner"\n'


def run(pipe, local_time, task=None, times=1, leads=lambda: True):
    """Without `task`, this is a new process."""
    task = task or ReportTask(pipe.store, Health())
    for _ in range(times):
        asyncio.run(task.run(lambda: epoch(f"{local_time}-06:00"), leads))


@pytest.mark.slow
def test_each_period_is_sent_once_when_it_is_over_and_reviewed(pipeline, receiver, store_section, monkeypatch):  # noqa: F811
    pipe = pipeline(store_section + scheduled(receiver.start().url) + plant())

    def sent():
        return [one["report"]["period"][5:] for one in receiver.received]

    run(pipe, "2021-06-02T12:00")  # A new installation has nothing to report.
    pipe.send(sunny_days("2021-06-01", [0.8] * 5))
    run(pipe, "2021-06-04T12:00")
    assert sent() == []
    pipe.analyse()
    run(pipe, "2021-06-04T12:00", leads=lambda: False)
    assert sent() == []
    run(pipe, "2021-06-04T12:00", times=2)
    run(pipe, "2021-06-04T23:00")  # The day is over in UTC, but not at the site.
    assert sent() == ["06-03"]
    run(pipe, "2021-06-07T03:00", times=4)
    assert sent() == ["06-03", "06-04", "06-05", "06-06"]
    *_, last_with_data, silent = receiver.received
    assert "produced 6.6 kWh" in text_of(base64.b64decode(last_with_data["attachment"]["base64"]))
    assert silent["text"].startswith("No readings")
    monkeypatch.setattr(schedule, "_MOST_CAUGHT_UP", 2)
    run(pipe, "2021-06-20T03:00", times=3)
    assert sent()[4:] == ["06-18", "06-19"]


def test_mail_has_the_pdf_and_the_digest_and_a_full_mailbox_delays_nobody_else(pipeline, monkeypatch):
    clock, received, full = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s), [], {"bob@example.com"}
    monkeypatch.setattr(report_task, "time", clock)

    class Mailboxes:
        async def handle_DATA(self, _server, _session, envelope):
            if envelope.rcpt_tos[0] in full:
                return "452 4.2.2 over quota"
            received.append(
                (envelope.rcpt_tos[0][:3], email.message_from_bytes(envelope.content, policy=email.policy.default))
            )
            return "250 OK"

    server = Controller(Mailboxes(), "127.0.0.1", port := free_port(), server_hostname="localhost")
    url = f"mailto://127.0.0.1:{port}?from=pv@example.com&to=bob@example.com,ann@example.com"
    pipe = pipeline(scheduled(url, "week", "apprise", 'portfolio = "all"') + plant('name = "Süd roof"'))
    frame = healthy(last="2016-04-26").drop(healthy().loc["2016-04-20 10:00":"2016-04-20 12:00"].index)
    pipe.send(series("roof", frame.index.as_unit("s").asi8, **{name: frame[name].to_numpy() for name in frame}))
    pipe.analyse(epoch("2016-04-26T12:00-06:00"))
    task = ReportTask(pipe.store, Health())
    server.start()
    try:
        run(pipe, "2016-04-26T12:00", task)
        full.clear()
        run(pipe, "2016-04-26T12:00", task)
        assert [name for name, _ in received] == ["ann"]
        clock.now_s += 60
        run(pipe, "2016-04-26T12:00", task, times=2)
    finally:
        server.stop()
    assert [name for name, _ in received] == ["ann", "bob"]
    (attachment,) = (message := received[0][1]).iter_attachments()
    assert message["Subject"] == "Solar report for All sites: 18 April 2016 to 24 April 2016"
    assert (attachment.get_filename(), attachment.get_content_type()) == ("all-2016-W16.pdf", "application/pdf")
    for text in (message.get_body().get_content(), text_of(attachment.get_content())):
        assert "Süd roof: " in text.partition("Minor incidents")[2]


def test_the_service_sends_the_last_month_once_across_a_restart(tmp_path, serve, receiver):  # noqa: F811
    project = Project(
        tmp_path, "[service]\nanalyse_interval_s = 0.2\n" + scheduled(receiver.start().url, "month") + plant()
    )
    (tmp_path / "a.csv").write_text(f"time,p_ac\n{int(time.time()) - 70 * 86_400},800\n")
    project.run("replay", "a.csv")
    service = serve(project)
    wait_for(lambda: receiver.received)
    service.stop()
    with (tmp_path / "pvwatch.toml").open("a") as file:
        file.write('[[report]]\nsite = "golden"\nevery = "day"\nroute = "owner"\n')
    serve(project)
    wait_for(lambda: len(receiver.received) > 1)
    assert [one["report"]["every"] for one in receiver.received] == ["month", "day"]


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (scheduled("http://127.0.0.1", kind="alertmanager"), "cannot carry a report"),
        (scheduled("http://127.0.0.1", subject='site = "goldn"'), "did you mean 'golden'"),
        (scheduled("http://127.0.0.1", subject='portfolio = "north"'), "portfolio: unknown 'north'"),
        (scheduled("http://127.0.0.1", subject=""), "either `site` or `portfolio`"),
        ('[[report]]\nsite = "golden"\nroute = "owner"\n', "no route to send it on"),
    ],
)
def test_a_report_that_cannot_be_sent_is_refused(config, said):
    with pytest.raises(PvwatchError, match=said):
        parse_config(config + plant())


def test_a_route_for_reports_alone_takes_no_incident_and_may_not_page(pipeline):
    pipe = pipeline(scheduled("pagerduty://key@token/127.0.0.1", kind="apprise") + plant())
    assert not pipe.fleet.config.routes[0].takes("golden", "outage", "critical")
    with pytest.raises(PvwatchError, match="would open an alert"):
        ReportTask(pipe.store, Health())
