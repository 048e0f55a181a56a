"""Workers that come, go and freeze in mid-stream."""

import os
import re
import signal

import pytest
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from tests.chaos import faults
from tests.chaos.crew import beside_a_stranger
from tests.chaos.scale import scaled
from tests.chaos.sender import to_topic
from tests.chaos.stored import wait_until_same
from tests.servers.topics import PARTITIONS
from tests.support.harness import wait_for


def wait_until_it_stores(worker):
    before = worker.metric("pvwatch_readings_total")
    wait_for(lambda: worker.metric("pvwatch_readings_total") > before)


def wait_until_shared(*workers):
    wait_for(lambda: all(len(worker.partitions()) == PARTITIONS // len(workers) for worker in workers))


def follower_and_leader(one, other):
    wait_for(lambda: one.leads() != other.leads())
    return (other, one) if one.leads() else (one, other)


def test_a_second_worker_joins_and_leaves(topics, influx, project, serve, send, store_of, undisturbed):
    shared = project(topics, influx)
    staying = serve(shared)
    sender = send(to_topic(topics))
    for _ in range(scaled(1, 5)):
        wait_until_it_stores(staying)
        newcomer = serve(shared)
        wait_until_shared(staying, newcomer)
        for worker in (newcomer, staying):
            wait_until_it_stores(worker)
        # The leader goes, so that the analysis changes hands as well.
        staying, leader = follower_and_leader(staying, newcomer)
        leader.stop()

    def store_one_round():
        topics.send(sender.skip_round())
        wait_for(topics.is_drained)

    # Once more, all within one minute's readings: a worker must not trust what it remembers of that minute.
    with sender.paused():
        store_one_round()
        newcomer = serve(shared, "--role", "processor")
        wait_until_shared(staying, newcomer)
        store_one_round()
        newcomer.stop()
        store_one_round()
    sender.finish()
    store = store_of(shared)
    wait_until_same(store, undisturbed(store))


MOMENTS = {
    "its write of a minute is under way": (lambda call: call.writes("record,"), False),
    "it has read a minute and not yet written it": (lambda call: call.reads("record"), True),
    "its write of a day is under way": (lambda call: call.writes("day,"), False),
    "its write of an alert is under way": (lambda call: call.writes("alert,"), False),
}


@pytest.mark.parametrize("moment", list(MOMENTS)[: scaled(1, None)])
def test_a_worker_is_frozen_past_its_session_and_wakes(
    topics, influx, proxy, project, serve, send, store_of, undisturbed, moment
):
    gate = proxy()
    sleeper = serve(project(topics, gate))
    sender = send(to_topic(topics))
    wait_until_it_stores(sleeper)
    trap = gate.trap(*MOMENTS[moment])
    trap.wait_until_caught()
    sleeper.freeze()

    shared = project(topics, influx)
    successor, store = serve(shared), store_of(shared)
    sender.finish()
    # The successor completes every minute, so what the sleeper holds is stale, and no later reading will cover for it.
    wait_until_same(store, undisturbed(store))
    wait_for(topics.is_drained)
    trap.release()
    sleeper.wake()

    with sleeper.explaining_a_hang():
        wait_until_shared(sleeper, successor)
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: not sleeper.problems() and not successor.problems())
    sleeper.stop()
    wait_until_same(store, undisturbed(store))


def test_a_worker_joins_before_anything_has_been_stored(
    topics, influx, proxy, project, serve, send, store_of, undisturbed
):
    """With no offset committed, Faust itself does not go back to the blocks that it dropped in the rebalance."""
    gate = proxy()
    shared = project(topics, gate)
    first = serve(shared)
    with faults.takes_no_minutes(influx, gate):
        sender = send(to_topic(topics), pause_s=0.05)
        wait_for(lambda: "processor" in first.problems())
        second = serve(shared, "--role", "processor")
        wait_until_shared(first, second)
    sender.finish()
    wait_for(topics.is_drained)
    store = store_of(project(topics, influx))
    wait_until_same(store, undisturbed(store))


def test_a_processor_that_its_group_refuses_says_so_and_joins_once_it_can(kafka, topics, influx, project, serve, send):
    """Faust itself never learns of an error in joining, and its consumer then waits for good."""
    shared = project(topics, influx)
    serve(shared, "--role", "intake")

    def start_refused():
        refused = serve(shared, "--role", "processor")
        wait_for(lambda: "InconsistentGroupProtocol" in str(refused.problems()))
        return refused

    other_assignor = {"partition_assignment_strategy": [RangePartitionAssignor]}
    processor = beside_a_stranger(kafka, topics, "processor", start_refused, **other_assignor)
    send(to_topic(topics))
    processor.wait_for_readings(1)
    wait_for(lambda: not processor.problems())
    processor.stop()


def test_a_signal_makes_a_worker_log_where_its_threads_and_tasks_stand(topics, influx, project, serve):
    worker = serve(project(topics, influx))
    wait_until_shared(worker)
    os.kill(worker.pid, signal.SIGUSR1)
    wait_for(lambda: re.search(r"of event loop 1 .*\n.*in _heartbeat_routine", worker.log()))
    assert "Thread pvwatch-watchdog" in worker.log()
    assert not worker.problems()
    worker.stop()
