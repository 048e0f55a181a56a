"""Files that invite a silent misread give the right energy, or a message with the cause and the setting."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files import conflicts
from pvwatch.ingest.files.sources import open_files
from pvwatch.ingest.formats import base
from pvwatch.ingest.load_summary import LoadSummary
from pvwatch.ingest.wizard.proposal import propose
from pvwatch.ingest.wizard.told import Told
from pvwatch.performance.losses import with_all_energy
from pvwatch.performance.windows import reported_side
from pvwatch.plant.config import parse_config
from tests.ingest.test_init import SHOWN, TRUTH, devices_in, proposed, write
from tests.support.plants import NOON_S, NOW_S, epoch, plant

POA = TRUTH.poa
KWH = TRUTH.daily_kwh.sum() / 0.85  # Of an array whose power in W is POA.


@pytest.fixture
def load(pipeline):
    """Each array's energy, and all that the load has to say."""

    def load(config, *paths):
        pipe = pipeline(config)
        summary, said = LoadSummary(pipe.fleet), []
        for file in open_files(paths, pipe.fleet, None, NOW_S)[0]:
            for batch in file.batches(NOW_S):
                pipe.processor.process(batch)
                summary.add(batch.readings)
                said += [reject.detail for reject in batch.rejects]
            said += file.warnings()
        days = {array.id: with_all_energy(pipe.reports.days(array.id)) for array in pipe.fleet.arrays.values()}
        energy = {name: own[f"{reported_side(own, 'ac')}_energy_kwh"].sum() for name, own in days.items()}
        return energy, "\n".join([*said, *summary.warnings()])

    return load


def inverters(column="Inverter", ids="AB", late_s=0):
    return [
        pd.DataFrame(
            {"Plant": 7, "State": np.where(POA > 0, "on", "off"), column: name, "p_ac": share * POA, "poa_global": POA},
            SHOWN + pd.Timedelta(seconds=late),
        )
        for name, share, late in zip(ids, (0.4, 0.6), (0, late_s), strict=True)
    ]


@pytest.mark.parametrize(
    ("column", "ids", "late_s", "by_time"),
    [
        ("Inverter", "AB", 0, True),
        ("Inverter", "AB", 0, False),
        ("Onduleur", "AB", 0, True),
        ("Serial No", (2130269553, 2130269554), 0, True),
        ("Inverter ID", (1, 2), 7, True),
    ],
)
def test_inverters_in_rows_become_an_array_each(tmp_path, load, monkeypatch, column, ids, late_s, by_time):
    monkeypatch.setattr(base, "BLOCK_CHARS", 4000)
    monkeypatch.setattr(conflicts, "_SAMPLE_SIZE", 50)
    rows = pd.concat(inverters(column, ids, late_s))
    path = write(tmp_path, rows.sort_index(kind="stable") if by_time else rows, times=None)
    assert load(proposed(path), path) == (approx({str(ids[0]): 0.4 * KWH, str(ids[1]): 0.6 * KWH}), "")
    assert f'set device_tag = "{column}" under [readings]' in load(plant(), path)[1]


def test_a_file_for_each_inverter_gives_an_array_each(tmp_path, load):
    paths = [write(tmp_path, rows, f"{n}.csv") for n, rows in enumerate(inverters())]
    assert load(proposed(*paths), *paths) == (approx({"A": 0.4 * KWH, "B": 0.6 * KWH}), "")


def test_an_inverter_that_replaces_another_is_the_same_array(tmp_path, load):
    path = write(tmp_path, {"Serial": np.where(SHOWN[100] > SHOWN, "old", "new"), "p_ac": POA})
    assert load(proposed(path), path) == (approx({"plant": KWH}), "")


