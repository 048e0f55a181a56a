"""Ways in which a real InfluxDB fails, each for the length of a `with`."""

import resource
import signal
from contextlib import contextmanager
from random import Random
from urllib.parse import urlencode

from tests.chaos.proxy import pass_on
from tests.chaos.scale import SEED
from tests.support.harness import http

TOKEN = "loopback-only"


def administer(influx, statement, token=TOKEN):
    status, answer, _ = http(f"{influx.url}/query?u=pvwatch&p={token}", urlencode({"q": statement}).encode())
    assert (status, answer) == (200, {"results": [{"statement_id": 0}]})


@contextmanager
def full_disk(pid, file_bytes=0):
    """That process alone can write to no file beyond its first `file_bytes`. The real disk is not filled."""
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (file_bytes, before[1]))
    yield
    resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


@contextmanager
def is_down(influx, _gate):
    influx.stop()
    yield
    influx.start()


@contextmanager
def hangs(influx, _gate):
    influx.process.send_signal(signal.SIGSTOP)
    yield
    influx.process.send_signal(signal.SIGCONT)


@contextmanager
def answers_500(_influx, gate):
    """To writes only, and some of them are stored all the same, as when InfluxDB's own deadline passes."""
    random = Random(SEED)

    def fail_writes(call):
        if not call.writes():
            return call.relay()
        if random.random() < 0.5:
            call.relay()
        return 500, [("Content-Type", "application/json")], b'{"error":"timeout"}'

    gate.handle = fail_writes
    yield
    gate.handle = pass_on


@contextmanager
def takes_no_minutes(_influx, gate):
    gate.handle = lambda call: (500, [], b"") if call.writes("record,") else call.relay()
    yield
    gate.handle = pass_on


@contextmanager
def loses_answers(_influx, gate):
    """Of some writes of readings and results, which are stored all the same."""
    random = Random(SEED)

    def spoil(call):
        answer = call.relay()
        is_lost = any(map(call.writes, ("record,", "day,", "sample,", "alert,"))) and random.random() < 0.4
        return (500, [], b"") if is_lost else answer

    gate.handle = spoil
    yield
    gate.handle = pass_on


@contextmanager
def refuses_the_token(influx, _gate):
    administer(influx, "SET PASSWORD FOR pvwatch = 'changed'")
    yield
    administer(influx, f"SET PASSWORD FOR pvwatch = '{TOKEN}'", token="changed")


@contextmanager
def has_a_full_disk(influx, _gate):
    with full_disk(influx.process.pid):
        yield
    # InfluxDB 1.6 never writes to that log again, room or not.
    influx.stop()
    influx.start()
