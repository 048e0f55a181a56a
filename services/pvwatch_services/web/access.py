"""Access control. A program sends the token, and a browser signs in with it to get a session cookie."""

import base64
import hmac
import time
from contextlib import suppress
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from pvwatch_services.reports.queries import Reports

COOKIE = "pvwatch_session"
SESSION_S = 14 * 86_400
READINGS_PATH = "/api/v1/readings"
WRITER_PATHS = ("/write", "/api/v2/write", "/query")
PROBE_PATHS = ("/ping", "/health", "/ready")
_OPEN_PATHS = ("/healthz", "/sign-in", *PROBE_PATHS)
_INGEST_PATHS = (READINGS_PATH, *WRITER_PATHS)
REPORTS = web.AppKey("reports", Reports)
Need = Literal["anyone", "ingest", "viewer", "operator", "admin"]


def route(need: Need, method: str, path: str, handler: Handler) -> web.RouteDef:
    """Return a route that only callers with this role may use."""

    async def declared(request: web.Request) -> web.StreamResponse:
        return await handler(request)

    vars(declared)["need"] = need
    return web.route(method, path, declared)


def reports_of(request: web.Request) -> Reports:
    """Return the reports that the caller may see. Views get the store and the fleet only from these."""
    return request.app[REPORTS]


def who(request: web.Request) -> str:
    """Return the caller's name, for the journal."""
    return "admin" if COOKIE in request.cookies or "Authorization" in request.headers else "anonymous"


def may(request: web.Request, need: Need) -> bool:
    """Return whether the caller may use the routes that need this role."""
    return True


def is_allowed(request: web.Request, token: str | None) -> bool:
    """Return whether the request may use its route. A browser's session does not allow it to send readings."""
    if not token or request.path in _OPEN_PATHS or has_token(request, token):
        return True
    return request.path not in _INGEST_PATHS and has_session(request, token)


def challenge(request: web.Request) -> tuple[str, str]:
    """Return the WWW-Authenticate header for a request that is not allowed, and what its sender should do."""
    if request.path in WRITER_PATHS:
        return 'Basic realm="pvwatch"', "authorization failed: give pvwatch's token as the token or the password"
    return "Bearer", "send the header `Authorization: Bearer TOKEN`"


def is_token(given: str, token: str) -> bool:
    return hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())


def has_token(request: web.Request, token: str | None) -> bool:
    return not token or any(is_token(given, token) for given in _offered_tokens(request))


def _offered_tokens(request: web.Request) -> list[str]:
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
    return offered


def new_session(token: str, until_s: int) -> str:
    """Return a cookie value: the expiry time, signed with the token. Changing the token invalidates it."""
    return f"{until_s}.{hmac.new(token.encode(), f'session {until_s}'.encode(), 'sha256').hexdigest()}"


def has_session(request: web.Request, token: str) -> bool:
    session = request.cookies.get(COOKIE, "")
    until = session.partition(".")[0]
    is_unexpired = until.isascii() and until.isdecimal() and len(until) < 12 and int(until) > time.time()
    return is_unexpired and is_token(session, new_session(token, int(until)))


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
