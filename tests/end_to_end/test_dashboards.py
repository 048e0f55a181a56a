"""The dashboards' queries, on InfluxDB as the pipeline fills it. test_deployment.py runs those of Prometheus."""

import re
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pytest

from pvwatch import simulation
from pvwatch._util.dates import DAY_S
from pvwatch.ingest.messages.encoding import to_messages
from pvwatch.performance.performance_index import REFERENCES
from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch.timeseries.readings import Readings
from pvwatch_services.stores.dashboards import write_inventory
from pvwatch_services.stores.long_term import write_long_term
from tests.support.grafana import DASHBOARDS, FOLDER, View, panels
from tests.support.plants import NOW_S, epoch, plant

LAST_S = NOW_S - 14 * 3600  # Afternoon at the first simulated site.


def test_the_json_is_what_its_source_gives(tmp_path):
    subprocess.run([sys.executable, "-m", "deploy.grafana.source", tmp_path], cwd=FOLDER.parents[2], check=True)
    written, committed = ({path.name: path.read_text() for path in one.iterdir()} for one in (tmp_path, FOLDER))
    assert len(written) == 4
    assert written == committed, "run `make dashboards`"


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_fill_the_grid_without_overlap(name):
    places = [panel["gridPos"] for panel in DASHBOARDS[name]["panels"]]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(max(y for _, y in cells) + 1)]
    assert len({panel["id"] for panel in DASHBOARDS[name]["panels"]}) == len(places)


@pytest.mark.parametrize("name", DASHBOARDS)
def test_links_reach_every_other_dashboard_and_pass_all_only_to_those_that_offer_it(name):
    def offers_all(dashboard):
        return {one["name"]: bool(one.get("includeAll")) for one in DASHBOARDS[dashboard]["templating"]["list"]}

    assert not any(link["includeVars"] for link in DASHBOARDS[name]["links"])
    links = dict(re.findall(r"/d/pvwatch-([\w-]+)\?(\S+)", " ".join(one["url"] for one in DASHBOARDS[name]["links"])))
    assert links.keys() == DASHBOARDS.keys() - {name}
    for target, query in links.items():
        passed = re.findall(r"\$\{(\w+):queryparam\}", query)
        assert {"database", "site"} <= set(passed)
        assert all(offers_all(name)[variable] <= offers_all(target)[variable] for variable in passed)


def test_the_history_of_rates_leaves_out_superseded_estimates(pipeline, influx, influx_section, name):
    store = pipeline(influx_section + plant()).store
    write_inventory(store)
    # The rate of February was withdrawn.
    revisions = {"2021-01": [-3.5, -2.5, -0.5], "2021-02": [-4.5, None], "2021-03": [-0.75]}
    place = {"array": "roof", "side": "ac"}
    estimates = [
        place
        | {"method": "decomposition", "through": month, "revision": revision, "rate_pct_per_year": rate}
        | {"low": rate and rate - 1, "high": rate and rate + 1}
        for month, rates in revisions.items()
        for revision, rate in enumerate(rates)
    ]
    write_long_term(store, "roof", estimates, {"finding": [place | {"name": "best", "time_ns": 0, "value": -0.75}]})
    (shown,) = View("long-term", influx.url, name, epoch("2021-06-01T00:00:00Z")).panel("History of the estimated rate")
    assert [tuple(row.values()) for row in shown if row["rate"] is not None] == [
        (epoch("2021-01-01T00:00:00Z") * 1000, -0.5, -1.5, 0.5),
        (epoch("2021-03-01T00:00:00Z") * 1000, -0.75, -1.75, 0.25),
    ]


def seed(opened):
    """A healthy array for all its years, given a past outage and a fresh one; the others for three days."""
    fleet = opened.fleet
    array = fleet.config.sites[0].arrays[-1]
    number = fleet.numbers[array.id]
    for part in simulation.Simulation(fleet, LAST_S).history(3600, 3600):
        is_own = np.isin(part.device, [number, fleet.weather[number]])
        part = part.take(is_own | (part.time_s > LAST_S - 3 * DAY_S))
        days_ago = (LAST_S - part.time_s) / DAY_S
        is_down = (part.device == number) & ((days_ago < 0.25) | ((days_ago > 20) & (days_ago < 23)))
        values = {name: np.where(is_down & name.startswith("p_"), 0, one) for name, one in part.values.items()}
        if len(part):
            messages = to_messages(Readings(part.device, part.time_s, values), fleet)
            opened.send(*(message for _, message in messages), aggregate=False)
    opened.processor.process(opened.decoder.decode([b'{"device": "stranger", "time": 1}'], LAST_S * 10**9))
    opened.processor.aggregator.aggregate_all()
    opened.analyse(LAST_S)
    write_inventory(opened.store, LAST_S)
    return array, fleet.sites[number].id


def fields_named_by(panel):
    """The fields that its overrides, its transformations and its options rely on."""
    names = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
    for options in (step["options"] for step in panel.get("transformations", [])):
        names |= {*options.get("include", {}).get("names", []), *options.get("fields", {})}
        names |= {one["field"] for one in options.get("sort", [])}
    names |= {panel["options"].get("xField"), panel["options"].get("reduceOptions", {}).get("fields", "").strip("/^$")}
    return {"time" if name == "Time" else name for name in names if name}


