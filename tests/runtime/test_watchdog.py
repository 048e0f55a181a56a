import signal
import subprocess
import sys
import time

import pytest

SCRIPT = """
import asyncio, sys, threading
from pvwatch_services.runtime.watchdog import ending_if_stuck

def spin():
    while True:
        pass

def deadlock():
    threading.Event().wait()

async def work():
    with ending_if_stuck(patience_s=0.6):
        print("watched", flush=True)
        {step}

asyncio.run(work())
"""


def start(step):
    command = [sys.executable, "-c", SCRIPT.format(step=step)]
    return subprocess.Popen(command, text=True, **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE))


@pytest.mark.parametrize("fault", ["spin", "deadlock"])
def test_a_stuck_process_exits_and_logs_its_stack(fault):
    with start(f"{fault}()") as process:
        try:
            _, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 1
    assert "stuck for 0.6 s" in log
    assert f" in {fault}\n" in log


def test_a_process_that_was_frozen_for_longer_lives_on():
    with start("await asyncio.to_thread(sys.stdin.read); await asyncio.sleep(0.9)") as process:
        assert process.stdout.readline() == "watched\n"
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.9)
        process.send_signal(signal.SIGCONT)
        assert process.communicate(timeout=60) == ("", "")
    assert process.returncode == 0
