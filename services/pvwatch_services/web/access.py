"""Who may use the service: a program with the token, or a browser that has signed in with it."""

import hmac
import time
from urllib.parse import urlsplit

from aiohttp import web

COOKIE = "pvwatch_session"
SESSION_S = 14 * 86_400


def is_token(given: str, token: str) -> bool:
    return hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())


def has_token(request: web.Request, token: str | None) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    return not token or (scheme.lower() == "bearer" and is_token(given, token))


def new_session(token: str, until_s: int) -> str:
    """It proves the token without holding it, and ends when the token is changed."""
    return f"{until_s}.{hmac.new(token.encode(), f'session {until_s}'.encode(), 'sha256').hexdigest()}"


def has_session(request: web.Request, token: str) -> bool:
    session = request.cookies.get(COOKIE, "")
    until = session.partition(".")[0]
    is_live = until.isascii() and until.isdecimal() and len(until) < 12 and int(until) > time.time()
    return is_live and is_token(session, new_session(token, int(until)))


def is_cross_site(request: web.Request) -> bool:
    """A browser says where a request comes from. Any page that the operator opens could otherwise silence an alert."""
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    return urlsplit(request.headers.get("Origin", f"//{request.host}")).netloc != request.host


def local_path(text: str) -> str:
    """Where to go next, if that is on this service."""
    is_local = text.startswith("/") and not text.startswith("//") and "\\" not in text and text.isprintable()
    return text if is_local else "/"
