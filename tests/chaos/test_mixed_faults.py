"""Bursts of faults at random, several at once, while today's readings arrive and the plants have outages."""

import statistics
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from random import Random
from types import SimpleNamespace

import numpy as np
from aiokafka.errors import KafkaError

from tests.chaos import faults
from tests.chaos.crew import Worker, partitions_of, troubles
from tests.chaos.fleet import joined
from tests.chaos.notified import told, wait_until_told_each_change_once
from tests.chaos.proxy import Proxy, pass_on
from tests.chaos.scale import SEED, scaled
from tests.chaos.sender import to_topic
from tests.chaos.stored import as_of_any_review, wait_until_same
from tests.chaos.today import ARRAYS, DAWN_S
from tests.servers.topics import PARTITIONS, Topics
from tests.support.harness import wait_for

_FAULTS, _LONGEST_RUN_S, _PAST_DAYS = scaled((6, 600, 2), (200, 3600, 20))
_STEP_S = 3
_FEWEST_WORKERS, _MOST_WORKERS = scaled((2, 3), (3, PARTITIONS + 1))
_RECOVERY_S = 60
_PAST_A_SESSION_S = (17, 22)
_WRITES = ("record", "record", "day", "sample", "state", "episode")
# The quick version has only the faults that are over in seconds.
_INFLUX_FAULTS = [faults.takes_no_minutes, faults.loses_answers]
_INFLUX_FAULTS += scaled([], [faults.is_down, faults.hangs, faults.answers_500])
_KAFKA_FAULTS = scaled([], [faults.is_down, faults.hangs, faults.hangs])


class Storm:
    """Draws each burst from the seed alone. A burst has lanes that run side by side, each with its faults in turn."""

    def __init__(self, new_worker, influx, gate, kafka):
        self._new_worker, self._influx, self._gate, self._kafka = new_worker, influx, gate, kafka
        self._random, self._overslept = Random(SEED), []
        self.workers = [new_worker() for _ in range(_FEWEST_WORKERS)]
        self.struck, self.held_writes = Counter(), 0

    def burst(self):
        """Returns the names of its faults, once they are over."""
        random, resting, self._overslept = self._random, self._overslept, []
        # What a worker has overwritten needs an operator if it ends right after it wakes.
        lanes = [self._worker_lane(worker, may_end=worker not in resting) for worker in list(self.workers)]
        if len(self.workers) < _MOST_WORKERS and random.random() < 0.4:
            lanes.append([("join", lambda: self.workers.append(self._new_worker()))])
        lanes.append([self._outage("InfluxDB", self._influx, _INFLUX_FAULTS) for _ in range(random.randrange(3))])
        if _KAFKA_FAULTS and random.random() < 0.35:
            lanes.append([self._outage("Kafka", self._kafka, _KAFKA_FAULTS)])
        pauses_s = [[random.uniform(0, 3) for _ in lane] for lane in lanes]
        with ThreadPoolExecutor(len(lanes)) as threads:
            list(threads.map(_strike, lanes, pauses_s))
        self.struck.update(names := [name for lane in lanes for name, _ in lane])
        return names

    def _worker_lane(self, worker, may_end):
        random, lane = self._random, []
        if random.random() < 0.5:
            lane.append(("short freeze", partial(worker.freeze, random.uniform(1, scaled(3, 8)))))
        choices = [None, "reload", "leave", *scaled([], ["kill", "kill", "long freeze", *(["freeze at a write"] * 2)])]
        name, asleep_s, write = random.choice(choices), random.uniform(*_PAST_A_SESSION_S), random.choice(_WRITES)
        if name == "leave" and may_end and len(self.workers) > _FEWEST_WORKERS:
            self.workers.remove(worker)
            lane.append((name, worker.stop))
        elif name in ("kill", "reload") and may_end:
            lane.append((name, getattr(worker, name)))
        elif name == "long freeze":
            lane.append((name, partial(worker.freeze, asleep_s)))
        elif name == "freeze at a write":
            lane.append((name, partial(self._freeze_at_a_write, worker, asleep_s, write)))
        self._overslept += [worker] * (name in ("long freeze", "freeze at a write"))
        return lane

    def _freeze_at_a_write(self, worker, seconds, measurement):
        is_held = worker.freeze_at_a_write(seconds, measurement)
        self.held_writes += is_held

    def _outage(self, name, server, choices):
        fault, seconds = self._random.choice(choices), self._random.uniform(1, scaled(3, 8))

        def strike():
            with fault(server, self._gate):
                time.sleep(seconds)

        return f"{name} {fault.__name__.replace('_', ' ')}", strike


