"""The periodic job and the settler work out what is due from the store."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import live_watch
from pvwatch_services.alerting.alert_store import store_review
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.review import review
from pvwatch_services.app import analyst
from pvwatch_services.app.periodic_tasks import AnalysisTask
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores import open_store
from pvwatch_services.stores.schema import ALERT, CURVE, DECOMPOSITION, ESTIMATE, LOSS, WINDOWS
from tests.support.harness import as_bytes, assert_same_rows
from tests.support.plants import NOON_S, NOW_S, epoch, plant, series, steps, sunny_days

AGEING = 0.9 * (1 - 0.01 * np.arange(820) / 365.25)  # From 1 January 2021 to the end of March 2023.


def history(pipe):
    return [row for row in pipe.reports.degradation_history("roof", None, Dates()) if row["method"] == "decomposition"]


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


def test_missed_months_are_caught_up_and_every_estimate_is_kept(pipeline, store_section):
    pipe = pipeline(store_section + plant())
    pr = AGEING.copy()
    pr[400:415] = np.nan
    pipe.send(sunny_days("2021-01-01", pr))
    pipe.analyse(epoch("2022-12-31T12:00:00Z"))
    assert history(pipe) == []
    pipe.analyse(epoch("2023-01-01T12:00:00Z"))
    assert [row["through"] for row in history(pipe)] == ["2022-12"]
    pipe.analyse(epoch("2023-04-20T12:00:00Z"))
    before = history(pipe)
    assert [(row["through"], row["months"]) for row in before] == [
        ("2022-12", 24),
        ("2023-01", 25),
        ("2023-02", 26),
        ("2023-03", 27),
    ]
    assert [row["rate_pct_per_year"] for row in before] == pytest.approx([-1] * 4, abs=0.02)
    assert before[0]["estimated"].startswith("2023-01-01")

    pipe.send(sunny_days("2021-01-01", np.where(np.isnan(pr), 0.86, np.nan)))
    pipe.analyse()
    assert [row for row in history(pipe) if row["superseded"]] == [row | {"superseded": True} for row in before]
    current = pipe.reports.degradation("roof", None, Dates())
    assert (
        history(pipe)[-1]["rate_pct_per_year"]
        == current["methods"]["decomposition"]["rate_pct_per_year"]
        != before[-1]["rate_pct_per_year"]
    )

    stored = pipe.store.read(DECOMPOSITION).to_pylist()
    parts = current["methods"]["decomposition"]["parts"]
    assert [{name: row[name] for name in parts[0]} for row in stored] == list(parts)


def test_a_filter_that_keeps_nothing_says_what_to_check(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-01-01", [0.5] * 40))
    result = pipe.reports.degradation("roof", None, Dates())
    assert result["best"]["rate_pct_per_year"] is None
    assert "rating_w" in result["warnings"][0]


def test_one_arrays_failure_does_not_stop_the_others(pipeline, monkeypatch):
    def fails_for_roof(store, number, _now_s):
        return None if store.fleet.ids[number] == "barn" else 1 / 0

    pipe = pipeline(plant() + plant(site="b", array_id="barn"))
    pipe.send(*(sunny_days("2021-06-01", [0.8], device=name) for name in ("roof", "barn")))
    monkeypatch.setattr(analyst, "update_alerts", fails_for_roof)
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


def test_a_large_fleet_is_looked_at_less_often_and_its_failures_stay_known(pipeline, monkeypatch):
    pipe = pipeline(plant() + "".join(f'[[site.array]]\nid = "a{n}"\nrating_w = 5\n' for n in range(1500)))
    pipe.send(sunny_days("2021-06-01", [0.8]))
    job = analyst.Analyst(pipe.store)
    with monkeypatch.context() as patch:
        patch.setattr(analyst, "update_alerts", lambda *_: 1 / 0)
        job.run_due(NOW_S)
    assert [bool(job.run_due(NOW_S + later_s)["roof"]) for later_s in (5, 10)] == [True, False]


def test_workers_store_the_same_as_one_process(pipeline, store_section, monkeypatch):
    names = [f"a{number}" for number in range(6)]
    config = "".join(plant(site=name, array_id=name) for name in names)
    many, one = pipeline(store_section + config), pipeline(config, "one")
    for pipe in (many, one):
        pipe.send(*(sunny_days("2021-06-01", [0.8] * (20 + n) + [0, 0.8], device=a) for n, a in enumerate(names)))
    with monkeypatch.context() as patch:
        patch.setattr(analyst, "update_alerts", None)  # Nothing may be worked out here.
        assert many.analyse() == names
    monkeypatch.setattr(analyst, "_WORTH_WORKERS", {})
    one.analyse()
    for table in (ALERT, LOSS, ESTIMATE, CURVE):
        assert_same_rows(many.store.read(table).to_pylist(), one.store.read(table).to_pylist())


def die(*_):
    os._exit(1)


def test_a_killed_worker_fails_only_the_work_under_way(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-06-01", [0.8]))
    with closing(analyst.start_workers(pipe.store, 1)) as workers:
        assert workers.submit(die, 0, NOW_S).exception()
        assert workers.submit(review, 0, NOW_S).result().tallies


def test_workers_end_with_a_parent_that_is_killed(pipeline, tmp_path):
    pipeline(plant())
    script = f"""
