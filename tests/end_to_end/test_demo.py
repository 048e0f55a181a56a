"""The demo fleet in a real browser: every page, the report and the saved charts."""

import csv
import io
import re
import shutil
import time
from datetime import date, timedelta
from typing import get_args

import pytest
from playwright.sync_api import expect

from pvwatch.plant.alert_kinds import Kind
from pvwatch.simulation import CONFIG, PLANTS, Simulation
from pvwatch.timeseries.readings import Batch
from tests.support.harness import Project
from tests.support.plants import NOON_S
from tests.web.browser import SCRIPT, Visitor

WITH_SENSOR = list(PLANTS)[:14]  # Fixed arrays with a sensor in their plane.


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A folder with the demo's data, with SCRIPT in an array's, an input's and a status's name, and its output."""
    folder = tmp_path_factory.mktemp("demo")
    shown = Project(folder, "").run("demo", "--listen", "127.0.0.1:0", "--seconds", "1", "--data", "demo").stdout
    assert shown.startswith("SIMULATED DATA")
    assert re.search(r"\nOpen http://127.0.0.1:\d+/\n$", shown)
    config = (folder / "demo/pvwatch.toml").read_text().replace('id = "roof",', f'id = "roof", name = "{SCRIPT}",')
    config = config.replace('"string fault"', f'"{SCRIPT}"').replace('"mppt2"', f'"2 {SCRIPT}"')
    (folder / "demo").rename(folder / "pvwatch-data")
    Project(folder, config).run("analyse")
    return folder, shown


@pytest.fixture
def project(demo, tmp_path):
    """A test's own copy of the demo."""
    folder, _ = demo
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return Project(tmp_path, (folder / "pvwatch.toml").read_text())


def test_every_page_on_the_demo(project, serve, browser):
    alerts = project.json("alerts")
    assert {alert["kind"] for alert in alerts} == set(get_args(Kind))
    planted = [(name, plant.fault.kind) for name, plant in PLANTS.items() if plant.fault]
    # The field degrades beyond its warranty, and the store gave less than its peers until its repair.
    implied = [("field", "degradation"), ("store", "low_pr")]
    assert sorted((alert["array"], alert["kind"]) for alert in alerts) == sorted([*planted, *implied])

    service = serve(project)
    service.post({"device": SCRIPT, "time": NOON_S, "p_ac": 1})
    visitor = Visitor(browser, service.url)
    page = visitor.page
    assert SCRIPT in visitor.visit("/arrays")
    visitor.visit("/")
    severities, losses = (page.locator(f"#incidents {cell}").all_inner_texts() for cell in (".kind small", "td.n"))
    figures = [float(text.replace(",", "").replace("unknown", "0")) for text in losses]
    ranks = [(severity == "critical", kwh) for severity, kwh in zip(severities, figures, strict=True)]
    assert ranks == sorted(ranks, reverse=True) != []
    page.fill("input[name=q]", "string loss colorado")
    page.click("text=Search")
    expect(page.locator("tbody tr")).to_have_count(1)

    page.click("tbody a")
    assert page.inner_text("h1").startswith(SCRIPT)
    visitor.checked_text()
    assert visitor.plotted() == [
        *(
            "Measured and expected power",
            "Instantaneous PR",
            "Daily PR",
            "PR by day and hour",
            "Monthly PR",
            "Monthly yields",
        ),
        *("Losses", "Degradation", "Decomposition", "Threshold sweep", "Efficiency against irradiance"),
    ]
    with page.expect_download() as download:
        page.click("text=months")
    months = list(csv.DictReader(io.StringIO(download.value.path().read_text())))
    assert [row["period"] for row in months] == [
        row["period"] for row in service.get("/api/v1/arrays/roof/kpi?by=month")
    ]
    page.fill("input[name=to]", "2001-01-01")
    page.click("text=Show")
    assert "Choose other dates" in visitor.checked_text()

    assert "by own clear days" in (text := visitor.visit("/arrays/cottage"))
    assert "a year earlier" in text
    assert "Fitted to clear days" in text
    assert visitor.plotted() == [
        *("Measured and expected power", "Daily energy", "Daily performance index", "Output by day and hour"),
        *("Monthly energy", "Monthly specific yield", "Monthly performance index", "Losses"),
    ]
    for array, said, charts in (
        ("tracker", "Stands at", ["Measured and expected power", "Tracker angle", "Daily performance index"]),
        ("warehouse", f"35 {SCRIPT}", ["Inputs", "Measured and expected power", "Daily PR"]),
        ("villa", "against peers", ["Measured and expected power", "Daily energy", "Daily performance index"]),
    ):
        (alert,) = (one for one in alerts if one["array"] == array)
        assert said in (text := visitor.visit(f"/incidents/{alert['id']}"))
        assert alert["summary"].split(": ", 1)[1][1:30] in text
        assert visitor.plotted() == charts

    assert visitor.visit("/incidents?show=all").count("resolved\n") >= 5
    for alert in {alert["kind"]: alert for alert in alerts if alert["array"] in WITH_SENSOR}.values():
        assert alert["summary"].split(": ", 1)[1][1:30] in visitor.visit(f"/incidents/{alert['id']}")
        assert visitor.plotted(), alert["kind"]
    page.fill("input[name=note]", SCRIPT)
    page.click("button[value=acknowledge]")
    expect(page.locator(".journal span").first).to_have_text(SCRIPT, timeout=60_000)
    page.click("button[value=silence]")
    expect(page.locator(".actions p")).to_contain_text("Silenced until", timeout=60_000)
    assert "Acknowledged on" in visitor.checked_text()
    assert re.search(f"unknown device\\s+1\\s.*{re.escape(SCRIPT)}", visitor.visit("/data-health"), re.DOTALL)


