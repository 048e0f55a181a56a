"""The analyst finds out from the store which jobs are due, and runs them."""

import asyncio
import threading
import time

import pytest

from pvwatch.plant.catalog import Catalog
from pvwatch_services.app import analyst
from pvwatch_services.app.analyst_shard import AnalystShard, AnalystThreads
from pvwatch_services.app.shards import store_of
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.partitions import Partitions, partition_of
from pvwatch_services.stores.schema import ALERT, CURVE, ESTIMATE, LOSS
from tests.support.harness import as_bytes, assert_same_rows
from tests.support.plants import NOW_S, epoch, plant, series, sunny_days


def test_nothing_is_due_until_a_day_ends_or_a_finished_one_changes(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pipe.send(sunny_days("2021-06-01", [0.8]))
    assert pipe.analyse() == ["roof"]
    assert pipe.analyse(NOW_S + 60) == []
    pipe.send(sunny_days("2021-06-01", [0.8]))
    assert pipe.analyse(NOW_S + 120) == []
    pipe.send(sunny_days("2021-06-02", [0.8]))
    assert pipe.analyse(NOW_S + 180) == ["roof"]
    assert pipe.analyse(NOW_S + 86400) == ["roof"]


def test_one_arrays_failure_does_not_stop_the_others(pipeline, monkeypatch):
    def fails_for_roof(store, number, _now_s):
        return None if store.fleet.ids[number] == "barn" else 1 / 0

    pipe = pipeline(plant() + plant(site="b", array_id="barn"))
    pipe.send(*(sunny_days("2021-06-01", [0.8], device=name) for name in ("roof", "barn")))
    monkeypatch.setattr(analyst, "update_incidents", fails_for_roof)
    outcomes = analyst.Analyst(pipe.store).run_due(NOW_S)
    assert (type(outcomes["roof"]), outcomes["barn"]) == (ZeroDivisionError, None)
    monkeypatch.undo()
    assert pipe.analyse() == ["roof"]


def send_now(pipe, device, now_s):
    pipe.processor.process(pipe.decoder.decode([as_bytes(series(device, [now_s], p_ac=600))], now_s * 10**9))
    pipe.processor.aggregator.aggregate_all()


def test_arrays_without_a_finished_day_cost_no_analysis(pipeline):
    pipe, now_s = pipeline(plant() + plant(site="b", array_id="barn")), int(time.time())
    send_now(pipe, "roof", now_s)
    assert analyst.Analyst(pipe.store).due(now_s) == {}
    assert list(analyst.Analyst(pipe.store, is_serving=False).run_due(now_s)) == ["roof"]
    send_now(pipe, "barn", now_s)
    assert pipe.analyse(now_s + 2 * 86400) == ["roof", "barn"]


def test_monthly_work_waits_until_the_last_day_can_no_longer_change(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-06-29", [0.8, 0.8]))
    pipe.analyse(epoch("2021-07-01T00:05:00-06:00"))
    assert not pipe.store.read(ESTIMATE)
    pipe.analyse(epoch("2021-07-01T03:00:00-06:00"))
    assert set(pipe.store.read(ESTIMATE)["through"].to_pylist()) == {"2021-06"}


def test_a_large_fleet_is_scanned_less_often_and_its_failures_stay_known(pipeline, monkeypatch):
    pipe = pipeline(plant() + "".join(f'[[site.array]]\nid = "a{n}"\nrating_w = 5\n' for n in range(1500)))
    pipe.send(sunny_days("2021-06-01", [0.8]))
    job = analyst.Analyst(pipe.store)
    with monkeypatch.context() as patch:
        patch.setattr(analyst, "update_incidents", lambda *_: 1 / 0)
        job.run_due(NOW_S)
    assert [bool(job.run_due(NOW_S + later_s)["roof"]) for later_s in (5, 10)] == [True, False]


@pytest.mark.slow
def test_workers_store_the_same_as_one_process(pipeline, store_section, monkeypatch):
    names = [f"a{number}" for number in range(6)]
    config = "".join(plant(site=name, array_id=name) for name in names)
    many, one = pipeline(store_section + config), pipeline(config, "one")
    for pipe in (many, one):
        pipe.send(*(sunny_days("2021-06-01", [0.8] * (20 + n) + [0, 0.8], device=a) for n, a in enumerate(names)))
    with monkeypatch.context() as patch:
        patch.setattr(analyst, "update_incidents", None)  # This process must not run any review itself.
        assert many.analyse() == names
    monkeypatch.setattr(analyst, "_WORTH_WORKERS", {})
    one.analyse()
    for table in (ALERT, LOSS, ESTIMATE, CURVE):
        assert_same_rows(many.store.read(table).to_pylist(), one.store.read(table).to_pylist())


@pytest.mark.parametrize("is_live", [False, True], ids=["analyst", "live watch"])
def test_jobs_of_an_analyst_that_missed_a_rebalance_are_redone_in_full(pipeline, store_section, is_live, monkeypatch):
    pipe = pipeline(store_section + plant())
    pipe.send(sunny_days("2021-06-01", [0.8, 0.8, 0, 0.8, 0.8, 0]))
    now_s = epoch("2021-06-06T17:00:00-06:00")
    former_owner = AnalystShard(pipe.store, Health(), AnalystThreads(), lambda: now_s)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now_s)
        asyncio.run(former_owner.watch_live() if is_live else former_owner.review())
    expected = pipe.alerts(now_s)
    pipe.store.delete(ALERT, {"array": "roof"})
    assert pipe.alerts(now_s) == [] != expected
    asyncio.run(former_owner.release(missed_rebalance=True))
    asyncio.run(former_owner.hand_over())
    assert pipe.alerts(now_s) == expected


def test_analysts_share_the_sites_and_the_fleet_is_as_late_as_the_last_of_them(pipeline, store_section):
    names = ["east", "west"]
    pipe = pipeline(store_section + "".join(plant(site=name, array_id=name) for name in names))
    pipe.send(*(sunny_days("2021-06-01", [0.8], device=name) for name in names))
    total = next(count for count in range(3, 99) if len({partition_of(name, count) for name in names}) == 2)
    with_sites = [frozenset([partition_of(name, total)]) for name in names]
    shares = [*with_sites, frozenset(range(total)).difference(*with_sites)]
    analysed = []
    for later_s, numbers in enumerate(shares):
        assert pipe.store.read_number(analyst.ANALYSED_AT) is None
        partitions = Partitions(numbers, total)
        store = store_of(pipe.store, Catalog.of(pipe.fleet.config), partitions)
        analysed.append(list(analyst.Analyst(store, partitions=partitions).run_due(NOW_S + later_s)))
    assert analysed == [["east"], ["west"], []]
    assert pipe.store.read_number(analyst.ANALYSED_AT) == NOW_S
    assert pipe.analyse() == []


def test_a_review_does_not_wait_for_a_monthly_analysis(pipeline, monkeypatch):
    pipe, began, may_end = pipeline(plant()), threading.Event(), threading.Event()
    find_long_term = analyst.find_long_term

    def slowly(*arguments):
        began.set()
        may_end.wait(60)
        return find_long_term(*arguments)

    async def scenario():
        shard = AnalystShard(pipe.store, Health(), AnalystThreads(), lambda: 0)
        await shard.review()
        monthly = asyncio.create_task(shard.estimate())
        assert await asyncio.to_thread(began.wait, 60)
        pipe.send(sunny_days("2021-06-03", [0, 0.8]))
        await shard.review()
        stored = pipe.store.read(ALERT)["kind"].to_pylist(), len(pipe.store.read(ESTIMATE))
        may_end.set()
        await monthly
        return stored

    monkeypatch.setattr(analyst, "find_long_term", slowly)
    monkeypatch.setattr(time, "time", lambda: epoch("2021-07-01T03:00:00-06:00"))
    pipe.send(sunny_days("2021-06-01", [0.8, 0.8]))
    kinds, estimates = asyncio.run(scenario())
    assert ("outage" in kinds, estimates) == (True, 0)
    assert len(pipe.store.read(ESTIMATE))
