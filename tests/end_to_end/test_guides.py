"""Every command and every line of Python in the guides runs, and prints what the guide shows."""

import doctest
import gzip
import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.commands import PVWATCH
from tests.support.guides import steps_of
from tests.support.harness import Project, wait_for

GUIDES = Path(__file__).parents[2] / "docs/guides"
DEFAULT_URL = "http://127.0.0.1:8050"
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def output_of(command, folder):
    env = os.environ | {"PATH": f"{Path(PVWATCH).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(["sh", "-c", command], cwd=folder, env=env, text=True, timeout=120, **streams)
    assert done.returncode == 0, done.stdout
    return done.stdout


def is_shown(step, output):
    return doctest.OutputChecker().check_output(step.output, output, FLAGS)


def test_analyse_an_export(measured, tmp_path):
    (tmp_path / "nevada.csv").write_bytes(gzip.decompress((measured / "years/nevada.csv.gz").read_bytes()))
    for step in steps_of(GUIDES / "analyse-an-export.md"):
        output = output_of(step.source, tmp_path)
        assert is_shown(step, output), f"$ {step.source}\n{output}"
    assert "Performance ratio" in (tmp_path / "nevada-2017.html").read_text()


def test_run_a_fleet(measured, tmp_path):
    (tmp_path / "readings.parquet").symlink_to(measured / "fleets/ausgrid/readings.parquet")
    config, *steps = steps_of(GUIDES / "run-a-fleet.md")
    Project(tmp_path, config.source)
    for step in steps:
        output = output_of(step.source, tmp_path)
        assert is_shown(step, output), f"$ {step.source}\n{output}"
    assert (tmp_path / "fund-october.pdf").read_bytes().startswith(b"%PDF")


def test_monitor_a_live_plant(serve, tmp_path):
    config, check, start, *steps = steps_of(GUIDES / "monitor-a-live-plant.md")
    project = Project(tmp_path, config.source)
    assert is_shown(check, output_of(check.source, tmp_path))
    assert start.source == "pvwatch run"
    service = serve(project)
    assert is_shown(start, service.log().replace(service.url, DEFAULT_URL)), service.log()
    for step in steps:
        command = step.source.replace(DEFAULT_URL, service.url)
        if command.startswith("pvwatch incidents"):  # The service raises incidents on a timer.
            with suppress(AssertionError):
                wait_for(lambda command=command, step=step: is_shown(step, output_of(command, tmp_path)))
        output = output_of(command, tmp_path)
        assert is_shown(step, output), f"$ {command}\n{output}"
    service.stop()


@pytest.mark.filterwarnings("ignore:::rdtools")
def test_degradation_from_python(measured, tmp_path, monkeypatch):
    (tmp_path / "golden.parquet").symlink_to(measured / "years/golden.parquet")
    monkeypatch.chdir(tmp_path)
    session = "\n".join(step.source for step in steps_of(GUIDES / "degradation-from-python.md"))
    examples = doctest.DocTestParser().get_doctest(session, {}, "the guide", None, 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(examples) == (0, session.count(">>> "))
