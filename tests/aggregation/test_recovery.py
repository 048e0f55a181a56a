"""Days are aggregated again after a crash, a concurrent write or a change of settings."""

import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports
from pvwatch_services.stores import open_store
from pvwatch_services.stores.schema import WINDOWS
from tests.support.plants import NOON_S, plant, series, steps, sunny_days


def test_days_left_dirty_by_a_crash_are_found_again(pipeline, store_section):
    pipeline(store_section + plant()).send(sunny_days("2021-06-01", [0.8, 0.9]), aggregate=False)
    pipe = pipeline(store_section + plant())
    pipe.processor.aggregator.aggregate_all()
    assert pipe.store.read(WINDOWS["day"])["ac_pr"].to_pylist() == pytest.approx([0.8, 0.9])
    assert len(pipeline(store_section + plant()).processor.aggregator.dirty) == 0


def test_readings_that_come_while_a_day_is_aggregated_keep_it_dirty(pipeline, store_section):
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
def test_changed_settings_have_the_records_aggregated_again(pipeline, store_section, tmp_path, changed):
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


def test_a_new_array_gets_its_weather_devices_history(pipeline):
    pipeline(plant(sensor="")).send(series("met", steps(NOON_S, 60, 60), poa_global=900))
    pipe = pipeline(plant(sensor="") + '[[site.array]]\nid = "barn"\nrating_w = 5\nweather = "met"')
    assert pipe.store.read(WINDOWS["day"], ["barn"])["insolation_kwh_m2"].to_pylist() == pytest.approx([0.9])


def test_days_from_a_process_with_old_settings_are_aggregated_again(pipeline, store_section):
    old = pipeline(store_section + plant())
    new = pipeline(store_section + plant(rating_w=2000))
    old.send(sunny_days("2021-06-01", [0.8]))
    assert new.kpi("day")[0]["pr"] == pytest.approx(0.4)
    restarted = pipeline(store_section + plant(rating_w=2000))
    assert restarted.store.read(WINDOWS["day"])["ac_pr"].to_pylist() == pytest.approx([0.4])
