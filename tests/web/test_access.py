"""Named tokens against the real service: every route with every role, revocation, and a store outage."""

import json
import re
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest

from pvwatch.plant.subjects import find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import maintenance
from pvwatch_services.stores.outbox import Event, SetAside, add_set_aside
from pvwatch_services.stores.tokens import add_token, revoke_token
from tests.servers.launch import free_port
from tests.support.harness import Project, as_bytes, wait_for
from tests.support.plants import NOON_S, plant, series, steps

OPEN = {"/healthz", "/sign-in"}
FOR_LOGGERS = {"/api/v1/readings", "/write", "/api/v2/write", "/query", "/ping", "/health", "/ready"}
KINDS_OF_ID = ("arrays", "sites", "portfolios", "incidents", "alerts", "maintenance")
PARAMETERS = {"q": "arrays", "array": "arrays", "place": "arrays", "site": "sites", "portfolio": "portfolios"}
ROLES = ("ingest", "viewer", "operator", "admin")


def site(word):
    """A site in all of whose ids and names the word occurs."""
    text = plant(f'name = "{word} array"', site=f"{word}-site", array_id=f"{word}-roof")
    more = f'name = "{word} farm"\nportfolios = ["{word}-fund", "shared"]\nbudget = {{ energy_kwh = {[250] * 12} }}\n'
    text = text.replace("latitude", f"{more}latitude")
    return f'{text}[[site.array]]\nid = "{word}-barn"\nrating_w = 1000\n'


# The hidden site comes first, so that the other's devices have different numbers in its own fleet.
SITES = site("zebra") + site("otter")


def call(service, secret, method, path, body=None, **headers):
    """Return the status, the text and the headers. A redirect is not followed."""
    headers |= {"Authorization": f"Bearer {secret}"} if secret else {}
    headers |= {"Content-Type": "application/x-www-form-urlencoded"} if body else {}
    connection = HTTPConnection(service.url.removeprefix("http://"), timeout=60)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace"), response.headers
    finally:
        connection.close()


def get(service, secret, path):
    status, text, _ = call(service, secret, "GET", path)
    assert status == 200, text
    return json.loads(text)


def roles_for(method, path):
    """The roles that docs/access.md promises. It does not look at what the route declares."""
    if path in FOR_LOGGERS:
        return {"ingest", "admin"}
    return {"viewer", "operator", "admin"} if method == "GET" or path == "/sign-out" else {"operator", "admin"}


def names_of(word, incident="0123456789ab", alert="123456789abc", period="23456789abcd"):
    """The ids that a route can take, by the part of its path that comes before."""
    return {
        "arrays": f"{word}-roof",
        "sites": f"{word}-site",
        "portfolios": f"{word}-fund",
        "incidents": incident,
        "alerts": alert,
        "maintenance": period,
        "charts": "power",
        "static": "charts.js",
    }


def filled(path, names):
    """A new kind of id fails here, until `names_of` has one."""
    return re.sub(r"([^/]+)/\{\w+\}", lambda match: f"{match[1]}/{names[match[1]]}", path)


