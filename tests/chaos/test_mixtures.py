"""Faults at random, several at once, from the first reading on."""

import time
from contextlib import ExitStack, suppress
from random import Random

import pytest

from tests.chaos import faults
from tests.chaos.scale import SEED, scaled
from tests.chaos.sender import to_topic
from tests.chaos.stored import wait_until_same
from tests.support.harness import wait_for

_MOST_WORKERS = 3
_PAST_A_SESSION_S = 20
_RESENT = "a write may have come late"


class Crew:
    def __init__(self, start, random):
        self._start, self._random, self.workers = start, random, [start()]

    def join(self):
        if len(self.workers) < _MOST_WORKERS:
            self.workers.append(self._start())

    def leave(self):
        self._take_one().stop()

    def die(self):
        self._take_one().kill()

    def stumble(self):
        self._freeze(self._random.choice(self.workers), self._random.uniform(1, 8))

    def oversleep(self):
        self.join()
        sleeper = self._random.choice(self.workers)
        resent = sleeper.log().count(_RESENT)
        self._freeze(sleeper, _PAST_A_SESSION_S)
        before = sleeper.log().count("processor owns")
        # If it died now, what it has overwritten would need an operator.
        with sleeper.explaining_a_hang():
            wait_for(lambda: sleeper.log().count("processor owns") > before)
        with suppress(AssertionError):  # It logs nothing if it had not written anything lately.
            wait_for(lambda: sleeper.log().count(_RESENT) > resent, timeout_s=30)

    def _take_one(self):
        if len(self.workers) == 1:
            self.join()
        return self.workers.pop(self._random.randrange(len(self.workers)))

    def _freeze(self, worker, seconds):
        wait_for(lambda: "processor owns" in worker.log())  # One that is frozen while it connects gives up.
        worker.freeze()
        time.sleep(seconds)
        worker.wake()


@pytest.mark.parametrize("draw", range(scaled(1, 6)))
def test_faults_strike_at_random_and_together(topics, influx, proxy, project, serve, send, store_of, undisturbed, draw):
    random, gate = Random(f"{SEED}/{draw}"), proxy()
    shared, sender = project(topics, gate), send(to_topic(topics), pause_s=0.1)
    crew = Crew(lambda: serve(shared), random)
    for _ in range(scaled(3, 7)):
        event = random.choice([crew.join, crew.leave, *scaled([], [crew.die, crew.stumble, crew.oversleep])])
        # A worker cannot start while InfluxDB refuses every write.
        influx_fault = random.choice([None, faults.takes_no_minutes, faults.loses_answers])
        print(event.__name__, influx_fault and influx_fault.__name__)
        with ExitStack() as stack:
            if influx_fault:
                stack.enter_context(influx_fault(influx, gate))
            time.sleep(random.uniform(0, 1))
            event()
            time.sleep(random.uniform(0, 3))
    sender.finish()
    wait_for(topics.is_drained)
    store = store_of(project(topics, influx))
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: not any(worker.problems() for worker in crew.workers))
