"""Loggers, gateways and cloud services that bend their readings, against the planted output that they report."""

import random

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import pvwatch
from pvwatch._util.errors import PvwatchError
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting.review import review
from pvwatch_services.reports import document
from pvwatch_services.reports.charts import CHARTS
from pvwatch_services.stores.schema import WINDOWS
from tests.support.plants import NOON_S, ZONE, plant, series, singles, steps

RATING_W = 10_000


def output_w(days=3, peak_w=8000, first="2021-06-01"):
    """Power by the minute on clear days, from 05:45 to 20:15. No two days are alike."""
    times = pd.date_range(first, periods=days * 1440, freq="min", tz=ZONE)
    day, minute = np.divmod(np.arange(len(times)), 1440)
    height = np.sin(np.pi * ((minute - 345) / 870).clip(0, 1)).round(9) ** 1.3
    return pd.Series(peak_w * height * (1 - 0.04 * (day * 3 % 5)), times)


def means(power_w, step_min):
    return power_w.resample(f"{step_min}min").mean()


def counter(power_w, step_min, start_wh=2e7):
    return (start_wh + (power_w.cumsum() - power_w) / 60).iloc[::step_min]


def on_change(values):
    return values[values.diff() != 0]


def during(values, day, first_h, stop_h):
    hour = (values.index - values.index[0].normalize()) / pd.Timedelta(hours=1) - 24 * day
    return (hour >= first_h) & (hour < stop_h)


def daily_kwh(power_w):
    return (means(power_w, 1440) * 24 / 1000).tolist()


def analysed(rating_w=RATING_W, **quantities):
    """Each day's energy, and the kinds of the incidents that matter."""
    result = pvwatch.analyse(pd.DataFrame(quantities), rating_w=rating_w, latitude=39.74, longitude=-105.18)
    kinds = [one.kind for one in result.incidents().itertuples() if one.severity != "info"]
    return result.kpi(by="day")["energy_kwh"].tolist(), kinds


def message(device="roof", **quantities):
    frame = pd.DataFrame(quantities)
    columns = {name: column.astype(object).where(column.notna(), None).to_numpy() for name, column in frame.items()}
    return series(device, frame.index.as_unit("s").asi8, **columns)


@pytest.mark.parametrize(("limit_w", "resolution_w"), [(5000, 1), (5437, 1), (9000, 50)])
def test_power_that_is_sent_on_change_holds_until_the_next_value(limit_w, resolution_w):
    power_w = (output_w().clip(upper=limit_w) / resolution_w).round() * resolution_w
    assert analysed(p_ac=on_change(power_w)) == (approx(daily_kwh(power_w), rel=0.002), [])


@pytest.mark.parametrize("is_on_change", [True, False])
def test_a_data_gap_is_not_filled_whether_or_not_the_sensor_reports_on_change(is_on_change):
    power_w = output_w().round()
    heard = power_w[~during(power_w, 1, 9, 13)]
    energy_kwh, _ = analysed(p_ac=on_change(heard) if is_on_change else heard[heard > 0])
    assert energy_kwh == approx(daily_kwh(power_w * ~during(power_w, 1, 9, 13)), rel=0.002)


