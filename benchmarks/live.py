"""10,000 arrays with a past, live at 5 s: the steady state, two rebalances, a restart and a midnight.

Fails if a target is missed.
"""

import argparse
import math
import time
from contextlib import ExitStack

import numpy as np
import psutil

from benchmarks.live_fleet import TOPIC, LiveFleet, add_fleet_options, live_fleet
from benchmarks.live_observer import (
    FRESH_S,
    Delays,
    Observer,
    Staleness,
    of_days_and_months,
    unstored_readings,
    worst_of,
)
from benchmarks.streaming import PARTITIONS, STEP_S, cpu_s, memory_mb, running
from benchmarks.targets import exit_by
from tests.support.harness import Process, Project, wait_for

PHASES = ("steady", "rebalance", "restart", "midnight")
MOST_STALE_S, MOST_INFLUX_CORES = 90, 0.34
_LEAST_WATCH_S = 60  # A watch goes on after this until every array is fresh.
_MIDNIGHT_WATCH_S = 170  # The reviews of the day that ended begin 100 s after midnight.
_DELAYS_TIMED_S, _DELAY_LOOK_S, _STEADY_LOOK_S = 40, 0.1, 5
_INCIDENT_WITHIN_S = 1200


class Run:
    """Each phase prints its figures, and adds its targets."""

    def __init__(self, fleet: LiveFleet, stack: ExitStack, asked: argparse.Namespace) -> None:
        self._fleet, self._stack, self._give_up_s = fleet, stack, asked.give_up_s
        self._observer = Observer(fleet, asked.verbose)
        self._project = Project(fleet.rig.folder / TOPIC, fleet.rig.config(fleet.plants, TOPIC))
        self.targets: dict[str, bool] = {}
        self._service = self._start()

    def _start(self) -> Process:
        return self._stack.enter_context(running(self._project)).wait_until_listening()

    def warm_up(self) -> None:
        self._observer.watch(0, self._give_up_s)
        _print("first start", {"all windows fresh after, s": time.time() - self._fleet.sender.first_s})

    def time_delays(self) -> None:
        """This takes ten queries a second, so it is not done while InfluxDB's CPU time is counted."""
        delays, delays_s, until_s = Delays(self._fleet), [], time.time() + _DELAYS_TIMED_S
        while time.time() < until_s:
            delays_s += delays.arrived_s()
            time.sleep(_DELAY_LOOK_S)
        p99_s = np.quantile(delays_s + delays.waiting_s(), 0.99)
        _print(
            "from sending to the store", {"readings": len(delays_s), "median s": np.median(delays_s), "p99 s": p99_s}
        )
        self.targets["in the store within 2 s at p99"] = p99_s <= 2

    def steady(self, minutes: float) -> None:
        rig, process = self._fleet.rig, psutil.Process(self._service.pid)
        topics = {name: rig.topic_bytes(name) for name in (TOPIC, f"{TOPIC}.blocks")}
        began_s, began_cpu_s, influx_cpu_s = time.time(), cpu_s(process), rig.influx_cpu_s()
        looks, sizes_mb, looking_s = [], [], 0.0
        while (looked_s := time.time()) < began_s + 60 * minutes:
            looks.append(self._observer.look())
            looking_s += time.time() - looked_s
            sizes_mb.append(memory_mb(process))
            time.sleep(_STEADY_LOOK_S)
        spent_s, (first, _, last) = time.time() - began_s, np.array_split(sizes_mb, 3)
        grown_bytes = sum(rig.topic_bytes(name) - size for name, size in topics.items())
        figures = _stalest(worst_of(looks)) | {
            "cores": (cpu_s(process) - began_cpu_s) / spent_s,
            "cores of InfluxDB": (rig.influx_cpu_s() - influx_cpu_s) / spent_s,
            "share of the time in this benchmark's queries": looking_s / spent_s,
            "memory, peak MB": max(sizes_mb),
            "memory, last third over first": last.mean() / first.mean(),
            "Kafka's bytes for a reading": grown_bytes / (spent_s * len(self._fleet.sender.arrays) / STEP_S),
        }
        _print("steady state", figures)
        self.targets |= {
            f"day and month at most {FRESH_S} s stale": of_days_and_months(worst_of(looks)) <= FRESH_S,
            "under half a core": figures["cores"] < 0.5,
            f"InfluxDB at most {MOST_INFLUX_CORES} cores": figures["cores of InfluxDB"] <= MOST_INFLUX_CORES,
            "under 1 GB": figures["memory, peak MB"] < 1000,
            "memory flat, to 5%": figures["memory, last third over first"] < 1.05,
        }

    def rebalance(self) -> None:
        second = self._start()
        wait_for(second.partitions)
        self._watch("a second worker joins", _LEAST_WATCH_S, self._give_up_s)
        second.kill()
        self._watch("that worker is killed", _LEAST_WATCH_S, self._give_up_s)

    def restart(self) -> None:
        self._service.stop()
        self._service = self._start()
        self._watch("a restart", _LEAST_WATCH_S, self._give_up_s)

    def restart_and_midnight(self) -> None:
        """A process reads its time zone once, so a midnight can only be put ahead of a new one."""
        self._service.stop()
        self._observer.next_midnight_s = midnight_s = math.ceil((time.time() + MOST_STALE_S) / 60) * 60
        self._fleet.clock.end_day_at(midnight_s)
        self._service = self._start()
        self._watch("a restart", math.inf, midnight_s - time.time())
        self._watch("midnight", _MIDNIGHT_WATCH_S, self._give_up_s)

    def _watch(self, event: str, least_s: float, most_s: float) -> None:
        rig, process = self._fleet.rig, psutil.Process(self._service.pid)
        began_s, began_cpu_s, influx_cpu_s = time.time(), cpu_s(process), rig.influx_cpu_s()
        staleness = self._observer.watch(least_s, most_s)
        spent_s = time.time() - began_s
        figures = _stalest(staleness) | {
            "watched for, s": spent_s,
            "cores of the first worker": (cpu_s(process) - began_cpu_s) / spent_s,
            "cores of InfluxDB": (rig.influx_cpu_s() - influx_cpu_s) / spent_s,
        }
        _print(f"after {event}", figures)
        self.targets[f"at most {MOST_STALE_S} s stale after {event}"] = of_days_and_months(staleness) <= MOST_STALE_S

    def incidents(self) -> None:
        """The trouble begins before the first start, so the delays include the time that start takes."""
        self._observer.look_at_alerts()
        plants, alerted_s = self._fleet.plants, self._observer.alerted_s
        expected = {(plants.ids[array], kind) for kind, arrays in plants.troubled.items() for array in arrays}
        rig, process = self._fleet.rig, psutil.Process(self._service.pid)
        began_s, began_cpu_s, influx_cpu_s, looks = time.time(), cpu_s(process), rig.influx_cpu_s(), []
        while not looks or (expected - alerted_s.keys() and time.time() < plants.trouble_s + _INCIDENT_WITHIN_S):
            time.sleep(_STEADY_LOOK_S)
            looks.append(self._observer.look())
            self._observer.look_at_alerts()
        spent_s = time.time() - began_s
        figures = {
            "all open after, s": spent_s,
            "stalest day or month meanwhile, s": of_days_and_months(worst_of(looks)),
            "cores meanwhile": (cpu_s(process) - began_cpu_s) / spent_s,
            "cores of InfluxDB meanwhile": (rig.influx_cpu_s() - influx_cpu_s) / spent_s,
        }
        for kind, arrays in plants.troubled.items():
            delays_s = np.array([alerted_s.get((plants.ids[one], kind), math.inf) for one in arrays]) - plants.trouble_s
            figures |= {
                f"{kind}: arrays in trouble": len(arrays),
                f"{kind}: found": np.isfinite(delays_s).sum(),
                f"{kind}: from its start, median s": np.median(delays_s),
                f"{kind}: from its start, longest s": delays_s.max(),
            }
            self.targets[f"every {kind} is an incident"] = np.isfinite(delays_s).all()
        _print("incidents", figures)

    def finish(self) -> None:
        plants, observer = self._fleet.plants, self._observer
        observer.look_at_alerts()
        troubled = {plants.ids[array] for arrays in plants.troubled.values() for array in arrays}
        if false := [alert for alert in observer.alerted_s if alert[0] not in troubled]:
            print(f"{len(false)} alerts of healthy arrays, such as {false[:3]}")
        self.targets |= {
            "every reading is stored": unstored_readings(self._fleet) == 0,
            "no healthy array has an incident": not false,
            "no window holds more readings than were sent": not observer.overcounted,
            "the service is healthy at the end": self._service.health()[0] == 200,
        }
        self._service.stop()


def _stalest(staleness: Staleness) -> dict[str, float]:
    return {f"stalest {window}, s": age_s for window, age_s in staleness.items()}


def _print(title: str, figures: dict[str, float]) -> None:
    print(title, *(f"{value:12,.2f}  {name}" for name, value in figures.items()), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_fleet_options(parser, local_hour=14)
    parser.add_argument("--phases", nargs="+", choices=PHASES, default=PHASES, help="midnight includes restart")
    parser.add_argument("--minutes", type=float, default=10, help="of the steady state; its work repeats every 10")
    asked = parser.parse_args()
    with live_fleet(asked, PARTITIONS) as fleet, ExitStack() as stack:
        run = Run(fleet, stack, asked)
        run.warm_up()
        run.incidents()
        if "steady" in asked.phases:
            run.time_delays()
            run.steady(asked.minutes)
        if "rebalance" in asked.phases:
            run.rebalance()
        if "midnight" in asked.phases:
            run.restart_and_midnight()
        elif "restart" in asked.phases:
            run.restart()
        run.finish()
    exit_by(run.targets)


if __name__ == "__main__":
    main()
