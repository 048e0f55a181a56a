import csv
import io
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest

from tests.servers.launch import free_port
from tests.support.commands import PVWATCH
from tests.support.harness import Project
from tests.support.plants import NOON_S, plant, series, steps, sunny_days


def write_csv(project, name, message):
    pd.DataFrame(message).drop(columns="device").to_csv(project.folder / name, index=False)
    return name


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("loaded"), plant())
    message = sunny_days("2021-05-01", [0.85] * 20 + [0.4])
    message["p_ac"][0] = -9999
    project.replayed = project.run("replay", write_csv(project, "may.csv", message))
    return project


def test_replay_prints_a_load_summary_on_stderr(loaded):
    assert loaded.replayed.stdout == ""
    assert loaded.replayed.stderr.splitlines() == [
        "Read 273 rows of 1 file, at a step of 1 h.",
        "Stored 273 new of 273 readings of roof, 2021-05-01T06:00:00-06:00 to 2021-05-21T18:00:00-06:00.",
        "Quantities: p_ac, poa_global, temp_module.",
        "Refused 1 as sentinel; the first: p_ac = -9999 at 2021-05-01T06:00:00-06:00 is a code for no value",
    ]
    assert loaded.run("analyse").stderr == "No analysis was pending.\n"


def test_kpi_has_the_documented_fields_in_json_csv_and_a_table(loaded):
    dates = ("--from", "2021-05-20", "--to", "2021-05-21")
    rows = loaded.json("kpi", "roof", *dates)
    assert rows[0].keys() >= {
        *("period", "energy_kwh", "insolation_kwh_m2", "yield_h", "reference_yield_h", "capacity_factor", "pr"),
        *("pr_stc", "pr_weather", "pr_filtered", "coverage", "availability", "lost_kwh", "readings"),
    }
    assert [(row["period"], row["pr"]) for row in rows] == [
        ("2021-05-20", pytest.approx(0.85)),
        ("2021-05-21", pytest.approx(0.4)),
    ]
    as_csv = list(csv.DictReader(io.StringIO(loaded.run("kpi", "roof", *dates, "--csv").stdout)))
    assert as_csv == [{key: "" if value is None else str(value) for key, value in row.items()} for row in rows]
    heading, *lines = loaded.run("kpi", "roof", *dates, "--wide").stdout.splitlines()
    assert heading.startswith("period      energy kWh")
    assert [line.split()[5] for line in lines] == ["0.850", "0.400"]


def test_alerts_rejects_and_degradation(loaded):
    (alert,) = loaded.json("alerts", "--open")
    assert list(alert)[:8] == ["id", "array", "kind", "severity", "start", "end", "lost_kwh", "summary"]
    assert alert["summary"] in " ".join(loaded.run("alerts").stdout.split())
    assert loaded.json("alerts", "--to", "2021-05-20") == []
    assert [(row["reason"], row["device"], row["count"]) for row in loaded.json("rejects")] == [("sentinel", "roof", 1)]
    best = loaded.json("degradation", "roof")["best"]
    assert (best["rate_pct_per_year"], best["low"], best["high"]) == (None, None, None)
    assert "needs 24 months" in best["reason"]
    assert best["reason"] in loaded.run("degradation", "roof").stdout


def test_paths_may_come_before_or_after_the_command(loaded, tmp_path):
    elsewhere = Project(tmp_path, "not the one")
    paths = ("--config", loaded.folder / "pvwatch.toml", "--data", loaded.folder / "pvwatch-data")
    assert elsewhere.json(*paths, "alerts") == elsewhere.json("alerts", *paths) != []


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["kpi", "rooof"], "unknown array 'rooof'; did you mean 'roof'?"),
        (["kpi", "roof", "--from", "2022-01-01", "--to", "2021-01-01"], "is after"),
        (["kpi", "roof", "--json", "--csv"], "not both"),
        (["alerts", "--data", "elsewhere"], "there is no pvwatch store in elsewhere"),
        (["check", "--config", "absent.toml"], "absent.toml does not exist"),
        (["replay", "absent.csv"], "cannot read absent.csv: No such file"),
        (["replay", "may.csv", "--device", "rof"], "unknown device 'rof'"),
        (["replay", "may.csv", "--data", "may.csv"], "cannot make the data folder"),
        (["publish", "may.csv"], "no [kafka]"),
        (["run", "--listen", "8050"], "takes HOST:PORT"),
        (["run", "--listen", "0.0.0.0:0"], "set PVWATCH_TOKEN"),
        (["run", "--role", "intake"], "without [kafka]"),
        (["demo", "--data", "pvwatch-data"], "not an empty folder"),
    ],
)
def test_a_failure_names_its_cause(loaded, arguments, said):
    done = loaded.run(*arguments, expect=1)
    assert said in done.stderr
    assert done.stdout == ""


