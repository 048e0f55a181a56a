"""The periodic job, when its analyst dies or one array's analysis fails."""

import time

import pytest

from pvwatch_services.stores.schema import ALERT, FINDING, SAMPLE, WINDOWS
from tests.chaos import fleet
from tests.chaos.crew import beside_a_stranger, partitions_of
from tests.chaos.scale import scaled
from tests.chaos.sender import Poster, to_topic
from tests.chaos.stored import findings, wait_until_same
from tests.support.harness import wait_for


def wait_for_days(store, expected):
    wait_for(lambda: store.read(WINDOWS["day"]).to_pandas().equals(expected["day"]))


@pytest.mark.parametrize("unwritten", scaled(["finding"], ["finding", "alert", "checkpoint"]))
def test_an_analyst_dies_in_mid_analysis_and_its_successor_finishes(
    topics, influx, proxy, project, serve, send, store_of, undisturbed, unwritten
):
    shared = project(topics, influx)
    serve(shared, "--role", "intake", "--role", "processor")
    store = store_of(shared)
    send(to_topic(topics)).finish()
    # No reading comes after this, so only the store can tell the successor that work is left.
    wait_for_days(store, undisturbed(store))

    gate = proxy()
    trap = gate.trap(lambda call: call.writes(f"{unwritten},array={fleet.ARRAYS[1]}"))
    leader = serve(project(topics, gate), "--role", "analyst")
    trap.wait_until_caught()
    leader.kill()
    trap.drop()
    successor = serve(shared, "--role", "analyst")
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: successor.metric("pvwatch_analysis_age_seconds") >= 0)
    wait_for(lambda: findings(store).equals(undisturbed(store)["finding"]))
    assert successor.leads()


def test_one_array_whose_analysis_raises_does_not_stop_the_others(project, serve, send, store_of, undisturbed):
    embedded = project()
    loader = serve(embedded, "--role", "intake", "--role", "processor")
    store = store_of(embedded)
    expected = undisturbed(store)
    send(Poster(loader)).finish()
    wait_for_days(store, expected)
    loader.stop()
    # The array that is analysed first.
    broken = fleet.ARRAYS[0]
    sound_row = store.read(SAMPLE, [broken]).slice(5, 1)
    store.write(SAMPLE, SAMPLE.of_rows([sound_row.to_pylist()[0] | {"values": "damaged"}]))

    service = serve(embedded)
    for table in (ALERT, FINDING):
        others = expected[table.name].query("array != @broken").reset_index(drop=True)
        wait_for(lambda table=table, others=others: store.read(table, fleet.ARRAYS[1:]).to_pandas().equals(others))
    problem = wait_for(lambda: service.problems().get("analysis"))
    assert [array for array in fleet.ARRAYS if f"'{array}'" in problem] == [broken]
    assert service.metric("pvwatch_analysis_errors_total") > 0

    store.write(SAMPLE, sound_row)
    wait_until_same(store, expected)
    wait_for(lambda: not service.problems())


def test_a_failure_that_comes_after_the_lead_has_moved_does_not_stay_in_health(
    kafka, topics, proxy, project, serve, today
):
    gate = proxy()
    former = serve(project(topics, gate, today.route + today.plants), "--role", "analyst")
    trap = gate.trap(lambda call: call.reads("outbox"))
    trap.wait_until_caught()

    def fail_as_a_follower():
        wait_for(lambda: partitions_of(former, "analyst") == [1, 3])
        assert not former.leads()
        trap.drop()
        wait_for(lambda: former.metric("pvwatch_store_errors_total") > 0)
        time.sleep(1)
        wait_for(lambda: not former.problems())

    # Partition 0 goes to the member whose id comes first.
    beside_a_stranger(kafka, topics, "analyst", fail_as_a_follower, client_id="a")
