"""Readings that are no PV plant's at all must never stop a review, nor make it depend on where it was resumed."""

import copy

import msgspec
import numpy as np
import pandas as pd
import pytest

from pvwatch.faults.incidents.summary import find_incidents
from pvwatch.faults.review import review_days
from tests.support.degrading import in_memory
from tests.support.plants import NOW_S
from tests.support.timelines import fleet, healthy, incidents, serious, site_of

IDS = ("roof", "barn", "shed")


def spoilt(frame, random):
    frame = frame.copy()
    for _ in range(8):
        first = random.integers(len(frame))
        rows, name = frame.index[first : first + random.choice([3, 40, 400])], random.choice(frame.columns)
        values = frame.loc[rows, name]
        frame.loc[rows, name] = random.choice(
            [values * 0, values * np.nan, values * 0.4, values * 0 + 9, values.iloc[::-1]]
        )
    return frame.dropna(how="all")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_review_resumes_from_any_day_with_the_same_episodes(seed):
    random = np.random.default_rng(seed)
    frames = fleet(healthy("2016-03-01", "2016-03-26", random.choice([15, 60])), *IDS)
    config = site_of(*IDS, keys="thresholds = { alert_min_baseline_days = 3 }\n").replace(
        "39.74", random.choice(["39.74", "85", "-60"])
    )
    analysis, states = in_memory(config, **{name: spoilt(one, random) for name, one in frames.items()}), {}
    group = list(map(analysis._records.days_of, analysis._fleet.arrays))
    day = 16_861 + int(random.integers(1, 25))  # In March 2016.
    whole = review_days(
        group, NOW_S, before_day=lambda one, state, _: one == day and states.update({one: copy.deepcopy(state)})
    )
    rest = review_days(group, NOW_S, (day, states[day]))
    later = [one for one in whole.episodes if one.closed_day is None or one.closed_day >= day]
    assert sorted(map(msgspec.json.encode, rest.episodes)) == sorted(map(msgspec.json.encode, later))
    found = find_incidents(whole.episodes, analysis._fleet.sites[0], NOW_S)
    assert found
    assert not any("nan" in one.summary or "{" in one.summary for one, _ in found)


@pytest.mark.parametrize("has_sensor", [True, False])
def test_a_meter_that_counts_whole_kwh_is_not_an_inverter_that_trips(has_sensor):
    frames = fleet(healthy("2016-05-01", "2016-05-20", step_min=5), *IDS)
    frames["met"] = frames["met"] if has_sensor else frames["met"][["temp_air"]]
    frames["roof"] = pd.DataFrame({"energy_ac": (frames["roof"]["p_ac"] * 4 / 12).cumsum() // 1000 * 1000 + 5000})
    assert serious(incidents(site_of(*IDS).replace("rating_w = 1000", "rating_w = 4000", 1), **frames)) == []
