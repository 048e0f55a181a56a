"""Recognise tokens and browser sessions. The tokens are kept in memory, so a store outage changes nobody's access."""

import asyncio
import hmac
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.runtime.tasks import pause
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.tokens import SECRET_PREFIX, Token, hashed, new_secret, read_tokens, session_key

_REFRESH_INTERVAL_S = 1
_REFRESH_TIMEOUT_S = 3  # Below the 5 s after which Telegraf gives up on a request.
_POLL_S = 0.05
_LONGEST_TIME_DIGITS = 11


class Gate:
    """It is closed once any token is known, even a revoked one, and then stays closed for the life of the process."""

    def __init__(self, admin_secret: str | None) -> None:
        self._own = [Token.of_secret(admin_secret, "admin", "admin")] if admin_secret else []
        self.is_closed, self._refreshed_s = bool(admin_secret), 0.0
        self._index([])

    def _index(self, stored: list[Token]) -> None:
        tokens = [*stored, *self._own]
        self._by_secret = {one.secret_hash: one for one in tokens}
        self._by_session = {one.session_hash: one for one in tokens}

    def admit_own_logger(self) -> str:
        """Return a secret with which this process can post readings to itself. It does not close the gate."""
        self._own.append(token := Token.of_secret(secret := new_secret(), "pvwatch", "ingest"))
        self._by_secret[token.secret_hash] = token
        return secret

    def refresh(self, store: Store) -> None:
        began_s, stored = time.monotonic(), read_tokens(store)
        self._index(stored)
        self.is_closed |= bool(stored)
        self._refreshed_s = began_s

    async def watch(self, store: Store, health: Health, stopping: asyncio.Event) -> None:
        """Keep refreshing, in a thread of its own so that slow reports cannot delay a revocation."""
        thread = ThreadPoolExecutor(1, "pvwatch-tokens")
        try:
            while not stopping.is_set():
                with health.attempt("store"):
                    await asyncio.get_running_loop().run_in_executor(thread, self.refresh, store)
                await pause(stopping, _REFRESH_INTERVAL_S)
        finally:
            thread.shutdown(wait=False)  # A store that hangs must not block the event loop.

    async def wait_if_new(self, secrets: Sequence[str]) -> None:
        """Wait for a refresh if a secret may have been added since the last. A logger drops its data after a 401."""
        if not any(one.startswith(SECRET_PREFIX) and hashed(one) not in self._by_secret for one in secrets):
            return
        asked_s = time.monotonic()
        while self._refreshed_s < asked_s:
            if time.monotonic() > asked_s + _REFRESH_TIMEOUT_S:
                raise UnavailableError("this token cannot be checked while the store does not answer")
            await asyncio.sleep(_POLL_S)

    def token_of_secret(self, secret: str) -> Token | None:
        token = self._by_secret.get(hashed(secret))
        return token if token and not token.revoked_s else None

    def token_of_session(self, session: str) -> Token | None:
        until, _, rest = session.partition(".")
        key, _, signature = rest.partition(".")
        token = self._by_session.get(hashed(key))
        is_time = until.isascii() and until.isdecimal() and len(until) <= _LONGEST_TIME_DIGITS
        if not token or token.revoked_s or not is_time or int(until) <= time.time():
            return None
        expected = _signature(token.secret_hash, int(until))
        return token if hmac.compare_digest(signature.encode(errors="replace"), expected.encode()) else None


def new_session(secret: str, until_s: int) -> str:
    """Return a cookie's value. The store lacks its key, and the browser cannot sign another expiry time."""
    return f"{until_s}.{session_key(secret)}.{_signature(hashed(secret), until_s)}"


def _signature(secret_hash: str, until_s: int) -> str:
    return hmac.new(secret_hash.encode(), f"session {until_s}".encode(), "sha256").hexdigest()
