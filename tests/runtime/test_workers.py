"""The pool of worker processes, when a worker or its parent is killed."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from pvwatch_services.alerting.review import review
from pvwatch_services.app import analyst
from tests.support.plants import NOW_S, plant, sunny_days


def die(*_):
    os._exit(1)


@pytest.mark.slow
def test_a_killed_worker_fails_only_the_work_under_way(pipeline):
    pipe = pipeline(plant())
    pipe.send(sunny_days("2021-06-01", [0.8]))
    with closing(analyst.start_workers(pipe.store, 1)) as workers:
        assert workers.submit(die, 0, NOW_S).exception()
        assert workers.submit(review, 0, NOW_S).result().tallies


def test_workers_end_with_a_parent_that_is_killed(pipeline, tmp_path):
    pipeline(plant())
    script = f"""
import os, pathlib, signal
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch_services.alerting.review import review
from pvwatch_services.stores import open_store
from pvwatch_services.app.analyst import start_workers
workers = start_workers(open_store(Fleet(parse_config({plant()!r})), pathlib.Path("data"), create=False), 1)
workers.submit(review, 0, {NOW_S}).result()
os.kill(os.getpid(), signal.SIGKILL)
"""
    # The workers inherit the pipes, which close only once they have ended.
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=100)
    assert ended.returncode == -signal.SIGKILL, ended.stderr
