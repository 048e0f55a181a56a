"""The plants' side of a test: readings that keep coming while things break."""

import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.client import HTTPException

from tests.chaos.fleet import joined
from tests.support.harness import as_bytes, wait_for

_ROUNDS_PER_FLUSH = 200


class Sender:
    """Sends a round at a time, in the background. It repeats a round until that is taken, and never afterwards."""

    def __init__(self, deliver, rounds, pause_s):
        self.deliver, self.taken = deliver, 0
        self._waiting, self._pause_s = deque(rounds), pause_s
        self._turn, self._closing = threading.Lock(), threading.Event()
        self._thread = ThreadPoolExecutor(1)
        self._sending = self._thread.submit(self._keep_sending)

    def _keep_sending(self):
        while self._waiting and not self._closing.wait(self._pause_s):
            with self._turn:
                self._offer(1)

    def _offer(self, count):
        offered = [self._waiting[place] for place in range(min(count, len(self._waiting)))]
        if not self.deliver(joined(offered)):
            return False
        self.taken += len(offered)
        for _ in offered:
            self._waiting.popleft()
        return True

    def wait_for_rounds(self, count):
        """Until that many more have been taken."""
        goal = self.taken + count
        wait_for(lambda: self.taken >= goal or self._sending.done())
        if self._sending.done():
            self._sending.result()
            raise AssertionError("the readings ran out before the faults did")

    @contextmanager
    def paused(self):
        with self._turn:
            yield

    def skip_round(self):
        """While paused: the next round, for the test to deliver another way."""
        return self._waiting.popleft()

    def finish(self):
        """Send all that is left, quickly."""
        self.close()
        while self._waiting:
            wait_for(lambda: self._offer(_ROUNDS_PER_FLUSH))

    def close(self):
        self._closing.set()
        self._thread.shutdown()
        self._sending.result()


def to_topic(topics):
    def deliver(messages):
        topics.send([as_lines(messages)] if len(messages) > 50 else messages)
        return True

    return deliver


class Poster:
    """Delivers over HTTP to whichever `service` is set, and notes each refusal's Retry-After."""

    def __init__(self, service):
        self.service, self.retry_after = service, []

    def __call__(self, messages):
        with suppress(OSError, HTTPException):
            status, answer, headers = self.service.post(as_lines(messages))
            assert status in (200, 503), answer
            if status == 503:
                self.retry_after.append(headers["Retry-After"])
            return status == 200
        return False


def as_lines(messages):
    return b"\n".join(map(as_bytes, messages))