def test_different_values_for_one_time_are_named_and_exact_repeats_are_not(tmp_path, load):
    rows = pd.DataFrame({"Export": "first", "p_ac": POA}, SHOWN)
    path = write(tmp_path, pd.concat([rows, rows.assign(Export="second")]), times=None)
    assert load(proposed(path), path) == (approx({"plant": KWH}), "")
    path.write_text("time,p_ac\n2021-06-01 12:00,400\n2021-06-01 12:00,600\n")
    said = load(plant(), path)[1]
    assert "p_ac at 2021-06-01T12:00:00-06:00 is both 400 and 600" in said
    assert "readings.device_tag" in said


def test_the_hour_that_daylight_saving_repeats_is_no_conflict(tmp_path, load):
    times = pd.date_range("2021-11-07", periods=100, freq="15min", tz="America/Denver")
    path = write(tmp_path, {"Zone": times.strftime("%Z"), "p_ac": np.arange(100) + 200}, times=times.tz_localize(None))
    assert list(devices_in(proposed(path))) == ["plant"]
    assert load(plant(), path)[1] == ""


def units_of(path):
    (array,) = devices_in(proposed(path)).values()
    return {quantity: column["unit"] for quantity, column in array["columns"].items() if quantity.startswith("temp")}


def doubts_of(*paths):
    return "\n".join(propose(paths, Told())[1])


def temperatures(night_c, unit):
    air = night_c + POA / 150
    return [t * 1.8 + 32 if unit == "F" else t for t in (air + POA / 40 - 1, air)]


@pytest.mark.parametrize(("night_c", "unit"), [(5, "F"), (0, "F"), (-2, "F"), (-10, "C"), (5, "C"), (22, "C")])
def test_fahrenheit_is_told_from_celsius(tmp_path, night_c, unit):
    module, air = temperatures(night_c, unit)
    columns = {"p_ac": POA, "POA": POA, "Tmod": module.clip(max=94)}
    assert units_of(write(tmp_path, columns)) == {"temp_module": unit}
    path = write(tmp_path, columns | {"Tamb": air})
    assert units_of(path) == {"temp_module": unit, "temp_air": unit}
    assert unit == "F" or not doubts_of(path)


def test_a_temperature_in_doubt_is_named_until_the_air_settles_it(tmp_path):
    columns = {"Power": POA, "Tmod": temperatures(-2, "F")[0]}
    assert "'Tmod' may be in °C or °F" in doubts_of(write(tmp_path, columns))
    path = write(tmp_path, columns | {"Tamb (°C)": temperatures(-2, "C")[1]})
    assert (units_of(path), doubts_of(path)) == ({"temp_module": "F", "temp_air": "C"}, "")


def test_a_hot_noon_is_not_taken_for_fahrenheit(tmp_path):
    noon = POA > 800
    path = write(tmp_path, {"Power": POA[noon], "Tmod": 15 + POA[noon] / 30, "Tamb (°C)": 10}, times=SHOWN[noon])
    assert units_of(path) == {"temp_module": "C", "temp_air": "C"}


def test_a_load_warns_of_fahrenheit_read_as_celsius(tmp_path, load):
    path = write(tmp_path, {"p_ac": POA, "poa_global": POA, "temp_module": temperatures(8, "F")[0]})
    assert "if it is in °F, set that `unit`" in load(plant(), path)[1]


@pytest.mark.parametrize(
    "other",
    [
        *("Grid Power (W)", "GridPower", "Power (grid)", "Load Power", "Consumption (W)", "House Power"),
        *("Battery Power", "Charge Power", "Import Power", "Export Power", "Feed-in Power", "Netzleistung"),
        *("Hausverbrauch (W)", "Einspeiseleistung", "PV to grid (W)"),
    ],
)
def test_the_grid_a_load_or_a_battery_is_no_array(tmp_path, other):
    path = write(tmp_path, {other: (POA - 300).clip(0), "PV Power (W)": POA})
    assert [d["columns"]["p_ac"]["name"] for d in devices_in(proposed(path)).values()] == ["PV Power (W)"]


