"""Timelines of faults."""

import numpy as np
import pandas as pd
import pytest

import pvwatch
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting.review import review
from pvwatch_services.stores.schema import ALERT, CHECKPOINT, LOSS
from tests.support.degrading import GAMMA, degrading, load
from tests.support.plants import NOW_S, ZONE, epoch, plant, series
from tests.support.timelines import BARN, FAULT, SHEET, during, healthy, hours, is_sunny, kwh, timeline


def test_a_string_loss_is_one_alert_that_says_what_it_is_and_costs(pipeline, store_section, frame):
    pipe = pipeline(
        store_section + plant(SHEET).replace("timezone", 'tariff_per_kwh = 0.2\ncurrency = "EUR"\ntimezone')
    )
    lost_kwh = 0.25 * kwh(frame.loc[FAULT, "p_ac"])
    frame.loc[FAULT, "p_ac"] *= 0.75
    (opened,) = load(pipe, frame.loc[:"2016-05-10"]).alerts()
    (lasting,) = load(pipe, frame.loc[:"2016-05-19"]).alerts()
    (resolved,) = load(pipe, frame).alerts()
    assert opened["id"] == lasting["id"] == resolved["id"]
    assert timeline([opened, resolved]) == [("string_loss", "05-10", None), ("string_loss", "05-10", "05-20")]
    assert (resolved["lost_kwh"], resolved["lost_money"]) == pytest.approx((lost_kwh, 0.2 * lost_kwh), rel=0.03)
    assert (lasting["severity"], lasting["evidence"]["change"]) == ("warning", pytest.approx(-0.25, abs=0.01))
    assert lasting["summary"] == (
        "roof: output has been 25% below expected at all hours since 10 May 2016, as when one string of four is open; "
        f"{lasting['lost_kwh']:.0f} kWh ({lasting['lost_money']:.2f} EUR) lost so far"
    )


def test_a_string_loss_that_starts_at_noon_keeps_its_id_when_it_gets_its_name(pipeline, frame):
    frame.loc["2016-05-10 13:00":, "p_ac"] *= 0.6
    pipe = pipeline(plant(SHEET))
    (first,) = load(pipe, frame.loc[:"2016-05-10"]).alerts()
    (later,) = load(pipe, frame).alerts()
    assert (later["id"], later["kind"], later["start"]) == (first["id"], "string_loss", "2016-05-10T13:00:00-06:00")


def test_an_outage_is_timed_to_the_record_and_lasts_across_nights(alerts, frame):
    down = slice("2016-05-10 11:00", "2016-05-12 13:45")
    lost_kwh = kwh(frame.loc[down, "p_ac"])
    frame.loc[down, "p_ac"] = 0
    (alert,) = alerts(frame)
    assert (alert["kind"], alert["severity"]) == ("outage", "critical")
    assert (alert["start"], alert["end"]) == ("2016-05-10T11:00:00-06:00", "2016-05-12T14:00:00-06:00")
    assert alert["lost_kwh"] == pytest.approx(lost_kwh, rel=0.03)


def test_a_data_gap_is_no_outage_and_costs_an_unknown_amount(alerts, frame):
    frame.loc["2016-05-10 11:00":"2016-05-12 13:45"] = np.nan
    (alert,) = alerts(frame)
    assert (alert["kind"], alert["start"], alert["end"], alert["lost_kwh"]) == (
        "no_data",
        "2016-05-10T11:00:00-06:00",
        "2016-05-12T14:00:00-06:00",
        None,
    )


def test_an_array_without_irradiance_still_has_its_outage_found(alerts, frame):
    usual_kwh = kwh(frame.loc["2016-04-20":"2016-05-09", "p_ac"]) / 20
    frame.loc["2016-05-10", "p_ac"] = 0
    (alert,) = alerts(frame[["p_ac"]])
    assert (alert["kind"], alert["start"][5:10]) == ("outage", "05-10")
    assert alert["lost_kwh"] == pytest.approx(usual_kwh, rel=0.2)