@pytest.fixture
def two_owners(tmp_path, pipeline, serve):
    """A service whose sites each have an outage, a reject and maintenance. Returns it, its store and the sites' ids."""
    route = f'[[notify]]\ntype = "webhook"\nname = "zebra-route"\nurl = "http://127.0.0.1:{free_port()}/zebra"\n'
    project, engine = Project(tmp_path, route + SITES), pipeline(route + SITES, "pvwatch-data")
    for word, power_w in (("zebra", 700), ("otter", 500)):
        engine.send(
            series(f"{word}-roof", steps(NOON_S, 90, 60), p_ac=0, poa_global=800),
            series(f"{word}-barn", steps(NOON_S, 90, 60), p_ac=power_w, poa_global=800),
            {"device": f"{word}-roof", "p_ac": 1, "remark": "zebra and otter share this logger"},
            {"device": "zebra-shed", "time": NOON_S, "p_ac": 1},
        )
    alerts, names = {one["site"]: one for one in engine.alerts()}, []
    for word in ("otter", "zebra"):
        alert, barn = alerts[f"{word}-site"], find_subject(engine.fleet, f"{word}-barn")
        period = maintenance.declare(engine.store, barn, "2022-01-01", "2099-01-01", f"{word} work", f"{word} crew")
        names.append(names_of(word, alert["incident"], alert["id"], period["id"]))
    hidden = engine.reports.incident(names[1]["incidents"]) | {"array": "zebra-roof"}
    add_set_aside(engine.store, "zebra-route", [SetAside(Event("firing", hidden), "zebra@example.org", "no", False)])
    service = serve(project, "--role", "web", "--role", "intake", "--role", "processor", PVWATCH_TOKEN="root")
    return service, engine.store, *names


def test_every_route_with_every_role_shows_only_the_tokens_own_sites(two_owners):
    service, store, own, hidden = two_owners
    scoped = {role: add_token(store, f"own {role}", role, ["otter-site"]) for role in ROLES}
    unscoped = {role: add_token(store, f"any {role}", role) for role in ROLES}
    absent, secrets = names_of("zebrb"), ["zebra", *(hidden[kind] for kind in KINDS_OF_ID)]
    routes = [tuple(one.split()) for one in get(service, "root", "/api/v1")["routes"]]
    assert {path for _, path in routes} > OPEN | FOR_LOGGERS | {"/metrics", "/incidents/{id}"}

    def ask(secret, method, path):
        accept = "application/json" if path.startswith("/api/") else "text/html"
        form = ""
        if method == "POST" and not path.startswith("/api/"):  # A page's form has its fields in the body.
            path, _, fields = path.partition("?")
            form = f"action={'withdraw' if 'maintenance' in path else 'acknowledge'}&{fields or 'note=a'}"
        return call(service, secret, method, path, form, Accept=accept)[:2]

    def assert_hides(answer, place):
        assert answer[0] < 500, (place, answer)
        text = answer[1].lower()
        assert [one for one in secrets if one in text] == [], place

    def assert_as_if_absent(secret, method, path_of):
        def without_echo(names):
            status, text = ask(secret, method, path_of(names))
            for kind in KINDS_OF_ID:
                text = text.replace(names[kind], "ID") if names[kind] in path_of(names) else text
            return status, text

        assert_hides(answer := without_echo(hidden), path_of(hidden))
        assert answer == without_echo(absent), path_of(hidden)

    def hidden_state():
        paths = ("incidents?site=zebra-site", "maintenance?site=zebra-site", "notifications/set-aside")
        return [get(service, "root", f"/api/v1/{path}") for path in paths]

    before = hidden_state()
    assert all(before)
    for method, path in routes:
        for stranger in (None, "wrong"):
            assert path in OPEN or ask(stranger, method, filled(path, own))[0] == 401, path
        for role, secret in scoped.items():
            # A report takes seconds to write, so only one role asks for one that exists.
            answer = ask(secret, method, filled(path, absent if path.endswith("/report") and role != "viewer" else own))
            assert_hides(answer, (role, path))
            is_allowed = role in roles_for(method, path) and path != "/metrics"
            assert path in OPEN or (answer[0] not in (401, 403)) == is_allowed, (role, method, path, answer)
            if filled(path, hidden) != filled(path, own):
                assert_as_if_absent(secret, method, lambda names, path=path: filled(path, names))
        for name, kind in PARAMETERS.items() if "{" not in path else ():
            query = f"{path}?{'end=2099-01-01&' * (method == 'POST')}{name}="
            assert_as_if_absent(scoped["admin"], method, lambda names, query=query, kind=kind: query + names[kind])
            assert_hides(ask(scoped["admin"], method, query + own[kind]), query)
        if "/portfolios/" in path:
            assert_hides(ask(scoped["viewer"], method, filled(path, own | {"portfolios": "all"})), path)
    assert hidden_state() == before

    for method, path in (one for one in routes if one[1] not in OPEN):
        for role, secret in unscoped.items():
            status, text = ask(secret, method, filled(path, absent))  # The role is checked before the id.
            assert (status not in (401, 403)) == (role in roles_for(method, path)), (role, method, path, text)
            assert status < 500, (role, path, text)
            if role == "ingest":
                assert_hides((status, text), path)


