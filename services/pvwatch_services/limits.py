"""Bounds on what HTTP senders can make the service do."""

import gzip
import io
import time
import zlib

from pvwatch.errors import PvwatchError

GZIP_MAGIC = b"\x1f\x8b"
_BURST_S = 5


class RateLimit:
    """A token bucket that holds a few seconds' worth."""

    def __init__(self, per_s: float) -> None:
        self.per_s, self._capacity = per_s, max(per_s * _BURST_S, 1)
        self._tokens, self._filled_s = self._capacity, time.monotonic()

    def wait_s(self) -> float:
        """0 if one more may pass, which is then counted."""
        now_s = time.monotonic()
        self._tokens, self._filled_s = min(self._tokens + (now_s - self._filled_s) * self.per_s, self._capacity), now_s
        if self._tokens < 1:
            return (1 - self._tokens) / self.per_s
        self._tokens -= 1
        return 0


def unpacked(body: bytes, encoding: str, most_bytes: int) -> bytes:
    """It stops one byte past the limit. Gzip is known by its first bytes too."""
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
        raise PvwatchError(f"Content-Encoding {encoding[:20]!r} is not taken: send gzip, deflate or none")
    return body