def test_new_shade_is_named_with_its_hours(alerts, frame):
    shaded = during(frame) & hours(frame, 14, 16) & is_sunny(frame)
    lost_kwh = 0.5 * kwh(frame.loc[shaded, "p_ac"])
    frame.loc[shaded, "p_ac"] *= 0.5
    (alert,) = alerts(frame)
    assert (alert["kind"], alert["evidence"]["from"], alert["evidence"]["until"]) == ("shading", "14:00", "16:00")
    assert alert["lost_kwh"] == pytest.approx(lost_kwh, rel=0.1)


def test_derating_has_its_own_row_in_the_losses(frame):
    lost_kwh = kwh((frame.loc[FAULT, "p_ac"] - 550).clip(lower=0))
    frame.loc[FAULT, "p_ac"] = frame["p_ac"].clip(upper=550)
    losses = pvwatch.analyse(frame, rating_w=1000, latitude=39.74, longitude=-105.18, gamma_pdc=-0.004).losses("all")
    assert losses["derating_kwh"].item() == pytest.approx(lost_kwh, rel=0.1)


def test_derating_is_a_power_limit_below_what_the_inverter_has_given(alerts, frame):
    frame.loc[FAULT, "p_ac"] = frame["p_ac"].clip(upper=550)
    (alert,) = alerts(frame)
    assert (alert["kind"], alert["start"][5:10], alert["evidence"]["plateau_w"]) == ("derating", "05-10", 550)


def test_soiling_is_a_slide_that_cleaning_ends(alerts):
    frame = healthy(last="2016-07-15")
    dirt = ((frame.index - pd.Timestamp("2016-05-10", tz=ZONE)).days * 0.003).to_numpy().clip(0) * (
        frame.index.month < 7
    )
    (alert,) = alerts(frame.assign(p_ac=frame["p_ac"] * (1 - dirt)))
    assert (alert["kind"], alert["start"][5:7], alert["end"][5:10]) == ("soiling", "05", "07-01")
    assert alert["lost_kwh"] == pytest.approx(kwh(frame["p_ac"] * dirt), rel=0.3)


@pytest.mark.parametrize(("month", "kind"), [("02", "snow"), ("07", "string_loss")])
def test_snow_is_named_only_in_the_cold(alerts, month, kind):
    frame = healthy(f"2016-{int(month) - 1:02}-01", f"2016-{month}-20")
    covered = slice(f"2016-{month}-10", f"2016-{month}-11")
    frame.loc[covered, "p_ac"] *= 0.2
    assert timeline(alerts(frame))[0][:2] == (kind, f"{month}-10")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda poa: poa * 0, "read almost nothing"),
        (lambda poa: poa * 0 + 412.5, "stuck on one value|sent nothing"),
        (lambda poa: poa * np.nan, "sent nothing"),
        (lambda poa: poa * 0.8, "read 20% too low"),
        (lambda poa: poa * np.where(poa.index.hour // 2 == 5, 0.4, 1), "60% too low between 10:00 and 12:00"),
    ],
    ids=["dead", "stuck", "silent", "dirty", "shaded"],
)
def test_the_irradiance_sensor_is_blamed_and_the_array_is_not(alerts, frame, spoil, said):
    frame.loc[FAULT, "poa_global"] = spoil(frame.loc[FAULT, "poa_global"])
    (alert,) = alerts(frame)
    assert (alert["kind"], alert["start"][5:10], alert["lost_kwh"]) == ("irradiance_sensor", "05-10", None)
    assert alert["end"] is not None
    assert any(text in alert["summary"] for text in said.split("|")), alert["summary"]


@pytest.mark.parametrize("spoil", [lambda frame: 31.5, lambda frame: frame["temp_air"] + 1], ids=["stuck", "come off"])
def test_a_temperature_sensor_fault_does_not_pass_for_a_loss(alerts, frame, spoil):
    frame.loc[FAULT, "temp_module"] = spoil(frame)
    assert timeline(alerts(frame)) == [("temperature_sensor", "05-10", "05-19")]