def test_an_owner_gets_the_same_figures_and_only_the_actions_of_the_role(two_owners):
    service, store, own, _ = two_owners
    viewer, operator = (add_token(store, f"<{role}>", role, ["otter-site"]) for role in ("viewer", "operator"))
    reads = [one[4:] for one in get(service, viewer, "/api/v1")["routes"] if one.startswith("GET ")]
    for path in (filled(one, own) for one in reads if one.startswith("/api/") and "{" in one):
        assert call(service, viewer, "GET", path)[:2] == call(service, "root", "GET", path)[:2], path
    for portfolio in ("all", "shared"):  # 500 W for 90 minutes, and on the other site 700 W.
        totals = [get(service, one, f"/api/v1/portfolios/{portfolio}/kpi")[0] for one in (viewer, "root")]
        assert [one["energy_kwh"] for one in totals] == pytest.approx([0.75, 1.8])
    assert get(service, viewer, "/api/v1/arrays/otter-barn/kpi?by=minute")[0]["p_ac"] == 500
    assert [(one["device"], one["payload"]) for one in get(service, viewer, "/api/v1/rejects")] == [("otter-roof", "")]

    def actions(secret, path):
        text = call(service, secret, "GET", path, Accept="text/html")[1]
        return [form for form in re.findall("<form[^>]*>", text) if 'method="post"' in form and "/sign-out" not in form]

    reader = add_token(store, "reader", "viewer")
    assert [path for path in reads if not path.startswith("/api/") and actions(reader, filled(path, own))] == []
    assert actions(operator, page := f"/incidents/{own['incidents']}")
    assert call(service, operator, "POST", page, "action=acknowledge")[0] == 303
    assert [entry["who"] for entry in get(service, viewer, f"/api/v1{page}")["journal"]] == ["<operator>"]
    assert "&lt;operator&gt;" in call(service, operator, "GET", page)[1]


def test_tokens_come_and_go_while_the_service_runs(tmp_path, serve):
    project = Project(tmp_path, SITES)
    service = serve(project)
    assert len(get(service, None, "/api/v1/arrays")) == 4
    secret = project.run("token", "add", "Ana Ruiz", "--role", "viewer", "--site", "otter-site").stdout
    assert re.fullmatch(r"\S{40,}\n", secret)
    secret = secret.strip()
    assert len(get(service, secret, "/api/v1/arrays")) == 2
    assert call(service, None, "GET", "/api/v1/arrays")[0] == 401
    (listed,) = project.json("token", "list")
    assert (listed["name"], listed["role"], listed["sites"]) == ("Ana Ruiz", "viewer", ["otter-site"])
    for arguments, said in (
        (["add", "Ana Ruiz", "--role", "admin"], "already a token"),
        (["add", "bo", "--role", "viewer", "--site", "oter-site"], "did you mean 'otter-site'"),
        (["add", "a\nb", "--role", "viewer"], "printable"),
        (["revoke", "Ana"], "did you mean 'Ana Ruiz'"),
    ):
        assert said in project.run("token", *arguments, expect=1).stderr

    cookie = call(service, None, "POST", "/sign-in", urlencode({"token": secret}))[2]["Set-Cookie"].partition(";")[0]
    until, key, _ = cookie.partition("=")[2].split(".")
    stored = b"".join(path.read_bytes() for path in (tmp_path / "pvwatch-data").iterdir()).decode(errors="replace")
    assert (secret in stored + cookie, key in stored) == (False, False)

    def status_with(session):
        return call(service, None, "GET", "/api/v1/arrays/otter-roof/kpi", Cookie=session)[0]

    assert (status_with(cookie), status_with(cookie.replace(until, str(int(until) + 1)))) == (200, 401)
    assert "stays closed" in project.run("token", "revoke", "Ana Ruiz").stderr
    wait_for(lambda: status_with(cookie) == 401)
    assert project.json("token", "list") == []
    service.stop()
    service = serve(project)
    assert [call(service, one, "GET", "/api/v1/arrays")[0] for one in (None, secret)] == [401, 401]
    again = project.run("token", "add", "Ana Ruiz", "--role", "viewer").stdout.strip()
    assert (len(get(service, again, "/api/v1/arrays")), status_with(cookie)) == (4, 401)


