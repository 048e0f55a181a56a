"""Workers with all roles under a supervisor, the faults that can strike them, and the check that they recover."""

import asyncio
import json
import os
import re
import signal
import time
from collections import Counter
from contextlib import suppress
from http.client import HTTPException

from aiokafka import AIOKafkaConsumer

from tests.servers.topics import PARTITIONS
from tests.support.harness import Process

ROLES = ("intake", "processor", "analyst")
_TRAP_WAIT_S = 4


def partitions_of(process, role):
    """Those that it was last given, or None before its first rebalance."""
    return next(map(json.loads, reversed(re.findall(rf"{role} \w+ partitions (\[.*\])", process.log()))), None)


def are_shared(processes, role):
    """Whether each partition has one owner among these, and none has two more than another."""
    shares = [partitions_of(process, role) for process in processes]
    if None in shares:
        return False
    owned, sizes = sorted(number for share in shares for number in share), list(map(len, shares))
    return owned == list(range(PARTITIONS)) and max(sizes) - min(sizes) <= 1


def beside_a_stranger(kafka, topics, role, work, **options):
    """Returns the result of `work`, during which a consumer of the test's own is a member of the role's group."""

    async def stay_a_member():
        group = {"bootstrap_servers": kafka.bootstrap, "group_id": f"{topics.name}.{role}", "enable_auto_commit": False}
        async with AIOKafkaConsumer(f"{topics.name}.blocks", **group, **options):
            return await asyncio.to_thread(work)

    return asyncio.run(stay_a_member())


class Worker:
    """One place in the crew. Its process is replaced when it ends, and reaches InfluxDB through a `gate` of its own."""

    def __init__(self, project, gate):
        self._project, self._gate = project, gate
        self.exits = []  # The last line of each process that ended by itself.
        self.start()

    def start(self):
        self.process, self._readings = Process(self._project, (), {"PVWATCH_DEBUG": "1"}), None

    def has_ended(self):
        return self.process._popen.poll() is not None

    def kill(self):
        self.process.kill()
        self.start()

    def stop(self):
        self.process._popen.terminate()
        assert self.process.exit_code() == 0 or "error: " in self.process.log(), self.process.log()

    def reload(self):
        self.process.hang_up()

    def freeze(self, seconds):
        self.process.freeze()
        time.sleep(seconds)
        self.process.wake()

    def freeze_at_a_write(self, seconds, measurement):
        """The write reaches InfluxDB only as the process wakes. Returns whether there was such a write."""
        before, trap = self._gate.handle, self._gate.trap(lambda call: call.writes(f"{measurement},"))
        is_caught, self._gate.handle = trap.catches_within(_TRAP_WAIT_S), before
        self.process.freeze()
        time.sleep(seconds)
        if is_caught:
            trap.release()
        self.process.wake()
        return is_caught

    def expect_progress(self):
        self._readings = None

    def trouble(self):
        """What it still lacks to count as working, or None. A process that has ended is started again."""
        if self.has_ended():
            self.exits.append(self.process.log().splitlines()[-1])
            self.start()
        if not (address := re.search(r" on (http://\S+);", self.process.log())):
            return "it is starting"
        self.process.url = address[1]
        with suppress(OSError, HTTPException):
            if problems := self.process.problems():
                return f"/healthz reports {problems}"
            readings = self.process.metric("pvwatch_readings_total")
            self._readings = readings if self._readings is None else self._readings
            is_idle = readings == self._readings and partitions_of(self.process, "processor")
            return "it stores no readings" if is_idle else None
        return "it does not answer"

    def explain(self):
        """Its state, and its log up to the stacks of its threads and tasks."""
        process, trouble = self.process, self.trouble()
        os.kill(process.pid, signal.SIGUSR1)
        time.sleep(2)
        shares = {role: partitions_of(process, role) for role in ROLES}
        return f"process {process.pid}: {trouble}, with partitions {shares}\n{process.log()[-200_000:]}"


def troubles(workers):
    """Empty once all are in their groups, healthy, and have stored readings since `expect_progress`."""
    found = Counter(filter(None, (worker.trouble() for worker in workers)))
    processes = [worker.process for worker in workers]
    return [*found, *(f"the partitions of {role} are not shared" for role in ROLES if not are_shared(processes, role))]
