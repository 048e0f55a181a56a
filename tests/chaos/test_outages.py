"""A server fails, or a disk is full. Health says so, nothing is lost, and work resumes by itself."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.chaos import faults, fleet
from tests.chaos.proxy import Proxy
from tests.chaos.scale import scaled
from tests.chaos.sender import Poster, as_lines, to_topic
from tests.chaos.stored import minutes, wait_until_same
from tests.servers.topics import Topics
from tests.support.harness import as_bytes, wait_for

# Faults of InfluxDB that strike in turn, each with the words by which /healthz names it.
SYMPTOMS = {
    "is down, answers 500, refuses the token": {
        faults.is_down: "cannot reach InfluxDB",
        faults.answers_500: "answered 500",
        faults.refuses_the_token: "answered 401",
    }
} | scaled({}, {"hangs": {faults.hangs: "timed out"}, "has a full disk": {faults.has_a_full_disk: "file too large"}})
_OUTAGE_S = scaled(0, 75)  # A rebalance waits 60 s for a worker.


@pytest.fixture
def gate(guarded_influx, monkeypatch):
    faults.administer(guarded_influx, f"CREATE USER pvwatch WITH PASSWORD '{faults.TOKEN}' WITH ALL PRIVILEGES")
    monkeypatch.setenv("PVWATCH_INFLUXDB_TOKEN", faults.TOKEN)
    with Proxy(guarded_influx) as proxy:
        yield proxy


def wait_until_it_names(service, symptom):
    wait_for(lambda: symptom in str(service.problems()))
    assert service.health()[0] == 503


def wait_until_it_works(service, sender):
    before = service.metric("pvwatch_readings_total")
    sender.wait_for_rounds(2)
    wait_for(lambda: service.metric("pvwatch_readings_total") > before and not service.problems())


@pytest.mark.parametrize("symptoms", SYMPTOMS.values(), ids=list(SYMPTOMS))
def test_readings_wait_in_kafka_while_influxdb(
    topics, guarded_influx, gate, project, serve, send, store_of, undisturbed, symptoms
):
    shared = project(topics, gate if faults.answers_500 in symptoms else guarded_influx)
    service = serve(shared)
    sender = send(to_topic(topics))
    for fault, symptom in symptoms.items():
        wait_until_it_works(service, sender)
        with fault(guarded_influx, gate):
            wait_until_it_names(service, symptom)
            wait_for(lambda: "processor" in service.problems())
            with sender.paused():
                assert service.post(as_lines(sender.skip_round()))[0] == 200
    wait_until_it_works(service, sender)
    sender.finish()
    store = store_of(shared)
    wait_until_same(store, undisturbed(store))


@pytest.mark.parametrize("symptoms", SYMPTOMS.values(), ids=list(SYMPTOMS))
def test_without_kafka_senders_are_told_to_retry_while_influxdb(
    guarded_influx, gate, project, serve, send, store_of, undisturbed, symptoms
):
    direct = project(influx=gate if faults.answers_500 in symptoms else guarded_influx)
    poster = Poster(service := serve(direct))
    sender = send(poster)
    for fault, symptom in symptoms.items():
        wait_until_it_works(service, sender)
        poster.retry_after.clear()
        with fault(guarded_influx, gate):
            wait_for(lambda: len(poster.retry_after) >= 2)
            wait_until_it_names(service, symptom)
            assert service.metric("pvwatch_store_errors_total") > 0
            assert service.metric("pvwatch_health_problems") > 0
        assert set(poster.retry_after) == {"5"}
    wait_until_it_works(service, sender)
    sender.finish()
    store = store_of(direct)
    wait_until_same(store, undisturbed(store))


def test_a_write_that_influxdb_shows_but_could_not_keep_is_not_taken_for_stored(own_influx, project, serve, store_of):
    """With a full disk it answers 500, yet serves the points from memory until it is restarted."""
    direct = project(influx=own_influx)
    service, store = serve(direct), store_of(direct)
    *earlier, last = fleet.live_rounds()[:2]
    assert service.post(as_lines(fleet.joined(earlier)))[0] == 200
    with faults.has_a_full_disk(own_influx, None):
        assert [service.post(as_lines(last))[0] for _ in range(3)] == [503] * 3
    wait_for(lambda: service.post(as_lines(last))[0] == 200)
    seconds = minutes(store).query("device == 'barn'")["p_ac_seen"].map(int.bit_count).sum()
    assert seconds == sum(len(one["time"]) for one in fleet.joined([*earlier, last]) if one["device"] == "barn")


def test_a_write_that_timed_out_lands_after_later_ones(
    topics, influx, proxy, project, serve, send, store_of, undisturbed
):
    gate, (first, *rest) = proxy(), fleet.rounds()
    trap = gate.trap(lambda call: call.writes("record,"))
    service = serve(project(topics, gate, influx_settings="timeout_s = 6\n"))
    topics.send(first)
    trap.wait_until_caught()
    # The next readings complete the minute that the held write has only begun.
    topics.send(fleet.joined(rest[:3]))
    wait_for(topics.is_drained)
    trap.release()
    send(to_topic(topics), rest[3:]).finish()
    store = store_of(project(topics, influx))
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: "a write may have come late" in service.log())


def test_requests_do_not_pile_up_in_memory_while_influxdb_hangs(
    own_influx, project, serve, send, store_of, undisturbed
):
    direct = project(influx=own_influx)
    service = serve(direct)
    body, fitting = as_lines(fleet.rounds()[0]).ljust(4 << 20), 16  # 64 MiB may wait.
    with ThreadPoolExecutor(fitting + 8) as threads:
        with faults.hangs(own_influx, None):
            posts = [threads.submit(service.post, body) for _ in range(fitting + 8)]
            wait_for(lambda: sum(post.done() for post in posts) >= 8)
            refusals = [post.result() for post in posts if post.done()]
            assert "http intake" in service.problems()
        assert {(status, headers["Retry-After"]) for status, _, headers in refusals} == {(503, "5")}
        assert all("waiting" in answer["error"] for _, answer, _ in refusals)
        assert sum(post.result()[0] == 200 for post in posts) in range(1, fitting + 1)
    send(Poster(service)).finish()
    store = store_of(direct)
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: not service.problems())


def repeats(size_mb):
    """Messages that fill that much of the blocks' topic, and add nothing: a reading takes over 32 bytes there."""
    first = next(message for message in fleet.live_rounds()[0] if message["device"] == "barn")
    return [as_bytes(fleet.part_of(first, [0] * 16_000))] * round(2 * size_mb)


