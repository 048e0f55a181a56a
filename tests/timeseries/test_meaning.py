"""What plants do to their readings, and what must come of it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from pvwatch.timeseries.blocks import MAGIC, decode_block, encode_blocks
from tests.support.harness import as_bytes
from tests.support.plants import NOON_S, NOW_S, ZONE, plant, series, steps
from tests.timeseries.test_energy import Truth, column


@pytest.mark.parametrize(
    ("quantity", "unit", "sent", "stored"),
    [
        ("p_ac", "kW", 0.8, 800),
        ("p_ac", "KW", 0.8, 800),
        ("p_dc", "MW", 0.0008, 800),
        ("energy_ac", "Wh", 5, 5),
        ("energy_ac", "kWh", 46609.571, 46_609_571),
        ("temp_module", "°F", 113, 45),
        ("temp_air", "K", 293.15, 20),
        ("wind_speed", "mph", 10, 4.4704),
        ("wind_speed", "km/h", 36, 10),
        ("poa_global", "kW/m²", 0.95, 950),
        ("ghi", "kW/m^2", 0.7, 700),
    ],
)
def test_units(pipeline, quantity, unit, sent, stored):
    pipe = pipeline(plant(f'columns = {{ {quantity} = {{ unit = "{unit}" }} }}'))
    pipe.send(series("roof", [NOON_S], **{"p_dc": 0} | {quantity: sent}))
    assert pipe.kpi("minute")[0][quantity] == approx(stored)


@pytest.mark.parametrize("code", [65535, -9999, 3276.7, 2147483647, float(np.float32(3276.7))])
def test_a_sentinel_is_no_power_even_in_a_plant_that_could_give_it(pipeline, code):
    pipe = pipeline(plant(rating_w=2e9))
    pipe.send(series("roof", steps(NOON_S, 4, 3600), p_ac=[5e6, 5e6, code, 5e6]))
    assert pipe.kpi("day")[0]["energy_kwh"] == approx(15_000)


@pytest.mark.parametrize("with_irradiance", [True, False])
def test_power_in_kw_that_is_read_as_w_is_named(pipeline, with_irradiance):
    truth, wrong, right = Truth(1), pipeline(plant()), pipeline(plant(), "right")
    light = {"poa_global": truth.poa} if with_irradiance else {}
    wrong.send(series("roof", truth.times_s, p_ac=0.85 * truth.poa / 1000, **light))
    right.send(series("roof", truth.times_s, p_ac=0.85 * truth.poa, **light))
    assert "1000 times too low" in wrong.kpi("day")[0]["warning"]
    assert right.kpi("day")[0]["warning"] is None


@pytest.mark.parametrize("step_s", [60, 3600])
@pytest.mark.parametrize("irradiance", ["live", "frozen too", "absent"])
def test_a_last_value_repeated_through_the_night_is_not_energy(pipeline, step_s, irradiance):
    truth, pipe = Truth(3, step_s), pipeline(plant())
    awake = (truth.hour % 24 >= 7) & (truth.hour % 24 <= 19)
    held = pd.Series(truth.poa).where(awake).ffill().to_numpy()
    light = {"live": {"poa_global": truth.poa}, "frozen too": {"poa_global": held}, "absent": {}}[irradiance]
    since_dawn = {name: values[awake.argmax() :] for name, values in {"p_ac": 0.85 * held, **light}.items()}
    pipe.send(series("roof", truth.times_s[awake.argmax() :], **since_dawn))
    days = pipe.kpi("day")
    assert column(days, "energy_kwh") == approx((truth.step_wh * awake).reshape(3, -1).sum(axis=1) / 1000)
    assert light == {} or column(days, "pr") == approx([0.85] * 3)
    assert pipe.kpi("minute")[-1]["flags"] == ["unpaired", "repeated"]


def test_clipping_and_an_outage_that_reads_as_a_small_offset_are_not_taken_for_repeats(pipeline):
    truth, pipe = Truth(2), pipeline(plant())
    power = np.where(truth.hour < 36, (0.85 * truth.poa).clip(max=600), 2)
    pipe.send(truth.message(p_ac=power))
    lit = truth.poa >= 20
    expected = (power * lit).reshape(2, -1).sum(axis=1) / (truth.poa * lit).reshape(2, -1).sum(axis=1)
    assert column(pipe.kpi("day"), "pr") == approx(expected)


@pytest.mark.parametrize("night", ["standby", "silent", "null"])
def test_nights_of_standby_or_of_nothing_give_the_clean_result(pipeline, night):
    truth, pipe = Truth(2), pipeline(plant())
    power = np.where(truth.poa > 0, 0.85 * truth.poa, -12 if night == "standby" else None)
    pipe.send(truth.message(truth.poa > 0 if night == "silent" else slice(None), p_ac=power))
    days = pipe.kpi("day")
    assert column(days, "energy_kwh") == approx(truth.daily_kwh)
    assert column(days, "pr") == approx([0.85, 0.85])
    assert min(column(days, "coverage")) > 0.98


def test_without_irradiance_there_are_energy_and_yield_and_a_reason_for_no_pr(pipeline):
    truth, pipe = Truth(1), pipeline(plant())
    pipe.send(series("roof", truth.times_s, p_ac=0.85 * truth.poa))
    (day,) = pipe.kpi("day")
    assert (day["energy_kwh"], day["yield_h"], day["pr"]) == (approx(truth.daily_kwh[0]),) * 2 + (None,)
    assert day["pr_reason"].startswith("no irradiance was reported")
    pipe.send(series("roof", truth.times_s, ghi=truth.poa))
    assert "set the array's tilt and azimuth" in pipe.kpi("day")[0]["pr_reason"]
    pipe.send(truth.message())
    (day,) = pipe.kpi("day")
    assert (day["pr"], day["pr_reason"], day["pr_modelled"]) == (approx(0.85), None, False)


@pytest.mark.parametrize(("tilt", "azimuth"), [(40, 180), (25, 100), (0, None)])
@pytest.mark.parametrize("date", ["2021-06-01", "2021-12-20"])
def test_horizontal_irradiance_is_transposed_as_by_pvlibs_full_solar_position(pipeline, tilt, azimuth, date):
    from pvlib import clearsky, irradiance, location

    starts = pd.date_range(date, periods=96, freq="15min", tz=ZONE)
    place, middles = location.Location(39.74, -105.18, altitude=0), starts + pd.Timedelta("7.5min")
    sun = place.get_solarposition(middles)
    ghi = clearsky.haurwitz(sun["zenith"])["ghi"]
    day_of_year = starts[0].day_of_year
    parts = irradiance.erbs(ghi, sun["zenith"], day_of_year)
    angles, extra = (tilt, azimuth or 0, sun["zenith"], sun["azimuth"]), irradiance.get_extra_radiation(day_of_year)
    poa = irradiance.get_total_irradiance(
        *angles, parts["dni"], ghi, parts["dhi"], extra, albedo=0.2, model="haydavies"
    )

    pipe = pipeline(plant(f"tilt = {tilt}\n" + f"azimuth = {azimuth}" * bool(azimuth), sensor=""))
    times_s = starts.as_unit("s").asi8
    pipe.send(
        series("roof", times_s, p_ac=0.8 * poa["poa_global"].to_numpy()), series("met", times_s, ghi=ghi.to_numpy())
    )
    (day,) = pipe.kpi("day")
    assert (day["pr"], day["pr_modelled"]) == (approx(0.8, abs=0.004), True)
    assert pipe.kpi("minute")[48]["pr_modelled"]


def test_a_day_with_a_sensor_in_the_plane_takes_nothing_from_the_model(pipeline):
    truth, pipe = Truth(1), pipeline(plant("tilt = 40\nazimuth = 180"))
    poa = np.where(truth.during(10, 12), None, truth.poa)
    pipe.send(series("roof", truth.times_s, p_ac=0.85 * truth.poa, poa_global=poa, ghi=truth.poa / 2))
    (day,) = pipe.kpi("day")
    assert (day["pr"], day["pr_modelled"]) == (approx(0.85), False)


def test_the_models_error_on_a_measured_winter_day_is_what_the_manual_says(pipeline, measured):
    rows = pd.read_csv(measured / "days/onemin-Ground-2017-01-01.csv", parse_dates=["TIMESTAMP"])
    site = plant('tilt = 20\nazimuth = 180\nstamp = "end"', zone="America/New_York")
    pipe = pipeline(site.replace("39.74", "39.13").replace("-105.18", "-77.21"))
    pipe.send(series("roof", rows["TIMESTAMP"].dt.as_unit("s").astype("int64"), ghi=rows["Pyra1_Wm2_Avg"].to_numpy()))
    in_plane_kwh_m2 = rows["Pyra2_Wm2_Avg"].clip(lower=0).sum() / 60_000
    assert pipe.kpi("day")[-1]["insolation_kwh_m2"] / in_plane_kwh_m2 - 1 == approx(-0.13, abs=0.005)


@pytest.mark.parametrize(("quantity", "version"), [("poa_global", 1), ("ghi", 2)])
def test_only_a_block_with_ghi_needs_a_newer_processor(pipeline, quantity, version):
    pipe = pipeline(plant())
    batch = pipe.decoder.decode([as_bytes(series("roof", [NOON_S], **{quantity: 700}))], NOW_S * 10**9)
    (block,) = encode_blocks(batch, pipe.fleet)
    assert block[len(MAGIC)] == version
    assert decode_block(block, pipe.fleet).readings.values[quantity].tolist() == [700]
