"""Troubles that were seen on real plants, each rebuilt in a few weeks of generated readings."""

import numpy as np
import pandas as pd
import pytest

from tests.support.degrading import in_memory, load
from tests.support.plants import plant
from tests.support.timelines import (
    BARN,
    FAULT,
    SHEET,
    during,
    fleet,
    healthy,
    incidents,
    kwh,
    serious,
    site_of,
    timeline,
)

ALONE = plant(SHEET)


@pytest.fixture
def frame():
    return healthy("2016-04-15", "2016-05-24")


def sunniest_day(frame, days=FAULT):
    return str(frame.loc[days, "poa_global"].resample("D").sum().idxmax().date())


def test_a_dead_inverter_that_draws_a_little_dc_is_down(frame):
    frame = frame.rename(columns={"p_ac": "p_dc"})
    frame.loc[during(frame) & (frame["p_dc"] > 30), "p_dc"] = 26
    (outage,) = incidents(ALONE, frame)
    assert (*timeline([outage])[0], outage["severity"]) == ("outage", "05-10", "05-20", "critical")


def tripping(frame, days, minutes, seed=0):
    random, frame = np.random.default_rng(seed), frame.copy()
    for day in pd.date_range(days.start, days.stop, tz=frame.index.tz):
        first = day + pd.Timedelta(minutes=5 * int(random.integers(10 * 12, 13 * 12)))
        frame.loc[first : first + pd.Timedelta(minutes=minutes - 1), "p_ac"] = 0
    return frame


def test_an_inverter_that_trips_daily_is_one_incident():
    whole = healthy("2016-04-25", "2016-05-31", step_min=5)
    frame = tripping(whole, slice("2016-05-01", "2016-05-28"), minutes=30)
    (incident,) = incidents(ALONE, frame)
    assert (*timeline([incident])[0], incident["severity"]) == ("outage", "05-01", "05-28", "warning")
    assert 25 <= incident["episodes"] <= 28
    assert f"{incident['episodes']} times from 1 May 2016 to 28 May 2016" in incident["summary"]
    assert incident["lost_kwh"] == pytest.approx((whole["p_ac"] - frame["p_ac"]).sum() / 12_000, rel=0.1)


def starting_late(frame):
    return frame.assign(p_ac=frame["p_ac"].where(frame["poa_global"].groupby(frame.index.date).cummax() > 210, 0))


def test_late_starts_are_one_quiet_note_even_on_frosty_mornings():
    frame = starting_late(healthy("2016-02-01", "2016-03-10", step_min=5))
    assert frame["temp_air"].min() < 0
    assert [(one["kind"], one["severity"]) for one in incidents(ALONE, frame)] == [("outage", "info")]


def test_a_real_outage_does_not_hide_among_late_starts():
    frame = starting_late(healthy("2016-04-15", "2016-05-15", step_min=5))
    frame.loc[f"{(day := sunniest_day(frame, slice('2016-05-08', '2016-05-14')))} 11:00" : f"{day} 13:00", "p_ac"] = 0
    assert [one["start"][:16] for one in serious(incidents(ALONE, frame))] == [f"{day}T11:00"]


def test_a_loggers_gap_is_one_incident_with_an_alert_for_each_array(frame):
    ids = ["roof", "barn", "shed", "hall"]
    frame.loc["2016-05-10":"2016-05-11"] = np.nan
    analysis = in_memory(site_of(*ids), **{name: one.dropna() for name, one in fleet(frame, *ids).items()})
    (gap,) = analysis.incidents().to_dict("records")
    assert (gap["kind"], gap["severity"], gap["arrays"], gap["episodes"]) == ("no_data", "warning", ids, 1)
    assert gap["summary"].startswith("all 4 arrays: no power reading")
    assert sorted(analysis.alerts()[["array", "incident"]].to_numpy().tolist()) == sorted(
        [one, gap["id"]] for one in ids
    )


def test_a_logger_that_sleeps_with_its_inverter_is_missed_in_a_valleys_short_winter_days():
    frame = healthy("2016-11-15", "2016-12-28")[["p_ac"]].between_time("10:00", "13:45")
    config = plant() + '[[site.array]]\nid = "barn"\nrating_w = 1000\n'
    (gap,) = serious(incidents(config, frame, barn=frame.loc[:"2016-12-20"]))
    assert (*timeline([gap])[0], gap["arrays"], gap["severity"]) == ("no_data", "12-21", None, ["barn"], "warning")