@pytest.mark.parametrize("section", ['[influxdb]\nurl = "http://{}"\n', '[kafka]\nbootstrap = "{}"\n'])
def test_check_names_a_server_that_is_down(tmp_path, section):
    address = f"127.0.0.1:{free_port()}"
    done = Project(tmp_path, section.format(address) + plant()).run("check", expect=1)
    assert done.stdout.startswith("ok  configuration: 1 site, 1 array, 0 sensors")
    assert address in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["pvwatch.toml"]


def test_the_first_value_is_kept_unless_replace_overwrites_the_files_span(tmp_path, store_section):
    project = Project(tmp_path, store_section + plant())
    first = write_csv(project, "first.csv", series("roof", steps(NOON_S, 5, 60), p_ac=500, poa_global=1000))
    second = write_csv(project, "second.csv", series("roof", [NOON_S + 60, NOON_S + 180], p_ac=800))
    project.run("replay", first, second)
    assert [row["pr"] for row in project.json("kpi", "roof", "--by", "minute")] == [0.5] * 5
    project.run("replay", second, "absent.csv", "--replace", expect=1)
    project.run("replay", second, "--replace")
    assert [row["pr"] for row in project.json("kpi", "roof", "--by", "minute")] == [0.5, 0.8, None, 0.8, 0.5]


def test_replace_clears_values_now_refused_and_a_stray_timestamp_does_not_widen_the_span(tmp_path):
    project = Project(tmp_path, plant())
    times_s = [NOON_S - 86400, NOON_S, NOON_S + 60]
    project.run("replay", write_csv(project, "all.csv", series("roof", times_s, p_ac=[100, 500, 999.9])))
    project = Project(tmp_path, "[readings]\nsentinels = [999.9]\n" + plant())
    corrected = write_csv(project, "day.csv", series("roof", [NOON_S - 40 * 86400, *times_s[1:]], p_ac=[1, 600, 999.9]))
    said = project.run("replay", corrected, "--replace").stderr
    assert "Replacing p_ac of roof from 2021-06-01T12:00:00-06:00 until 2021-06-01T12:02:00-06:00." in said
    assert [row["p_ac"] for row in project.json("kpi", "roof", "--by", "minute")] == [1, 100, 600]


def test_a_configured_column_that_a_file_lacks_is_named(tmp_path):
    project = Project(tmp_path, plant('columns = { p_ac = "P_AC_W" }', sensor=""))
    (tmp_path / "a.csv").write_text(f"device,time,Pac,poa_global\nroof,{NOON_S},800,\nmet,{NOON_S},,900\n")
    assert "warning: a.csv has no column 'P_AC_W' for roof's p_ac" in project.run("replay", "a.csv").stderr


def test_a_load_without_one_usable_reading_fails(tmp_path):
    project = Project(tmp_path, plant(rating_w=1))
    done = project.run("replay", write_csv(project, "a.csv", series("roof", [NOON_S], p_ac=800)), expect=1)
    assert "check the unit and rating_w" in done.stderr


@pytest.mark.slow
def test_replay_shows_a_progress_bar_on_a_terminal(loaded, tmp_path):
    screen, terminal = pty.openpty()
    command = [PVWATCH, "replay", "may.csv", "--data", tmp_path]
    with subprocess.Popen(command, cwd=loaded.folder, stderr=terminal, env={"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        while b"Refused" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert b"Reading may.csv" in shown
    assert b"100%" in shown


def test_a_task_that_ignores_cancellation_does_not_keep_a_command_from_ending():
    script = """
import asyncio, os
from pvwatch_services.runtime.tasks import run_to_end

async def stubborn():
    while True:
        try:
            await asyncio.sleep(3600)
        except asyncio.CancelledError:
            pass

async def work():
    global task
    task = asyncio.create_task(stubborn())
    await asyncio.sleep(0)
    return 7

os._exit(run_to_end(work()))
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 7


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", PVWATCH, "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported.isdisjoint({"numpy", "pandas", "pyarrow", "faust", "aiohttp"})
