"""Access control. A program sends the token, and a browser signs in with it to get a session cookie."""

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
    """Return a cookie value: the expiry time, signed with the token. Changing the token invalidates it."""
    return f"{until_s}.{hmac.new(token.encode(), f'session {until_s}'.encode(), 'sha256').hexdigest()}"


def has_session(request: web.Request, token: str) -> bool:
    session = request.cookies.get(COOKIE, "")
    until = session.partition(".")[0]
    is_unexpired = until.isascii() and until.isdecimal() and len(until) < 12 and int(until) > time.time()
    return is_unexpired and is_token(session, new_session(token, int(until)))


def is_cross_site(request: web.Request) -> bool:
    """Return whether a browser sent the request from another website, which must not be able to silence alerts."""
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    return urlsplit(request.headers.get("Origin", f"//{request.host}")).netloc != request.host


def local_path(text: str) -> str:
    """Return `text` if it is a path on this service, and otherwise `/`, so that a redirect cannot lead elsewhere."""
    is_local = text.startswith("/") and not text.startswith("//") and "\\" not in text and text.isprintable()
    return text if is_local else "/"