def assert_posts_only_its_own(service, secret):
    """Post a reading of each site by each route, a minute apart."""
    for minute, path in enumerate(("/api/v1/readings", "/write", "/api/v2/write")):

        def post(*devices, path=path, minute=minute):
            lines = (f"pv,device={one} p_ac={minute + 1} {NOON_S + 60 * minute}\n" for one in devices)
            return call(service, secret, "POST", path, "".join(lines).encode())[:2]

        assert post("zebra-roof", "otter-roof")[0] in (200, 204)
        status, text = post("zebra-roof")
        assert (status, text.replace("zebra", "zebrb")) == (400, post("zebrb-roof")[1])


def powers(engine, array):
    return [row["p_ac"] for row in engine.kpi("minute", array)]


def test_a_logger_posts_only_its_own_sites_readings(tmp_path, pipeline, serve):
    former = add_token(pipeline(plant(site="sold"), "pvwatch-data").store, "former", "ingest", ["sold"])
    engine = pipeline(SITES, "pvwatch-data")
    secret, service = add_token(engine.store, "logger", "ingest", ["otter-site"]), serve(Project(tmp_path, SITES))
    assert_posts_only_its_own(service, secret)
    assert call(service, former, "POST", "/write", b"pv,device=zebra-roof p_ac=1")[0] == 400
    assert "the token 'former'" in engine.reports.rejects(Dates())[-1]["detail"]
    assert (powers(engine, "otter-roof"), powers(engine, "zebra-roof")) == ([1, 2, 3], [])
    assert call(service, None, "POST", "/sign-in", urlencode({"token": secret}))[0] == 401


def test_an_intake_process_follows_the_tokens_and_outlasts_the_store(tmp_path, topics, own_influx, pipeline, serve):
    config = f'{topics.section}[influxdb]\nurl = "{own_influx.url}"\n{SITES}'
    engine, project = pipeline(config), Project(tmp_path, config)
    intake, reading = serve(project, "--role", "intake"), as_bytes(series("otter-barn", [NOON_S], p_ac=7))

    def status_of(secret):
        return call(intake, secret, "POST", "/api/v1/readings", reading)[0]

    logger, stolen = (add_token(engine.store, name, "ingest", ["otter-site"]) for name in ("logger", "stolen, é"))
    assert (status_of(stolen), status_of(None)) == (200, 401)
    revoke_token(engine.store, "stolen, é")
    wait_for(lambda: status_of(stolen) == 401)

    own_influx.stop()
    wait_for(lambda: "store" in intake.problems())
    assert [status_of(one) for one in (None, stolen, logger, "pvw_perhaps_new")] == [401, 401, 200, 503]
    assert json.loads(call(intake, logger, "GET", "/healthz")[1])["problems"]["store"] == "failing"
    assert_posts_only_its_own(intake, logger)
    own_influx.start()
    serve(project, "--role", "processor")
    wait_for(lambda: powers(engine, "otter-roof") == [1, 2, 3])
    assert powers(engine, "zebra-roof") == []
