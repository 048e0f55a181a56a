"""Which arrays the live watch reviews."""

from pvwatch_services.alerting import live_watch
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.review import review
from pvwatch_services.stores.incidents import read_alerts
from tests.support.plants import NOON_S, plant, series, steps


def test_an_array_has_no_data_gap_before_its_first_reading(pipeline, monkeypatch):
    reviewed, pipe = [], pipeline(plant() + plant(site="b", array_id="barn") + plant(site="c", array_id="shed"))
    monkeypatch.setattr(
        live_watch, "update_incidents", lambda store, number, _: reviewed.append(number) or review(store, 0, 0)
    )
    pipe.send(*(series(name, steps(NOON_S, 60, 30), p_ac=800, poa_global=900) for name in ("roof", "barn")))
    pipe.send(series("barn", [NOON_S - 86400], p_ac=800))
    LiveWatch(pipe.store).run(NOON_S + 1800, NOON_S + 1800)
    assert reviewed == [1]


def test_new_outages_are_reviewed_at_once_and_those_that_only_go_on_in_turns(pipeline, monkeypatch):
    names, reviewed, update_incidents = ["a", "b", "c"], [], live_watch.update_incidents
    pipe = pipeline("".join(plant(site=name, array_id=name) for name in names))
    monkeypatch.setattr(live_watch, "_GROWN_ARRAYS_PER_SCAN", 1)
    monkeypatch.setattr(live_watch, "update_incidents", lambda *of: reviewed.append(of[1]) or update_incidents(*of))
    watch = LiveWatch(pipe.store)

    def scan_after(half_hours, powers_w):
        times_s, now_s = steps(NOON_S + 1800 * half_hours, 30, 60), NOON_S + 1800 * (half_hours + 1)
        pipe.send(*(series(name, times_s, p_ac=w, poa_global=900) for name, w in zip(names, powers_w, strict=True)))
        reviewed.clear()
        watch.run(now_s, now_s)
        return reviewed

    assert scan_after(0, [800, 800, 800]) == []
    assert scan_after(1, [0, 0, 0]) == [0, 1, 2]
    assert scan_after(2, [0, 0, 0]) == [0]
    assert scan_after(3, [0, 0, 800]) == [2, 1]


def test_a_watch_that_rebalances_keep_cutting_short_still_gets_to_every_outage(pipeline):
    names, now_s = ["a", "b", "c"], NOON_S + 3600
    pipe = pipeline("".join(plant(site=name, array_id=name) for name in names))
    pipe.send(*(series(name, steps(NOON_S, 60, 60), p_ac=[800] * 30 + [0] * 30, poa_global=900) for name in names))
    for _ in names:
        LiveWatch(pipe.store).run(now_s, now_s, keep_going=iter([True, False]).__next__)
    assert sorted(alert.array for alert in read_alerts(pipe.store, only_open=True)) == names
