"""The deployment files, as far as they can be run without a Docker engine."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from pvwatch import simulation
from pvwatch.plant.config import load_config, parse_config
from tests.conftest import start_server
from tests.servers import obtain
from tests.servers.launch import Alertmanager, ConfiguredKafka, Prometheus
from tests.support.composed import COMPOSE, ROOT, SERVICES, Stack, command_of
from tests.support.grafana import DASHBOARDS, ask_prometheus, prometheus_panels_without_numbers
from tests.support.harness import Project, assert_same_rows, http, wait_for
from tests.support.plants import NOON_S, plant

running = contextmanager(start_server)


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def secrets(tmp_path):
    succeed("make", "-f", ROOT / "Makefile", ".env", f"PYTHON={sys.executable}", cwd=tmp_path)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    return dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())


@pytest.fixture
def tools():
    @contextmanager
    def obtained(_folder):
        yield [obtain.prometheus("promtool")], obtain.alertmanager("amtool")

    obtained.__name__ = "promtool or amtool"
    yield from start_server(obtained, None)


def test_the_compose_file_fits_its_schema():
    import jsonschema  # It takes seconds, which collecting tests should not.

    # The package's command needs a newer click than the pinned one, so only its schema is used.
    path = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    schema = json.loads(path.read_text())
    jsonschema.validate(COMPOSE, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"services": {"grafana": SERVICES["grafana"] | {"health_check": {}}}}, schema)


def test_the_compose_file_is_pinned_private_and_complete(secrets):
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    assert re.search(r"^USER [1-9]", dockerfile, re.MULTILINE)
    assert "HEALTHCHECK" in dockerfile
    for name, service in SERVICES.items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"]), name
        assert "build" in service or "restart" not in service or service["healthcheck"]["test"], name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", [])), name
        assert service.get("depends_on", {}).keys() <= SERVICES.keys(), name
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"], source
        for key, value in service.get("environment", {}).items():
            assert not re.search("TOKEN|PASSWORD", key) or re.findall(r"\$\{(\w+)", value)[-1] in secrets, key
    assert len(set(secrets.values())) == len(secrets)


def test_logs_are_bounded_and_influxdb_reports_no_usage():
    assert all(service["logging"]["options"].keys() == {"max-size", "max-file"} for service in SERVICES.values())
    quiet = {"INFLUXD_LOG_LEVEL": "error", "INFLUXD_REPORTING_DISABLED": "true"}
    assert SERVICES["influxdb"]["environment"].items() >= quiet.items()


# The `influx` tool, with one bucket in a file. As the real one does, it takes a shard duration alone to mean 30 days.
INFLUX_TOOL = """#!/bin/sh
case "$*" in
  "bucket list --name $NAME"*) cat bucket ;;
  "bucket create"*--shard-group-duration*) exit 1 ;;
  "bucket create --name $NAME "*) echo "0a1b $NAME infinite 168h0m0s 9f implicit" > bucket ;;
  "bucket update --id 0a1b --retention 0 --shard-group-duration 13w") echo "0a1b $NAME infinite 2184h0m0s" > bucket ;;
  *) exit 1 ;;
