"""What the stream benchmarks share: a fleet under today's sun, its messages, real servers and a measured service."""

import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from pvwatch._util.columns import Floats, Ints
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import Store
from tests.servers.launch import Influx, Kafka
from tests.support.harness import Process, Project

STEP_S = 5
PARTITIONS = 6
RATING_W = 6000
Message = tuple[str | None, bytes]  # Key and value.


@dataclass(frozen=True)
class Plants:
    """Each array reports power, irradiance and temperature. Their longitude makes it `local_hour` at `at_s`."""

    arrays: int
    sites: int
    at_s: int
    local_hour: int

    @cached_property
    def ids(self) -> list[str]:
        return [f"array-{number:05}" for number in range(self.arrays)]

    @cached_property
    def offset_h(self) -> int:
        return (self.local_hour - self.at_s // 3600 + 12) % 24 - 12

    @cached_property
    def zone(self) -> str:
        return f"Etc/GMT{-self.offset_h:+}"

    def config(self) -> str:
        return "".join(map(self.site_config, range(self.sites)))

    def site_config(self, site: int) -> str:
        place = f'latitude = 10\nlongitude = {15 * self.offset_h}\ntimezone = "{self.zone}"\n'
        array = f"rating_w = {RATING_W}\ngamma_pdc = -0.004\n"
        arrays = "".join(f'[[site.array]]\nid = "{one}"\n{array}' for one in self.ids[site :: self.sites])
        return f'[[site]]\nid = "site-{site}"\n{place}{arrays}'

    def values(self, array: Ints, time_s: Ints) -> dict[str, Floats]:
        hour = (time_s / 3600 + self.offset_h) % 24
        ripple = np.sin(time_s / 97 + array) * np.sin(time_s / 13)
        poa = (950 * np.cos((hour - 12) * np.pi / 12).clip(0) * (1 + 0.01 * ripple)).round(1)
        temp = (22 + 0.028 * poa).round(1)
        power = RATING_W * poa / 1000 * 0.95 * (1 - 0.004 * (temp - 25))
        return {"p_dc": power.round(1), "poa_global": poa, "temp_module": temp}

    def readings(self, array: Ints, time_s: int) -> list[Message]:
        """One JSON object for each array."""
        when = datetime.fromtimestamp(time_s, ZoneInfo(self.zone)).isoformat()
        columns = (column.tolist() for column in self.values(array, np.full(len(array), time_s)).values())
        form = '{{"device": "{}", "time": "{}", "p_dc": {}, "poa_global": {}, "temp_module": {}}}'
        return [
            (self.ids[number], form.format(self.ids[number], when, *row).encode())
            for number, *row in zip(array.tolist(), *columns, strict=True)
        ]

    def series(self, array: int, times_s: range) -> Message:
        """One object of lists."""
        values = self.values(np.full(len(times_s), array), np.array(times_s))
        lists = {"time": list(times_s)} | {name: column.tolist() for name, column in values.items()}
        return self.ids[array], msgspec.json.encode({"device": self.ids[array]} | lists)


class Rig:
    def __init__(self, folder: Path, kafka: Kafka, influx: Influx) -> None:
        self.folder, self.kafka, self.influx = folder, kafka, influx
        self.producer = Producer({"bootstrap.servers": kafka.bootstrap, "linger.ms": 20, "log_level": 0})

    def create_topic(self, topic: str, partitions: int = PARTITIONS) -> None:
        admin = AdminClient({"bootstrap.servers": self.kafka.bootstrap})
        admin.create_topics([NewTopic(topic, partitions, 1)])[topic].result()

    def send(self, topic: str, messages: list[Message]) -> None:
        while len(self.producer) > 50_000:
            self.producer.poll(0.05)
        for key, value in messages:
            self.producer.produce(topic, value, key)
        self.producer.poll(0)

    def influx_cpu_s(self) -> float:
        return cpu_s(psutil.Process(self.influx.process.pid))

    def topic_bytes(self, topic: str) -> int:
        return bytes_in(self.folder / "kafka/data", f"{topic}-*/*.log")

    def config(self, plants: Plants, topic: str) -> str:
        return self.servers_config(topic) + plants.config()

    def servers_config(self, topic: str, partitions: int = PARTITIONS) -> str:
        """The topic also names the group and the database. All else is the default."""
        kafka = f'[kafka]\nbootstrap = "{self.kafka.bootstrap}"\ntopic = "{topic}"\ngroup = "{topic}"\n'
        return f'{kafka}partitions = {partitions}\n[influxdb]\nurl = "{self.influx.url}"\ndatabase = "{topic}"\n'

    def store(self, plants: Plants, topic: str) -> Store:
        return open_store(Fleet(parse_config(self.config(plants, topic))), self.folder, create=True)

    @contextmanager
    def service(self, plants: Plants, topic: str) -> Iterator[tuple[Process, psutil.Process]]:
        with running(Project(self.folder / topic, self.config(plants, topic))) as service:
            yield service.wait_until_listening(), psutil.Process(service.pid)
            service.stop()


@contextmanager
def running(project: Project, *arguments: str) -> Iterator[Process]:
    """A service that does not outlive the block. Its last warnings are then printed, or its last words if it failed."""
    service = Process(project, arguments, {})
    try:
        yield service
    finally:
        service.kill()
        for line in re.findall(r".*\b(?:WARNING|ERROR|CRITICAL)\b.*", service.log())[-5:]:
            print(f"process {service.pid} logged: {line[:300]}")
        if service.exit_code() not in (0, -signal.SIGKILL):
            print(f"process {service.pid} ended with status {service.exit_code()}:", service.log()[-20_000:], sep="\n")


@contextmanager
def servers() -> Iterator[Rig]:
    with TemporaryDirectory() as name:
        folders = [Path(name, server) for server in ("kafka", "influx")]
        for folder in folders:
            folder.mkdir()
        with Kafka(folders[0]) as kafka, Influx(folders[1]) as influx:
            yield Rig(Path(name), kafka, influx)


def cpu_s(process: psutil.Process) -> float:
    """Its own, and that of its children, living or ended."""
    return sum(sum(one.cpu_times()[:4]) for one in (process, *process.children(recursive=True)))


def memory_mb(process: psutil.Process) -> float:
    return sum(one.memory_info().rss for one in (process, *process.children(recursive=True))) / 2**20


def bytes_in(folder: Path, pattern: str) -> int:
    return sum(file.stat().st_size for file in folder.glob(pattern))


def this_minute_s() -> int:
    return int(time.time()) // 60 * 60
