"""The journal through concurrent writers, merges, splits and a backup, and what the verdict `false` mutes."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from pvwatch._util.dates import DAY_S
from pvwatch.faults.episodes import Episode
from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import maintenance
from pvwatch_services.alerting.incident_store import replace_episodes
from pvwatch_services.alerting.operator_actions import acknowledge, silence, triage
from pvwatch_services.stores.outbox import read_events
from tests.alerting.test_notify import NOWHERE
from tests.support.plants import NOON_S
from tests.support.timelines import site_of

SITE = site_of("roof", "barn")


def episode(first_day, days=1, array="roof", kind="outage", stake=0.3, severity="warning", is_open=False):
    start_s = NOON_S + first_day * DAY_S
    seen_s = start_s + (days - 1) * DAY_S + 3 * 3600
    times = {"start_s": start_s, "seen_s": seen_s, "end_s": None if is_open else seen_s}
    return Episode(array=array, symptom=kind, kind=kind, severity=severity, stake=stake, finding="trouble", **times)


def found(pipe, *episodes):
    """The incidents once a review has found just these episodes."""
    now_s = max((one.seen_s for one in episodes), default=NOON_S)
    replace_episodes(pipe.store, list(pipe.fleet.arrays), episodes, lambda _: False, now_s)
    return pipe.reports.incidents(Dates())


def texts(incident):
    return [entry["text"] for entry in incident["journal"] if entry["who"] != "pvwatch"]


def test_every_action_is_added_with_its_name_even_by_writers_at_once(pipeline, store_section):
    pipe, other = pipeline(store_section + SITE), pipeline(store_section + SITE)
    name = found(pipe, episode(0))[0]["id"]
    notes = [f'"{number}", ü\\\n=' for number in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda one, note: triage(one.store, name, "kim", note=note), [pipe, other] * 6, notes))
    acknowledge(pipe.store, name, who="lee")
    silence(pipe.store, name, "0", who="lee")
    assert triage(pipe.store, name, "ann", "confirmed", "Kim Ó")["verdict"] == "confirmed"
    incident = triage(pipe.store, name, "ann", "none", note="last")
    assert sorted(texts(incident)[:12]) == sorted(notes)
    assert [(one["who"], one["text"]) for one in incident["journal"][12:]] == [
        *(("lee", "Acknowledged."), ("lee", "Ended the silence."), ("ann", "Verdict: confirmed.")),
        *(("ann", "Assigned to Kim Ó."), ("ann", "Withdrew the verdict."), ("ann", "last")),
    ]
    assert [incident[key] for key in ("verdict", "assignee", "acknowledged_by", "note")] == [
        None,
        "Kim Ó",
        "lee",
        "last",
    ]


def test_the_journal_follows_a_merge_a_split_and_a_withdrawal(pipeline, store_section):
    pipe, early, late = pipeline(store_section + SITE), episode(0), episode(12)
    first, second = found(pipe, early, late)
    triage(pipe.store, first["id"], "kim", note="one")
    triage(pipe.store, second["id"], "lee", "excused", note="two")
    (merged,) = found(pipe, early, episode(6), late)
    assert (texts(merged), merged["verdict"], merged["note"]) == (
        ["one", "Verdict: excused.", "two"],
        "excused",
        "one; two",
    )
    assert found(pipe, early, episode(6), late) == [pipe.reports.incident(second["id"])] == [merged]

    triage(pipe.store, merged["id"], "kim", assignee="Ann")
    whole = ["one", "Verdict: excused.", "two", "Assigned to Ann."]
    assert list(map(texts, found(pipe, early, late))) == [whole, whole]

    assert found(pipe) == []
    (back,) = found(pipe, episode(-1, days=2))
    assert (back["id"] != first["id"], texts(back)) == (True, whole)


def test_a_new_fault_beside_an_old_one_takes_nothing_from_it(pipeline):
    pipe, shade = pipeline(SITE), episode(0, days=3, kind="shading", is_open=True)
    triage(pipe.store, found(pipe, shade)[0]["id"], "kim", "false")
    _, outage = found(pipe, shade, episode(2))
    assert (outage["journal"], outage["muted_by"]) == ([], None)


def test_a_stop_that_outgrows_an_excused_habit_is_not_excused(pipeline):
    pipe, trip = pipeline(SITE), episode(0, stake=0.01, severity="info")
    triage(pipe.store, found(pipe, trip)[0]["id"], "kim", "excused")
    assert len(found(pipe, trip, episode(10, stake=0.01, severity="info", is_open=True))) == 1
    assert [one["verdict"] for one in found(pipe, trip, episode(10, stake=0.9, is_open=True))] == ["excused", None]


@pytest.mark.parametrize(
    ("later", "is_notified"),
    [
        ({}, False),
        ({"stake": 0.35, "severity": "critical"}, False),  # Every outage in good sun is critical while it lasts.
        ({"stake": 0.6}, True),
        ({"array": "barn"}, True),
        ({"kind": "string_loss"}, True),
    ],
)
@pytest.mark.parametrize("day", [4, 40])
def test_false_mutes_the_same_pattern_on_that_array_unless_it_grows(pipeline, later, is_notified, day):
    pipe = pipeline(NOWHERE + SITE)
    name = found(pipe, episode(0))[0]["id"]
    triage(pipe.store, name, "kim", "false")

    def firing_after_review():
        found(pipe, episode(0), episode(day, is_open=True, **later))
        return sum(one.status == "firing" for one in read_events(pipe.store, "webhook").values())

    assert firing_after_review() == is_notified
    assert pipe.reports.incidents(Dates())[-1]["muted_by"] == (None if is_notified else name)
    triage(pipe.store, name, "kim", "none")
    assert firing_after_review() == 1


def test_an_open_incident_that_outgrows_its_false_verdict_notifies_once_more(pipeline):
    pipe, counts = pipeline(NOWHERE + SITE), []
    for days, stake in enumerate((0.12, 0.13, 0.3, 0.31), 1):
        (incident,) = found(pipe, episode(0, days, kind="low_pr", stake=stake, is_open=True))
        if days == 1:
            acknowledge(pipe.store, triage(pipe.store, incident["id"], "kim", "false")["id"])
        counts.append(len(read_events(pipe.store, "webhook")))
    assert counts == [1, 1, 2, 2]


def test_a_backup_of_the_store_holds_the_journal_and_the_maintenance(pipeline, tmp_path):
    pipe = pipeline(SITE)
    incident = triage(pipe.store, found(pipe, episode(0))[0]["id"], "kim", "excused", "Ann", "grid works")
    period = maintenance.declare(pipe.store, find_subject(pipe.fleet), "2016-05-01", "2016-05-02", None, "kim")
    (tmp_path / "restored").mkdir()
    with (
        closing(sqlite3.connect(tmp_path / "data/pvwatch.sqlite")) as store,
        closing(sqlite3.connect(tmp_path / "restored/pvwatch.sqlite")) as saved,
    ):
        store.backup(saved)  # What the shell's `.backup` calls.
    restored = pipeline(SITE, "restored")
    assert (restored.reports.incidents(Dates()), maintenance.periods(restored.store)) == ([incident], [period])
