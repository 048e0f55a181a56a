"""Grouping episodes into incidents, and keeping their ids."""

import random

import numpy as np
import pytest

from pvwatch.faults.episodes import Episode
from pvwatch.faults.expected.peers import median_of_others
from pvwatch.faults.incidents.identity import keep_ids
from pvwatch.faults.incidents.summary import find_incidents
from pvwatch.plant.config import parse_config
from tests.support.plants import NOON_S, NOW_S
from tests.support.timelines import site_of

SITE = parse_config(site_of("roof", "barn", "shed")).sites[0]
DAY = NOON_S // 86_400


def episode(day, hours=1.0, array="roof", kind="outage", severity="warning", stake=0.1, **more):
    start_s = NOON_S + round(86_400 * day)
    end_s = start_s + round(3600 * hours)
    own = {"start_s": start_s, "seen_s": end_s, "end_s": end_s, "stake": stake, "lost_kwh": {DAY + int(day): 5 * stake}}
    return Episode(array=array, symptom=kind, kind=kind, severity=severity, finding="it failed {when}", **own | more)


def grouped(*episodes, now_s=NOW_S):
    return [incident for incident, _ in find_incidents(episodes, SITE, now_s)]


def test_a_sites_outage_is_apart_from_one_inverters_habit():
    trips, blackout = [episode(day) for day in range(10)], [episode(4.1, 3, name) for name in ("roof", "barn", "shed")]
    assert [(one.arrays, one.episodes) for one in grouped(*trips, *blackout)] == [
        (["roof"], 10),
        (["roof", "barn", "shed"], 1),
    ]


@pytest.mark.parametrize(("pause_days", "count"), [(6, 1), (8, 2)])
def test_the_same_trouble_within_a_week_is_the_same_incident(pause_days, count):
    assert len(grouped(episode(0), episode(pause_days))) == count


def test_strings_fail_one_array_at_a_time():
    assert len(grouped(*(episode(0, 100, name, "string_loss") for name in ("roof", "barn")))) == 2


def test_a_habit_that_gets_worse_escalates_but_a_long_outage_is_its_own_incident():
    habit = [episode(day, 0.25, severity="info", stake=0.03) for day in range(20)]
    (quiet,), (worse,) = grouped(*habit), grouped(*habit, episode(20, stake=0.12))
    assert (quiet.severity, worse.severity, worse.id) == ("info", "warning", quiet.id)
    assert [one.severity for one in grouped(*habit, episode(20, 50, severity="critical", stake=2))] == [
        "info",
        "critical",
    ]


def test_recurring_trouble_stays_open_between_its_episodes():
    trips, last_end_s = [episode(0), episode(1), episode(2)], NOON_S + 2 * 86_400 + 3600
    assert grouped(trips[0], now_s=NOON_S + 7200)[0].end_s == NOON_S + 3600
    (between,), (after,) = grouped(*trips, now_s=last_end_s + 86_400), grouped(*trips, now_s=last_end_s + 4 * 86_400)
    assert (between.end_s, between.lost_kwh_per_day, between.lost_kwh) == (None, 0.5, 1.5)
    assert (after.end_s, after.lost_kwh_per_day) == (last_end_s, 0)


def test_an_unnamed_first_sign_takes_the_name_that_is_proved_later():
    sign = episode(0, 4, kind="low_pr")
    (first,), (later,) = grouped(sign), grouped(sign, episode(0.8, 200, kind="string_loss", stake=0.25))
    assert (first.kind, later.kind, later.id, later.episodes) == ("low_pr", "string_loss", first.id, 1)


def test_every_episode_is_in_one_incident_whatever_their_order():
    chance = random.Random(5)
    kinds, arrays = ["outage", "no_data", "low_pr", "shading", "snow"], ["roof", "barn", "shed"]
    episodes = [
        episode(
            chance.randrange(900) / 3,
            chance.choice([1, 30]),
            chance.choice(arrays),
            chance.choice(kinds),
            chance.choice(["info", "warning"]),
        )
        for _ in range(200)
    ]
    episodes = list({one.key: one for one in episodes}.values())
    found = grouped(*episodes)
    assert list(map(vars, grouped(*chance.sample(episodes, len(episodes))))) == list(map(vars, found))
    assert sum(one.lost_kwh for one in found) == pytest.approx(0.5 * len(episodes))
    assert 20 < len({one.id for one in found}) == len(found) < len(episodes)


def test_an_id_stays_with_its_event_and_is_not_passed_to_another():
    before = find_incidents([episode(0, 30), episode(20, 30, kind="no_data")], SITE, NOW_S)
    after = find_incidents([episode(-0.1, 32, kind="snow"), episode(20.1, 28)], SITE, NOW_S)
    keep_ids(after, [one for one, _ in before], [alert for _, own in before for alert in own], ())
    assert [new.id == old.id for (new, _), (old, _) in zip(after, before, strict=True)] == [True, False]


@pytest.mark.filterwarnings("ignore:All-NaN slice")
@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_the_median_of_the_other_arrays_is_numpys(count):
    chance = np.random.default_rng(count)
    table = np.where(chance.random((count, 200)) < 0.3, np.nan, chance.random((count, 200)).round(1))
    expected = [np.nanmedian(np.delete(table, row, axis=0), axis=0) for row in range(count)]
    np.testing.assert_allclose(median_of_others(table), expected)
