"""What ordinary meters, sensors and weather do, and must not be taken for a fault or for a second one."""

import numpy as np
import pandas as pd
import pytest
from pvlib.irradiance import get_total_irradiance
from pvlib.location import Location

from tests.support.plants import ZONE
from tests.support.timelines import FAULT, during, healthy, kwh, timeline


def days_since(frame, date):
    return (frame.index - pd.Timestamp(date, tz=ZONE)).days.to_numpy().clip(0)


def counted(frame, tick_wh):
    return frame.assign(energy_ac=(frame["p_ac"] / 4).cumsum().shift().fillna(0) // tick_wh * tick_wh + 5000).drop(
        columns="p_ac"
    )


@pytest.mark.parametrize(("offset_w", "noise_w"), [(2.5, 0), (0, 1.5)])
def test_a_meter_that_does_not_read_zero_leaves_an_outage_whole(alerts, frame, offset_w, noise_w):
    lost_kwh = kwh(frame.loc[FAULT, "p_ac"])
    frame.loc[FAULT, "p_ac"] = np.random.default_rng(1).normal(offset_w, noise_w, during(frame).sum())
    (alert,) = alerts(frame)
    assert timeline([alert]) == [("outage", "05-10", "05-20")]
    assert alert["lost_kwh"] == pytest.approx(lost_kwh, rel=0.03)


def test_a_coarse_counter_between_its_ticks_is_no_outage_but_one_that_stops_is(alerts, frame):
    frame.loc["2016-05-20":"2016-05-21", "p_ac"] = 0
    outages = [alert for alert in alerts(counted(frame, tick_wh=100)) if alert["kind"] == "outage"]
    assert [alert["end"][5:10] for alert in outages] == ["05-22"]


def test_an_array_that_faces_west_of_its_sensor_has_no_wrong_clock(alerts, frame):
    place = Location(39.74, -105.18)
    sun, sky = place.get_solarposition(frame.index), place.get_clearsky(frame.index)
    south, west = (
        get_total_irradiance(30, azimuth, sun["zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"])[
            "poa_global"
        ]
        for azimuth in (180, 230)
    )
    found = alerts(pd.DataFrame({"poa_global": south, "p_ac": 0.85 * west}))
    assert "clock_shift" not in [alert["kind"] for alert in found]


@pytest.mark.slow
def test_scatter_between_sensor_and_array_under_broken_cloud(alerts):
    frame, random = healthy("2016-08-01", "2017-07-31", step_min=60), np.random.default_rng(2)
    is_broken = (random.random(400) < 0.2)[days_since(frame, "2016-08-01")]
    frame["p_ac"] *= 1 + 0.08 * is_broken * random.normal(size=len(frame))
    # At most one false alert a year, and none that names a cause.
    assert [alert["kind"] for alert in alerts(frame)] in ([], ["low_pr"])


def test_an_erratic_loss_does_not_hide_in_its_own_scatter(alerts):
    frame = healthy(step_min=60)
    frame.loc[FAULT, "p_ac"] *= np.resize([0.5, 0.9, 0.7], during(frame).sum())
    assert timeline(alerts(frame.loc[:"2016-05-10"])) == [("low_pr", "05-10", None)]


def test_cleaning_a_sensor_that_got_dirty_slowly_is_no_loss(alerts):
    frame = healthy(last="2016-07-20")
    frame["poa_global"] *= 1 - 0.004 * days_since(frame, "2016-05-10") * (frame.index < "2016-06-20")
    ((kind, _, end),) = timeline(alerts(frame))
    assert (kind, end[:4]) in {("irradiance_sensor", "06-1"), ("irradiance_sensor", "06-2")}


def test_a_nearly_total_loss_is_not_put_down_to_strings(alerts, frame):
    frame.loc[FAULT, "p_ac"] *= 0.05
    assert timeline(alerts(frame)) == [("low_pr", "05-10", "05-20")]
