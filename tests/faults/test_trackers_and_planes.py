"""Trackers, several planes on one inverter, and bifacial modules."""

import numpy as np
import pytest

from pvwatch.faults.review import review_days
from pvwatch_services.stores.checkpoints import pack_state, unpack_state
from tests.support.kinds import (
    EAST_WEST,
    FAULT,
    TRACKER,
    analyse,
    ideal_rotation,
    in_fault,
    level_sensor,
    plane,
    sky,
    turned,
    warnings_of,
)
from tests.support.plants import NOW_S, plant

SOUTH = "tilt = 30\nazimuth = 180"


def on_tracker(rotation, sensor):
    readings = turned(rotation)
    if sensor in ("riding", "none"):
        return analyse(plant(TRACKER), readings if sensor == "riding" else readings[["p_ac"]])
    met = level_sensor() if sensor == "level" else plane(30, 180)[["poa_global"]]
    return analyse(plant(TRACKER, sensor=""), readings[["p_ac"]], met=met)


@pytest.mark.parametrize(("sensor", "angle"), [("riding", -30), ("level", 40), ("fixed", 0), ("none", 20)])
def test_a_stalled_tracker_is_named_with_its_angle(sensor, angle):
    ideal = ideal_rotation()
    rotation = np.where(in_fault(), angle, ideal)
    (incident,) = warnings_of(on_tracker(rotation, sensor))
    assert incident["kind"] == "tracker"
    assert incident["evidence"]["angle_deg"] == pytest.approx(angle, abs=5)
    assert ("east" if angle < 0 else "west" if angle else "flat") in incident["summary"]
    assert "2016-05-25" < str(incident["start"]) < "2016-05-30"
    assert str(incident["end"]) < "2016-06-07"
    assert incident["lost_kwh"] == pytest.approx((turned(ideal) - turned(rotation))["p_ac"].sum() / 4000, rel=0.3)


def test_a_misaligned_tracker_is_named_with_its_offset():
    (incident,) = warnings_of(on_tracker((ideal_rotation() + 35 * in_fault()).clip(-55, 55), "level"))
    assert incident["kind"] == "tracker"
    assert incident["evidence"]["offset_deg"] == pytest.approx(35, abs=5)


@pytest.mark.parametrize("sensor", ["riding", "level"])
def test_a_wind_stow_of_an_hour_is_no_warning(sensor):
    is_stowed = (sky().index.hour == 8) & (sky().index.day % 6 == 0)
    assert warnings_of(on_tracker(np.where(is_stowed, 55, ideal_rotation()), sensor)) == []


@pytest.mark.parametrize("sensor", ["", SOUTH])
def test_a_lost_plane_is_named_and_is_not_shade(sensor):
    roof = (0.6 * plane(35, 90).mul(~in_fault(), axis=0) + 0.4 * plane(35, 270))[["p_ac"]]
    (incident,) = warnings_of(analyse(plant(EAST_WEST, sensor=sensor), roof, met=plane(30, 180)[["poa_global"]]))
    assert incident["kind"] == "string_loss"
    assert "the modules that face east seemed to give nothing" in incident["summary"]
    assert incident["lost_kwh"] == pytest.approx(0.6 * plane(35, 90).loc[FAULT, "p_ac"].sum() / 4000, rel=0.2)


@pytest.mark.parametrize("keys", [TRACKER, EAST_WEST])
@pytest.mark.parametrize("sensor", ["", SOUTH])
def test_insolation_is_that_of_the_modules(keys, sensor):
    truth = turned(ideal_rotation()) if keys == TRACKER else 0.6 * plane(35, 90) + 0.4 * plane(35, 270)
    met = plane(30, 180)[["poa_global"]] if sensor else level_sensor()
    row = analyse(plant(keys, sensor=sensor), truth[["p_ac"]], met=met).kpi("all", end="2016-05-14").iloc[0]
    # A sensor that faces south misses much of the early and late sun that a tracker catches.
    within = 0.1 if keys == TRACKER and sensor else 0.05
    assert row["insolation_kwh_m2"] == pytest.approx(truth.loc[:"2016-05-14", "poa_global"].sum() / 4000, rel=within)
    assert row["pr_modelled"]


def test_the_rear_side_counts_by_its_bifaciality_and_is_modelled_where_it_is_missing():
    roof = plane(30, 180).loc[:"2016-05-02"]
    roof = roof.assign(poa_rear=(0.2 * roof["poa_global"]).where(roof.index.day == 1))
    days = analyse(plant(f"{SOUTH}\nbifaciality = 0.7"), roof).kpi("day")
    gain = days["insolation_kwh_m2"].to_numpy() / (roof["poa_global"].resample("D").sum() / 4000).to_numpy()
    assert gain[0] == pytest.approx(1.14)
    assert 1.04 < gain[1] < 1.16
    assert list(days["pr_modelled"]) == [False, True]


@pytest.mark.parametrize("keys", [TRACKER, "", 'inputs = [{ id = "a", power = "A" }, { id = "b", power = "B" }]'])
def test_a_review_that_goes_on_from_a_stored_checkpoint_finds_the_same(keys):
    left = np.where(in_fault(), 0.3, 1)
    half_w = plane(30, 180)["p_ac"] / 2
    roof = (half_w * (1 + left)).to_frame("p_ac").assign(A=half_w, B=half_w * left)
    if keys == TRACKER:
        roof = turned(np.where(in_fault(), 30, ideal_rotation()))[["p_ac"]]
    group, stored = [analyse(plant(keys), roof)._records.days_of(0)], {}
    whole = review_days(group, NOW_S, before_day=lambda day, state, _: stored.update({day: pack_state(state)}))
    day = min(stored) + 30
    resumed = review_days(group, NOW_S, (day, unpack_state(stored[day])))
    assert resumed.episodes == whole.episodes != []
    assert resumed.tallies["roof"].items() <= whole.tallies["roof"].items()
