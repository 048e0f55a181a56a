import time
import uuid
from contextlib import ExitStack
from functools import cache
from random import Random

import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch_services.stores import open_store
from tests.alerting.conftest import Receiver
from tests.chaos import fleet, stored
from tests.chaos.proxy import Proxy
from tests.chaos.scale import SEED
from tests.chaos.sender import Sender
from tests.chaos.today import Today
from tests.support.harness import Pipeline, Project, as_bytes

_BUSY = "[service]\nsettle_interval_s = 0.5\nanalyse_interval_s = 1\n"


@pytest.fixture
def random():
    return Random(SEED)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def project(tmp_path, name):
    """Makes a folder for the fleet's processes: on the embedded store, or on an InfluxDB or its proxy."""

    def make(topics=None, influx=None, plants=fleet.PLANTS, influx_settings="", service=_BUSY):
        sections = (topics.section if topics else "") + _influx_section(influx, name) + influx_settings
        return Project(tmp_path / uuid.uuid4().hex[:8], sections + service + plants)

    return make


@pytest.fixture
def store_of(cleanup):
    def open_for_reading(project):
        config = parse_config((project.folder / "pvwatch.toml").read_text())
        return cleanup.enter_context(open_store(Fleet(config), project.folder / "pvwatch-data", create=False))

    return open_for_reading


@pytest.fixture
def proxy(influx, cleanup):
    return lambda: cleanup.enter_context(Proxy(influx))


@pytest.fixture
def send(serve, cleanup):
    """Starts the fleet's readings. At this pace they last longer than any test."""

    def start(deliver, rounds=None, pause_s=0.25):
        sender = Sender(deliver, rounds or fleet.rounds(), pause_s)
        cleanup.callback(sender.close)
        return sender

    return start


@pytest.fixture
def receiver(cleanup):
    cleanup.callback((made := Receiver().start()).stop)
    return made


@pytest.fixture
def today(receiver):
    return Today(receiver)


@pytest.fixture(scope="session")
def run_undisturbed(request, tmp_path_factory):
    def run(plants, messages, on_influx, arrays=fleet.ARRAYS):
        section = _influx_section(request.getfixturevalue("influx") if on_influx else None, f"t{uuid.uuid4().hex}")
        pipeline = Pipeline(section + plants, tmp_path_factory.mktemp("undisturbed"))
        with pipeline.store:
            pipeline.processor.process(pipeline.decoder.decode(map(as_bytes, messages), time.time_ns()))
            pipeline.processor.aggregator.aggregate_all()
            pipeline.analyse(int(time.time()))
            contents = stored.contents(pipeline.store)
        assert set(contents["alert"]["array"]) >= set(arrays)
        assert "outage" in set(contents["alert"]["kind"])
        return contents

    return run


@pytest.fixture(scope="session")
def undisturbed(run_undisturbed):
    """What a store of the same kind holds when it gets all the fleet's readings at once, with no fault."""
    by_kind = cache(lambda on_influx: run_undisturbed(fleet.PLANTS, fleet.joined(fleet.rounds()), on_influx))
    return lambda store: by_kind(store.feeds_dashboards)


def _influx_section(influx, database):
    return f'[influxdb]\nurl = "{influx.url}"\ndatabase = "{database}"\n' if influx else ""
