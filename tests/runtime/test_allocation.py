import os
import platform
import subprocess
import sys

import pytest

# The command fails for want of a configuration, but only after it has set up the process and imported the service.
SCRIPT = """
import contextlib, ctypes, sys, threading
from pvwatch_services.cli import main

sys.argv = ["pvwatch", "run"]
with contextlib.suppress(SystemExit):
    main()

import pyarrow

def allocate():
    column = bytes(100_000)
    together.wait()

together = threading.Barrier(4)
for _ in range(3):
    threading.Thread(target=allocate).start()
together.wait()
print(pyarrow.default_memory_pool().backend_name)
ctypes.CDLL(None).malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has arenas")
@pytest.mark.parametrize(
    ("chosen", "pool", "arenas"),
    [({}, "system", 1), ({"ARROW_DEFAULT_MEMORY_POOL": "mimalloc", "MALLOC_ARENA_MAX": "3"}, "mimalloc", 3)],
)
def test_the_services_threads_share_one_heap_unless_the_operator_chooses_otherwise(tmp_path, chosen, pool, arenas):
    command, environment = [sys.executable, "-c", SCRIPT], {"PATH": os.environ["PATH"]} | chosen
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr.count("Arena ")) == (pool, arenas)
