"""The contract's measures, against values worked out by hand or with plain pandas."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from tests.support.plants import NOON_S, ZONE, cloudy_stream, epoch, plant, series, steps, sunny_days


def test_a_record_is_the_mean_of_its_minute_and_the_first_value_stands(pipeline):
    pipe = pipeline(plant())
    assert pipe.send(series("roof", [NOON_S, NOON_S + 5, NOON_S + 5], p_dc=[700, 800, 999])) == 2
    assert pipe.send(series("roof", [NOON_S, NOON_S + 59], p_dc=[1, 900], poa_global=[1000, None])) == 1
    (minute,) = pipe.kpi("minute")
    assert (minute["period"], minute["p_dc"], minute["poa_global"]) == ("2021-06-01T12:00:00-06:00", 800, 1000)
    assert (minute["pr"], minute["flags"], minute["p_ac"]) == (0.8, [], None)
    assert pipe.kpi("day")[0]["readings"] == 3


@pytest.mark.parametrize("step_s", [1, 5, 60, 70, 90, 300, 900, 3600])
def test_any_step_gives_the_same_energy(pipeline, step_s):
    pipe = pipeline(plant())
    count = 7 * 3600 // step_s
    pipe.send(series("roof", steps(NOON_S - 3 * 3600, count, step_s), p_ac=600, poa_global=750))
    (day,) = pipe.kpi("day")
    # A step that does not divide into minutes leaves the last record's length in doubt by one.
    doubt_h = 1 / 60 if step_s in (70, 90) else 0
    assert day["energy_kwh"] == approx(7 * 0.6, abs=0.6 * doubt_h + 1e-9)
    assert day["insolation_kwh_m2"] == day["reference_yield_h"] == approx(7 * 0.75, abs=0.75 * doubt_h + 1e-9)
    assert (day["pr"], day["pr_filtered"], day["readings"]) == (approx(0.8), approx(0.8), count)
    assert day["capacity_factor"] == approx(day["yield_h"] / 24) == approx(day["energy_kwh"] / 24)


def test_a_record_lasts_until_the_next_unless_that_is_over_one_and_a_half_steps_away(pipeline):
    pipe = pipeline(plant())
    minutes = np.array([0, 10, 20, 35, 45, 61, 71, 200])
    pipe.send(series("roof", NOON_S + 60 * minutes, p_ac=[600, 600, 60, 600, 120, 600, 600, 600]))
    assert pipe.kpi("day")[0]["energy_kwh"] == approx((6 * 600 * 10 + 60 * 15 + 120 * 10) / 60 / 1000)


def test_a_missing_minute_of_five_second_readings_is_not_bridged(pipeline):
    pipe = pipeline(plant())
    times_s = steps(NOON_S, 120, 5)
    pipe.send(series("roof", times_s[(times_s - NOON_S) // 60 != 4], p_ac=600))
    assert pipe.kpi("day")[0]["energy_kwh"] == approx(0.09)


def test_the_step_may_change_from_day_to_day(pipeline):
    pipe = pipeline(plant())
    pipe.send(series("roof", steps(NOON_S, 8, 900), p_ac=500), series("roof", steps(NOON_S + 86400, 1440, 5), p_ac=500))
    assert [day["energy_kwh"] for day in pipe.kpi("day")] == approx([1, 1])


def test_outages_stay_in_pr_and_dark_or_unpaired_intervals_stay_out(pipeline):
    pipe = pipeline(plant())
    power, poa = [800, 0, -10, 15, None, 500], [1000, 1000, -5, 19, 400, None]
    pipe.send(series("roof", steps(NOON_S, 6, 3600), p_ac=power, poa_global=poa))
    (day,) = pipe.kpi("day")
    assert (day["pr"], day["energy_kwh"], day["insolation_kwh_m2"]) == approx((0.4, 1.315, 2.419))
    assert day["readings"] == 5


def test_missing_is_null_and_never_zero(pipeline):
    pipe = pipeline(plant(sensor=""))
    pipe.send(
        series("roof", steps(NOON_S, 60, 60), p_ac=500), series("met", steps(NOON_S + 86400, 60, 60), poa_global=900)
    )
    power_only, weather_only = pipe.kpi("day")
    assert (power_only["energy_kwh"], power_only["insolation_kwh_m2"], power_only["pr"]) == (approx(0.5), None, None)
    assert (weather_only["energy_kwh"], weather_only["insolation_kwh_m2"]) == (None, approx(0.9))
    assert (weather_only["pr"], weather_only["capacity_factor"], weather_only["coverage"]) == (None, None, 0)
    assert pipe.kpi("minute")[0]["flags"] == ["unpaired"]


def test_ac_is_the_default_side_where_it_is_reported(pipeline):
    pipe = pipeline(plant())
    pipe.send(series("roof", [NOON_S], p_dc=900, poa_global=1000))
    assert pipe.kpi("day")[0]["pr"] == approx(0.9)
    pipe.send(series("roof", [NOON_S], p_ac=850))
    assert (pipe.kpi("day")[0]["pr"], pipe.kpi("day", side="dc")[0]["pr"]) == approx((0.85, 0.9))


@pytest.mark.parametrize(
    ("zone", "date", "hours"),
    [
        (ZONE, "2021-03-14", 23),
        (ZONE, "2021-11-07", 25),
        ("America/Santiago", "2021-09-05", 23),  # Its midnight does not exist.
        ("America/Havana", "2021-11-07", 25),  # Its midnight comes twice.
        ("Asia/Kathmandu", "2020-02-29", 24),
        ("Pacific/Kiritimati", "2021-01-01", 24),
    ],
)
def test_days_are_cut_in_the_sites_zone(pipeline, zone, date, hours):
    pipe = pipeline(plant(zone=zone))
    pipe.send(series("roof", steps(epoch(f"{date}T00:00:00Z") - 2 * 86400, 5 * 96, 900), p_ac=1000))
    (day,) = pipe.kpi("day", first=date, last=date)
    assert (day["period"], day["readings"]) == (date, hours * 4)
    assert (day["energy_kwh"], day["capacity_factor"], day["coverage"]) == approx((hours, 1, 1))


def test_weeks_are_iso_and_longer_windows_weigh_days_by_their_sun(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2020-12-31", [0.9, 0.6, 0.6, 0.6, 0.8], peak_w_m2=[1000, 500, 500, 500, 1000]))
    assert [(row["period"], row["pr"]) for row in pipe.kpi("week")] == [
        ("2020-W53", approx(0.72)),
        ("2021-W01", approx(0.8)),
    ]
    assert [(row["period"], row["pr"]) for row in pipe.kpi("month")] == [
        ("2020-12", approx(0.9)),
        ("2021-01", approx(0.68)),
    ]
    assert [row["period"] for row in pipe.kpi("year")] == ["2020", "2021"]
    assert [row["coverage"] for row in pipe.kpi("month")] == approx([1 / 31, 4 / 31])
    (clipped,) = pipe.kpi("month", first="2021-01-02", last="2021-01-03")
    assert (clipped["pr"], clipped["coverage"]) == approx((0.6, 1))


def test_coverage_is_the_share_of_daylight_by_pvlibs_full_solar_position(pipeline):
    from pvlib.solarposition import get_solarposition

    pipe = pipeline(plant())
    times = pd.date_range("2021-06-01", periods=1440, freq="min", tz=ZONE)
    daylight = get_solarposition(times, 39.74, -105.18)["elevation"].to_numpy() > 5
    has_power, has_poa = (times.hour >= 4) & (times.hour != 10), times.hour < 14
    poa = np.where(has_poa, 500, None)
    pipe.send(series("roof", times.as_unit("s").asi8[has_power], p_ac=400, poa_global=poa[has_power]))
    (day,) = pipe.kpi("day")
    assert day["coverage"] == approx(has_power[daylight].mean(), abs=0.002)
    assert day["pr_coverage"] == approx((has_power & has_poa)[daylight].mean(), abs=0.002)


def test_a_stamp_at_the_end_labels_the_interval_before_it(pipeline):
    pipe = pipeline(plant('stamp = "end"', sensor=""))
    pipe.send(
        series("roof", steps(NOON_S + 3600, 2, 3600), p_ac=[800, 450]),
        series("met", steps(NOON_S, 2, 3600), poa_global=[1000, 500]),
        series("roof", steps(epoch("2021-06-01T23:00:00-06:00"), 2, 3600), p_ac=10),
    )
    minutes = [(row["period"][11:16], row["pr"]) for row in pipe.kpi("minute")]
    assert minutes == [("12:00", 0.8), ("13:00", 0.9), ("22:00", None), ("23:00", None)]
    assert [(day["period"], day["energy_kwh"]) for day in pipe.kpi("day")] == [("2021-06-01", approx(1.27))]


def test_slow_power_pairs_with_the_mean_of_fast_weather(pipeline):
    pipe = pipeline(plant(sensor=""))
    poa = np.tile([1000, 700, 400], 10)
    pipe.send(
        series("roof", steps(NOON_S, 2, 900), p_ac=[560, 574]), series("met", steps(NOON_S, 30, 60), poa_global=poa)
    )
    assert [(row["poa_global"], row["pr"], row["flags"]) for row in pipe.kpi("minute")] == [
        (approx(700), approx(0.8), []),
        (approx(700), approx(0.82), []),
    ]


def test_fast_power_pairs_as_its_mean_with_slow_weather(pipeline):
    pipe = pipeline(plant(sensor=""))
    power = np.tile([900, 380], 10)
    pipe.send(series("roof", steps(NOON_S, 20, 60), p_ac=power), series("met", steps(NOON_S, 2, 600), poa_global=800))
    assert [(row["p_ac"], row["pr"], row["flags"]) for row in pipe.kpi("minute")] == [(p, 0.8, []) for p in power]
    assert pipe.kpi("day")[0]["pr_filtered"] == approx(0.8)


def test_the_weather_device_supplies_only_what_the_array_does_not(pipeline):
    pipe = pipeline(plant(sensor=""))
    times_s = steps(NOON_S, 2, 60)
    pipe.send(
        series("roof", times_s, p_ac=800, poa_global=[1000, None]), series("met", times_s, poa_global=990, temp_air=21)
    )
    assert [(row["poa_global"], row["temp_air"]) for row in pipe.kpi("minute")] == [(1000, 21), (990, 21)]


def test_each_of_huangs_filters_raises_its_flag_and_limits_are_inclusive(pipeline):
    pipe = pipeline(plant())
    timeline = [
        (599, 0.85, ["low_irradiance"]),
        (600, 0.85, []),
        (620, 0.85, []),
        (641, 0.85, ["ramp"]),
        (641, 0.74, ["pr_limits"]),
        (641, 1.01, ["pr_limits"]),
        (641, 0.75, ["deviation"]),
        (641, 1.00, ["deviation"]),
        (641, 0.87, []),
        (10, 0.5, ["low_irradiance", "ramp"]),
    ]
    poa, pr, flags = (list(column) for column in zip(*timeline, strict=True))
    pipe.send(series("roof", steps(NOON_S, len(poa), 60), p_ac=np.multiply(poa, pr), poa_global=poa))
    assert [row["flags"] for row in pipe.kpi("minute")] == flags
    assert [row["pr"] for row in pipe.kpi("minute")] == approx([*pr[:-1], None])
    assert pipe.kpi("day")[0]["pr_filtered"] == approx((600 * 0.85 + 620 * 0.85 + 641 * 0.87) / (600 + 620 + 641))


def test_the_ramp_is_per_minute_since_the_previous_record(pipeline):
    pipe = pipeline(plant())
    poa = np.array([600, 900, 600, 901])
    pipe.send(series("roof", steps(NOON_S, 4, 900), p_ac=0.8 * poa, poa_global=poa))
    assert [row["flags"] for row in pipe.kpi("minute")] == [[], [], [], ["ramp"]]


def test_a_five_second_stream_agrees_with_plain_pandas(pipeline):
    pipe = pipeline(plant("gamma_pdc = -0.004", sensor=""))
    power, weather = cloudy_stream(seed=3, start_s=NOON_S - 7200, count=4000)
    pipe.send(power, weather)

    def by_minute(message):
        frame = pd.DataFrame(message).drop(columns="device").astype(float)
        return frame.groupby(frame.pop("time") // 60).mean()

    sky = by_minute(weather)
    sky["ramp"] = (sky["poa_global"].diff() / sky.index.to_series().diff()).abs()
    both = by_minute(power).join(sky, how="inner").dropna(subset="p_dc")
    both["pr"] = both["p_dc"] / both["poa_global"]
    online = both[(both["poa_global"] >= 600) & ~(both["ramp"] > 20) & both["pr"].between(0.75, 1)]
    kept = online[(online["pr"] / online["pr"].mean() - 1).abs() <= 0.05]
    assert 50 < len(kept) < len(online) < len(both)

    (day,) = pipe.kpi("day")
    assert day["energy_kwh"] == approx(by_minute(power)["p_dc"].sum() / 60_000)
    assert day["insolation_kwh_m2"] == approx(sky["poa_global"].sum() / 60_000)
    assert day["pr"] == approx(both["p_dc"].sum() / both["poa_global"].sum())
    assert day["pr_filtered"] == approx(kept["p_dc"].sum() / kept["poa_global"].sum())
    assert day["pr_stc"] == approx(
        both["p_dc"].sum() / (both["poa_global"] * (1.1 - 0.004 * both["temp_module"])).sum()
    )


def test_temperature_correction_removes_the_seasons(pipeline):
    pipe = pipeline(plant("gamma_pdc = -0.004"))
    temp = 35 - 20 * np.cos(np.arange(365) * 2 * np.pi / 365)
    pipe.send(sunny_days("2021-01-01", [0.9] * 200, temp_module=temp[:200]))
    assert {row["pr_weather"] for row in pipe.unreviewed_kpi("month")} == {None}
    pipe.send(sunny_days("2021-01-01", [0.9] * 365, temp_module=temp))
    months, (year,) = pipe.unreviewed_kpi("month"), pipe.unreviewed_kpi("year")
    assert months[0]["pr"] - months[6]["pr"] > 0.13
    assert [row["pr_stc"] for row in months] == approx([0.9] * 12)
    assert year["pr_weather"] == approx(year["pr"])
    assert [row["pr_weather"] for row in months] == approx([year["pr"]] * 12, abs=0.004)


def test_air_temperature_and_wind_stand_in_by_the_sandia_model(pipeline):
    pipe = pipeline(plant("gamma_pdc = -0.004\ntemp_cell_reference_c = 40"))
    pipe.send(series("roof", [NOON_S], p_ac=800, poa_global=1000, temp_air=30, wind_speed=2))
    module_c = 1000 * np.exp(-3.56 - 0.075 * 2) + 30
    (day,) = pipe.kpi("day")
    assert day["pr_stc"] == approx(0.8 / (1 - 0.004 * (module_c - 25)))
    assert day["pr_weather"] == approx(0.8 / (1 - 0.004 * (module_c + 3 - 40)))