def test_weather_and_a_counter_that_are_sent_on_change_give_the_pr(pipeline):
    power_w, pipe = output_w(2), pipeline(plant(sensor="", rating_w=RATING_W))
    pipe.send(
        message(energy_ac=on_change(counter(power_w, 1) // 100 * 100)),
        message("met", poa_global=on_change((power_w / 8 / 10).round() * 10)),
    )
    for day, kwh in zip(pipe.kpi("day"), daily_kwh(power_w), strict=True):
        assert (day["energy_kwh"], day["pr"]) == approx((kwh, 0.8), rel=0.005)
        assert day["pr_coverage"] > 0.9


def test_silence_at_the_limit_is_no_data_gap_until_the_day_ends_in_it(pipeline):
    power_w, pipe = on_change(output_w(4).clip(upper=5000).round()), pipeline(plant(rating_w=RATING_W))
    pipe.send(message(p_ac=power_w[~during(power_w, 3, 13, 24)]))
    afternoon_s = NOON_S + 3 * 86400 + 2 * 3600
    for now_s, kinds in ((afternoon_s, []), (afternoon_s + 9 * 3600, ["no_data"])):
        pipe.store.write_number("watched_since_s", NOON_S)
        pipe.store.write_number("watched_until_s", now_s)
        assert [one.kind for one in review(pipe.store, 0, now_s).episodes] == kinds


def test_each_quantity_of_a_device_has_its_own_step():
    power_w = output_w(1)
    assert analysed(p_ac=means(power_w, 15), poa_global=power_w / 8)[0] == approx(daily_kwh(power_w))


@pytest.mark.parametrize(("before_min", "after_min"), [(60, 1), (1, 60), (15, 5)])
def test_the_step_may_change_within_a_day(before_min, after_min):
    power_w = output_w()
    before, after = means(power_w, before_min), means(power_w, after_min)
    sent = pd.concat([before[during(before, 0, 0, 35)], after[~during(after, 0, 0, 35)]])
    assert analysed(p_ac=sent) == (approx(daily_kwh(power_w)), [])


@pytest.mark.parametrize("counts_wh", [(3e6, 1e6), (1e6, 3e6)])
def test_a_sum_of_counters_counts_on_while_one_inverter_sleeps(counts_wh):
    sunny = output_w(peak_w=5000)
    shaded = output_w(peak_w=3000).where(lambda power_w: power_w.index.hour.isin(range(10, 16)), 0)
    awake = (counter(one, 5, wh) * (means(one, 5) > 0) for one, wh in zip((sunny, shaded), counts_wh, strict=True))
    assert analysed(energy_ac=sum(awake)) == (approx(daily_kwh(sunny + shaded), rel=0.005), [])


def test_a_lifetime_counter_that_steps_down_loses_nothing():
    power_w = output_w()
    count_wh = counter(power_w, 30)
    assert analysed(energy_ac=count_wh - 1_193_046 * during(count_wh, 1, 13, 99))[0] == approx(
        daily_kwh(power_w), rel=0.001
    )


def test_a_daily_counter_that_shows_yesterday_until_it_wakes_adds_nothing_to_a_dead_day():
    power_w = output_w(5)
    power_w[during(power_w, 2, 0, 24)] = 0
    step_wh = means(power_w, 15) / 4
    count_wh = step_wh.groupby(((step_wh > 0) & (step_wh.shift() == 0)).cumsum()).cumsum()
    assert analysed(energy_ac=count_wh)[0] == approx(daily_kwh(power_w))


@pytest.mark.parametrize(("range_w", "is_signed", "peak_w"), [(6553.6, 0, 9000), (65536, 0, 9e4), (6553.6, 1, 4500)])
@pytest.mark.parametrize("has_counter", [False, True])
@pytest.mark.filterwarnings("ignore:.*16-bit register")
def test_power_that_overflows_16_bits_is_corrected(range_w, is_signed, peak_w, has_counter):
    power_w = output_w(2, peak_w)
    if has_counter:  # Under such clouds, the curve alone would leave doubt.
        power_w *= np.repeat(np.random.default_rng(1).uniform(0.3, 1, 576), 5)
    sent = (means(power_w, 5) + is_signed * range_w / 2) % range_w - is_signed * range_w / 2
    counted = {"energy_ac": counter(power_w, 5)} if has_counter else {}
    assert analysed(1.1 * peak_w, p_ac=sent.round(3), **counted) == (approx(daily_kwh(power_w), rel=1e-4), [])


@pytest.mark.parametrize("left", [0, 0.2])
def test_a_trip_or_a_cloud_just_below_the_end_of_a_register_is_no_overflow(left):
    power_w = output_w(1, 6500)
    power_w[during(power_w, 0, 12.5, 13.5)] *= left
    assert analysed(p_ac=means(power_w, 5))[0] == approx(daily_kwh(power_w))


@pytest.mark.parametrize(
    "hourly_w",
    [
        [1, 25, 70, 260, 450, 550, 570, 60, 260, 240, 430, 460, 250, 85, 15, 2],
        [-35, -35, 15, 120, 390, 500, 560, 450, 520, 510, 470, -5, 30, 1, -10, -35],
    ],
    ids=["storm", "storm and standby"],
)
def test_a_storm_that_darkens_the_rest_of_the_day_is_no_overflow(hourly_w):
    power_w = pd.Series(hourly_w, pd.date_range("2021-06-01 04:00", periods=16, freq="h", tz=ZONE), float)
    assert analysed(1000, p_ac=power_w)[0] == approx([power_w.clip(0).sum() / 1000])


def test_a_missing_hour_at_noon_is_a_gap_and_no_value_that_holds():
    hourly_w = {7: 100, 8: 1250, 9: 3570, 10: 3100, 11: 5960, 12: 6280, 15: 4250, 16: 2530, 17: 680}
    power_w = pd.Series(hourly_w.values(), [pd.Timestamp(f"2021-06-01 {hour}:00", tz=ZONE) for hour in hourly_w], float)
    assert analysed(p_ac=power_w)[0] == approx([power_w.sum() / 1000])


def test_a_gap_at_the_peak_of_a_log_in_round_figures_is_no_limit():
    power_w = means(output_w(1), 15).round(-1).loc[lambda power_w: power_w > 0]
    power_w = power_w[(power_w.index.hour < 11) | (power_w.index.hour >= 16)]
    assert analysed(p_ac=power_w)[0] == approx([power_w.sum() / 4000])


def test_an_afternoon_that_is_replayed_at_night_is_no_energy():
    power_w = output_w()
    sent = means(power_w, 5)
    for day in (0, 1):
        sent[during(sent, day, 21, 27)] = sent[during(sent, day, 13, 19)].to_numpy()
    assert analysed(p_ac=sent) == (approx(daily_kwh(power_w)), [])


def test_output_at_night_stays_if_it_is_a_wrong_clocks_or_a_batterys():
    power_w = means(output_w(4), 15)
    energy_kwh, kinds = analysed(p_ac=power_w.shift(12, fill_value=0))
    assert (energy_kwh, kinds) == (approx(daily_kwh(power_w)), ["clock_shift"])
    with_battery = np.maximum(power_w, np.random.default_rng(1).uniform(600, 1200, len(power_w)))
    assert analysed(p_ac=with_battery)[0] == approx(daily_kwh(with_battery))


@pytest.mark.parametrize(("days", "left", "kinds"), [(2, 0.05, []), (7, 0, ["outage"])])
def test_a_counter_in_whole_kwh_stands_still_on_dull_days_and_in_an_outage(days, left, kinds):
    power_w = output_w(16, 1700)
    power_w[during(power_w, 6, 0, 24 * days)] *= left
    assert analysed(2200, energy_ac=counter(power_w, 15) // 1000 * 1000)[1] == kinds


def once_a_day(values, time):
    return pd.Series(values, pd.date_range("2021-06-01", periods=len(values), tz=ZONE) + pd.Timedelta(time))


TOTALS_WH = np.array([52, 31, 47, 60, 12, 55, 58, 40]) * 1000.0
COUNTS_WH = 2e7 + np.cumsum([0, *TOTALS_WH])


@pytest.mark.parametrize(
    ("quantity", "values", "time", "expected_wh"),
    [
        ("energy_ac_interval", TOTALS_WH, "0h", TOTALS_WH),
        ("energy_ac_interval", TOTALS_WH, "23h59min", TOTALS_WH),
        ("energy_ac", TOTALS_WH, "23h59min", TOTALS_WH),
        ("energy_ac", COUNTS_WH, "0h", [*TOTALS_WH, np.nan]),
        ("energy_ac", COUNTS_WH, "3h30min", [*TOTALS_WH, np.nan]),
        ("energy_ac", COUNTS_WH, "23h59min", [np.nan, *TOTALS_WH]),
    ],
)
def test_one_reading_a_day_gives_the_energy_of_the_day_on_which_the_sun_shone(quantity, values, time, expected_wh):
    with pytest.warns(UserWarning, match="Daily totals give energy and yield"):
        found = analysed(**{quantity: once_a_day(values, time)})
    assert found == (approx(np.divide(expected_wh, 1000), nan_ok=True), [])


def test_daily_totals_show_an_outage_and_a_data_gap_and_say_what_needs_finer_readings(pipeline):
    totals_wh = np.concatenate([TOTALS_WH, np.zeros(10), TOTALS_WH, np.full(5, np.nan), TOTALS_WH])
    pipe = pipeline(plant(sensor="", rating_w=RATING_W) + '[[site.array]]\nid = "barn"\nrating_w = 1000\n')
    pipe.send(
        message(energy_ac_interval=once_a_day(totals_wh, "0h").dropna()),
        message("met", poa_global=means(output_w(39), 60) / 8),
    )
    alerts = [(one["kind"], one["start"][:10], one["end"][:10]) for one in pipe.alerts()]
    assert alerts == [("outage", "2021-06-09", "2021-06-18"), ("no_data", "2021-06-27", "2021-07-01")]
    (year,) = pipe.kpi("year")
    assert (year["energy_kwh"], year["yield_h"], year["pr"]) == (approx(1065), approx(106.5), None)
    reports, told = pipe.reports, "there are only daily totals"
    assert told in year["pr_reason"]
    assert told in reports.efficiency("roof", None, Dates())["reason"]
    assert told in reports.degradation("roof", None, Dates())["best"]["reason"]
    assert told in CHARTS["power"](reports, "roof", Dates())[0].note
    assert told in document.report(reports, ["roof"], Dates())
    with pytest.raises(PvwatchError, match=told):
        reports.compare(["roof", "barn"], "day", None, Dates())


@pytest.mark.parametrize("is_read_daily", [False, True])
def test_stored_windows_hold_the_energy_between_days_in_any_order(pipeline, store_section, is_read_daily):
    power_w = output_w(40, first="2021-05-20")
    count_wh = counter(power_w, 1440 if is_read_daily else 60)
    frame = pd.DataFrame({"energy_ac": count_wh[~during(count_wh, 10, 14, 24 * 15 + 11)]})
    parts = [message(**day) for _, day in frame.groupby(np.array(frame.index.dayofyear) // 5)]
    if not is_read_daily:
        parts.append(message(p_ac=means(power_w, 60).loc["2021-06-03"]))
    orderly, shuffled = (
        pipeline(plant(rating_w=RATING_W), "orderly"),
        pipeline(store_section + plant(rating_w=RATING_W)),
    )
    orderly.send(*parts)
    for part in [*random.Random(1).sample(parts[:-1], len(parts) - 1), parts[-1]]:
        shuffled.send(part)
    for period, table in WINDOWS.items():
        stored = shuffled.store.read(table)
        assert stored.equals(orderly.store.read(table))
        assert stored["ac_energy_kwh"].to_pylist() == approx([row["energy_kwh"] or 0 for row in orderly.kpi(period)])
    assert stored["ac_energy_kwh"][0].as_py() == approx((count_wh.iloc[-1] - count_wh.iloc[0]) / 1000)


def test_a_value_like_a_sentinel_counts_only_in_a_curve_that_passes_through_it(pipeline, store_section):
    power_w = [6100, 6553.5, 6900, 8900, 6553.5, 9000, 0, 6553.5, 0]
    sent, config = series("roof", steps(NOON_S, 9, 900), p_ac=power_w), plant(rating_w=RATING_W)
    at_once, one_by_one = pipeline(config, "at once"), pipeline(store_section + config)
    at_once.send(sent)
    for reading in singles(sent)[::-1]:
        one_by_one.send(reading)
    assert [row["p_ac"] for row in at_once.kpi("minute")] == [6100, 6553.5, 6900, 8900, 9000, 0, 0]
    assert one_by_one.kpi("minute") == at_once.kpi("minute")
    assert [(one["reason"], one["count"]) for one in at_once.reports.rejects(Dates())] == [("sentinel", 2)]


def test_a_sentinel_never_enters_the_mean_of_a_minute(pipeline):
    pipe = pipeline(plant(rating_w=RATING_W))
    pipe.send(series("roof", steps(NOON_S, 4, 5), p_ac=[100, 6553.5, 100, 100]))
    assert pipe.kpi("minute")[0]["p_ac"] == 100
