"""Which arrays the live watch reviews."""

from pvwatch_services.alerting import live_watch
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.review import review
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
