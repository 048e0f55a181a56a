import os
import uuid
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from pvwatch.ingest.files.sources import open_files
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch_services.runtime.allocation import reduce_gc, reuse_freed_columns
from tests.servers.launch import Influx, Kafka, Mosquitto
from tests.servers.obtain import Unavailable
from tests.servers.topics import Topics
from tests.support.harness import Pipeline, Process
from tests.support.open_meteo import OpenMeteo
from tests.support.plants import NOW_S, plant
from tests.support.timelines import SHEET, found, healthy

SERVER_FIXTURES = {
    "kafka",
    "own_kafka",
    "influx",
    "own_influx",
    "guarded_influx",
    "mosquitto",
    "serve",
    "browser",
    "tools",
}


def start_server(kind, folder, **options):
    try:
        with kind(folder, **options) as server:
            yield server
    except Unavailable as error:
        if os.environ.get("CI", "").lower() in ("true", "1"):
            pytest.fail(f"CI=true, and {kind.__name__} is unavailable: {error}", pytrace=False)
        pytest.skip(f"{kind.__name__} is unavailable: {error}")


def pytest_configure():
    """Tune this process as pvwatch tunes its own."""
    reduce_gc()
    reuse_freed_columns()


def pytest_make_parametrize_id(val, argname):
    """Packed bytes can hold the time of packing, and every worker must come to the same test names."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """Mark the tests by what they need. A server is another program's, or pvwatch's own."""
    for item in items:
        store = item.callspec.params.get("store_section") if hasattr(item, "callspec") else None
        if store == "influxdb" or SERVER_FIXTURES.intersection(item.fixturenames) or item.path.parent.name == "chaos":
            item.add_marker("server")
        if "measured" in item.fixturenames:
            item.add_marker("measured")


def pytest_terminal_summary(terminalreporter):
    causes = {str(report.longrepr[-1]) for report in terminalreporter.stats.get("skipped", [])}
    for cause in sorted(cause for cause in causes if " is unavailable: " in cause):
        name = cause.removeprefix("Skipped: ").split()[0]
        terminalreporter.write_sep("!", f"THE TESTS THAT NEED {name.upper()} DID NOT RUN", red=True, bold=True)
        terminalreporter.write_line(cause)


@pytest.fixture(scope="session", autouse=True)
def _no_secrets_from_the_shell():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PVWATCH_") and "_TEST_" not in name]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    yield from start_server(Kafka, tmp_path_factory.mktemp("kafka"))


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    yield from start_server(Influx, tmp_path_factory.mktemp("influx"))


@pytest.fixture
def own_kafka(tmp_path_factory):
    """For a test that stops it."""
    yield from start_server(Kafka, tmp_path_factory.mktemp("kafka"))


@pytest.fixture
def own_influx(tmp_path_factory):
    """For a test that stops it."""
    yield from start_server(Influx, tmp_path_factory.mktemp("influx"))


@pytest.fixture
def mosquitto(tmp_path_factory):
    yield from start_server(Mosquitto, tmp_path_factory.mktemp("mosquitto"))


@pytest.fixture
def guarded_influx(tmp_path_factory):
    yield from start_server(Influx, tmp_path_factory.mktemp("influx"), auth=True)


@pytest.fixture(scope="session")
def measured():
    folder = Path(os.environ.get("PVWATCH_TEST_DATA") or Path(__file__).parents[2] / "shared/data")
    if not folder.is_dir():
        pytest.skip("the measured data sets are absent: see docs/development.md")
    return folder


@pytest.fixture
def open_meteo():
    with OpenMeteo() as server:
        yield server


@pytest.fixture
def name():
    """For a test's own topics, group and database."""
    return f"t{uuid.uuid4().hex[:10]}"


@pytest.fixture
def topics(kafka, name):
    return Topics(kafka, name)


@pytest.fixture
def influx_section(influx, name):
    return f'[influxdb]\nurl = "{influx.url}"\ndatabase = "{name}"\n'


@pytest.fixture(params=["sqlite", "influxdb"])
def store_section(request):
    return request.getfixturevalue("influx_section") if request.param == "influxdb" else ""


@pytest.fixture
def pipeline(tmp_path):
    """Opens the engine and a store in this process. The same `folder` opens the same SQLite store again."""
    with ExitStack() as stack:

        def open_pipeline(config, folder="data"):
            opened = Pipeline(config, tmp_path / folder)
            stack.enter_context(opened.store)
            return opened

        yield open_pipeline


@pytest.fixture
def read(tmp_path):
    """A file's values as (device, time, quantity, value), and the count of each reason for refusing."""

    def read_file(content, config=None, device=None):
        path = tmp_path / "export"
        if isinstance(content, Path):
            path = content
        elif isinstance(content, pd.DataFrame):
            content.to_parquet(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        fleet, values, refused = Fleet(parse_config(config or plant())), set(), {}
        for batch in (batch for file in open_files([path], fleet, device, NOW_S)[0] for batch in file.batches(NOW_S)):
            readings = batch.readings
            for quantity, column in readings.values.items():
                rows = zip(fleet.ids[readings.device], readings.time_s.tolist(), column.tolist(), strict=True)
                values |= {(name, time_s, quantity, value) for name, time_s, value in rows if not pd.isna(value)}
            for reject in batch.rejects:
                refused[reject.reason] = refused.get(reject.reason, 0) + reject.count
        return values, refused

    return read_file


@pytest.fixture
def serve():
    """Starts `pvwatch run` for a project, and kills what is left at the end."""
    started = []

    def start(project, *arguments, **environment):
        started.append(process := Process(project, arguments, environment))
        return process.wait_until_listening()

    yield start
    for process in started:
        process.kill()
        print(process.log())


@pytest.fixture
def frame():
    return healthy()


@pytest.fixture
def alerts():
    return lambda frame, config=None: [alert for _, own in found(config or plant(SHEET), frame) for alert in own]
