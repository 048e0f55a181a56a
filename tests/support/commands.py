"""Run `pvwatch` in a process of its own, forked from one that has already imported the libraries.

The tests run hundreds of commands, and importing takes longer than most of them. Services, the guides and the wheel's
test start the installed program instead.
"""

import multiprocessing
import os
import sys
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

PVWATCH = str(Path(sys.executable).with_name("pvwatch"))
_TIMEOUT_S = 300  # It only ends a hang. Building the demo takes up to two minutes on a busy, slow machine.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.preloaded"])


def run_command(arguments, folder, environment):
    command = [PVWATCH, *map(str, arguments)]
    with TemporaryDirectory() as scratch:
        outputs = Path(scratch, "stdout"), Path(scratch, "stderr")
        process = _FORKS.Process(target=_main, args=(command, folder, os.environ | environment, outputs))
        process.start()
        try:
            process.join(_TIMEOUT_S)
            assert process.exitcode is not None, f"{command} took over {_TIMEOUT_S} s"
        finally:
            process.kill()
            process.join()
        return CompletedProcess(command, process.exitcode, *(path.read_text() for path in outputs))


def _main(command, folder, environment, outputs):
    from tests.support.preloaded import main  # The fork server would hide an error in importing this.

    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        with path.open("w") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    main()