def test_a_meter_in_a_file_of_its_own_is_no_array(tmp_path, load):
    paths = write(tmp_path, {"Yield (Wh)": TRUTH.step_wh}), write(tmp_path, {"Grid Power": POA, "POA": POA}, "m.csv")
    assert load(proposed(*paths), *paths)[0] == approx({"plant": 0.85 * KWH})
    assert "skipped ['Grid Power']" in doubts_of(*paths)


def test_grid_power_is_production_only_if_it_can_be(tmp_path, load):
    for beside in ({}, {"DC Power (W)": 1.04 * POA}):
        path = write(tmp_path, {"Grid Power (W)": POA} | beside)
        assert list(load(proposed(path), path)[0].values()) == approx([KWH])
        assert "'Grid Power (W)' is taken for production" in doubts_of(path)
    with pytest.raises(PvwatchError, match="of the grid, a load or a battery"):
        proposed(write(tmp_path, {"Grid Power (W)": 300 - POA}))


@pytest.mark.parametrize("beside", [{}, {"System Power (W)": POA}, {"DC Power (W)": 1.04 * POA}])
@pytest.mark.parametrize("name", ["AC Power L{} (W)", "Pac_L{}", "PacL{}", "Phase {} Power", "Power (L{})"])
def test_phases_are_one_array(tmp_path, load, name, beside):
    phases = {name.format(n): share * POA for n, share in enumerate((0.2, 0.3, 0.5), 1)}
    path = write(tmp_path, phases | beside)
    energy, said = load(proposed(path), path)
    assert (list(energy.values()), said) == (approx([KWH]), "")


PHASES = plant('columns = { p_ac = { sum = ["a", "b"], unit = "kW", negate = true } }')


def test_a_sum_needs_every_part_in_files_and_messages_alike(read, pipeline):
    parts = [(-0.25, -0.5), (-0.25, None), (-9999, -0.5), (-0.25, -9999)]
    rows = [{"device": "roof", "time": NOON_S + 60 * n, "a": a, "b": b} for n, (a, b) in enumerate(parts)]
    assert read(pd.DataFrame(rows), PHASES) == ({("roof", NOON_S, "p_ac", 750)}, {"sentinel": 2})
    pipe = pipeline(PHASES)
    # The last is as `publish` sends it.
    pipe.send(*rows, {"device": "roof", "time": NOON_S + 600, "p_ac": -0.5})
    assert [row["p_ac"] for row in pipe.kpi("minute")] == [750, 500]


def test_phases_in_long_form_are_refused(read):
    with pytest.raises(PvwatchError, match="needs its parts in one row"):
        read(f"time,name,value\n{NOON_S},a,1\n{NOON_S},b,2\n", PHASES)


@pytest.mark.parametrize(
    "column", ["temp_air = { negate = true }", 'p_ac = { name = "a", sum = ["b"] }', 'p_ac = { sum = ["a", "a"] }']
)
def test_arithmetic_that_makes_no_sense_is_refused(column):
    with pytest.raises(PvwatchError, match="`sum`"):
        parse_config(plant(f"columns = {{ {column} }}"))


@pytest.mark.parametrize("light", [{}, {"POA": POA}])
@pytest.mark.parametrize(
    "column",
    [
        {"AC Power (W)": np.where(POA > 0, -POA, 2)},
        {"p_ac": -POA},
        {"Energy (Wh)": -POA / 4},
        {"Energy (Wh)": -TRUTH.count_wh / 0.85 - 5e6},
    ],
)
def test_negative_production_is_turned_round(tmp_path, load, column, light):
    path = write(tmp_path, column | light)
    assert load(proposed(path), path) == (approx({"plant": KWH}), "")


@pytest.mark.parametrize("rating_w", [1000, 10_000])
def test_a_load_names_the_sign(tmp_path, load, rating_w):
    said = load(plant(rating_w=rating_w), write(tmp_path, {"p_ac": -POA}))[1].splitlines()
    assert said
    assert all("set `negate = true`" in line for line in said)


