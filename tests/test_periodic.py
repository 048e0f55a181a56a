"""The periodic job and the settler work out what is due from the store."""

import numpy as np
import pytest

from pvwatch.config import parse_config
from pvwatch.fleet import Fleet
from pvwatch_services import analyst
from pvwatch_services.reports import Dates, Reports
from pvwatch_services.stores import open_store
from pvwatch_services.stores.schema import DECOMPOSITION, WINDOWS
from tests.plants import NOON_S, NOW_S, epoch, plant, series, steps, sunny_days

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
    monkeypatch.setattr(analyst, "keep_alerts", fails_for_roof)
    outcomes = analyst.Analyst(pipe.store).run_due(NOW_S)
    assert (type(outcomes["roof"]), outcomes["barn"]) == (ZeroDivisionError, None)
    monkeypatch.undo()
    assert pipe.analyse() == ["roof"]


def test_days_left_unsettled_by_a_crash_are_found_again(pipeline, store_section):
    pipeline(store_section + plant()).send(sunny_days("2021-06-01", [0.8, 0.9]), settle=False)
    pipe = pipeline(store_section + plant())
    pipe.processor.settler.settle_all()
    assert pipe.store.read(WINDOWS["day"])["ac_pr"].to_pylist() == pytest.approx([0.8, 0.9])
    assert pipeline(store_section + plant()).processor.settler.backlog == 0


def test_readings_that_come_while_a_day_is_settled_keep_it_due(pipeline, store_section):
    slow, other = pipeline(store_section + plant()), pipeline(store_section + plant())
    slow.send(series("roof", [NOON_S], p_ac=600), settle=False)
    other.send(series("roof", [NOON_S + 60], p_ac=600), settle=False)
    slow.processor.settler.settle_all()
    assert pipeline(store_section + plant()).processor.settler.backlog == 1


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
