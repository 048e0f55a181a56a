"""`pvwatch init`, and then what a new user does next."""

import io
import os
import pty
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from pvwatch.ingest.files.sources import open_files
from pvwatch.ingest.wizard.proposal import propose
from pvwatch.ingest.wizard.told import Told
from pvwatch.ingest.wizard.writing import Known, configuration
from pvwatch.plant.config import parse_config
from tests.ingest.test_exports import FORMS, VALUES
from tests.support.commands import PVWATCH
from tests.support.harness import Project
from tests.support.plants import NOW_S, ZONE
from tests.timeseries.test_energy import Truth

PLACE = ("--latitude", 39.74, "--longitude", -105.18, "--timezone", ZONE)
TRUTH = Truth(3)
SHOWN = pd.to_datetime(TRUTH.times_s, unit="s", utc=True).tz_convert(ZONE).tz_localize(None)


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path, "")
    (tmp_path / "pvwatch.toml").unlink()
    return project


def write(folder, columns, name="plant.csv", times=SHOWN):
    pd.DataFrame(columns, times).to_csv(folder / name)
    return folder / name


def proposed(*paths, place=(39.74, -105.18, ZONE)):
    return configuration(propose(paths, Told())[0], Known(*place))


def devices_in(text):
    (site,) = tomllib.loads(text)["site"]
    return {device["id"]: device for device in site.get("sensor", []) + site["array"]}


@pytest.mark.slow
def test_init_then_replay_then_kpi(project):
    columns = {
        "AC Power": 4.25 * TRUTH.poa / 1000,
        'Irradiance "POA" (W/m²)': TRUTH.poa,
        "Module Temp": 60 + TRUTH.poa / 12,
    }
    path = write(project.folder, columns | {"Frequency": 60})
    assert "give --longitude, --timezone" in run_without_answers(project, path, "--lat", "1")
    assert "Guesses to check: 4" in project.run("init", path, *PLACE).stderr
    (array,) = devices_in((project.folder / "pvwatch.toml").read_text()).values()
    assert (array["rating_w"], [column["unit"] for column in array["columns"].values()]) == (5000, ["kW", "W/m2", "F"])
    assert "give --force" in project.run("init", path, *PLACE, expect=1).stderr
    assert (
        "rating_w was typed in kW" in project.run("init", path, *PLACE, "--force", "--rating-w", 0.005, expect=1).stderr
    )

    project.run("init", path, *PLACE, "--force", "--rating-w", "plant=5312.5")
    assert "warning" not in project.run("replay", path).stderr
    days = project.json("kpi", "plant")
    assert [day["energy_kwh"] for day in days] == approx(5 * TRUTH.daily_kwh)
    assert [day["pr"] for day in days] == approx([0.8] * 3)


def run_without_answers(project, *arguments):
    done = subprocess.run([PVWATCH, "init", *arguments], cwd=project.folder, input="", capture_output=True, text=True)
    assert done.returncode == 1
    return done.stderr


def test_on_a_terminal_it_asks_what_the_file_cannot_tell(project):
    (project.folder / "a.csv").write_text("time,Power,GHI\n01/06/2021 12:00,800.5,900\n")
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"day_first\n139\n39.74\n-105.18\nDenver\nAmerica/Denver\n40\n180\n")
    done = subprocess.run(
        [PVWATCH, "init", "a.csv"], cwd=project.folder, stdin=terminal, capture_output=True, timeout=60
    )
    os.close(keyboard)
    os.close(terminal)
    assert b"did you mean 'America/Denver'" in done.stderr
    (site,) = parse_config((project.folder / "pvwatch.toml").read_text()).sites
    assert (site.latitude, site.timezone, site.arrays[0].date_order, site.arrays[0].tilt) == (
        39.74,
        ZONE,
        "day_first",
        40,
    )


def test_arrays_are_told_apart_and_share_a_weather_file(tmp_path):
    power = {f"Inv{n}_Pac_W": size * TRUTH.poa for n, size in [(1, 1.7), (2, 3.4)]}
    paths = write(tmp_path, power | {"Inv2_Pdc_W": 3.6 * TRUTH.poa}), write(tmp_path, {"G_poa": TRUTH.poa}, "met.csv")
    devices = devices_in(proposed(*paths))
    assert {name: (d.get("rating_w"), d.get("weather"), list(d["columns"])) for name, d in devices.items()} == {
        "weather": (None, None, ["poa_global"]),
        "inv-1": (2000, "weather", ["p_ac"]),
        "inv-2": (4000, "weather", ["p_ac", "p_dc"]),
    }


def test_a_device_column_names_the_devices_also_in_long_form(tmp_path):
    parts = [("north roof", "p_ac", 1.7), ("mast", "poa_global", 1)]
    rows = pd.concat(pd.DataFrame({"device": d, "name": q, "value": k * TRUTH.poa}, SHOWN) for d, q, k in parts)
    devices = devices_in(proposed(write(tmp_path, rows, times=None)))
    assert (list(devices), devices["north roof"]["weather"], devices["north roof"]["rating_w"]) == (
        ["mast", "north roof"],
        "mast",
        2000,
    )


def test_weather_at_a_faster_step_gets_a_device_of_its_own(tmp_path):
    power = np.where(np.arange(len(SHOWN)) % 4, np.nan, TRUTH.poa)
    assert list(devices_in(proposed(write(tmp_path, {"p_ac": power, "poa_global": TRUTH.poa})))) == ["weather", "plant"]


