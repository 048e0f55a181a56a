"""The periodic job, when its leader dies or one array's analysis fails."""

import time

import pytest

from pvwatch_services.stores.schema import ALERT, FINDING, SAMPLE, WINDOWS
from tests.chaos import fleet
from tests.chaos.scale import scaled
from tests.chaos.sender import Poster, to_topic
from tests.chaos.stored import findings, wait_until_same
from tests.support.harness import wait_for

_MOST_ROUNDS = 12


def wait_for_days(store, expected):
    wait_for(lambda: store.read(WINDOWS["day"]).to_pandas().equals(expected["day"]))


@pytest.mark.parametrize("unwritten", scaled(["finding"], ["finding", "alert", "checkpoint"]))
def test_the_leader_dies_in_mid_analysis_and_the_standby_finishes(
    topics, influx, proxy, project, serve, send, store_of, undisturbed, unwritten
):
    shared = project(topics, influx)
    serve(shared, "--role", "intake", "--role", "processor")
    store = store_of(shared)
    send(to_topic(topics)).finish()
    # No reading comes after this, so only the store can tell the standby that work is left.
    wait_for_days(store, undisturbed(store))

    gate = proxy()
    trap = gate.trap(lambda call: call.writes(f"{unwritten},array={fleet.ARRAYS[1]}"))
    leader = serve(project(topics, gate), "--role", "analyst")
    trap.wait_until_caught()
    leader.kill()
    trap.drop()
    standby = serve(shared, "--role", "analyst")
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: standby.metric("pvwatch_analysis_age_seconds") >= 0)
    wait_for(lambda: findings(store).equals(undisturbed(store)["finding"]))
    assert standby.leads()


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


def test_a_failure_that_comes_after_the_lead_has_moved_does_not_stay_in_health(topics, influx, proxy, project, serve):
    def start_analyst():
        gate = proxy()
        return serve(project(topics, gate), "--role", "analyst"), gate

    def loses_the_lead(former, rival, times_before):
        wait_for(lambda: former.log().count("no longer leads") > times_before)
        wait_for(lambda: former.leads() or rival.leads())
        return rival.leads()

    # The order of the members' random ids decides who leads, so one process can win against any number of rivals.
    # After each such round, its rival takes its place.
    former, gate = start_analyst()
    for _ in range(_MOST_ROUNDS):
        wait_for(former.leads)
        trap = gate.trap(lambda call: call.writes("service,"))
        trap.wait_until_caught()
        times_before = former.log().count("no longer leads")
        rival, gate = start_analyst()
        if loses_the_lead(former, rival, times_before):
            break
        trap.release()
        former.stop()
        former = rival
    else:
        pytest.fail("the lead never moved")
    trap.drop()
    wait_for(lambda: former.metric("pvwatch_store_errors_total") > 0)
    time.sleep(1)
    wait_for(lambda: not former.problems())
