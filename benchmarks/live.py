"""10,000 arrays live at 5 s, in the afternoon of a day whose morning is stored. Fails if a target is missed."""

import argparse
import random
import threading
import time
from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd

from benchmarks.streaming import STEP_S, Plants, Rig, cpu_s, memory_mb, servers, this_minute_s
from benchmarks.targets import exit_by
from pvwatch._util.dates import DAY_S
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import NS, WINDOWS

_TURNS = 100  # The arrays take turns through each step.
_LOOK_S, _WINDOW_LOOK_S, _LOOKED_AT = 0.1, 5, 100
_LONGEST_WARM_UP_S = 1800


class Sender(threading.Thread):
    """Array n sends its reading number k at `due_s(n, k)`."""

    def __init__(self, rig: Rig, plants: Plants, topic: str) -> None:
        super().__init__(daemon=True)
        self._rig, self._plants, self._topic = rig, plants, topic
        self.first_s, self.stopping = int(time.time()) + 1, threading.Event()

    def due_s(self, array: int, reading: int) -> float:
        return self.first_s + STEP_S * (reading + array % _TURNS / _TURNS)

    def run(self) -> None:
        for reading, turn in (divmod(tick, _TURNS) for tick in count()):
            if self.stopping.wait(self.due_s(turn, reading) - time.time()):
                return
            arrays = np.arange(turn, self._plants.arrays, _TURNS)
            self._rig.send(self._topic, self._plants.readings(arrays, int(self.due_s(turn, reading))))


class Observer:
    """Looks into the store from outside. Every delay counts from when the reading was due to be sent."""

    def __init__(self, store: Store, plants: Plants, sender: Sender, morning_readings: int) -> None:
        self._store, self._plants, self._sender, self._morning_readings = store, plants, sender, morning_readings
        self._random, self._awaited = random.Random(0), dict[int, float]()

    def delays_s(self) -> Iterator[float]:
        """Of the awaited readings that are in the store now. One more is awaited from each call on."""
        array, reading = self._random.randrange(self._plants.arrays), int(time.time() - self._sender.first_s) // STEP_S
        due_s = self._sender.due_s(array, reading)
        device = self._store.fleet.numbers[self._plants.ids[array]]
        self._awaited.setdefault(device, due_s if due_s > time.time() else due_s + STEP_S)
        sent = {device: due_s for device, due_s in self._awaited.items() if due_s < time.time()}
        if not sent:
            return
        minutes = int(min(sent.values())) // 60, int(time.time()) // 60 + 1
        records = self._store.read_records(np.array(sorted(sent)), *minutes)
        for device, minute, seen in zip(records.device.tolist(), records.minute, records.seen_any, strict=True):
            if minute == sent[device] // 60 and seen >> int(sent[device] % 60) & 1:
                yield time.time() - self._awaited.pop(device)

    def waiting_s(self) -> list[float]:
        return [time.time() - due_s for due_s in self._awaited.values() if due_s < time.time()]

    def staleness_s(self, arrays: int = _LOOKED_AT) -> float:
        """The age of the oldest reading that a day or a month lacks, among some arrays."""
        chosen = {self._plants.ids[n]: n for n in self._random.sample(range(self._plants.arrays), arrays)}
        oldest_s = now_s = time.time()
        for period in ("day", "month"):
            table, span_ns = WINDOWS[period].only(["dc_readings"]), (int(now_s - 32 * DAY_S) * NS, int(now_s) * NS)
            held = {row["array"]: row["dc_readings"] for row in self._store.read(table, [*chosen], span_ns).to_pylist()}
            for array_id, array in chosen.items():
                live = held.get(array_id, 0) - self._morning_readings
                oldest_s = min(oldest_s, self._sender.due_s(array, live) if live > 0 else 0)
        return time.time() - oldest_s


def send_morning(rig: Rig, plants: Plants, topic: str, times_s: range) -> None:
    """A reading a minute makes as many records as twelve do."""
    for array in range(plants.arrays):
        rig.send(topic, [plants.series(array, times_s)])


def measure(rig: Rig, arrays: int, sites: int, morning_h: float, minutes: float) -> dict[str, float]:
    plants, topic = Plants(arrays, sites, this_minute_s(), local_hour=14), f"live{sites}"
    rig.create_topic(topic)
    with rig.store(plants, topic) as store, rig.service(plants, topic) as (service, process):
        sender = Sender(rig, plants, topic)
        sender.start()
        morning = range(sender.first_s - round(morning_h * 3600), sender.first_s, 60)
        observer = Observer(store, plants, sender, len(morning))
        send_morning(rig, plants, topic, morning)
        while observer.staleness_s() > 60 or observer.staleness_s(arrays) > 60:
            assert service.health()[0] == 200, service.log()
            assert time.time() < sender.first_s + _LONGEST_WARM_UP_S
            time.sleep(_WINDOW_LOOK_S)

        began_s, began_cpu_s, influx_cpu_s = time.time(), cpu_s(process), rig.influx_cpu_s()
        topics = {name: rig.topic_bytes(name) for name in (topic, f"{topic}.blocks")}
        delays_s, staleness_s, sizes_mb = [], [], []
        while time.time() < began_s + 60 * minutes:
            delays_s += observer.delays_s()
            if time.time() > began_s + _WINDOW_LOOK_S * len(sizes_mb):
                staleness_s.append(observer.staleness_s())
                sizes_mb.append(memory_mb(process))
            time.sleep(_LOOK_S)
        spent_s, (first, _, last) = time.time() - began_s, np.array_split(sizes_mb, 3)
        grown_bytes = sum(rig.topic_bytes(name) - size for name, size in topics.items())
        figures = {
            "morning stored and aggregated, s": began_s - sender.first_s,
            "readings timed": len(delays_s),
            "delay, median s": np.median(delays_s),
            "delay, p99 s": np.quantile(delays_s + observer.waiting_s(), 0.99),
            "stalest day or month, s": max(staleness_s),
            "cores": (cpu_s(process) - began_cpu_s) / spent_s,
            "cores of InfluxDB": (rig.influx_cpu_s() - influx_cpu_s) / spent_s,
            "memory, peak MB": max(sizes_mb),
            "memory, last third over first": last.mean() / first.mean(),
            "Kafka's bytes for a reading": grown_bytes / (spent_s * arrays / STEP_S),
        }
        assert service.health()[0] == 200, service.log()
        sender.stopping.set()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrays", type=int, default=10_000)
    parser.add_argument("--sites", type=int, nargs="+", default=[100, 10_000])
    parser.add_argument("--morning-hours", type=float, default=8)
    parser.add_argument("--minutes", type=float, default=4, help="measured, once the morning is aggregated")
    asked, columns = parser.parse_args(), {}
    for sites in asked.sites:
        with servers() as rig:
            columns[f"{sites:,} sites"] = measure(rig, asked.arrays, sites, asked.morning_hours, asked.minutes)
    table = pd.DataFrame(columns)
    print(table.round(2).to_string())
    worst = table.max(axis="columns")
    exit_by(
        {
            "in the store within 2 s at p99": worst["delay, p99 s"] <= 2,
            "day and month at most 60 s stale": worst["stalest day or month, s"] <= 60,
            "under half a core": worst["cores"] < 0.5,
            "under 1 GB": worst["memory, peak MB"] < 1000,
            "memory flat, to 5%": worst["memory, last third over first"] < 1.05,
        }
    )


if __name__ == "__main__":
    main()
