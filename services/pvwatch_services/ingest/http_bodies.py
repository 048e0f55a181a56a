"""Limit what HTTP senders can make the service do: the request rate, the waiting requests and the body size."""

import gzip
import io
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from pvwatch._util.errors import PvwatchError
from pvwatch_services.runtime.health import Health, UnavailableError

GZIP_MAGIC = b"\x1f\x8b"
_BURST_S = 5
_LONGEST_WAIT_S = 10
_MOST_WAITING_BYTES = 64 << 20
_REQUEST_OVERHEAD_BYTES = 16_000  # For its connection and task, so that the number of tiny requests is limited too.


class RateLimit:
    """A token bucket that allows a burst of a few seconds' worth of requests."""

    def __init__(self, per_s: float) -> None:
        self.per_s, self._capacity = per_s, max(per_s * _BURST_S, 1)
        self._tokens, self._filled_s = self._capacity, time.monotonic()

    def wait_s(self) -> float:
        """Returns the seconds until another request is allowed. If that is 0, the request is counted."""
        now_s = time.monotonic()
        self._tokens, self._filled_s = min(self._tokens + (now_s - self._filled_s) * self.per_s, self._capacity), now_s
        if self._tokens < 1:
            return (1 - self._tokens) / self.per_s
        self._tokens -= 1
        return 0


class PendingRequests:
    """Tracks the requests that wait for the store or Kafka, so that new ones are refused while those hang."""

    def __init__(self, health: Health) -> None:
        self._health, self._held_bytes = health, 0
        self._entered_s: dict[object, float] = {}  # Oldest first.

    @contextmanager
    def track(self, body_bytes: int) -> Iterator[None]:
        """Count a request as waiting. Raises `UnavailableError` if the others are too large or have waited too long."""
        now_s = time.monotonic()
        waited_s = now_s - next(iter(self._entered_s.values()), now_s)
        if self._held_bytes >= _MOST_WAITING_BYTES or waited_s > _LONGEST_WAIT_S:
            held_mb = self._held_bytes / 1e6
            problem = f"{held_mb:.1f} MB of readings are waiting to be stored, for up to {waited_s:.0f} s"
            self._health.report("http intake", problem, for_s=_LONGEST_WAIT_S)
            raise UnavailableError(problem)
        ticket, size_bytes = object(), body_bytes + _REQUEST_OVERHEAD_BYTES
        self._entered_s[ticket] = time.monotonic()
        self._held_bytes += size_bytes
        try:
            yield
        finally:
            del self._entered_s[ticket]
            self._held_bytes -= size_bytes


def decompress(body: bytes, encoding: str, most_bytes: int) -> bytes:
    """Returns the decompressed body, cut off at one byte over the limit. Gzip is also detected without the header."""
    try:
        if encoding in ("gzip", "x-gzip") or body.startswith(GZIP_MAGIC):
            return gzip.GzipFile(fileobj=io.BytesIO(body)).read(most_bytes + 1)
        if encoding == "deflate":
            # Some senders leave out zlib's header.
            stream = zlib.decompressobj(15 if body[:1] and body[0] & 15 == 8 else -15)
            content = stream.decompress(body, most_bytes + 1)
            if stream.eof or len(content) > most_bytes:
                return content
            raise EOFError
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise PvwatchError("the body does not match its Content-Encoding, or is cut short") from None
    if encoding not in ("", "identity"):
        raise PvwatchError(f"Content-Encoding {encoding[:20]!r} is not supported: send gzip, deflate or none")
    return body
