"""Ways to drive pvwatch: in this process, as a command, and as a service."""

import json
import os
import re
import signal
import subprocess
import time
import uuid
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pvwatch._util.columns import to_rows
from pvwatch.faults.episodes import daily_losses
from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.performance.kpi import kpi_by_period
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.alerting.review import REVIEWED
from pvwatch_services.app.analyst import MONTHLY, Analyst
from pvwatch_services.reports.queries import Reports
from pvwatch_services.stores import open_store
from tests.support.commands import PVWATCH, run_command
from tests.support.plants import NOW_S

WINDOWS = ("minute", "day", "week", "month", "year")


def as_bytes(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


def wait_for(condition, timeout_s=90):
    begun_s = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - begun_s
        assert waited_s < timeout_s, "timed out"
        time.sleep(min(0.03 + waited_s / 4, 0.2))
    return result


def assert_same_rows(actual, expected):
    assert expected, "there is nothing to compare"
    assert len(actual) == len(expected)
    for actual_row, expected_row in zip(actual, expected, strict=True):
        assert actual_row == {
            key: pytest.approx(value, rel=1e-9, abs=0) if isinstance(value, float) else value
            for key, value in expected_row.items()
        }


def http(url, body=None, headers=None):
    """Status, body and headers."""
    try:
        response = build_opener(ProxyHandler({})).open(Request(url, body, headers or {}), timeout=60)
    except HTTPError as refusal:
        response = refusal
    with response:
        content = response.read().decode()
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.loads(content) if is_json and content else content, response.headers


def influxql(server, database, statement, **login):
    url = f"{server.url}/query?{urlencode(login)}"
    (result,) = http(url, urlencode({"db": database, "q": statement}).encode())[1]["results"]
    assert "error" not in result
    rows = ((one["columns"], row) for one in result.get("series", []) for row in one.get("values", []))
    return [dict(zip(columns, row, strict=True)) for columns, row in rows]


class Pipeline:
    def __init__(self, config, folder):
        self.fleet = Fleet(parse_config(config))
        self.store = open_store(self.fleet, folder, create=True)
        self.decoder, self.processor = MessageDecoder(self.fleet), Processor(self.store)
        self.reports = Reports(self.store)
        self.processor.aggregator.recover(range(len(self.fleet.devices)))

    def send(self, *messages, aggregate=True):
        new = self.processor.process(self.decoder.decode(map(as_bytes, messages), NOW_S * 10**9))
        if aggregate:
            self.processor.aggregator.aggregate_all()
        return new

    def analyse(self, now_s=NOW_S, jobs=(REVIEWED, MONTHLY)):
        outcomes = Analyst(self.store).run_due(now_s, jobs=jobs)
        assert not any(outcomes.values()), outcomes
        return list(outcomes)

    def estimate(self, now_s=NOW_S):
        """The monthly analysis alone, for a test of rates, in which the review of years of days would take longest."""
        return self.analyse(now_s, [MONTHLY])

    def review(self, now_s=NOW_S):
        """The review alone, for a test of incidents, in which the efficiency curves would take longest."""
        return self.analyse(now_s, [REVIEWED])

    def kpi(self, by, array="roof", side=None, first=None, last=None):
        dates = Dates(first and date.fromisoformat(first), last and date.fromisoformat(last))
        return list(self.reports.kpi(array, by, side, dates))

    def unreviewed_kpi(self, by):
        """For a test of months of PR, in which the review for `availability` and `lost_kwh` would take longest."""
        return list(to_rows(kpi_by_period(self.reports.days("roof"), daily_losses([], {}), by, None, Dates(), NOW_S)))

    def alerts(self, now_s=NOW_S):
        self.review(now_s)
        return self.reports.alerts(Dates())


class Project:
    """A folder with a pvwatch.toml, in which commands run."""

    def __init__(self, folder, config):
        self.folder = folder
        folder.mkdir(exist_ok=True)
        (folder / "pvwatch.toml").write_text(config)

    def run(self, *arguments, expect=0, **environment):
        done = run_command(arguments, self.folder, environment)
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr
        assert "error: unexpected" not in done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)


class Process:
    def __init__(self, project, arguments, environment):
        self._log = project.folder / f"{uuid.uuid4().hex}.log"
        command = [PVWATCH, "run", "--listen", "127.0.0.1:0", *arguments]
        with self._log.open("w") as log:
            env = os.environ | {"PYTHONFAULTHANDLER": "1"} | environment
            self._popen = subprocess.Popen(command, cwd=project.folder, env=env, stderr=log)
        self.pid = self._popen.pid

    def log(self):
        return self._log.read_text()

    def wait_until_listening(self):
        def address():
            assert self._popen.poll() is None, self.log()
            return re.search(r" on (http://\S+);", self.log())

        self.url = wait_for(address)[1]
        return self

    def get(self, path):
        status, body, _ = http(self.url + path)
        assert status == 200, body
        return body

    def post(self, message):
        return http(f"{self.url}/api/v1/readings", as_bytes(message))

    def health(self):
        return http(f"{self.url}/healthz")[:2]

    def problems(self):
        return self.health()[1].get("problems", {})

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics"))
        values = [s.value for family in families for s in family.samples if s.name == name and s.labels == labels]
        return values[0] if values else None

    def wait_for_readings(self, count):
        wait_for(lambda: self.metric("pvwatch_readings_total") >= count)

    def partitions(self):
        """Those that its processor was last given."""
        return next(map(json.loads, reversed(re.findall(r"processor owns partitions (.*)", self.log()))), [])

    def leads(self):
        return re.findall(r"(leads|no longer leads) the analysis", self.log())[-1:] == ["leads"]

    def resident_mb(self):
        return int(re.search(r"VmRSS:\s+(\d+) kB", Path(f"/proc/{self.pid}/status").read_text())[1]) / 1000

    def hang_up(self):
        self._popen.send_signal(signal.SIGHUP)

    def freeze(self):
        self._popen.send_signal(signal.SIGSTOP)

    def wake(self):
        self._popen.send_signal(signal.SIGCONT)

    @contextmanager
    def explaining_a_hang(self):
        """If the block fails, the process ends with every thread's stack in its log."""
        try:
            yield
        except AssertionError as failure:
            failure.add_note(f"the process's exit code so far: {self._popen.poll()}")
            self._popen.send_signal(signal.SIGABRT)
            self.exit_code()
            raise

    def exit_code(self):
        return self._popen.wait(60)

    def stop(self):
        self._popen.terminate()
        assert self.exit_code() == 0, self.log()
        assert "Traceback" not in self.log()

    def kill(self):
        self._popen.kill()
        self._popen.wait()