@pytest.mark.parametrize(("columns", "evidence"), [(slice(None), {"shift_min": 60}), (["p_ac"], {"lag_min": 60})])
def test_a_clock_that_jumps_an_hour(alerts, frame, columns, evidence):
    frame.loc[FAULT, columns] = frame.loc[:, columns].shift(4)
    (alert,) = alerts(frame)
    assert (alert["kind"], alert["start"][5:10], alert["evidence"]) == ("clock_shift", "05-10", evidence)


@pytest.mark.parametrize(
    ("roof", "barn", "sensor", "expected"),
    [
        (0.92, 1, 1, [("roof", "string_loss")]),
        (1, 1, 0.85, [("roof", "irradiance_sensor"), ("barn", "irradiance_sensor")]),
        (0.85, 0.85, 1, [("roof", "low_pr"), ("barn", "low_pr")]),
        (1.15, 1, 1, [("roof", "high_pr")]),
    ],
)
@pytest.mark.slow
def test_a_sites_arrays_are_each_others_peers(pipeline, frame, roof, barn, sensor, expected):
    pipe, changed = pipeline(plant(SHEET, sensor="") + BARN), during(frame, slice("2016-05-10", "2016-05-10"))
    frame = frame.loc[:"2016-05-10"]
    for device, name, factor in (("roof", "p_ac", roof), ("barn", "p_ac", barn), ("met", "poa_global", sensor)):
        own = frame[["p_ac"]] if name == "p_ac" else frame.drop(columns="p_ac")
        load(pipe, own.assign(**{name: own[name] * np.where(changed[: len(frame)], factor, 1)}), device)
    assert sorted((alert["array"], alert["kind"]) for alert in pipe.alerts()) == sorted(expected)


@pytest.mark.slow
def test_a_fault_of_a_year_does_not_become_the_baseline_or_hide_another(alerts):
    frame = healthy(last="2017-06-30", step_min=60)
    frame.loc["2016-05-10":"2017-06-14", "p_ac"] *= 0.9
    frame.loc["2016-09-01", "p_ac"] = 0
    assert timeline(alerts(frame)) == [("string_loss", "05-10", "06-15"), ("outage", "09-01", "09-02")]


def test_the_nameplate_finds_gross_faults_in_the_first_days_and_they_are_not_learned(alerts, frame):
    frame.loc[:"2016-04-05", "p_ac"] *= 0.15
    assert timeline(alerts(frame))[0][1:] == ("04-01", "04-06")
    assert len(alerts(frame)) == 1


def test_a_poor_but_steady_array_is_judged_against_itself(alerts, frame):
    frame["p_ac"] *= np.where(during(frame), 0.45, 0.55)
    assert timeline(alerts(frame)) == [("string_loss", "05-10", "05-20")]


def test_a_lasting_repair_becomes_the_new_baseline(alerts):
    frame = healthy(last="2016-07-15")
    frame.loc[:"2016-05-09", "p_ac"] *= 0.7
    ((kind, start, end),) = timeline(alerts(frame))
    assert (kind, start, end[:2]) == ("high_pr", "05-10", "06")


def test_dc_is_judged_until_ac_is_reported(alerts, frame):
    frame["p_dc"], frame["p_ac"] = frame["p_ac"], (frame["p_ac"] * 0.96).where(frame.index >= "2016-05-15")
    frame.loc[FAULT, ["p_ac", "p_dc"]] *= 0.7
    assert timeline(alerts(frame)) == [("string_loss", "05-10", "05-20")]


@pytest.mark.slow
def test_what_is_no_fault_raises_nothing_in_a_year(alerts):
    frame = healthy(last="2017-03-31")
    day = frame.index.day_of_year
    frame.loc[day % 17 == 0, ["poa_global", "p_ac"]] *= [0.08, 0.03]  # Dark days, at a PR of 0.3.
    frame.loc[frame["poa_global"] < 40, "p_ac"] = -3  # Asleep at dawn and dusk.
    standard_hour = frame.index.tz_convert("Etc/GMT+7").hour
    frame.loc[(standard_hour >= 15) & is_sunny(frame), "p_ac"] *= 0.4  # A building that has always been there.
    frame["p_limit"] = np.select([day % 23 == 0, day % 29 == 0], [300, 0], 1000)
    frame["p_ac"] = np.minimum(frame["p_ac"].clip(upper=720), frame["p_limit"])
    assert [alert["summary"] for alert in alerts(frame)] == []