def test_standby_draw_is_not_turned_round(tmp_path, load):
    path = write(tmp_path, {"p_ac": np.random.default_rng(0).normal(-5, 0.3, len(POA))})
    assert load(plant(), path)[1] == ""
    with pytest.raises(PvwatchError, match="produces nothing"):
        proposed(path)


def test_a_zones_abbreviation_is_an_offset(read):
    rows = ["2021-10-31 02:30:00 CEST,1", "2021-10-31 02:30:00 CET,2", "2021-06-01 1:00 PM CST,3"]
    times = ["2021-10-31T02:30+02:00", "2021-10-31T02:30+01:00", "2021-06-01T13:00-06:00"]
    text = "\n".join(["time,p_ac", *rows])
    assert read(text) == ({("roof", epoch(time), "p_ac", n) for n, time in enumerate(times, 1)}, {})
    assert ("roof", epoch("2021-06-01T13:00+08:00"), "p_ac", 3) in read(text, plant('clock = "Asia/Shanghai"'))[0]


def test_an_abbreviation_that_the_clock_does_not_settle_is_named(tmp_path, load):
    (path := tmp_path / "a.csv").write_text("time,p_ac\n2021-06-01 13:00 IST,3\n")
    assert "several zones have: set the device's `clock`" in load(plant(), path)[1]


def test_cells_may_each_have_a_unit(tmp_path, load, read):
    power = [f"{p / 1000:.7f} kW" if p > 500 else f"{p:.4f}W" if p else "0" for p in POA]
    for columns in ({"Power": power}, {"Roof": power, "Sun": [f"{g:.1f} W/m²" for g in POA]}):
        path = write(tmp_path, columns)
        assert [*load(proposed(path), path)[0].values()] == approx([KWH])
    text = f"time;p_ac;temp_air\n{NOON_S};1,25 kW;32 °F\n{NOON_S + 60};3 kWh;x\n"
    values = {("roof", NOON_S, "p_ac", 1250), ("roof", NOON_S, "temp_air", 0)}
    for config in (plant(), plant('columns = { p_ac = { unit = "kW" } }')):
        assert read(text, config) == (values, {"not_a_number": 2})
    with pytest.raises(PvwatchError, match="can be read two ways"):
        read(f"time;p_ac\n{NOON_S};1,250 kW\n")


@pytest.mark.parametrize(
    "clock", [{"Hour": SHOWN.hour, "Minute": SHOWN.minute}, {"Time": SHOWN.strftime("%H:%M")}], ids=["parts", "clock"]
)
def test_a_time_may_come_in_parts(tmp_path, read, clock):
    rows = pd.DataFrame({"Day": SHOWN.day, "Month": SHOWN.month, "Year": SHOWN.year} | clock | {"p_ac": POA.round()})
    rows.to_csv(path := tmp_path / "plant.csv", index=False)
    expected = {("plant", time_s, "p_ac", value) for time_s, value in zip(TRUTH.times_s, POA.round(), strict=True)}
    assert read(path, proposed(path)) == (expected, {})


def test_hours_need_no_minutes_and_a_whole_time_comes_first(read):
    assert read("Year,Month,Day,Hour,p_ac\n2021,6,1,9,5\n")[0] == {("roof", epoch("2021-06-01T09:00-06:00"), "p_ac", 5)}
    text = "Year,Month,Day,Hour,When,p_ac\n2021,6,1,9,2021-06-01 09:15,5\n"
    assert read(text)[0] == {("roof", epoch("2021-06-01T09:15-06:00"), "p_ac", 5)}


def test_a_decimal_hour_is_not_read_as_minutes(read):
    with pytest.raises(PvwatchError, match=r"12\.25 h"):
        read("Year,Month,Day,Hour,p_ac\n2021,6,1,12.25,5\n")
