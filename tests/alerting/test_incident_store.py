"""Stored incidents: their ids and notes through late data, new settings and the upgrade, and their notifications."""

import pandas as pd
import pytest

from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import operator_actions
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.review import review
from pvwatch_services.stores.incidents import read_incidents
from pvwatch_services.stores.outbox import read_events
from pvwatch_services.stores.schema import ALERT, NS, OPERATOR_ACTION
from tests.alerting.test_notify import NOWHERE
from tests.support.degrading import load
from tests.support.plants import NOON_S, NOW_S, epoch, plant, series, steps
from tests.support.timelines import fleet, healthy, site_of

IDS = ("roof", "barn")


def with_blackout():
    frames = fleet(healthy("2016-05-06", "2016-05-13"), *IDS)
    for name in IDS:
        frames[name].loc["2016-05-10 10:00":"2016-05-11 14:00"] = 0
    return frames


def loaded(pipe, frames):
    for name, frame in frames.items():
        load(pipe, frame, name)
    return pipe


def incidents(pipe, now_s=NOW_S):
    pipe.review(now_s)
    return pipe.reports.incidents(Dates())


def test_the_id_and_the_note_survive_late_data_and_a_changed_rating(pipeline, store_section):
    frames, late = with_blackout(), slice("2016-05-10 10:00", "2016-05-10 12:00")
    pipe = loaded(
        pipeline(store_section + site_of(*IDS)), {name: one.drop(one.loc[late].index) for name, one in frames.items()}
    )
    (first,) = (one for one in incidents(pipe) if one["kind"] == "outage")
    operator_actions.acknowledge(pipe.store, first["id"], "the grid is down")
    (completed,) = incidents(loaded(pipe, {name: one.loc[late] for name, one in frames.items()}))
    pipe = pipeline(store_section + site_of(*IDS).replace("rating_w = 1000", "rating_w = 1200"))
    pipe.processor.aggregator.aggregate_all()
    (rerated,) = incidents(pipe)
    assert (first["start"][11:16], completed["start"][11:16]) == ("12:15", "10:00")
    assert {(one["id"], one["note"]) for one in (completed, rerated)} == {(first["id"], "the grid is down")}
    assert [(one["incident"], one["note"]) for one in pipe.alerts()] == [(first["id"], "the grid is down")] * 2


def test_format_2s_alerts_of_one_event_become_one_incident_with_all_their_notes(pipeline, store_section):
    pipe = loaded(
        pipeline(store_section + NOWHERE + site_of(*IDS)),
        {name: one.loc[:"2016-05-10"] for name, one in with_blackout().items()},
    )
    start_s, old_ids = epoch("2016-05-10T10:00:00-06:00"), {"roof": "a" * 12, "barn": "b" * 12}
    common = {"kind": "outage", "time_ns": start_s * NS, "severity": "critical", "is_open": 1, "seen_s": start_s + 900}
    common |= {"summary": "no output", "evidence": "{}", "daily_loss": "0:", "told": "outage/critical"}
    pipe.store.write(ALERT, ALERT.of_rows(common | {"array": name, "id": one} for name, one in old_ids.items()))
    actions = ({"array": name, "id": one, "note": f"{name} seen"} for name, one in old_ids.items())
    times = {"time_ns": 0, "acknowledged_s": start_s + 1000, "silenced_until_s": 0}
    pipe.store.write(OPERATOR_ACTION, OPERATOR_ACTION.of_rows(one | times for one in actions))
    assert sorted(one["id"] for one in pipe.reports.incidents(Dates())) == sorted(old_ids.values())

    (incident,) = incidents(pipe, start_s + 12 * 3600)
    assert (incident["id"], incident["note"], incident["end"]) == ("a" * 12, "roof seen; barn seen", None)
    assert incident["acknowledged"] == "2016-05-10T10:16:40-06:00"
    assert {one["array"]: one["id"] for one in pipe.reports.alerts(Dates())} == old_ids
    assert pipe.reports.incident("b" * 12) == incident
    (event,) = read_events(pipe.store, "webhook").values()
    assert (event.status, event.alert["summary"]) == ("resolved", f"no output; now a part of incident {'a' * 12}")


def test_a_site_resumes_from_its_checkpoint_with_the_same_result(pipeline, store_section):
    frames, pipe = with_blackout(), pipeline(store_section + site_of(*IDS))
    for last in pd.to_datetime(["2016-05-09 12:00", "2016-05-10 15:00", "2016-05-12 09:00", "2016-05-14 00:00"]):
        loaded(pipe, {name: one.loc[: str(last)] for name, one in frames.items()})
        pipe.review(epoch(f"{last.isoformat()}-06:00"))
    assert incidents(pipe) == incidents(loaded(pipeline(site_of(*IDS), "whole"), frames)) != []
    assert {len(days) for days in review(pipe.store, 1, NOW_S).tallies.values()} == {1}


@pytest.mark.parametrize(("last_trip_min", "last_told"), [(20, []), (120, ["critical", "warning"])])
def test_a_habit_of_short_trips_notifies_only_at_first_and_when_it_gets_worse(pipeline, last_trip_min, last_told):
    pipe, told = pipeline(NOWHERE + plant()), []
    for day, trip_min in enumerate([20, 20, 20, 20, last_trip_min]):
        trip_s, known = NOON_S + day * 86_400, len(read_events(pipe.store, "webhook"))
        minute = steps(-360, 156, 5)
        poa = (950 - abs(minute) * 2).clip(0)
        power = 0.85 * poa * ((minute < 0) | (minute >= trip_min))
        for until_min in (trip_min - 5, 420):
            sent = minute < until_min
            pipe.send(series("roof", trip_s + 60 * minute[sent], p_ac=power[sent], poa_global=poa[sent]))
            LiveWatch(pipe.store).run(trip_s + 60 * until_min, trip_s + 60 * until_min)
        told.append([event.alert["severity"] for event in list(read_events(pipe.store, "webhook").values())[known:]])
    assert told == [["critical", "warning"], ["critical", "warning"], [], [], last_told]
    assert [one.episodes for one in read_incidents(pipe.store) if one.kind == "outage"] == [5]


def test_an_acknowledged_minor_incident_notifies_when_it_grows(pipeline):
    pipe, poa = pipeline(NOWHERE + plant()), 900 + steps(0, 12, 1)
    pipe.send(series("roof", steps(NOON_S, 12, 300), p_ac=100, poa_global=poa / 7))
    watch = LiveWatch(pipe.store)
    watch.run(NOON_S + 7200, NOON_S + 7200)
    (gap,) = pipe.reports.incidents(Dates())
    operator_actions.acknowledge(pipe.store, gap["id"])
    assert (gap["severity"], read_events(pipe.store, "webhook")) == ("info", {})
    watch.run(NOON_S + 86_400, NOON_S + 86_400)
    assert [(one.alert["id"], one.status) for one in read_events(pipe.store, "webhook").values()] == [
        (gap["id"], "firing")
    ]