def test_maintenance_is_no_fault_and_no_loss_of_availability(pipeline, frame):
    frame.loc["2016-05-10 09:00":"2016-05-10 14:45", "p_ac"] = 0
    frame.loc["2016-05-12":"2016-05-13"] = np.nan
    periods = "[{ start = 2016-05-10T09:00:00, end = 2016-05-10T15:00:00 }, { start = 2016-05-12, end = 2016-05-13 }]"
    pipe = load(pipeline(plant(f"{SHEET}maintenance = {periods}")), frame.dropna())
    assert pipe.alerts() == []
    assert pipe.kpi("month")[1]["availability"] == 1
    assert [alert["kind"] for alert in pipeline(plant(SHEET)).alerts()] == ["outage", "no_data"]


def test_an_array_has_dates_and_its_rating_can_change(pipeline, frame):
    frame.loc[:"2016-04-09", "p_ac"] = frame.loc["2016-05-26":, "p_ac"] = 0
    frame.loc["2016-05-10":, "p_ac"] *= 3
    dates = "start_date = 2016-04-10\nend_date = 2016-05-25\nrating_changes = [{ date = 2016-05-10, rating_w = 3000 }]"
    pipe = pipeline(plant(SHEET + dates))
    pipe.send(series("roof", frame.index.as_unit("s").asi8, **frame))
    assert pipe.alerts() == pipe.reports.rejects(Dates()) == []
    days = pipe.kpi("day")
    assert (days[0]["period"], days[-1]["period"]) == ("2016-04-10", "2016-05-25")
    assert [day["pr_stc"] for day in days] == pytest.approx([0.893] * 46, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("maintenance = [{ start = 2016-05-10, end = 2016-05-09 }]", "ends before it starts"),
        ('maintenance = [{ start = "soon", end = 3 }]', "takes dates such as"),
        ("start_date = 2016-05-10\nend_date = 2016-05-09", "start_date is after end_date"),
        ("rating_changes = [{ date = 2017-01-01, rating_w = 1 }, { date = 2016-01-01, rating_w = 2 }]", "in order"),
    ],
)
def test_wrong_dates_are_named(keys, said):
    with pytest.raises(PvwatchError, match=said):
        parse_config(plant(keys))


@pytest.mark.parametrize(("warranty", "count"), [(0.5, 1), (1.0, 0)])
@pytest.mark.slow
def test_degradation_alerts_only_when_it_is_surely_beyond_the_warranty(alerts, warranty, count):
    frame = degrading(years=2.2)
    found = alerts(frame, plant(f"{SHEET}warranty_pct_per_year = {warranty}"))
    assert [alert["kind"] for alert in found] == ["degradation"] * count
    for alert in found:
        assert alert["lost_kwh"] == pytest.approx(frame["p_dc"].sum() / 1000 * 0.005 * 1.1, rel=0.1)


def test_a_day_is_judged_after_its_dusk(pipeline, frame):
    frame.loc[FAULT, "p_ac"] *= 0.7
    pipe = load(pipeline(plant(SHEET)), frame.loc[:"2016-05-10"])
    assert pipe.alerts(epoch("2016-05-10T16:00:00-06:00")) == []
    assert timeline(pipe.alerts(epoch("2016-05-10T21:30:00-06:00"))) == [("string_loss", "05-10", None)]


def troubled():
    frame = healthy(last="2016-06-20")
    frame.loc["2016-04-25 10:00":"2016-04-25 12:00", "p_ac"] = 0
    frame.loc["2016-04-28 13:00":"2016-05-04", "p_ac"] *= 0.8
    frame.loc[during(frame, slice("2016-05-25", "2016-06-04")) & hours(frame, 9, 11) & is_sunny(frame), "p_ac"] *= 0.5
    frame.loc["2016-06-10 12:00":"2016-06-11"] = np.nan
    return frame.dropna()


