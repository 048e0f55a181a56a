"""kill -9, at seeded random moments."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

from tests.chaos.scale import scaled
from tests.chaos.sender import Poster, to_topic
from tests.chaos.stored import wait_until_same
from tests.support.harness import wait_for


def test_intake_processor_and_analyst_are_killed_at_work(
    topics, influx, proxy, project, serve, send, store_of, undisturbed, random
):
    gates = {role: proxy() for role in ("intake", "processor", "analyst")}
    projects = {role: project(topics, gate) for role, gate in gates.items()}
    processes = {role: serve(projects[role], "--role", role) for role in gates}
    sender = send(to_topic(topics))

    def kill_after_a_commit(process, random):
        # A new process has to wait for the dead one's session to end, and a kill until then would hit nothing.
        wait_for(lambda: "intake reads partitions [0" in process.log())
        _, committed = topics.progress("intake")
        wait_for(lambda: topics.progress("intake")[1] > committed)
        time.sleep(random.uniform(0, 1))
        process.kill()

    def kill_at_a_write(process, gate, random, of):
        writes, fatal = itertools.count(), random.randrange(2, 20)
        is_stored = not of and random.random() < 0.5
        trap = gate.trap(lambda call: call.writes(of) and next(writes) == fatal, holds_answer=is_stored)
        trap.wait_until_caught()
        time.sleep(random.uniform(1.5, 2))  # Time enough to commit whatever it has acknowledged too soon.
        process.kill()
        trap.drop()

    def harass(role, random):
        for kill in range(scaled(1, 8)):
            if role == "intake":
                kill_after_a_commit(processes[role], random)
            else:
                of = "record," if role == "processor" and kill % 3 == 0 else ""
                kill_at_a_write(processes[role], gates[role], random, of)
            processes[role] = serve(projects[role], "--role", role)

    with ThreadPoolExecutor(len(gates)) as threads:
        list(threads.map(harass, gates, [Random(random.random()) for _ in gates]))
    sender.wait_for_rounds(1)
    sender.finish()
    store = store_of(project(influx=influx))
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: not any(process.problems() for process in processes.values()))


def test_the_embedded_service_keeps_every_reading_that_it_answered(project, serve, send, store_of, undisturbed, random):
    embedded = project()
    poster = Poster(serve(embedded))
    # With hardly a pause, so that most kills fall inside a request. What was answered is never sent again.
    sender = send(poster, pause_s=0.005)
    for _ in range(scaled(2, 24)):
        sender.wait_for_rounds(random.randrange(1, 40))
        time.sleep(random.uniform(0, 0.2))
        poster.service.kill()
        poster.service = serve(embedded)
    sender.finish()
    poster.service.kill()

    serve(embedded)
    store = store_of(embedded)
    wait_until_same(store, undisturbed(store))


def test_days_that_a_killed_service_left_dirty_are_aggregated_though_new_readings_come_first(
    influx, proxy, project, serve, send, store_of, undisturbed
):
    gate = proxy()
    direct = project(influx=gate)
    poster = Poster(serve(direct))
    trap = gate.trap(lambda call: call.writes("instant,"))
    sender = send(poster, pause_s=0.01)
    trap.wait_until_caught()
    sender.wait_for_rounds(30)
    poster.service.kill()
    trap.drop()

    trap = gate.trap(lambda call: call.reads("mark"))
    poster.service = serve(direct)
    trap.wait_until_caught()
    sender.wait_for_rounds(2)
    trap.release()
    sender.finish()
    store = store_of(project(influx=influx))
    wait_until_same(store, undisturbed(store))
