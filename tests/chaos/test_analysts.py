"""Analysts share the sites. When one fails, the others report its sites' outages, and none is lost or doubled."""

import re
import time

import pytest

from pvwatch_services.stores.schema import OUTBOX
from tests.chaos.crew import are_shared, partitions_of
from tests.chaos.fleet import joined
from tests.chaos.notified import to_be_told, told, wait_until_told
from tests.chaos.scale import scaled
from tests.chaos.stored import as_of_any_review, assert_same, wait_until_same
from tests.chaos.today import ARRAYS, DAWN_S, HOUR_S, partition_of
from tests.support.harness import wait_for

_MOVE_WITHIN_S = 60
# The writes that store an outage.
WRITES = ["incident", "outbox", "episode", "alert"]


def at_each_site(statuses):
    return dict.fromkeys(ARRAYS, statuses)


def sites_of(analyst):
    return [site for site in ARRAYS if partition_of(site) in partitions_of(analyst, "analyst")]


def wait_until_they_share(analysts):
    wait_for(lambda: are_shared(analysts, "analyst"))
    wait_for(lambda: all(one.metric("pvwatch_owned_sites", role="analyst") == len(sites_of(one)) for one in analysts))
    assert [one.leads() for one in analysts] == [0 in partitions_of(one, "analyst") for one in analysts]


@pytest.mark.parametrize("write", WRITES[: scaled(1, None)])
def test_one_analyst_is_killed_and_one_frozen_while_they_store_an_outage(
    topics, influx, proxy, project, serve, store_of, receiver, today, run_undisturbed, write
):
    plants, sent = today.route + today.plants, []
    today.outages |= {site: [(-2700, -1800), (-900, HOUR_S)] for site in ARRAYS}

    def send(messages):
        sent.extend(messages)
        topics.send(messages)

    serve(project(topics, influx, plants), "--role", "intake", "--role", "processor")
    gates = {serve(project(topics, gate, plants), "--role", "analyst"): gate for gate in (proxy(), proxy(), proxy())}
    wait_until_they_share(list(gates))
    store = store_of(project(influx=influx, plants=today.plants))
    send(today.past_day(1) + today.minutes(DAWN_S, -1860))
    wait_until_told(receiver, at_each_site(["firing"]))
    for analyst in gates:
        wait_for(lambda one=analyst: {*re.findall(r" opened: (site\d+)", one.log())} == {*sites_of(one)})

    leader, sleeper, survivor = sorted(gates, key=lambda one: not one.leads())
    traps = {one: gates[one].trap(lambda call: call.writes(f"{write},")) for one in (leader, sleeper)}
    send(today.minutes(-1860, -900))
    for trap in traps.values():
        trap.wait_until_caught()
    leader.kill()
    traps[leader].drop()
    sleeper.freeze()
    failed_s = time.monotonic()
    wait_for(lambda: are_shared([survivor], "analyst"))
    wait_until_told(receiver, at_each_site(["firing", "resolved"]))
    assert time.monotonic() - failed_s < _MOVE_WITHIN_S

    # The outages come back, so what the sleeper is about to write is stale, and no later reading will cover for it.
    send(today.minutes(-900, int(time.time()) - today.noon_s))
    expected = run_undisturbed(today.plants, sent, on_influx=True, arrays=joined(ARRAYS.values()))
    wait_until_same(store, as_of_any_review(expected))
    wait_until_told(receiver, to_be_told(expected, today))
    traps[sleeper].release()
    sleeper.wake()
    with sleeper.explaining_a_hang():
        wait_until_they_share([sleeper, survivor])
    wait_until_same(store, as_of_any_review(expected))
    wait_for(lambda: not sleeper.problems() and not survivor.problems())
    wait_for(lambda: not len(store.read(OUTBOX)))
    for analyst in (sleeper, survivor):
        analyst.stop()
    assert_same(store, as_of_any_review(expected))
    assert told(receiver) == to_be_told(expected, today) == at_each_site(["firing", "resolved", "firing"])