@pytest.mark.slow
def test_a_replay_finds_what_a_service_found_day_by_day_across_restarts(pipeline, store_section):
    frame, whole = troubled(), load(pipeline(plant(SHEET), "whole"), troubled())
    cuts = pd.date_range("2016-04-24 11:00", "2016-06-22", freq="83h", tz=ZONE)
    for first, stop in zip([frame.index[0], *cuts], [*cuts, cuts[-1] + pd.Timedelta(days=9)], strict=True):
        pipe = load(pipeline(store_section + plant(SHEET)), frame[(frame.index >= first) & (frame.index < stop)])
        pipe.review(int(stop.timestamp()))
    assert [alert["kind"] for alert in whole.alerts()] == ["outage", "string_loss", "shading", "no_data"]
    assert pipe.alerts() == whole.alerts()
    assert pipe.store.read(LOSS).to_pylist() == whole.store.read(LOSS).to_pylist()
    assert len(pipe.store.read(CHECKPOINT)) > 1
    assert len(review(pipe.store, 0, NOW_S).tallies["roof"]) == 1


def test_late_data_withdraws_an_alert_that_it_disproves(pipeline, store_section):
    frame, late = troubled(), slice("2016-04-20 09:00", "2016-04-20 15:00")
    pipe = load(pipeline(store_section + plant(SHEET)), frame.drop(frame.loc[late].index))
    gap, *others = pipe.alerts()
    assert (gap["kind"], gap["start"]) == ("no_data", "2016-04-20T09:00:00-06:00")
    after = load(pipe, frame.loc[late]).alerts()
    assert [alert["id"] for alert in after] == [alert["id"] for alert in others]
    assert len(pipe.store.read(ALERT)) == 4


def test_the_losses_are_those_planted_and_add_up(pipeline):
    frame = healthy()
    ideal_w = frame["p_ac"].copy()
    frame["p_limit"] = np.where(during(frame, slice("2016-05-05", "2016-05-05")), 400, 1000)
    clipped_w = ideal_w.clip(upper=760)
    frame["p_ac"] = np.minimum(clipped_w, frame["p_limit"])
    planted = {"curtailment": clipped_w - frame["p_ac"], "clipping": ideal_w - clipped_w}
    frame.loc["2016-05-25", "p_ac"] = 0
    frame.loc[FAULT, "p_ac"] = ideal_w * 0.7
    planted["clipping"][during(frame) | (frame["p_limit"] < 1000) | (frame["p_ac"] == 0)] = 0
    planted |= {"outage": clipped_w.loc["2016-05-25"], "string": (clipped_w - frame["p_ac"]).loc[FAULT]}
    planted["temperature"] = frame["poa_global"] * -GAMMA * (frame["temp_module"] - 25)

    # A report needs no analysis to have run.
    pipe = load(pipeline(plant(SHEET)), frame)
    (_, may), (_, kpi) = pipe.reports.losses("roof", "month", Dates()), pipe.kpi("month")
    for cause, power_w in planted.items():
        assert may[f"{cause}_kwh"] == pytest.approx(kwh(power_w.loc["2016-05"]), rel=0.05, abs=0.15), cause
    causes = [value for name, value in may.items() if name.endswith("_kwh")][2:]
    assert (len(causes), sum(causes)) == (12, pytest.approx(kwh((frame["poa_global"] - frame["p_ac"]).loc["2016-05"])))
    assert kpi["lost_kwh"] == pytest.approx(sum(alert["lost_kwh"] for alert in pipe.alerts()))
    assert kpi["availability"] == pytest.approx(30 / 31, abs=0.006)
    assert pipe.kpi("month")[1] == kpi
    dead, sound = pipe.kpi("day", first="2016-05-25", last="2016-05-26")
    assert (dead["availability"], sound["availability"], sound["lost_kwh"]) == (pytest.approx(0, abs=0.02), 1, 0)