@pytest.mark.parametrize("first", ["2016-03-01", "2016-07-01"])
def test_zeros_in_every_column_are_no_frost(first):
    frame = healthy(first, first.replace("-01", "-25"))
    frame.loc[first.replace("-01", "-20") : first.replace("-01", "-22"), ["p_ac", "temp_module", "temp_air"]] = 0
    assert [one["kind"] for one in incidents(ALONE, frame)] == ["outage"]


def test_a_meter_that_ticks_at_night_has_the_right_time(frame):
    frame.loc[(frame.index.day % 3 != 0) & frame.index.hour.isin([22, 23]), "p_ac"] = 40
    assert incidents(ALONE, frame[["p_ac"]]) == []


def test_more_modules_on_the_same_inverter_only_clip(frame):
    frame.loc["2016-05-10":, "p_ac"] *= 1.5
    config = plant(f"{SHEET}rating_changes = [{{ date = 2016-05-10, rating_w = 1500 }}]")
    assert incidents(config, frame.assign(p_ac=frame["p_ac"].clip(upper=900))) == []


def test_one_trip_in_hourly_means_is_not_shade():
    frame = healthy("2016-04-15", "2016-05-24", step_min=60)
    frame.loc[f"{(day := sunniest_day(frame))} 11:00" : f"{day} 12:00", "p_ac"] *= 0.5
    assert timeline(incidents(ALONE, frame)) == [("low_pr", day[5:], day[5:])]


def test_retired_arrays_are_no_peers_and_a_soiled_sensor_is_one_incident(frame):
    retired, working = ["roof", "b", "c", "d", "e"], ["f", "g", "h"]
    config = site_of(*retired, keys="end_date = 2016-04-20\n") + "".join(BARN.replace("barn", one) for one in working)
    frames = fleet(frame, *retired, *working)
    frames["met"].loc[FAULT, "poa_global"] *= 0.8
    (incident,) = incidents(config, **frames)
    assert (incident["kind"], incident["device"], incident["arrays"]) == ("irradiance_sensor", "met", working)


@pytest.mark.parametrize(
    ("offset_w_m2", "days", "expected"), [(11, slice(None), []), (45, FAULT, ["irradiance_sensor"])]
)
def test_a_sensors_zero_offset_is_no_wrong_clock(frame, offset_w_m2, days, expected):
    frame.loc[frame.index.day % 4 == 0, ["poa_global", "p_ac"]] *= 0.2
    frame["p_ac"] = frame["p_ac"].where(frame["p_ac"] > 0)
    frame.loc[days, "poa_global"] += offset_w_m2 + np.random.default_rng(0).normal(0, 0.5, len(frame.loc[days]))
    assert [(one["kind"], one["severity"]) for one in incidents(ALONE, frame)] == [(kind, "info") for kind in expected]


def test_a_site_that_is_dead_together_with_its_sensor_has_one_outage(frame):
    frames = fleet(frame, "roof", "barn", "shed")
    for name, own in frames.items():
        own.loc["2016-05-10":"2016-05-13", "poa_global" if name == "met" else "p_ac"] *= 0.002 * (name == "met")
    (outage,) = incidents(site_of("roof", "barn", "shed"), **frames)
    assert (*timeline([outage])[0], outage["severity"], len(outage["arrays"])) == (
        "outage",
        "05-10",
        "05-14",
        "critical",
        3,
    )


@pytest.mark.parametrize("step_min", [15, 60])
def test_spikes_above_the_clipping_limit_do_not_make_clipping_a_fault(step_min):
    frame = healthy("2016-04-15", "2016-05-24", step_min)
    frame["p_ac"] = frame["p_ac"].clip(upper=650)
    frame.loc[["2016-05-03 12:00", "2016-05-08 12:00"], "p_ac"] = 850
    assert incidents(ALONE, frame) == []


@pytest.mark.parametrize(("count", "keys", "has_sensor"), [(3, "tilt = 40\nazimuth = 180\n", True), (6, "", False)])
def test_an_array_that_was_weak_from_the_first_day_is_found_by_its_peers(count, keys, has_sensor):
    ids = ["roof", *"abcde"][:count]
    frames = fleet(healthy("2016-05-01", "2016-05-12"), *ids)
    lost_kwh = 0.19 * kwh(frames["b"]["p_ac"])
    frames["b"] *= 0.81
    frames["met"] = frames["met"] if has_sensor else frames["met"][["temp_air"]]
    (weak,) = incidents(site_of(*ids, keys=keys), **frames)
    assert (*timeline([weak])[0], weak["arrays"], weak["severity"]) == ("low_pr", "05-01", None, ["b"], "warning")
    assert weak["lost_kwh"] == pytest.approx(lost_kwh, rel=0.15)


