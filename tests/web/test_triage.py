"""Triage as an operator does it: in a browser, over the API and on the command line."""

import getpass
import json

import pytest
from playwright.sync_api import expect

from tests.alerting.test_incident_store import IDS, incidents, loaded
from tests.support.harness import Project, http, wait_for
from tests.support.timelines import fleet, healthy, kwh, site_of
from tests.web.browser import SCRIPT, Visitor


@pytest.fixture
def outage(tmp_path, pipeline):
    """A project whose `roof` is down on its last two days. Returns it, the incident's id, and the true availability."""
    frames = fleet(healthy("2016-05-04", "2016-05-12"), *IDS)
    possible_kwh = sum(kwh(frames[name]["p_ac"]) for name in IDS)
    frames["roof"].loc["2016-05-11":] = 0
    (incident,) = incidents(loaded(pipeline(site_of(*IDS), "pvwatch-data"), frames))
    availability = sum(kwh(frames[name]["p_ac"]) for name in IDS) / possible_kwh
    return Project(tmp_path, site_of(*IDS)), incident["id"], availability


def test_excusing_an_incident_or_declaring_maintenance_raises_the_contractual_availability(outage, serve, browser):
    project, incident_id, availability = outage
    service = serve(project)
    visitor = Visitor(browser, service.url)
    page = visitor.page

    def contractual():
        visitor.visit("/sites/golden?from=2016-05-04&to=2016-05-12")
        return float(page.inner_text('[data-figure="availability_contractual"]').split("%")[0].split()[-1]) / 100

    assert contractual() == pytest.approx(availability, abs=0.01)
    assert "2 stale or not judged" in visitor.visit("/sites")
    assert "Nobody" in visitor.visit("/")
    page.click("#incidents a.summary")
    page.fill("input[name=assignee]", SCRIPT)
    page.click("button[value=acknowledge]")
    page.select_option("select[name=verdict]", "excused")
    page.fill("input[name=note]", "The grid operator cut us off")
    page.click("text=Save")
    journal = [f"Assigned to {SCRIPT}.", "Acknowledged.", "Verdict: excused.", "The grid operator cut us off"]
    expect(page.locator(".journal span")).to_have_text(journal, timeout=60_000)
    visitor.checked_text()
    visitor.visit("/")
    expect(page.locator("#incidents .owner")).to_contain_text(SCRIPT)
    page.click("#incidents small a")
    assert page.url == f"{service.url}/sites/golden"
    assert contractual() == 1

    project.run("incident", incident_id, "--verdict", "none")
    visitor.visit("/maintenance")
    for name, text in {"place": "rof", "start": "2016-05-11T00:00", "end": "2099-01-01T00:00", "note": SCRIPT}.items():
        page.fill(f"input[name={name}]", text)
    page.click("button:text('Declare')")
    expect(page.locator("[role=alert]")).to_contain_text("did you mean 'roof'", timeout=60_000)
    visitor.errors.clear()  # The 400 response.
    page.fill("input[name=place]", "roof")
    page.click("button:text('Declare')")
    wait_for(lambda: service.get("/api/v1/incidents") == [])
    assert contractual() == 1
    (total,) = service.get("/api/v1/sites/golden/kpi?by=all")
    assert total["availability_energy"] == pytest.approx(availability, abs=0.01)
    assert all(part in visitor.visit("/") for part in (SCRIPT, "No incident needs a person", "no power reading today"))

    visitor.visit("/maintenance")
    page.click("button[value=withdraw]")
    (back,) = wait_for(lambda: service.get("/api/v1/incidents"))
    assert (back["id"], back["assignee"]) == (incident_id, SCRIPT)


def test_the_commands_and_the_routes_share_one_journal(outage, serve):
    project, incident_id, _ = outage
    service = serve(project, "--role", "web")
    url = f"{service.url}/api/v1/incidents/{incident_id}"
    assert "Assigned to Kim." in project.run("incident", incident_id, "--assign", "Kim", "--note", "one").stdout
    assert http(url, json.dumps({"verdict": "confirmed", "note": "two"}).encode())[1]["verdict"] == "confirmed"
    assert http(f"{url}?note=three", b"assign=Lee")[0] == 200
    for body, said in (
        (b'{"verdict": "maybe", "note": "lost"}', "confirmed, false, excused or none"),
        (b'{"verdict": false}', "values are text"),
        (b"verdikt=false", "unknown parameter 'verdikt'"),
        (b"note=%ff", "UTF-8"),
        (b"verdict=false&note=" + b"x" * 501, "500 characters"),
    ):
        status, answer, _ = http(url, body)
        assert (status, said in answer["error"]) == (400, True), answer
    incident = project.json("incident", incident_id)
    assert [incident] == [http(url)[1]] == project.json("incidents")
    assert [incident[key] for key in ("verdict", "assignee", "note")] == ["confirmed", "Lee", "three"]
    assert [one["who"] == getpass.getuser() for one in incident["journal"]] == [True] * 2 + [False] * 4
    assert '""text"":""three""' in project.run("incidents", "--csv").stdout
    assert "barn is stale" in project.run("incidents", "barn").stderr

    (period,) = project.json("maintenance", "golden", "--start", "2016-05-11", "--end", "2099-12-31")
    assert (period["array"], period["end"], period["state"]) == (None, "2100-01-01T00:00:00-07:00", "active")
    assert service.get("/api/v1/maintenance?array=barn") == [period]
    assert [one["status"] for one in project.json("status")] == ["maintenance"] * 2
    assert http(f"{service.url}/api/v1/maintenance/{period['id']}/finish", b"")[1]["state"] == "ended"
    assert "withdrawn" in project.run("maintenance", "--withdraw", period["id"]).stdout
    assert "--start and --end" in project.run("maintenance", "--to", "2016-05-11", "--note", "x", expect=1).stderr