@pytest.mark.parametrize(
    ("values", "quantity"),
    [(TRUTH.count_wh + 5e6, "energy_ac"), (TRUTH.since(24, 48), "energy_ac"), (TRUTH.step_wh, "energy_ac_interval")],
)
def test_a_counter_is_told_from_energy_by_interval(tmp_path, values, quantity):
    (array,) = devices_in(proposed(write(tmp_path, {"Yield": values / 1000, "POA": TRUTH.poa}))).values()
    assert array["columns"][quantity] == {"name": "Yield", "unit": "kWh"}
    assert array["rating_w"] == approx(1000, rel=0.03)


@pytest.mark.parametrize(("hours_ahead", "clock"), [(0, None), (-1, "Etc/GMT+7"), (6, "UTC")])
def test_the_loggers_clock_is_found_by_the_sun(tmp_path, hours_ahead, clock):
    path = write(tmp_path, {"p_ac": TRUTH.poa}, times=SHOWN + pd.Timedelta(hours=hours_ahead))
    assert devices_in(proposed(path))["plant"].get("clock") == clock


def plain_kwh(column, factor, step_min, **options):
    def energy(path):
        rows = pd.read_parquet(path) if str(path).endswith(".parquet") else pd.read_csv(path, **options)
        return rows[column].clip(lower=0).sum() * factor * step_min / 60_000

    return energy


GOLDEN, EAST, SANDIA = (39.74, -105.18, ZONE), (39.13, -77.21, "America/New_York"), (35.05, -106.54, ZONE)
FLORIDA = (28, -81.5, "America/New_York")
SYS_1 = plain_kwh("Sys1Wac_Avg", 1, 1, skiprows=[0, 2, 3])
MEASURED = {
    "years/golden.parquet": (GOLDEN, plain_kwh("ac_power", 1, 60)),
    "years/bolzano.parquet": ((46.46, 11.33, "Europe/Rome"), plain_kwh("P_ac_[W]", 1, 60)),
    "years/stf.parquet": (GOLDEN, plain_kwh("ac_power", 1, 60)),
    "years/st-petersburg.parquet": (FLORIDA, plain_kwh("ac_power", 1, 60)),
    "years/cocoa.parquet": (FLORIDA, plain_kwh("ac_power", 1, 60)),
    "years/nevada.csv.gz": ((36.03, -114.92, "America/Los_Angeles"), plain_kwh("power", 1, 15)),
    "years/devon.csv": ((50.4, -4, "Europe/London"), plain_kwh("pv_power_mw", 1e6, 30)),
    "days/serf_west_1min.csv": (GOLDEN, plain_kwh("ac_power__773", 1, 1)),
    "days/onemin-Ground-2017-01-01.csv": (EAST, plain_kwh("InvPAC_kW_Avg", 1000, 1)),
    "days/nrel_RSF_II.csv": (GOLDEN, plain_kwh("ac_power_kw_1137", 1000, 15)),
    "days/snow_data.csv": (EAST, plain_kwh("INV1 AC Power [kW]", 1000, 15)),
    "exports/Baseline6kW_2015_11_11.dat exports/MET_2015_11_11.dat": (SANDIA, SYS_1),
    "exports/Baseline6kW_2015_11_11_2231.dat": (
        SANDIA,
        lambda path: SYS_1(path.with_name("Baseline6kW_2015_11_11.dat")),
    ),
    "exports/example_meas_data_aeheaders.csv": (
        (30.3, -97.7, "America/Chicago"),
        lambda path: plain_kwh("Inverter 1, KW", 1, 5, skiprows=[0, 1, 3])(io.StringIO(path.read_text("latin-1"))),
    ),
    # The last count less the first.
    "exports/Coachmans-20160510.csv": ((-37.8, 145, "Australia/Melbourne"), lambda _: 7592.684 - 7585.897),
    "exports/23-11-01.csv": (
        (51, 9, "Europe/Berlin"),
        lambda path: np.ptp(pd.read_csv(path, sep=";", skiprows=8, decimal=",")["kWh"].dropna()),
    ),
}


@pytest.mark.parametrize("names", MEASURED)
def test_every_measured_file_loads_with_its_proposal_and_gives_the_energy_of_plain_pandas(measured, pipeline, names):
    paths, (place, energy_kwh) = [measured / name for name in names.split()], MEASURED[names]
    pipe = pipeline(proposed(*paths, place=place))
    for file in open_files(paths, pipe.fleet, None, NOW_S)[0]:
        for batch in file.batches(NOW_S):
            # St Petersburg has values in the hour that its clock skips.
            lost_rows = sum(reject.count for reject in batch.rejects if reject.reason != "out_of_range")
            assert lost_rows == (4 if "petersburg" in names else 0)
            pipe.processor.process(batch)
    years = pipe.kpi("year", next(iter(pipe.fleet.arrays.values())).id)
    assert sum(year["energy_kwh"] or 0 for year in years) == approx(energy_kwh(paths[0]), rel=0.005)


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_gives_a_proposal_that_reads_it_right(read, tmp_path, form):
    read(FORMS[form])  # Leaves it in `export`.
    values, refused = read(FORMS[form], proposed(tmp_path / "export"))
    stamps_end = form == "toa5"  # Such a time belongs to the second before it.
    assert ({(time_s + stamps_end, *rest) for _, time_s, *rest in values}, refused) == ({v[1:] for v in VALUES}, {})
