"""Readings per CPU second from Kafka to InfluxDB, beside three peers on the same topic. Fails if a target is missed."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.streaming import STEP_S, Plants, Rig, cpu_s, servers, this_minute_s
from benchmarks.targets import exit_by
from pvwatch_services.stores.schema import DIRTY, DIRTY_FLAG, WINDOWS
from tests.support.harness import wait_for

ARRAYS, SITES = 1000, 100
# Each peer's work, the share of the topic that it reads, and how many times its rate pvwatch must reach.
PEERS = {
    "faust": ("a Faust agent that only counts", 0.07, 10),
    "quix": ("Quix Streams with one-minute windows", 0.2, 3),
    "aiokafka": ("aiokafka, fetching and decoding only", 0.9, 0.8),
}
FORMS = {
    "singly": "pvwatch",
    "batched": "pvwatch, arrays of 1,000 objects",
    "lists": "pvwatch, objects with lists of 1,000",
}
# Large messages must be three times as quick as single readings were, taken one by one, at 0.56 of aiokafka's rate.
LARGE_OVER_AIOKAFKA = 1.68
_EXTRA_S = 1800  # The readings outlast the run, so that no array has a data gap during it.


def fill_topics(rig: Rig, plants: Plants, times_s: range) -> None:
    for topic in FORMS:
        rig.create_topic(topic)
    for time_s in times_s:
        messages = plants.readings(np.arange(plants.arrays), time_s)
        rig.send("singly", messages)
        rig.send("batched", [(None, b"[" + b",".join(value for _, value in messages) + b"]")])
    for first in range(0, len(times_s), 1000):
        rig.send("lists", [plants.series(array, times_s[first : first + 1000]) for array in range(plants.arrays)])
    assert rig.producer.flush(120) == 0


def peer_rate(rig: Rig, name: str, count: int) -> float:
    command = [sys.executable, "-m", "benchmarks.peers", name, rig.kafka.bootstrap, "singly", str(count)]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    return float(subprocess.check_output(command, cwd=rig.folder, env=environment, timeout=600))


def pvwatch_rate(rig: Rig, plants: Plants, topic: str, count: int) -> float:
    """From the service's first response until every window is aggregated and the analyst has run after that."""
    with rig.store(plants, topic) as store, rig.service(plants, topic) as (service, process):
        began_s, reported = cpu_s(process), service.metric
        while reported("pvwatch_readings_total") < count or store.read(DIRTY_FLAG, where=DIRTY).num_rows:
            assert service.health()[0] == 200, service.log()
            time.sleep(1)
        aggregated_s = time.time()
        wait_for(lambda: time.sleep(1) or reported("pvwatch_analysis_age_seconds") < time.time() - aggregated_s, 600)
        spent_s = cpu_s(process) - began_s
        for table in WINDOWS.values():
            assert store.read(table)["dc_readings"].to_numpy().sum() == count
    return count / spent_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=4000, help="from each array")
    stop_s = this_minute_s() + _EXTRA_S
    times_s = range(stop_s - parser.parse_args().readings * STEP_S, stop_s, STEP_S)
    plants, count = Plants(ARRAYS, SITES, stop_s, local_hour=14), ARRAYS * len(times_s)
    with servers() as rig:
        fill_topics(rig, plants, times_s)
        rates = {work: peer_rate(rig, name, round(count * share)) for name, (work, share, _) in PEERS.items()}
        rates |= {work: pvwatch_rate(rig, plants, topic, count) for topic, work in FORMS.items()}

    print(f"Of {count:,} readings, the readings per CPU second and the CPU time for each:")
    for work, rate in rates.items():
        print(f"{rate:10,.0f} {1e6 / rate:7.2f} µs  {work}")
    own, aiokafka = rates["pvwatch"], rates[PEERS["aiokafka"][0]]
    ratios = [(f"pvwatch over {work}", own / rates[work], least) for work, _, least in PEERS.values()]
    ratios += [
        (f"{work} over aiokafka", rates[work] / aiokafka, LARGE_OVER_AIOKAFKA) for work in list(FORMS.values())[1:]
    ]
    exit_by({f"{name}: {ratio:.2f}, for {least}": ratio >= least for name, ratio, least in ratios})


if __name__ == "__main__":
    main()
