"""The time and memory of whole commands."""

import compileall
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

import pvwatch
import pvwatch_services

_LOOK_EVERY_S = 0.1


@cache
def compile_as_installed() -> None:
    """pip compiles what it installs, but not an editable checkout."""
    for package in (pvwatch, pvwatch_services):
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)


def measure(commands: list[list[str]], folder: Path) -> dict[str, float]:
    """One after the other. CPU time and memory include a command's child processes."""
    compile_as_installed()
    started_s, cpu_s, sizes_mb = time.monotonic(), 0.0, [0.0]
    for command in commands:
        with (folder / "log").open("w") as log:
            process, ended = psutil.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT), threading.Event()
            threading.Thread(target=_note_sizes, args=(process, ended, sizes_mb), daemon=True).start()
            _, status, usage = os.wait4(process.pid, 0)
            ended.set()
        if status:
            sys.exit((folder / "log").read_text())
        cpu_s += usage.ru_utime + usage.ru_stime
        sizes_mb.append(usage.ru_maxrss / 1024)
    return {"wall_s": time.monotonic() - started_s, "cpu_s": cpu_s, "peak_mb": max(sizes_mb)}


def _note_sizes(process: psutil.Process, ended: threading.Event, sizes_mb: list[float]) -> None:
    """The kernel knows only the peak of the largest process, and not of their sum."""
    while not ended.wait(_LOOK_EVERY_S):
        with suppress(psutil.NoSuchProcess):
            sizes_mb.append(sum(one.memory_info().rss for one in (process, *process.children(recursive=True))) / 2**20)