def test_every_influxdb_query_has_rows_and_agrees_with_the_reports(pipeline, influx, influx_section, name):
    opened = pipeline(simulation.CONFIG + influx_section)
    array, site = seed(opened)

    def view(dashboard, **chosen):
        return View(dashboard, influx.url, name, LAST_S, **chosen)

    fleet, live, long_term = view("fleet"), view("array", array=array.id), view("long-term", array=array.id)
    other_sides = (
        view("fleet", side="dc"),
        view("array", array=array.id, side="dc"),
        view("long-term", array=array.id, side="ac"),
    )
    lacking = []
    for shown in (fleet, live, long_term, *other_sides, view("pipeline")):
        for panel in panels(shown.dashboard, "influxdb"):
            answers = shown.panel(panel["title"])
            columns = {column for rows in answers for row in rows for column in row}
            filled = {column for rows in answers for row in rows for column, value in row.items() if value is not None}
            if not all(answers) or (absent := (columns | fields_named_by(panel)) - filled):
                lacking.append((shown.dashboard["uid"], panel["title"], all(answers) and absent))
    assert lacking == []

    assert fleet.options["array"] == sorted(one.id for one in opened.fleet.arrays.values())
    assert view("fleet", site=site).options["array"] == sorted(one.id for one in opened.fleet.config.sites[0].arrays)
    assert long_term.options["side"] == ["dc", "ac"]

    alerts = opened.alerts(LAST_S)
    (listed,) = fleet.panel("Open incidents")
    assert sorted(row["summary"] for row in listed) == sorted(
        one["summary"] for one in opened.reports.incidents(Dates(), only_open=True)
    )
    annotations = long_term.annotations()
    for label, is_open in (("Open incidents", True), ("Past incidents", False)):
        summaries = [one["summary"] for one in alerts if one["array"] == array.id and is_open == (not one["end"])]
        assert summaries
        assert sorted(row["text"] for row in annotations[label]) == sorted(summaries)
        assert all(row["time"] <= row["timeEnd"] <= (LAST_S + DAY_S) * 1000 for row in annotations[label])
    assert all(fleet.annotations().values())
    assert view("pipeline").rows(DASHBOARDS["pipeline"]["annotations"]["list"][0]["query"], "2d")
    assert live.annotations()["Open incidents"]

    # The days that start within the last 30 days at the first site, whose two arrays differ in size and in history.
    colorado, last = find_subject(opened.fleet, site=site), date(2025, 6, 14)
    (total,) = opened.reports.totals(colorado, "all", Dates(last - timedelta(days=29), last))
    assert view("fleet", site=site).panel("PR")[0][0]["PR"] == pytest.approx(total["pr"])
    may = opened.reports.totals(colorado, "month", Dates())[-2]
    budgets = view("fleet", site=site).panel("Energy and budget by month")[1]
    assert {row["period"]: row["budget"] for row in budgets}["2025-05"] == pytest.approx(may["budget_kwh"])
    members = sorted(one.id for one in find_subject(opened.fleet, portfolio="utility").sites)
    assert view("fleet", portfolio="utility").options["site"] == members

    days = opened.kpi("day", array.id)
    assert live.panel("Energy today")[0][0]["value"] == pytest.approx(days[-1]["energy_kwh"])
    assert [row["PR"] for row in long_term.panel("PR by month")[0]] == pytest.approx(
        [row["pr"] for row in opened.kpi("month", array.id, "dc")]
    )
    (shown,) = (row for row in fleet.panel("Performance index")[0] if row["array"] == array.id)
    expected_kwh = [row["expected_kwh"] for row in days[-30:]]
    index = np.average([row["performance_index"] for row in days[-30:]], weights=expected_kwh)
    assert (shown["index"], REFERENCES[int(shown["reference"])]) == (pytest.approx(index), "sensor")
    assert [row["specific yield"] for row in live.panel("Yield by month, a year earlier")[0]] == pytest.approx(
        [row["yield_h"] for row in opened.kpi("month", array.id)[-24:-12]]
    )
    power, nameplate = live.panel("Power and nameplate")
    assert 0.6 < max(row["power"] for row in power) / max(row["nameplate"] for row in nameplate) < 1


def site_of(site, *arrays):
    listed = ", ".join(f"{{ id = '{array}', rating_w = 1000 }}" for array in arrays)
    return f"[[site]]\nid = '{site}'\nlatitude = 40\nlongitude = 0\ntimezone = 'UTC'\narray = [{listed}]\n"


def test_the_variables_follow_the_configuration_whatever_the_names(pipeline, influx, influx_section, name):
    odd = "Bob/3 (east)"
    write_inventory(pipeline(influx_section + site_of("old", odd, "gone")).store)
    write_inventory(pipeline(influx_section + site_of("a.b", odd) + site_of("a-b", "new")).store)
    assert View("fleet", influx.url, name, NOW_S).options["site"] == ["a-b", "a.b"]
    shown = View("array", influx.url, name, NOW_S, site="a.b")
    assert [shown.options[key] for key in ("array", "weather", "rating")] == [[odd], [odd], ["1000"]]
