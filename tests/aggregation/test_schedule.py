"""A service's caches must never change what it stores."""

import time
from itertools import pairwise

import numpy as np
import pytest

from pvwatch.timeseries.readings import Readings
from pvwatch.timeseries.records import NO_RECORDS, keys_of, merge, record_key
from pvwatch_services.aggregation import open_days, schedule
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.aggregation.schedule import Schedule
from pvwatch_services.stores.record_cache import RecentRecords
from pvwatch_services.stores.schema import DIRTY, DIRTY_FLAG, INSTANT, OPERATING_STATE, SAMPLE, WINDOWS
from pvwatch_services.stores.windows import HEADLINE_FIELDS
from tests.support.harness import as_bytes, assert_same_rows
from tests.support.plants import NOON_S, epoch, plant, series, steps


class Today:
    """A site where it is now early afternoon. `roof` takes its weather from `met`, and `barn` has its own."""

    def __init__(self):
        self.now_s = int(time.time()) // 60 * 60
        offset_h = (13 - self.now_s // 3600 + 12) % 24 - 12
        self.config = plant("gamma_pdc = -0.004", "", f"Etc/GMT{-offset_h:+}").replace("-105.18", str(15 * offset_h))
        self.config += '[[site.array]]\nid = "barn"\nrating_w = 2000\n'

    def readings(self, first_min, stop_min, weather_late_min=0):
        """Minutes count from now. `barn` has an outage in some of them, and a data gap in others."""

        def between(first_min, stop_min):
            times_s = steps(self.now_s + round(60 * first_min), round(12 * (stop_min - first_min)), 5)
            return times_s, (times_s - self.now_s) / 60, (800 + 100 * np.sin(times_s / 700)).round(1)

        (times_s, minute, poa), (met_s, _, met_poa) = (
            between(first_min - late_min, stop_min - late_min) for late_min in (0, weather_late_min)
        )
        barn_w, heard = np.where((minute > -70) & (minute < -52), 0, 1.7 * poa), (minute < -30) | (minute > -22)
        return [
            series("roof", times_s, p_ac=(poa * (0.85 + 0.1 * np.sin(times_s / 900))).round(1)),
            series("met", met_s, poa_global=met_poa, temp_module=40),
            series("barn", times_s[heard], p_dc=barn_w[heard], poa_global=poa[heard]),
        ]


@pytest.fixture
def today():
    return Today()


@pytest.fixture
def start_service(pipeline, store_section, monkeypatch):
    """As in a large fleet: there is no time to spare, and each open day is overdue."""
    for name in ("_STALE_S", "_SPARE_SHARE", "_MOST_SPARE_S"):
        monkeypatch.setattr(schedule, name, 0)
    monkeypatch.setattr(open_days, "_LONGER_IN_FULL_MIN", 1)

    def start(config):
        pipe = pipeline(store_section + "[service]\nsettle_interval_s = 100000\n" + config)
        pipe.schedule = Schedule(pipe.store)
        pipe.processor = Processor(pipe.store, pipe.schedule)
        pipe.schedule.external_writes.redo()
        pipe.processor.aggregator.recover(range(len(pipe.fleet.devices)))
        return pipe

    return start


@pytest.fixture
def service(start_service, today):
    return start_service(today.config)


def send_live(pipe, messages):
    pipe.processor.process(pipe.decoder.decode(map(as_bytes, messages), time.time_ns()))
    if hasattr(pipe, "schedule"):
        pipe.schedule.external_writes.redo()
        pipe.schedule.keep_up(lambda: True)
    else:
        pipe.processor.aggregator.aggregate_all()


def unfiltered(pipe, table):
    rows = pipe.store.read(table)
    return rows.select([name for name in rows.column_names if "filtered" not in name]).to_pylist()


@pytest.mark.slow
def test_an_open_day_is_updated_without_reading_it_again(service, pipeline, today, monkeypatch):
    whole = pipeline(today.config, "whole")
    for pipe in (service, whole):
        send_live(pipe, today.readings(-1500, -1400) + today.readings(-400, -100, 10))
    service.processor.aggregator.aggregate_all()

    asked_min, records_over = [], service.store.records_over
    monkeypatch.setattr(service.store, "records_over", lambda *s: asked_min.extend(s[1]) or records_over(*s))
    for first_min in np.arange(-100, 0, 12.5):
        asked_min.clear()
        for pipe in (service, whole):
            send_live(pipe, today.readings(first_min, first_min + 12.5, weather_late_min=10))
        assert min(asked_min) > today.now_s // 60 + first_min - 120
        for table in WINDOWS.values():
            assert_same_rows(unfiltered(service, table), unfiltered(whole, table))
        assert service.store.read(OPERATING_STATE, ["roof", "barn"]).equals(
            whole.store.read(OPERATING_STATE, ["roof", "barn"])
        )
    assert service.store.read(DIRTY_FLAG, where=DIRTY).num_rows == 3
    assert_same_rows(service.kpi("day"), whole.kpi("day"))

    instants = service.store.feeds_dashboards and service.store.read(INSTANT)
    service.processor.aggregator.aggregate_all()
    if service.store.feeds_dashboards:
        assert instants.num_rows > 500
        assert service.store.read(INSTANT).equals(instants)
    assert service.store.read(DIRTY_FLAG, where=DIRTY).num_rows == 0
    for table in (*WINDOWS.values(), SAMPLE):
        assert service.store.read(table).equals(whole.store.read(table))


@pytest.mark.parametrize("late", [(-300, -200), (-1500, -1400)], ids=["this morning", "yesterday"])
@pytest.mark.parametrize("way", ["stream", "replay"])
def test_late_readings_reach_the_open_windows(service, pipeline, store_section, today, late, way):
    send_live(service, today.readings(-100, -20))
    send_live(service if way == "stream" else pipeline(store_section + today.config), today.readings(*late))
    service.processor.aggregator.aggregate_all()
    send_live(service, today.readings(-20, 0))

    whole = pipeline(today.config, "whole")
    send_live(whole, today.readings(*late) + today.readings(-100, 0))
    for table in WINDOWS.values():
        assert_same_rows(unfiltered(service, table), unfiltered(whole, table))


def assert_same_windows(service, whole, only_headline=False):
    for period, whole_table in WINDOWS.items():
        table = whole_table.only(HEADLINE_FIELDS[period]) if only_headline else whole_table
        assert_same_rows(unfiltered(service, table), unfiltered(whole, table))


def test_the_other_fields_of_longer_windows_are_written_once_an_hour(service, pipeline, today, monkeypatch):
    monkeypatch.setattr(open_days, "_LONGER_IN_FULL_MIN", 60)
    whole, month, exact_after_min = pipeline(today.config, "whole"), WINDOWS["month"].only(["ac_yield_h"]), []
    for first_min, stop_min in pairwise([-200, *range(-180, 1, 15)]):
        for pipe in (service, whole):
            send_live(pipe, today.readings(first_min, stop_min))
        assert_same_windows(service, whole, only_headline=True)
        assert_same_rows(unfiltered(service, WINDOWS["day"]), unfiltered(whole, WINDOWS["day"]))
        stored_h, true_h = (pipe.store.read(month, ["roof"])["ac_yield_h"][0].as_py() for pipe in (service, whole))
        exact_after_min += [stop_min] * (stored_h == pytest.approx(true_h))
    assert np.diff(exact_after_min[1:]).tolist() == [60, 60]


def forbid_full_aggregation(pipe):
    pipe.processor.aggregator.aggregate = lambda keys: pytest.fail(f"{keys} were aggregated in full")


def test_a_successor_goes_on_from_the_checkpoints_of_open_days(service, start_service, pipeline, today):
    whole = pipeline(today.config, "whole")
    for first_min, stop_min in ((-1500, -1490), (-100, -30), (-30, -15), (-15, -13)):
        send_live(whole, today.readings(first_min, stop_min))
        send_live(service, today.readings(first_min, stop_min))
        if stop_min < -100:
            service.processor.aggregator.aggregate_all()
    send_live(whole, today.readings(-13, -12))
    service.processor.process(service.decoder.decode(map(as_bytes, today.readings(-13, -12)), time.time_ns()))

    forbid_full_aggregation(successor := start_service(today.config))
    successor.schedule.keep_up(lambda: True)
    assert_same_windows(successor, whole, only_headline=True)
    for pipe in (successor, whole):
        send_live(pipe, today.readings(-12, 0))
    assert_same_windows(successor, whole)
    assert successor.store.read(OPERATING_STATE, ["roof", "barn"]) == whole.store.read(
        OPERATING_STATE, ["roof", "barn"]
    )
    assert successor.store.read(DIRTY_FLAG, where=DIRTY).num_rows == 3


@pytest.mark.parametrize("meanwhile", ["a replay", "a new rating"])
def test_a_checkpoint_is_not_used_after(meanwhile, service, start_service, pipeline, store_section, today):
    send_live(service, today.readings(-60, -20))
    config = today.config.replace("rating_w = 2000", "rating_w = 2200") if meanwhile == "a new rating" else today.config
    whole = pipeline(config, "whole")
    if meanwhile == "a replay":
        for pipe in (pipeline(store_section + config), whole):
            send_live(pipe, today.readings(-200, -190))
    send_live(whole, today.readings(-60, 0))
    send_live(successor := start_service(config), today.readings(-20, 0))
    assert_same_windows(successor, whole)


@pytest.mark.parametrize(
    ("midnight", "asleep_min"),
    [("2021-06-16", 0), ("2021-06-14", 0), ("2021-07-01", 0), ("2024-01-01", 0), ("2021-06-16", 330)],
    ids=["day", "week", "month", "year", "a logger that sleeps"],
)
def test_an_open_day_is_followed_by_the_next_without_aggregating_either(
    midnight, asleep_min, start_service, pipeline, monkeypatch
):
    """The site has a meter, and the midnight sun."""
    config = (
        plant("gamma_pdc = -0.004", "", "UTC").replace("39.74", "89").replace('"UTC"', '"UTC"\nexport_limit_w = 5000')
    )
    config += '[[site.sensor]]\nid = "meter"\n'
    midnight_s, whole, service = epoch(f"{midnight}T00:00:00Z"), pipeline(config, "whole"), start_service(config)

    def send(first_min, stop_min, now_min):
        monkeypatch.setattr(time, "time", lambda: midnight_s + 60 * now_min)
        times_s = steps(midnight_s + 60 * first_min, 2 * (stop_min - first_min), 30)
        poa = (800 + 100 * np.sin(times_s / 700)).round(1)
        for pipe in (service, whole):
            messages = [series("roof", times_s, p_ac=(0.85 * poa).round(1)), series("met", times_s, poa_global=poa)]
            send_live(pipe, [*messages, series("meter", times_s, p_grid=100)])

    for days_before in (40, 10, 1):
        send(-1440 * days_before - 200, -1440 * days_before - 190, -200)
    send(-200 - asleep_min, -130 - asleep_min, -130 - asleep_min)
    service.processor.aggregator.aggregate_all()
    forbid_full_aggregation(service)
    if not asleep_min:
        send(-130, -3, -3)
        send(-3, -1, 1)  # The processor is two minutes behind the clock.
        assert_same_windows(service, whole, only_headline=True)
    send(asleep_min - (not asleep_min), asleep_min + 2, asleep_min + 2)
    assert_same_windows(service, whole, only_headline=True)
    assert_same_rows(unfiltered(service, WINDOWS["day"]), unfiltered(whole, WINDOWS["day"]))
    send(asleep_min + 2, asleep_min + 20, asleep_min + 20)
    assert_same_windows(service, whole)
    assert service.store.read(OPERATING_STATE, ["roof"]) == whole.store.read(OPERATING_STATE, ["roof"])
    assert_same_rows(service.kpi("day"), whole.kpi("day"))


def test_a_services_day_is_flagged_again_after_a_command_aggregates_it(service, pipeline, store_section, today):
    send_live(service, today.readings(-100, -20))
    send_live(service, today.readings(-20, -10))
    pipeline(store_section + today.config).processor.aggregator.aggregate_all()
    assert service.store.read(DIRTY_FLAG, where=DIRTY).num_rows == 0
    send_live(service, today.readings(-10, -5))
    send_live(service, today.readings(-5, 0))
    assert service.store.read(DIRTY_FLAG, where=DIRTY).num_rows == 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_recent_records_are_always_the_stored_ones(pipeline, seed, monkeypatch):
    """With odd seeds, the readings are live."""
    if seed % 2:
        monkeypatch.setattr(time, "time", lambda: NOON_S)
    store, random = pipeline(plant(sensor="")).store, np.random.default_rng(seed)
    reads, hits = [], 0
    # So many devices get the shortest ring.
    recent = RecentRecords(50_000, lambda *spans: reads.append(spans) or store.records_over(*spans))

    def within(records, keys):
        found = records.take(np.isin(records.key, keys))
        return found.key, {q: (found.mean[q], seen) for q, seen in found.seen.items() if seen.any()}

    now_min = NOON_S // 60
    for _ in range(150):
        now_min += random.choice([0, 1, 3, 40, -30, 150, -150, 1000], p=[0.3, 0.3, 0.1, 0.1, 0.1, 0.04, 0.04, 0.02])
        times_s = now_min * 60 + random.integers(0, 60 * random.choice([1, 5, 200], p=[0.6, 0.3, 0.1]), 20)
        values = {str(random.choice(["poa_global", "temp_air"])): random.random(20)}
        readings = Readings(random.integers(0, 2, 20), times_s, values)
        keys, is_external = keys_of(readings), random.random() < 0.05
        reads.clear()
        known = store.records_at(keys) if is_external else recent.at(keys)
        hits += not (is_external or reads)
        np.testing.assert_equal(within(known, keys), within(store.records_at(keys), keys))
        store.write_records(records := merge(known, readings).records)
        recent.forget(np.unique(readings.device)) if is_external else recent.put(records)

        device, first_min = np.array([0, 1]), now_min + random.integers(-200, 20, 2)
        keys = record_key(device[:, None], first_min[:, None] + np.arange(250))
        span = device, first_min, first_min + 250
        np.testing.assert_equal(within(recent.over(*span), keys), within(store.records_over(*span), keys))
    assert hits > 20


def test_a_device_that_sends_hours_at_a_time_seldom_misses_the_cache():
    reads, batches = [], 20
    recent = RecentRecords(1, lambda *spans: reads.append(spans) or NO_RECORDS)
    for minutes in np.split(NOON_S // 60 + np.arange(batches * 150), batches):
        readings = Readings(np.zeros(150, np.int64), minutes * 60, {"p_ac": np.ones(150)})
        recent.put(merge(recent.at(keys_of(readings)), readings).records)
    assert len(reads) <= batches // 4