import os, pathlib, signal
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch_services.alerting.review import review
from pvwatch_services.stores import open_store
from pvwatch_services.app.analyst import start_workers
workers = start_workers(open_store(Fleet(parse_config({plant()!r})), pathlib.Path("data"), create=False), 1)
workers.submit(review, 0, {NOW_S}).result()
os.kill(os.getpid(), signal.SIGKILL)
"""
    # The workers inherit the pipes, which close only once they have ended.
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=100)
    assert ended.returncode == -signal.SIGKILL, ended.stderr


def test_a_review_that_was_overtaken_is_not_stored(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-06-01", [0.8] * 5))
    begun_s, stale = time.monotonic(), review(pipe.store, 0, NOW_S)
    pipe.send(sunny_days("2021-06-06", [0]))
    found = pipe.alerts()
    store_review(pipe.store, 0, stale, NOW_S, begun_s)
    assert pipe.reports.alerts(Dates()) == found != []


@pytest.mark.parametrize("is_live", [False, True], ids=["analyst", "live watch"])
def test_what_a_woken_leader_invalidates_is_found_again_in_full(pipeline, store_section, is_live, monkeypatch):
    pipe = pipeline(store_section + plant())
    pipe.send(sunny_days("2021-06-01", [0.8, 0.8, 0, 0.8, 0.8, 0]))
    now_s = epoch("2021-06-06T17:00:00-06:00")
    sleeper = AnalysisTask(pipe.store, Health())
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now_s)
        asyncio.run(sleeper.watch_live(lambda: now_s, lambda: True) if is_live else sleeper.analyse(lambda: True))
    expected = pipe.alerts(now_s)
    pipe.store.delete(ALERT, {"array": "roof"})
    assert pipe.alerts(now_s) == [] != expected
    sleeper.invalidate()
    asyncio.run(sleeper.redo())
    assert pipe.alerts(now_s) == expected


def test_an_array_is_not_silent_before_its_first_reading(pipeline, monkeypatch):
    reviewed, pipe = [], pipeline(plant() + plant(site="b", array_id="barn") + plant(site="c", array_id="shed"))
    monkeypatch.setattr(
        live_watch, "update_alerts", lambda store, number, _: reviewed.append(number) or review(store, 0, 0)
    )
    pipe.send(*(series(name, steps(NOON_S, 60, 30), p_ac=800, poa_global=900) for name in ("roof", "barn")))
    pipe.send(series("barn", [NOON_S - 86400], p_ac=800))
    LiveWatch(pipe.store).run(NOON_S + 1800, NOON_S + 1800)
    assert reviewed == [1]


def test_days_left_unsettled_by_a_crash_are_found_again(pipeline, store_section):
    pipeline(store_section + plant()).send(sunny_days("2021-06-01", [0.8, 0.9]), aggregate=False)
    pipe = pipeline(store_section + plant())
    pipe.processor.aggregator.aggregate_all()
    assert pipe.store.read(WINDOWS["day"])["ac_pr"].to_pylist() == pytest.approx([0.8, 0.9])
    assert len(pipeline(store_section + plant()).processor.aggregator.dirty) == 0


def test_readings_that_come_while_a_day_is_settled_keep_it_due(pipeline, store_section):
    slow, other = pipeline(store_section + plant()), pipeline(store_section + plant())
    slow.send(series("roof", [NOON_S], p_ac=600), aggregate=False)
    other.send(series("roof", [NOON_S + 60], p_ac=600), aggregate=False)
    slow.processor.aggregator.aggregate_all()
    assert len(pipeline(store_section + plant()).processor.aggregator.dirty) == 1


@pytest.mark.parametrize(
    "changed",
    [plant(rating_w=1100), plant("thresholds = { filter_min_pr = 0.85 }"), plant(zone="Europe/Berlin")],
    ids=["rating", "threshold", "zone"],
)
def test_changed_settings_re_derive_from_the_records(pipeline, store_section, tmp_path, changed):
    message = sunny_days("2021-05-30", [0.8, 0.9, 0.8])
    original, fresh = pipeline(store_section + plant()), pipeline(changed, "fresh")
    original.send(message)
    fresh.send(message)
    assert original.kpi("day") != fresh.kpi("day")

    # A report is right even before anything has stored the new results.
    with open_store(Fleet(parse_config(store_section + changed)), tmp_path / "data", create=False) as store:
        assert list(Reports(store).kpi("roof", "day", None, Dates())) == fresh.kpi("day")
    reopened = pipeline(store_section + changed)
    for table in WINDOWS.values():
        assert reopened.store.read(table).to_pylist() == fresh.store.read(table).to_pylist()


def test_a_new_array_gets_its_weather_devices_past(pipeline):
    pipeline(plant(sensor="")).send(series("met", steps(NOON_S, 60, 60), poa_global=900))
    pipe = pipeline(plant(sensor="") + '[[site.array]]\nid = "barn"\nrating_w = 5\nweather = "met"')
    assert pipe.store.read(WINDOWS["day"], ["barn"])["insolation_kwh_m2"].to_pylist() == pytest.approx([0.9])


def test_days_settled_by_a_process_with_old_settings_are_derived_again(pipeline, store_section):
    old = pipeline(store_section + plant())
    new = pipeline(store_section + plant(rating_w=2000))
    old.send(sunny_days("2021-06-01", [0.8]))
    assert new.kpi("day")[0]["pr"] == pytest.approx(0.4)
    restarted = pipeline(store_section + plant(rating_w=2000))
    assert restarted.store.read(WINDOWS["day"])["ac_pr"].to_pylist() == pytest.approx([0.4])


def test_degradation_is_of_dc_once_dc_gives_a_rate(pipeline):
    pipe = pipeline(plant())
    on_ac = sunny_days("2021-01-01", AGEING)
    pipe.send(on_ac, series("roof", [NOON_S], p_dc=900))
    pipe.analyse()
    assert pipe.reports.degradation("roof", None, Dates())["side"] == history(pipe)[-1]["side"] == "ac"
    pipe.send(series("roof", on_ac["time"], p_dc=on_ac["p_ac"]))
    pipe.analyse()
    assert pipe.reports.degradation("roof", None, Dates())["side"] == history(pipe)[-1]["side"] == "dc"