def test_influxdb_is_down_through_a_rebalance_and_the_backlog_stays_out_of_memory(
    topics, own_influx, project, serve, send, store_of, undisturbed
):
    shared = project(topics, own_influx)
    intake = serve(shared, "--role", "intake", "--role", "analyst")
    # This stands for an outage longer than Faust's default of 1,000 s without a fetch, which must not apply.
    staying, leaving = (serve(shared, "--role", "processor", BROKER_MAX_POLL_INTERVAL="2") for _ in range(2))
    sender = send(to_topic(topics))
    wait_for(lambda: staying.metric("pvwatch_readings_total") and leaving.metric("pvwatch_readings_total"))
    backlog_mb, before_mb = scaled(100, 600), staying.resident_mb()

    with faults.is_down(own_influx, None):
        wait_until_it_names(leaving, "Connection refused")
        leaving.stop()
        rebalance_began_s = time.monotonic()
        topics.send(repeats(backlog_mb))
        wait_for(lambda: topics.is_drained("intake"))
        wait_for(lambda: len(staying.partitions()) == 4)
        wait_for(lambda: "processor" in staying.problems())
        time.sleep(max(rebalance_began_s + _OUTAGE_S - time.monotonic(), 3))
        grown_mb = staying.resident_mb() - before_mb
        print(f"a processor of {before_mb:.0f} MB grew by {grown_mb:.0f} MB, with {backlog_mb} MB waiting")
        assert grown_mb < 70
    sender.finish()
    # How long the backlog takes depends on the machine. It must only keep moving.
    while (blocks := topics.blocks())[1] < blocks[0]:
        wait_for(lambda: topics.blocks()[1] > blocks[1])
    store = store_of(shared)
    wait_until_same(store, undisturbed(store))
    wait_for(lambda: not staying.problems() and not intake.problems())


def test_blocks_that_expire_unstored_are_counted_in_the_log_and_work_goes_on(
    topics, influx, project, serve, send, store_of, undisturbed
):
    shared = project(topics, influx)
    serve(shared, "--role", "intake", "--role", "analyst")
    processor, rounds = serve(shared, "--role", "processor"), fleet.rounds()
    topics.send(fleet.joined(rounds[:2]))
    wait_for(topics.is_drained)
    processor.stop()
    topics.send(fleet.joined(rounds[2:9]))
    wait_for(lambda: topics.is_drained("intake"))
    held, stored = topics.blocks()
    topics.expire_blocks()

    processor = serve(shared, "--role", "processor")
    send(to_topic(topics), rounds[2:]).finish()
    wait_for(topics.is_drained)
    assert sum(map(int, re.findall(r"(\d+) blocks of partition \d left Kafka", processor.log()))) == held - stored > 0
    store = store_of(shared)
    wait_until_same(store, undisturbed(store))


def test_the_disk_of_the_embedded_store_is_full(project, serve, send, store_of, undisturbed):
    embedded = project()
    poster = Poster(service := serve(embedded))
    sender = send(poster, pause_s=0.05)
    # With no room at all, its log cannot be written either. With a little, a transaction can be cut short.
    for room_bytes in scaled([0], [0, 10_000, 30_000, 100_000, 0]):
        wait_until_it_works(service, sender)
        poster.retry_after.clear()
        with faults.full_disk(service.pid, file_bytes=room_bytes):
            wait_for(lambda: len(poster.retry_after) >= 5)
            wait_until_it_names(service, "SQLite at")
            assert service.get("/api/v1/arrays/roof/kpi")
        assert set(poster.retry_after) == {"5"}
    wait_until_it_works(service, sender)
    sender.finish()
    store = store_of(embedded)
    wait_until_same(store, undisturbed(store))


def test_kafka_restarts_and_a_stop_while_it_is_away_is_clean(
    own_kafka, name, influx, project, serve, send, store_of, undisturbed
):
    topics = Topics(own_kafka, name)
    shared = project(topics, influx)
    poster = Poster(service := serve(shared))
    sender = send(to_topic(topics))
    for _ in range(scaled(1, 3)):
        wait_until_it_works(service, sender)
        with sender.paused():
            sender.deliver = poster
        poster.retry_after.clear()
        own_kafka.stop()
        wait_for(lambda: "kafka" in service.problems())
        assert wait_for(lambda: poster.retry_after)[0] == "5"
        own_kafka.start()
        wait_until_it_works(service, sender)
        sender.deliver = to_topic(topics)
    sender.finish()
    store = store_of(shared)
    wait_until_same(store, undisturbed(store))

    own_kafka.stop()
    wait_for(service.problems)
    service.stop()
    assert service.log().endswith("stopped\n")
