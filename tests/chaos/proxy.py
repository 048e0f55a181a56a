"""A relay on loopback in front of the real InfluxDB, so that a fault can strike at a chosen request."""

import gzip
import re
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote_plus

_PATIENCE_S = 180
_OWN_HEADERS = ("content-length", "transfer-encoding", "connection")


class Call:
    """One request, on its way."""

    def __init__(self, path, text, relay):
        self.path, self._text, self.relay = path, text, relay

    def count_lines(self, start):
        """How many of the points that it writes begin so."""
        return f"\n{self._text}".count(f"\n{start}") if self.path.startswith("/write") else 0

    def writes(self, start=""):
        return self.count_lines(start) > 0

    def asks(self, statement):
        return self.path.startswith("/query") and statement in unquote_plus(self._text)

    def reads(self, measurement):
        return self.path.startswith("/query") and bool(
            re.search(f'SELECT .* FROM "{measurement}"', unquote_plus(self._text))
        )


def pass_on(call):
    return call.relay()


class Trap:
    """Holds the first call that `matches`, until `release`: before InfluxDB sees it, or else before its answer."""

    def __init__(self, matches, holds_answer=False):
        self._matches, self._holds_answer, self._unused = matches, holds_answer, threading.Lock()
        self._caught, self._released, self._over = (threading.Event() for _ in range(3))
        self._is_dropped = False

    def __call__(self, call):
        if not (self._matches(call) and self._unused.acquire(blocking=False)):
            return call.relay()
        try:
            answer = call.relay() if self._holds_answer else None
            self._caught.set()
            self._released.wait(_PATIENCE_S)
            if self._is_dropped:
                raise ConnectionAbortedError
            return answer or call.relay()
        finally:
            self._over.set()

    def wait_until_caught(self):
        assert self._caught.wait(_PATIENCE_S), "the request never came"

    def catches_within(self, seconds):
        """If not, it lets every later call pass."""
        return self._caught.wait(seconds) or not self._unused.acquire(blocking=False)

    def release(self):
        """Returns once InfluxDB has answered it."""
        self._released.set()
        assert self._over.wait(_PATIENCE_S)

    def drop(self):
        self._is_dropped = True
        self.release()


class Proxy(ThreadingHTTPServer):
    """`handle` turns each call into a status, headers and a body."""

    request_queue_size = 64

    def __init__(self, influx):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.url = influx.url.removeprefix("http://"), f"http://127.0.0.1:{self.server_port}"
        self.handle = pass_on
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def trap(self, matches, holds_answer=False):
        self.handle = trap = Trap(matches, holds_answer)
        return trap

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
        if len(body) < length:
            return  # Its sender was killed.

        def relay():
            with closing(HTTPConnection(self.server.target, timeout=_PATIENCE_S)) as influx:
                influx.request(self.command, self.path, body, dict(self.headers))
                answer = influx.getresponse()
                return answer.status, answer.getheaders(), answer.read()

        text = (gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body).decode()
        with suppress(OSError, HTTPException):
            status, headers, content = self.server.handle(Call(self.path, text, relay))
            self.send_response_only(status)
            for name, value in headers:
                if name.lower() not in _OWN_HEADERS:
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST

    def log_message(self, *_):
        pass