def test_the_report_and_saved_charts_on_the_demo(project, demo, browser):
    _, shown = demo
    best = project.json("degradation", "field", "--plot", "rate.html")["best"]
    assert best["low"] < -1.6 < best["high"] < -1.4
    assert f"{best['rate_pct_per_year']:+.2f}" in shown

    project.run("report", "simulated-colorado")
    project.run("compare", "roof", "carport", "--by", "year", "--plot", "both.html")
    reader = Visitor(browser, project.folder.as_uri())
    text = reader.visit("/simulated-colorado-report.html")
    (whole,) = project.json("kpi", "roof", "--by", "all")
    assert all(
        part in text
        for part in (SCRIPT, "carport", "one string of four", f"{whole['pr']:.3f}", "How this was computed")
    )
    assert reader.plotted().count("Losses") == reader.plotted().count("Degradation") == 2
    for name, first in (("rate", "Degradation"), ("both", "Final yield")):
        reader.visit(f"/{name}.html")
        assert reader.plotted()[0] == first


def test_a_home_without_a_sensor_gets_its_index_and_the_year_before(tmp_path, pipeline):
    config = next(f"[[site]]{site}" for site in CONFIG.split("[[site]]") if '"cottage"' in site)
    project, pipe = Project(tmp_path, config), pipeline(config, "pvwatch-data")
    for readings in Simulation(pipe.fleet, int(time.time())).history(900, 900):
        pipe.processor.process(Batch(readings, []))
    project.run("analyse")
    table = project.run("kpi", "cottage", "--by", "month")
    header, *_, last = table.stdout.splitlines()
    assert ("year before kWh" in header, "index" in header, "PR" in header) == (True, True, False)
    assert "modelled from the array's clear days" in table.stderr
    today = date.fromisoformat(project.json("kpi", "cottage")[-1]["period"])
    first = date(today.year - 1, today.month, 1)
    to = first.replace(day=min(today.day, 28 if today.month == 2 else 31))
    (before,) = project.json("kpi", "cottage", "--by", "all", "--from", first, "--to", to)
    assert last.split()[2] == f"{before['energy_kwh']:,.1f}"

    project.run("report", "cottage", "--from", today - timedelta(days=40))
    report = (project.folder / "cottage-report.html").read_text()
    assert all(part in report for part in ("Year before kWh", "by own clear days", "Daily performance index"))
    assert "POA kWh" not in report
