"""The load of the live benchmarks: arrays with a past that report every 5 s, one in a hundred of them in trouble."""

import argparse
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from benchmarks.clock import ZONE, Clock
from benchmarks.commands import compile_as_installed
from benchmarks.live_past import store_past
from benchmarks.streaming import STEP_S, Plants, Rig, servers, this_minute_s
from pvwatch._util.columns import Floats, Ints
from pvwatch._util.dates import DAY_S
from pvwatch_services.stores.base import Store

TOPIC = "live"
_TURNS = 100  # The arrays take turns through each step.
_AWAKE_S = range(5 * 3600 + 1800, 18 * 3600 + 1800)  # The loggers sleep at night.
_EARLIER_STEP_S = 300
_TROUBLE_BEFORE_S = 480  # An outage takes ten minutes to become an incident, so that happens early in the run.
_UNSTORED_S = 600  # The readings of the last minutes come through Kafka, since the trouble begins among them.


@dataclass(frozen=True)
class LivePlants(Plants):
    """It is `local_hour` to the minute at `at_s`, so that every run has as many records stored."""

    trouble_s: float = np.inf

    zone = ZONE

    @cached_property
    def offset_h(self) -> float:
        return (self.local_hour - self.at_s / 3600 + 12) % 24 - 12

    @property
    def offset_s(self) -> int:
        return round(self.offset_h * 3600)

    @property
    def midnight_s(self) -> int:
        return self.at_s - self.local_hour * 3600

    @cached_property
    def troubled(self) -> dict[str, Ints]:
        """The arrays in trouble, by the kind of their incident. They are spread over the sites."""
        hundreds = np.arange(self.arrays // 100)
        arrays = 100 * hundreds + hundreds % 100
        return {"outage": arrays[::2], "no_data": arrays[1::2]}

    def values(self, array: Ints, time_s: Ints) -> dict[str, Floats]:
        values = super().values(array, time_s)
        values["p_dc"][np.isin(array, self.troubled["outage"]) & (time_s >= self.trouble_s)] = 0
        return values


class Sender(threading.Thread):
    """Array n sends its reading number k at `due_s(n, k)`. Before those, it sends `backlog_s` in one message."""

    def __init__(self, rig: Rig, plants: LivePlants, first_s: int) -> None:
        super().__init__(daemon=True)
        self._rig, self._plants, self.first_s, self.stopping = rig, plants, first_s, threading.Event()
        self.backlog_s = range(plants.at_s - _UNSTORED_S, first_s, 60)
        self.arrays = np.setdiff1d(np.arange(plants.arrays), plants.troubled["no_data"])

    def due_s(self, array: Ints, reading: Ints) -> Floats:
        return self.first_s + STEP_S * (reading + array % _TURNS / _TURNS)

    def sent_before(self, array: Ints, time_s: float) -> Ints:
        return np.ceil((time_s - self.due_s(array, 0)) / STEP_S).clip(0)

    def run(self) -> None:
        plants, silent = self._plants, set(self._plants.troubled["no_data"].tolist())
        until_silent_s = range(self.backlog_s.start, int(plants.trouble_s), self.backlog_s.step)
        for array in range(plants.arrays):
            self._rig.send(TOPIC, [plants.series(array, until_silent_s if array in silent else self.backlog_s)])
        turns = [self.arrays[self.arrays % _TURNS == turn] for turn in range(_TURNS)]
        for reading, turn in (divmod(tick, _TURNS) for tick in count()):
            if self.stopping.wait(self.due_s(turn, reading) - time.time()):
                return
            self._rig.send(TOPIC, plants.readings(turns[turn], int(self.due_s(turn, reading))))


@dataclass(frozen=True)
class LiveFleet:
    rig: Rig
    plants: LivePlants
    clock: Clock
    store: Store
    sender: Sender


def add_fleet_options(parser: argparse.ArgumentParser, local_hour: int) -> None:
    parser.add_argument("--arrays", type=int, default=10_000, help="200 or more; the targets are for 10,000")
    parser.add_argument("--per-site", type=int, default=100, help="arrays in each site; it must divide --arrays")
    parser.add_argument("--days", type=int, default=16, help="stored before today; a baseline takes 14")
    parser.add_argument(
        "--hour", type=int, default=local_hour, choices=range(8, 17), help="local time; today is stored from 05:30 on"
    )
    parser.add_argument("--give-up-s", type=float, default=600, help="the longest wait for fresh windows")
    parser.add_argument("--verbose", action="store_true", help="print what each look at the windows finds")


@contextmanager
def live_fleet(asked: argparse.Namespace, partitions: int) -> Iterator[LiveFleet]:
    """Start the servers, store the past, and send readings until the block ends. No service is started."""
    if asked.arrays < 200 or asked.arrays % asked.per_site or asked.days < 1:
        raise SystemExit("--arrays must be at least 200 and a multiple of --per-site, and --days at least 1")
    began_s = time.time()
    compile_as_installed()
    with servers() as rig:
        shape = asked.arrays, asked.arrays // asked.per_site, this_minute_s(), asked.hour
        plants = LivePlants(*shape)
        clock = Clock(rig.folder / "zones", plants.offset_s)
        rig.create_topic(TOPIC, partitions)
        with rig.store(plants, TOPIC) as store:
            midnights_s = plants.midnight_s - DAY_S * np.arange(asked.days, 0, -1)
            earlier_s = np.add.outer(midnights_s, _AWAKE_S[::_EARLIER_STEP_S]).ravel()
            # A reading a minute makes as many records as twelve do.
            today_s = np.arange(plants.midnight_s + _AWAKE_S.start, plants.at_s - _UNSTORED_S, 60)
            store_past(store, plants, earlier_s, today_s)
            print(
                f"{plants.arrays:,} arrays in {plants.sites:,} sites, with {asked.days} earlier days and "
                f"{len(today_s)} records of today each, set up in {time.time() - began_s:.0f} s",
                flush=True,
            )
            plants = LivePlants(*shape, trouble_s=this_minute_s() - _TROUBLE_BEFORE_S)
            sender = Sender(rig, plants, int(time.time()) + 1)
            sender.start()
            try:
                yield LiveFleet(rig, plants, clock, store, sender)
            finally:
                sender.stopping.set()
                sender.join()
