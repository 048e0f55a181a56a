"""Access control: who sent a request, which routes they may use, and which sites they see."""

import base64
import time
from contextlib import suppress
from typing import Literal
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

from aiohttp import web
from aiohttp.typedefs import Handler

from pvwatch.plant.scope import Scope
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores.scoped import ScopedStore
from pvwatch_services.stores.tokens import Role, Token
from pvwatch_services.web.gate import Gate, new_session

Need = Literal["anyone"] | Role
COOKIE = "pvwatch_session"
READINGS_PATH = "/api/v1/readings"
WRITER_PATHS = ("/write", "/api/v2/write", "/query", "/ping", "/health", "/ready")
GATE, HEALTH, REPORTS = web.AppKey("gate", Gate), web.AppKey("health", Health), web.AppKey("reports", Reports)
_CALLER = web.RequestKey("caller", Token)
_SESSION_S = 14 * 86_400
_ANONYMOUS = Token("anonymous", "admin")  # Everybody, as long as no token is defined.
_ROLES_WITH: dict[Need, tuple[Role, ...]] = {
    "ingest": ("ingest", "admin"),
    "viewer": ("viewer", "operator", "admin"),
    "operator": ("operator", "admin"),
    "admin": ("admin",),
}
_scoped_reports = WeakKeyDictionary[Reports, dict[tuple[str, ...], Reports]]()


def route(need: Need, method: str, path: str, handler: Handler) -> web.RouteDef:
    """Return a route for the callers that have this role. A route that is made in any other way is closed to all."""

    async def declared(request: web.Request) -> web.StreamResponse:
        return await handler(request)

    vars(declared)["need"] = need
    return web.route(method, path, declared)


def need_of(handler: Handler) -> Need | None:
    return getattr(handler, "need", None)


async def admit(request: web.Request) -> None:
    """Find out who the caller is, and raise an HTTP error unless they may use the route."""
    if is_cross_site(request):
        raise web.HTTPForbidden(text="this request is not allowed from another website")
    need, secrets = need_of(request.match_info.handler), _offered_secrets(request)
    if need != "anyone":
        await request.app[GATE].wait_if_new(secrets)
    # A browser's session does not allow it to send readings.
    if token := _identify(request.app[GATE], secrets, "" if need == "ingest" else request.cookies.get(COOKIE, "")):
        request[_CALLER] = token
    if need == "anyone":
        return
    if not token:
        raise _challenge(request)
    if need is None and not request.match_info.http_exception:
        raise web.HTTPForbidden(text="this route is closed, because it declares no role")
    if need and not may(request, need):
        needed = " or ".join(_ROLES_WITH[need])
        raise web.HTTPForbidden(text=f"the token {token.name!r} has the role {token.role}, and this needs {needed}")


def _identify(gate: Gate, secrets: list[str], session: str) -> Token | None:
    if not gate.is_closed:
        return _ANONYMOUS
    return next(filter(None, map(gate.token_of_secret, secrets)), None) or gate.token_of_session(session)


def _offered_secrets(request: web.Request) -> list[str]:
    """Return what the request may mean as its token. InfluxDB's writers also send a user name, which is ignored."""
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    scheme = scheme.lower()
    offered = [given] if scheme == "bearer" else []
    # Only here, since a browser repeats a Basic password by itself, and a URL ends up in logs.
    if request.path in WRITER_PATHS:
        offered.append(request.query.get("p", ""))
        if scheme == "token":
            offered += [given, given.partition(":")[2]]
        if scheme == "basic":
            with suppress(ValueError):
                offered.append(base64.b64decode(given).decode().partition(":")[2])
    return [one.strip() for one in offered]


def _challenge(request: web.Request) -> web.HTTPUnauthorized:
    if request.path in WRITER_PATHS:
        scheme, remedy = 'Basic realm="pvwatch"', "authorization failed: give a valid token as the token or password"
    else:
        scheme, remedy = "Bearer", "send the header `Authorization: Bearer TOKEN`, with a token that is not revoked"
    return web.HTTPUnauthorized(text=remedy, headers={"WWW-Authenticate": scheme})


def caller(request: web.Request) -> Token:
    return request[_CALLER]


def who(request: web.Request) -> str:
    """Return the caller's name, for the journal."""
    return caller(request).name


def signed_in_as(request: web.Request) -> Token | None:
    return request.get(_CALLER) if request.app[GATE].is_closed else None


def may(request: web.Request, need: Role) -> bool:
    """Return whether the caller may use the routes that need this role."""
    return _CALLER in request and caller(request).role in _ROLES_WITH[need]


def sees_service(request: web.Request) -> bool:
    """Return whether the caller may see the service's own state, which can name any site, and internal addresses."""
    return may(request, "viewer") and not caller(request).sites


def problems_of(request: web.Request) -> dict[str, str]:
    """Return the failing parts of the service, with their details only if the caller may see those."""
    problems = request.app[HEALTH].problems
    return problems if sees_service(request) else dict.fromkeys(problems, "failing")


def reports_of(request: web.Request) -> Reports:
    """Return the reports on the caller's sites. Views get the store and the fleet only from these."""
    whole, sites = request.app[REPORTS], caller(request).sites
    if not sites:
        return whole
    known = _scoped_reports.setdefault(whole, {})
    if sites not in known:
        known[sites] = Reports(ScopedStore(whole.store, Scope(whole.fleet, sites)))
    return known[sites]


def start_session(request: web.Request, response: web.Response, secret: str) -> None:
    session = new_session(secret, int(time.time()) + _SESSION_S)
    is_https = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
    response.set_cookie(COOKIE, session, max_age=_SESSION_S, httponly=True, samesite="Lax", secure=is_https)


def is_cross_site(request: web.Request) -> bool:
    """Return whether a browser posts from another website, which must not be able to act in its user's name."""
    if request.method != "POST" or request.path == READINGS_PATH:
        return False
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    return urlsplit(request.headers.get("Origin", f"//{request.host}")).netloc != request.host


def local_path(text: str) -> str:
    """Return `text` if it is a path on this service, and otherwise `/`, so that a redirect cannot lead elsewhere."""
    is_local = text.startswith("/") and not text.startswith("//") and "\\" not in text and text.isprintable()
    return text if is_local else "/"
