"""`pvwatch init` on plants with strings, batteries, limits, trackers and modelled irradiance."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from pvwatch.ingest.files.sources import open_files
from pvwatch.ingest.wizard.proposal import propose
from pvwatch.ingest.wizard.told import Told
from pvwatch.physics.transposition import Sky
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.geometry import Tracker, one_plane
from tests.ingest.test_init import devices_in, proposed
from tests.support.plants import NOW_S

TIMES = pd.date_range("2021-05-01", periods=4 * 144, freq="10min", tz="America/Denver")
SKY = Sky.dark(TIMES.as_unit("s").asi8 / 60 + 5, 39.74, -105.18).clear()
POA = SKY.on(one_plane(30, 180))
PV_W = 5 * POA
RANDOM = np.random.default_rng(0)
LOAD_W = RANDOM.uniform(300, 900, len(TIMES))
VOLTS = np.where(POA > 0, 400.0, 0)


@pytest.fixture
def init(tmp_path):
    """Return the site that is proposed for these columns, and its one array, after checking that the file loads."""

    def run(columns, times=TIMES):
        pd.DataFrame(columns, times).round(3).to_csv(path := tmp_path / "plant.csv")
        run.text = proposed(path)
        run.warnings = " ".join(propose([path], Told())[1])
        (file,), _ = open_files([path], Fleet(parse_config(run.text)), None, NOW_S)
        assert not [reject for batch in file.batches(NOW_S) for reject in batch.rejects]
        (site,) = tomllib.loads(run.text)["site"]
        (array,) = site["array"]
        return site, array

    return run


@pytest.mark.parametrize(
    ("current", "voltage", "power", "first_id"),
    [
        ("Ipv{}(A)", "Vpv{}(V)", "Ppv{}(W)", "pv1"),
        ("Idc{}", "Udc{}", "Pdc{}", "dc1"),
        ("PV{} input current(A)", "PV{} input voltage(V)", None, "pv1"),
        ("DC Current PV{}(A)", "DC Voltage PV{}(V)", "DC Power PV{}(W)", "pv1"),
        ("Current DC MPP{}", "Voltage DC MPP{}", None, "mppt1"),
        ("DC{} I", "DC{} U", "DC{} P", "dc1"),
        ("DcMs.Amp[{}]", "DcMs.Vol[{}]", "DcMs.Watt[{}]", "mppt1"),
        ("String {} Strom", None, None, "string1"),
        ("string_current_{}", None, None, "string1"),
        (None, None, "MPPT{} Power (W)", "mppt1"),
        (None, None, "PV{} Power", "pv1"),
    ],
)
def test_strings_are_inputs_and_no_arrays(init, current, voltage, power, first_id):
    columns = {"AC Power (W)": 0.96 * PV_W}
    for number, share in ((1, 0.6), (2, 0.4)):
        parts = {current: share * PV_W / 400, voltage: VOLTS, power: share * PV_W}
        columns |= {name.format(number): values for name, values in parts.items() if name}
    _, array = init(columns)
    names = {"current": current, "voltage": voltage, "power": power}
    assert array["inputs"][0] == {"id": first_id} | {key: name.format(1) for key, name in names.items() if name}
    assert (len(array["inputs"]), list(array["columns"])) == (2, ["p_ac"])
    assert "inputs = [  # guessed" in init.text


def test_strings_without_a_total_are_one_array_and_get_their_unit_from_its_power(init):
    _, array = init({"String 1 Power": PV_W / 2000, "String 2 Power": PV_W / 2000})
    assert array["columns"]["p_dc"] == {"sum": ["String 1 Power", "String 2 Power"], "unit": "kW"}
    assert array["inputs"][1]["power"] == {"name": "String 2 Power", "unit": "kW"}


def test_each_inverter_of_a_wide_file_gets_its_own_inputs_and_status(tmp_path):
    columns = {}
    for n in (1, 2):
        columns |= {f"inv{n}_p_ac": n * PV_W, f"inv{n}_status": (POA > 0) * n}
        columns |= {f"inv{n}_{name}_dc{k}": v for k in (1, 2) for name, v in (("i", n * PV_W / 770), ("v", VOLTS))}
    pd.DataFrame(columns, TIMES).to_csv(tmp_path / "wide.csv")
    arrays = devices_in(proposed(tmp_path / "wide.csv"))
    assert {name: (one["inputs"][1]["current"], one["columns"]["status"]) for name, one in arrays.items()} == {
        "inv-1": ("inv1_i_dc2", "inv1_status"),
        "inv-2": ("inv2_i_dc2", "inv2_status"),
    }


@pytest.mark.parametrize("names", [("PV{} Power",), ("Pac{}", "Pdc{}")])
def test_numbered_systems_stay_arrays(tmp_path, names):
    columns = {name.format(n): n * PV_W * (1 + 0.04 * k) for n in (1, 2) for k, name in enumerate(names)}
    pd.DataFrame(columns, TIMES).to_csv(tmp_path / "two.csv")
    assert ["inputs" in array for array in devices_in(proposed(tmp_path / "two.csv")).values()] == [False, False]


def test_strings_that_contradict_the_power_are_named_and_left_out(init):
    _, array = init({"AC Power (W)": PV_W, "Ipv1": PV_W / 80, "Vpv1": VOLTS, "Ipv2": PV_W / 80, "Vpv2": VOLTS})
    assert "inputs" not in array
    assert "look like strings" in init.warnings


def battery():
    """Return the power into a battery of 8 kWh that serves the load, and its state of charge."""
    stored_wh = [2000.0]
    for surplus_w in PV_W - LOAD_W:
        stored_wh.append(np.clip(stored_wh[-1] + surplus_w / 6, 0, 8000))
    return 6 * np.diff(stored_wh), np.array(stored_wh[1:]) / 80


CHARGE_W, SOC = battery()


@pytest.mark.parametrize("pv", [{"PV Power (W)": PV_W}, {"Ppv": PV_W}, {"PV1 Power": PV_W / 2, "PV2 Power": PV_W / 2}])
@pytest.mark.parametrize("sign", [{"Battery SOC (%)": SOC}, {"Battery Power (W)": CHARGE_W}])
def test_a_battery_behind_the_ac_power_makes_a_hybrid(init, pv, sign):
    _, array = init({"Inverter Power (W)": 0.96 * (PV_W - CHARGE_W)} | pv | sign)
    p_dc = array["columns"]["p_dc"]
    assert (array["hybrid"], p_dc.get("sum") or [p_dc["name"]]) == (True, list(pv))
    assert ("soc" in array["columns"]) == ("Battery SOC (%)" in sign)


@pytest.mark.parametrize("name", ["Powerwall (kW)", "ESS Power (kW)", "Unit B Power (kW)"])
def test_a_battery_beside_the_inverter_is_neither_an_array_nor_a_hybrid(init, name):
    _, array = init({"AC Power": 0.96 * PV_W, "DC Power": PV_W, name: CHARGE_W / 1000, "SoC": SOC})
    assert ("hybrid" in array, array["columns"]["p_ac"]["name"]) == (False, "AC Power")


def test_a_hybrid_without_its_dc_power_gets_a_warning(init):
    assert "hybrid" not in init({"AC Power": PV_W - CHARGE_W, "SOC": SOC})[1]
    assert "a battery seems to be behind it" in init.warnings


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("limit_w", [0, 2500, None])
def test_the_meters_sign_and_the_export_limit(init, sign, limit_w):
    power_w = np.minimum(PV_W, LOAD_W + (np.inf if limit_w is None else limit_w))
    export_w = power_w - LOAD_W + np.random.default_rng(1).normal(0, 5, len(TIMES))
    site, array = init({"PV Power (W)": power_w, "Grid Power": sign * export_w / 1000})
    assert site["sensor"][0]["columns"]["p_grid"] == {"name": "Grid Power", "unit": "kW"} | (
        {"negate": True} if sign < 0 else {}
    )
    assert (site.get("export_limit_w"), "ac_rating_w" in array, "skipped" in init.warnings) == (limit_w, False, False)


def test_a_meter_at_zero_is_no_limit_if_it_counts_only_import_or_the_battery_has_room(init):
    assert "export_limit_w" not in init({"PV Power": PV_W, "Grid Power": (LOAD_W - PV_W).clip(0)})[0]
    jitter_w = np.random.default_rng(1).normal(0, 5, len(TIMES))
    columns = {"PV Power": PV_W, "Grid Power": (LOAD_W - PV_W).clip(0) + jitter_w, "SOC": 20 + POA / 20}
    assert "export_limit_w" not in init(columns)[0]


def test_a_flat_top_is_the_inverters_limit_and_does_not_lower_the_rating(init):
    power_w = np.minimum(0.85 * PV_W, 3000)
    site, array = init({"AC Power": power_w, "POA": POA, "Grid Power (W)": power_w - 200})
    assert (array["ac_rating_w"], array["rating_w"], "export_limit_w" in site) == (3000, approx(5000), False)
    assert "ac_rating_w" not in init({"AC Power": PV_W})[1]


def test_rear_irradiance_is_never_the_front(init):
    _, array = init({"AC Power": 0.85 * PV_W * 1.07, "POA rear": POA / 10, "Irradiance": POA})
    assert (array["columns"]["poa_global"]["name"], array["columns"]["poa_rear"]["name"]) == ("Irradiance", "POA rear")
    assert (array["bifaciality"], array["rating_w"]) == (0.7, approx(5000))


def test_a_status_is_mapped_only_if_it_is_a_code(init):
    _, array = init({"AC Power": PV_W, "Inverter State": np.where(POA > 0, 7, 2), "Battery Status": 1})
    assert array["columns"]["status"] == "Inverter State"
    assert '# status_codes = { 2 = "...", 7 = "..." }' in init.text
    for values in (np.where(POA > 0, "Normal", "Standby"), POA / 100):
        assert "status" not in init({"AC Power": PV_W, "Status": values})[1]["columns"]


def test_satellite_irradiance_is_a_modelled_sensor_and_yields_to_a_real_one(init):
    site, array = init({"AC Power": PV_W, "GHI (Solcast)": SKY.ghi, "Clearsky GHI": SKY.ghi})
    (sensor,) = site["sensor"]
    assert (sensor["modelled"], sensor["columns"]["ghi"]["name"], array["weather"]) == (
        True,
        "GHI (Solcast)",
        "satellite",
    )
    site, array = init({"AC Power": PV_W, "satellite_poa": POA, "Irradiance": POA})
    assert (site["sensor"][0]["modelled"], array["columns"]["poa_global"]["name"]) == (True, "Irradiance")
    assert "weather" not in array


@pytest.mark.parametrize(("sign", "rows"), [(1, {"gcr": 0.45}), (-1, {"backtrack": False})])
def test_a_column_of_angles_gives_the_tracker(init, sign, rows):
    tracker = Tracker(max_angle=50, **rows)
    columns = {"AC Power": 5 * SKY.on(tracker), "Tracker Angle": sign * SKY.rotation(tracker)}
    assert init(columns)[1]["tracker"] == {"axis_azimuth": 180, "max_angle": 50, "backtrack": True} | rows
    assert "tracker" not in init({"AC Power": PV_W, "Tracker Angle": 30.0})[1]


@pytest.mark.parametrize("geometry", [one_plane(35, 140), Tracker(max_angle=60, gcr=0.3)])
def test_clear_days_give_the_orientation(init, geometry):
    times = pd.date_range("2021-03-01", periods=7 * 96, freq="15min", tz="America/Denver")
    poa = Sky.dark(times.as_unit("s").asi8 / 60 + 7.5, 39.74, -105.18).clear().on(geometry, through_glass=True)
    power_w = 5 * poa * (1 - poa / 9000)
    _, array = init({"AC Power": power_w}, times.tz_localize(None))
    if isinstance(geometry, Tracker):
        assert ("tracker" in array, "tilt" in array) == (True, False)
    else:
        assert (array["tilt"], array["azimuth"]) == (approx(35, abs=4), approx(140, abs=6))
        assert "tilt" not in init({"AC Power": power_w, "POA": poa}, times)[1]
    clouds = np.random.default_rng(2).uniform(0.3, 1, len(times))
    assert init({"AC Power": power_w * clouds}, times)[1].keys().isdisjoint({"tilt", "tracker"})
