"""The web pages in a real browser, signing in, and the API's description."""

import json

from playwright.sync_api import expect

from pvwatch_services.web.access import COOKIE, local_path, new_session
from tests.support.harness import Project, http, wait_for
from tests.support.plants import NOON_S, plant, series, steps
from tests.web.browser import Visitor

HTML = {"Accept": "text/html"}


def test_sign_in_and_the_messages_for_an_empty_or_unreachable_service(tmp_path, serve, browser):
    service = serve(Project(tmp_path, plant(array_id="a/b ü?")), PVWATCH_TOKEN="right")
    visitor = Visitor(browser, service.url)
    page = visitor.page
    page.goto(f"{service.url}/alerts?show=all")
    for token, said in (("wrong", "That token is not correct"), ("right", "There are no incidents")):
        page.fill("#token", token)
        page.click("text=Sign in")
        expect(page.locator("body")).to_contain_text(said)
    assert (page.url, page.evaluate("document.cookie")) == (f"{service.url}/alerts?show=all", "")
    visitor.errors.clear()  # The two 401 responses.
    assert "pvwatch replay" in visitor.visit("/")
    page.click("tbody a")
    assert "There are no readings in this range" in visitor.checked_text()

    page.route("**/charts/power*", lambda route: route.abort())
    page.reload()
    expect(page.locator(".state[role=alert]")).to_contain_text("The service did not answer")
    page.unroute("**/charts/power*")
    page.click("text=Try again")
    expect(page.locator("figure").first).to_contain_text("There are no readings")
    page.goto(f"{service.url}/arrays/ab")
    expect(page.locator("main")).to_contain_text("did you mean 'a/b ü?'")
    page.click("text=Sign out")
    expect(page.locator("#token")).to_be_visible()


def test_a_session_is_refused_from_another_website_or_once_expired(tmp_path, serve):
    service = serve(Project(tmp_path, plant()), PVWATCH_TOKEN="right")

    def status(path, session, body=None, **headers):
        return http(service.url + path, body, {"Cookie": f"{COOKIE}={session}"} | headers)[0]

    live = new_session("right", 4_000_000_000)
    assert status("/api/v1/alerts", live) == status("/static/charts.js", live) == 200
    for session in (new_session("right", 1), new_session("other", 4_000_000_000), "9" * 5000, "²", ""):
        assert status("/api/v1/alerts", session) == 401
    assert status("/api/v1/readings", live, b"{}") == 401
    for path in ("/alerts/0123456789ab", "/api/v1/alerts/0123456789ab/acknowledge"):
        assert status(path, live, b"action=acknowledge", Origin=service.url) == 404
        assert status(path, live, b"action=acknowledge", Origin="http://127.0.0.1:1") == 403
        assert status(path, live, b"action=acknowledge", **{"Sec-Fetch-Site": "same-site"}) == 403
    assert [
        local_path(path) for path in ("/alerts?a=b", "//x.invalid", "/\\x.invalid", "https://x.invalid", "/\t/x")
    ] == ["/alerts?a=b", *"////"]


def test_ten_thousand_arrays_are_paged_and_searched(tmp_path, serve):
    arrays = "".join(f'[[site.array]]\nid = "a{number}"\nrating_w = 1000\n' for number in range(1, 10_000))
    project = Project(tmp_path, plant(array_id="a0") + arrays)
    service = serve(project, "--role", "web")
    first, last = service.get("/api/v1/fleet"), service.get("/api/v1/fleet?page=200")
    assert (first["pages"], len(first["rows"]), last["rows"][-1]["id"]) == (200, 50, "a9999")
    assert [row["id"] for row in service.get("/api/v1/fleet?q=A999")["rows"]] == [
        "a999",
        *(f"a999{n}" for n in range(10)),
    ]
    assert "Page 2 of 200" in http(f"{service.url}/?page=2", headers=HTML)[1]


def test_the_api_is_described_and_answers_as_described(tmp_path, serve):
    from jsonschema import validate as validate_answer  # It takes seconds, which collecting tests should not.
    from openapi_spec_validator import validate

    barn = f'[[site.array]]\nid = "barn"\nrating_w = 900\nbudget = {{ energy_kwh = {[100] * 12} }}\n'
    service = serve(Project(tmp_path, plant() + barn))
    for name, power_w in (("roof", 0), ("barn", 700)):
        service.post([series(name, steps(NOON_S, 90, 60), p_ac=power_w, poa_global=800), {"device": "shed"}])
    (alert,) = wait_for(lambda: service.get("/api/v1/alerts"))
    described = service.get("/api/v1/openapi.json")
    validate(described)
    routes = {route for route in service.get("/api/v1")["routes"] if " /api/v1/" in route and "openapi" not in route}
    operations = {
        (method, path): one for path, methods in described["paths"].items() for method, one in methods.items()
    }
    assert routes == {f"{method.upper()} {path}" for method, path in operations if path != "/healthz"}
    period = http(f"{service.url}/api/v1/maintenance", b"array=barn&end=2099-01-01")[1]
    ids = {"arrays": "barn", "sites": "golden", "portfolios": "all", "maintenance": period["id"]}
    bodies = {
        "/api/v1/incidents/{id}": {"verdict": "confirmed"},
        "/api/v1/maintenance": {"site": "golden", "start": "2001-01-01", "end": "2001-01-02"},
    }
    for (method, path), operation in operations.items():
        named = next((one for kind, one in ids.items() if f"/{kind}/{{" in path), alert["id"])
        url = service.url + path.replace("{id}", named) + "?array=roof&array=barn" * ("compare" in path)
        posted = bodies.get(path, {"device": "roof", "time": NOON_S, "p_ac": 0})
        body = json.dumps(posted).encode() if method == "post" else None
        status, answer, _ = http(url, body)
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        assert status == 200, path
        validate_answer(answer, schema)
        row = answer if isinstance(answer, dict) else next(iter(answer), None)
        assert row is None or schema.get("items", schema)["properties"].keys() <= row.keys(), path
    assert http(f"{service.url}/", headers={"Accept": "application/json"})[1] == service.get("/api/v1")