def test_without_a_sensor_the_peers_show_a_lost_string_and_its_cost(frame):
    frames = fleet(frame, "roof", "barn", "shed") | {"met": frame[["temp_air"]]}
    frames["shed"] *= 0.6  # An unlike array.
    lost_kwh = 0.25 * kwh(frames["barn"].loc[FAULT, "p_ac"])
    frames["barn"].loc[FAULT] *= 0.75
    (loss,) = incidents(site_of("roof", "barn", "shed"), **frames)
    assert (*timeline([loss])[0], loss["arrays"]) == ("string_loss", "05-10", "05-20", ["barn"])
    assert loss["lost_kwh"] == pytest.approx(lost_kwh, rel=0.05)


def test_a_short_outage_of_an_array_with_no_reference_at_all(frame):
    frame.loc[f"{(day := sunniest_day(frame))} 12:00" : f"{day} 12:15", "p_ac"] = 0
    (outage,) = incidents(ALONE, frame[["p_ac"]])
    assert (outage["start"][:16], outage["end"][:16], outage["severity"]) == (f"{day}T12:00", f"{day}T12:30", "warning")


def test_a_mild_last_day_does_not_rewrite_the_headline(frame):
    frame.loc[FAULT, "p_ac"] = frame["p_ac"].clip(upper=400)
    frame.loc["2016-05-19", "p_ac"] = healthy().loc["2016-05-19", "p_ac"].clip(upper=415)
    (incident,) = incidents(ALONE, frame)
    assert "capped at 0.40 kW from 10 May 2016 to 19 May 2016" in incident["summary"]


def test_the_loss_is_not_inflated_after_a_switch_from_dc_to_ac(frame):
    ac_w = (0.91 * frame["p_ac"]).clip(upper=700)
    frame["p_dc"], frame["p_ac"] = (
        frame["p_ac"].where(frame.index < "2016-05-04"),
        ac_w.where(frame.index >= "2016-05-04"),
    )
    frame.loc["2016-05-15":"2016-05-16", "p_ac"] = 0
    (outage,) = incidents(ALONE, frame)
    assert outage["lost_kwh"] == pytest.approx(kwh(ac_w.loc["2016-05-15":"2016-05-16"]), rel=0.02)


def test_a_seasons_slide_is_neither_soiling_nor_a_lost_string():
    frame = healthy("2016-07-01", "2017-02-15", step_min=60)
    frame["p_ac"] *= 0.93 + 0.07 * np.cos((frame.index.day_of_year - 172) / 365 * 2 * np.pi)
    assert [one for one in incidents(ALONE, frame) if (one["kind"], one["severity"]) != ("low_pr", "info")] == []


def test_an_array_passes_on_the_weather_that_it_borrows(frame, pipeline):
    config = site_of("roof") + '[[site.array]]\nid = "barn"\nrating_w = 1000\nweather = "roof"\n'
    frames, pipe = fleet(frame.loc[:"2016-04-16"], "roof", "barn"), pipeline(config)
    for name in ("barn", "roof", "met"):
        load(pipe, frames[name], name)
    expected = (frames["barn"]["p_ac"] / frames["met"]["poa_global"].sum()).sum()
    assert pipe.kpi("all", "barn")[0]["pr"] == pytest.approx(expected, abs=0.002)
    assert in_memory(config, **frames).kpi("all", array="barn")["pr"].item() == pipe.kpi("all", "barn")[0]["pr"]


def test_a_sites_outage_includes_the_array_whose_logger_dies_with_it(frame):
    frames, down = fleet(frame, "roof", "barn", "shed"), slice("2016-05-10 11:00", "2016-05-11 13:00")
    for name in ("roof", "barn", "shed"):
        frames[name].loc[down] = 0
    frames["barn"] = frames["barn"].query("p_ac > 0")
    (outage,) = serious(incidents(site_of("roof", "barn", "shed"), **frames))
    assert (outage["kind"], outage["arrays"]) == ("outage", ["roof", "barn", "shed"])