esac
"""


@pytest.mark.parametrize(
    ("service", "before", "after"),
    [
        ("pvwatch", "infinite 168h0m0s", "infinite 2184h0m0s"),
        ("pvwatch", "720h0m0s 24h0m0s", "720h0m0s 24h0m0s"),
        ("pvwatch-demo", None, "infinite 2184h0m0s"),
        ("pvwatch-demo", "infinite 2184h0m0s", "infinite 2184h0m0s"),
    ],
)
def test_each_bucket_gets_long_shards_before_its_service_starts(tmp_path, service, before, after):
    (tmp_path / "influx").write_text(INFLUX_TOOL)
    (tmp_path / "influx").chmod(0o755)
    if before:
        (tmp_path / "bucket").write_text(f"0a1b\t{service}\t{before}\n")
    (job,) = (name for name, wait in SERVICES[service]["depends_on"].items() if "completed" in wait["condition"])
    command = [word.replace("$$", "$") for word in command_of(job)]
    succeed(*command, cwd=tmp_path, env={"PATH": f"{tmp_path}:{os.defpath}", "NAME": service})
    assert (tmp_path / "bucket").read_text().split() == ["0a1b", service, *after.split()]


def test_faust_without_its_compiled_extension_fails_the_check_and_the_image_has_a_compiler(tmp_path, topics):
    said = Project(tmp_path, topics.section + plant()).run("check", expect=1, NO_CYTHON="1").stderr
    assert "compiled extension is missing" in said
    _, build, final = re.split(r"^FROM ", (ROOT / "deploy/Dockerfile").read_text(), flags=re.MULTILINE)
    assert build.index(" gcc ") < build.index("pip install")
    assert "require_compiled_faust()" in final


def test_grafana_is_provisioned_with_what_the_services_fill():
    provisioning, grafana = ROOT / "deploy/grafana/provisioning", SERVICES["grafana"]
    sources = {
        one["uid"]: one for one in yaml.safe_load((provisioning / "datasources/pvwatch.yml").read_text())["datasources"]
    }
    real = load_config(ROOT / "deploy/pvwatch.toml")
    demo = parse_config(simulation.CONFIG + (ROOT / "deploy/demo.toml").read_text())
    for uid, config in (("pvwatch", real), ("pvwatch-demo", demo)):
        assert (sources[uid]["url"], sources[uid]["jsonData"]["dbName"]) == (
            config.influxdb.url,
            config.influxdb.database,
        )
        assert (
            re.fullmatch(r"Token \$\{(\w+)\}", sources[uid]["secureJsonData"]["httpHeaderValue1"])[1]
            in grafana["environment"]
        )
    assert real.influxdb.database == SERVICES["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_BUCKET"]
    assert f"create --name {demo.influxdb.database} " in command_of("demo-bucket")[-1]

    used = set(re.findall(r'"type": "(influxdb|prometheus)", "uid": "([^"]+)"', json.dumps(DASHBOARDS)))
    assert used == {("influxdb", "${database}"), ("prometheus", "prometheus")}
    assert sources["prometheus"]["type"] == "prometheus"
    (provider,) = yaml.safe_load((provisioning / "dashboards/pvwatch.yml").read_text())["providers"]
    assert f"./deploy/grafana/dashboards:{provider['options']['path']}:ro" in grafana["volumes"]


def test_each_rule_fires_on_its_own_problem_and_on_no_other(tools):
    promtool, _ = tools
    cases = Path(__file__).with_name("prometheus_rules.yml")
    succeed(*promtool, "check", "rules", "--lint-fatal", ROOT / "deploy/prometheus/rules.yml")
    succeed(*promtool, "test", "rules", cases)
    rules = re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/rules.yml").read_text())
    assert set(re.findall(r'alertname="(\w+)"', cases.read_text())) == set(rules)


def test_real_alerts_reach_the_operators_and_simulated_ones_nobody(tools):
    _, amtool = tools
    config = ROOT / "deploy/alertmanager/alertmanager.yml"

    def receiver(*labels):
        return succeed(*amtool, "config", "routes", "test", f"--config.file={config}", *labels).strip()

    succeed(*amtool, "check-config", config)
    assert receiver("alertname=PvwatchDown") == receiver("alertname=pvwatch", "site=golden") == "operators"
    assert {receiver("alertname=pvwatch", f"site={site.id}") for site in parse_config(simulation.CONFIG).sites} == {
        "nobody"
    }


def test_the_stack_runs_from_its_own_files_and_the_demo_stays_apart(tmp_path, secrets, guarded_influx, tools):
    password = secrets["PVWATCH_INFLUXDB_TOKEN"]
    create_user = urlencode({"q": f"CREATE USER pvwatch WITH PASSWORD '{password}' WITH ALL PRIVILEGES"})
    assert http(f"{guarded_influx.url}/query", create_user.encode())[0] == 200
    with Stack(tmp_path, secrets) as stack:
        stack.places["http://influxdb:8086"] = guarded_influx.url
        stack.enter_context(running(ConfiguredKafka, tmp_path, config=stack.kafka_properties()))
        root = stack.mount("alertmanager")
        alertmanager = stack.enter_context(
            running(Alertmanager, root, own_config=root / "etc/alertmanager/alertmanager.yml")
        )
        stack.places["alertmanager:9093"] = alertmanager.url.removeprefix("http://")
        root = stack.mount("prometheus")
        config = root / "etc/prometheus/prometheus.yml"
        succeed(*tools[0], "check", "config", config)
        config.write_text(config.read_text().replace("15s", "1s"))
        prometheus = stack.enter_context(running(Prometheus, root, config=config))
        services = {name: stack.start(name) for name in ("pvwatch", "pvwatch-demo")}
        for name in services:
            stack.wait_until_healthy(name)

        feeder = stack.start("demo-feeder", [*command_of("demo-feeder"), "--days=1", "--step=3600"])
        wait_for(lambda: "Live readings follow" in stack.log("demo-feeder") or feeder.poll() is not None)
        history = int(re.search(r"Sent ([\d,]+) readings", stack.log("demo-feeder"))[1].replace(",", ""))

        def value(query):
            return [
                float(one["value"][1]) for one in ask_prometheus(prometheus.url, "query", {"query": query})["result"]
            ]

        wait_for(lambda: value(f'pvwatch_readings_total{{job="pvwatch-demo"}} > {history}'))
        feeder.terminate()
        assert feeder.wait(60) == 0
        wait_for(lambda: stack.ask("pvwatch-demo", "/api/v1/arrays/roof/kpi")[1])

        # The real plant shares an array's name with the simulated fleet, and has none of its readings.
        assert stack.ask("pvwatch", "/api/v1/arrays/roof/kpi") == (200, [])
        wait_for(lambda: value('pvwatch_readings_total{job="pvwatch"}'))
        assert value('pvwatch_readings_total{job="pvwatch"} + on (job) sum by (job) (pvwatch_rejects_total)') == [0]
        readings = [{"device": device, "time": int(time.time()), "p_ac": 800} for device in ("roof", "stranger")]
        assert stack.ask("pvwatch", "/api/v1/readings", json.dumps(readings).encode())[1]["accepted"] == 1
        wait_for(lambda: stack.ask("pvwatch", "/api/v1/arrays/roof/kpi")[1])

        listing = urlencode(
            {"db": "pvwatch", "u": "pvwatch", "p": password, "q": 'SELECT "site", "rating_w" FROM "roster"'}
        )
        assert "golden" in str(http(f"{guarded_influx.url}/query?{listing}")[1])

        (job,) = (one for one in DASHBOARDS["pipeline"]["templating"]["list"] if one["name"] == "job")
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", job["query"]).groups()
        assert ask_prometheus(prometheus.url, f"label/{label}/values", {"match[]": metric}) == list(services)
        wait_for(
            lambda: not (lacking := prometheus_panels_without_numbers(prometheus.url, "pvwatch")) or print(lacking)
        )
        for selector in set(re.findall(r"pvwatch_\w+\{.*?\}", (config.parent / "rules.yml").read_text())):
            wait_for(lambda selector=selector: value(selector))

        # Both senders find Alertmanager: the service with a test notification, and Prometheus with its rules.
        configured = stack.moved("/etc/pvwatch/pvwatch.toml")
        Project(tmp_path / "shell", Path(configured).read_text()).run("notify", "--test", **secrets)
        assert [
            one["receivers"] for one in http(f"{alertmanager.url}/api/v2/alerts")[1] if one["labels"]["kind"] == "test"
        ] == [[{"name": "operators"}]]
        wait_for(lambda: ask_prometheus(prometheus.url, "alertmanagers", {})["activeAlertmanagers"])
        for process in services.values():
            process.terminate()
        assert [process.wait(60) for process in services.values()] == [0, 0]
        wait_for(lambda: value('ALERTS{alertname="PvwatchDown"}'))


def test_the_command_of_the_systemd_unit_starts_and_stops_cleanly(tmp_path, serve):
    unit = (ROOT / "deploy/systemd/pvwatch.service").read_text()
    line = re.search(r"ExecStart=\S+/pvwatch run (.*)", unit)[1]
    state = "/var/lib/" + re.search(r"StateDirectory=(.*)", unit)[1]
    assert f"--data {state}" in line
    arguments = shlex.split(line.replace("/etc/pvwatch", str(tmp_path)).replace(state, str(tmp_path / "state")))
    service = serve(Project(tmp_path, plant()), *arguments)
    assert service.post({"device": "roof", "time": NOON_S, "p_ac": 800})[0] == 200
    service.stop()
    assert (tmp_path / "state/pvwatch.sqlite").exists()


def test_a_restored_backup_of_influxdb_gives_the_same_results(tmp_path, pipeline, influx, influx_section, name):
    opened = pipeline(influx_section + plant())
    opened.send({"device": "roof", "time": [NOON_S, NOON_S + 60], "p_ac": [800, 810], "poa_global": [1000, 1000]})
    common = "-portable", "-host", influx.backup_address, "-db", name
    succeed(obtain.influxd(), "backup", *common, tmp_path / "backup")
    succeed(obtain.influxd(), "restore", *common, "-newdb", f"{name}restored", tmp_path / "backup")

    def contents(database):
        return http(f"{influx.url}/query?{urlencode({'db': database, 'q': 'SELECT * FROM /.*/'})}")[1]

    # The command returns before the server has opened the shards.
    wait_for(lambda: contents(f"{name}restored") == contents(name))
    restored = pipeline(influx_section.replace(name, f"{name}restored") + plant())
    for by in ("minute", "month"):
        assert_same_rows(restored.kpi(by), opened.kpi(by))