def _strike(lane, pauses_s):
    for (_, strike), pause_s in zip(lane, pauses_s, strict=True):
        time.sleep(pause_s)
        strike()


def seconds_to_recover(workers, folder):
    """If that takes too long, each worker's state and stacks are left in the folder."""
    began_s, report = time.monotonic(), None
    for worker in workers:
        worker.expect_progress()
    while found := troubles(workers):
        if time.monotonic() - began_s > _RECOVERY_S and not report:
            report = folder / f"stalled-{time.strftime('%H%M%S')}.txt"
            report.write_text("\n\n".join([*found, *(worker.explain() for worker in workers)]))
            print(f"{_RECOVERY_S} s after the faults, {found}: see {report}", flush=True)
        assert time.monotonic() - began_s < 3 * _RECOVERY_S, f"the workers do not recover: see {report}"
        time.sleep(1)
    return time.monotonic() - began_s


def on_time(deliver):
    """Holds a round back until its readings' time has come, and while Kafka is away."""

    def deliver_if_due(messages):
        with suppress(KafkaError):
            return max(np.max(one["time"]) for one in messages) <= time.time() and deliver(messages)
        time.sleep(2)
        return False

    return deliver_if_due


def test_mixed_faults_change_no_window_incident_or_notification(
    request, name, tmp_path, cleanup, project, send, store_of, receiver, today, run_undisturbed
):
    kafka, influx = map(request.getfixturevalue, scaled(("kafka", "influx"), ("own_kafka", "own_influx")))
    topics, gate, hired = Topics(kafka, name), SimpleNamespace(handle=pass_on), []

    def new_worker():
        own_gate = cleanup.enter_context(Proxy(influx))
        own_gate.handle = lambda call: gate.handle(call)
        usual = project(topics, own_gate, today.route + today.plants, service="[service]\n")
        hired.append(worker := Worker(usual, own_gate))
        cleanup.callback(lambda: worker.process.kill())
        return worker

    today.plan_outages(_LONGEST_RUN_S)
    rounds = today.live_rounds(_LONGEST_RUN_S, _STEP_S)
    rounds[0] += today.minutes(DAWN_S, 0)
    for age in range(1, _PAST_DAYS + 1):
        rounds[scaled(1, 15) * age] += today.past_day(age)
    storm = Storm(new_worker, influx, gate, kafka)
    wait_for(lambda: all(partitions_of(worker.process, "intake") is not None for worker in hired))
    sender = send(on_time(to_topic(topics)), rounds, pause_s=0.1)
    began_s, recoveries_s = time.monotonic(), [seconds_to_recover(storm.workers, tmp_path)]

    while storm.struck.total() < _FAULTS:
        exits, names = sum(len(worker.exits) for worker in hired), storm.burst()
        recoveries_s.append(seconds_to_recover(storm.workers, tmp_path))
        print(f"{time.strftime('%X')} recovered in {recoveries_s[-1]:2.0f} s from: {', '.join(names)}", flush=True)
        # A process may give up only if it starts during an outage, or loses Kafka.
        if not any(one.startswith(("Kafka", "InfluxDB")) for one in names):
            assert sum(len(worker.exits) for worker in hired) == exits, [worker.exits for worker in hired]
    sender.wait_for_rounds(1)
    sender.close()
    print(f"{storm.struck.total()} faults in {time.monotonic() - began_s:.0f} s: {dict(storm.struck.most_common())}")
    print(f"recovery took {statistics.median(recoveries_s):.0f} s in the median, and {max(recoveries_s):.0f} s at most")
    print(
        f"{storm.held_writes} writes landed late; processes gave up with",
        *(e for w in hired for e in w.exits),
        sep="\n",
    )

    arrays = joined(ARRAYS.values())
    expected = run_undisturbed(today.plants, joined(rounds[: sender.taken]), on_influx=True, arrays=arrays)
    store = store_of(project(influx=influx, plants=today.plants))
    wait_until_same(store, as_of_any_review(expected))
    print("the same as without faults:", {table: len(rows) for table, rows in as_of_any_review(expected).items()})
    wait_until_told_each_change_once(receiver, store, today)
    copies = len(receiver.received) - len({one["id"] for one in receiver.received})
    print(f"{len(joined(told(receiver).values()))} notifications came, and {copies} copies with the same id")
    assert max(recoveries_s) < _RECOVERY_S
