"""A night's analysis of a fleet with five years each, by the real service while readings come in.

Fails if a target is missed.
"""

import argparse
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

from benchmarks.commands import compile_as_installed
from benchmarks.fleets import DATA, Estate, copy_arrays, copy_store, load
from benchmarks.streaming import STEP_S, cpu_s, memory_mb
from benchmarks.targets import exit_by
from pvwatch._util.dates import DAY_S, to_date
from pvwatch.plant.settings import LEAST_KEPT_DAYS
from pvwatch.timeseries.periods import label
from pvwatch_services.aggregation.settings import settings_digest
from pvwatch_services.alerting.incident_store import update_incidents
from pvwatch_services.alerting.review import REVIEWED, detector_settings, group_ids
from pvwatch_services.analysis.long_term import find_long_term
from pvwatch_services.app.analyst import ANALYSED_AT, MONTHLY, Analyst, store_long_term
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.checkpoints import Checkpoints
from pvwatch_services.stores.schema import FINDING, LOSS, NS
from tests.servers.launch import Influx
from tests.support.harness import Process, Project

DAYS, PER_SITE = 1826, 10
ORIGINALS = PER_SITE  # A whole site, since its arrays share one checkpoint.
NIGHTS = {"ordinary night": [REVIEWED], "night that ends a month": [REVIEWED, MONTHLY]}
MOST_S, MOST_DELAY_S = 300, 2
_POSTS_PER_STEP, _QUIET_S, _GIVE_UP_S = 20, 15, 3600


def build(estate: Estate, folder: Path, step_min: int) -> dict[int, str]:
    """All but yesterday is analysed, as is all but the last month. Returns the originals' checkpoints."""
    few, yesterday_s = replace(estate, arrays=ORIGINALS), estate.midnight_s(1)
    histories = [few.history(number, DAYS, step_min) for number in range(ORIGINALS)]
    with few.store(folder) as store:
        load(store, {number: frame.loc[: yesterday_s - 1] for number, frame in enumerate(histories)})
        states = update_incidents(store, 0, yesterday_s - 1).checkpoints.added
        last_month_s = estate.midnight_s(to_date(estate.today).day)
        for number in range(ORIGINALS):
            store_long_term(store, number, find_long_term(store, number, last_month_s), last_month_s)
    copy_arrays(folder, estate.ids, ORIGINALS, estate.midnight_s(LEAST_KEPT_DAYS))
    with estate.store(folder) as store:
        store.write_state("settings", {one: settings_digest(store.fleet, n) for n, one in enumerate(estate.ids)})
        new_day = [frame.loc[yesterday_s : estate.midnight_s(0) - 1] for frame in histories]
        load(store, {number: new_day[number % ORIGINALS] for number in range(estate.arrays)})
    return states


def turn_back(store: Store, estate: Estate, states: dict[int, str], jobs: list[str]) -> None:
    """Leave these jobs due, with the detectors' state as last night's review left it.

    Rows are overwritten where they can be, since InfluxDB may hide a series that is deleted and written again.
    """
    fleet = store.fleet
    with store.transaction():
        store.delete(LOSS, {}, ((estate.today - 1) * DAY_S * NS, 1 << 62))
        for number in {fleet.peer_group(one)[0] for one in fleet.arrays}:
            checkpoints = Checkpoints(store, group_ids(fleet, number), detector_settings(fleet, number))
            checkpoints.added = states
            checkpoints.write(store)
        for number, due in Analyst(store).due(int(time.time())).items():
            for job, inputs in due.items():
                store.write_state(job, {fleet.ids[number]: inputs})
        for job in jobs:
            store.write_state(job, dict.fromkeys(estate.ids, "due"))
        store.write_number(ANALYSED_AT, 0)


def send_readings(service: Process, ids: list[str], delays_s: list[float], until_s: list[float]) -> None:
    """Every array reports each step. A delay counts from when the post was due, so a stall cannot hide."""
    began_s = time.time()
    for index in count():
        due_s = began_s + index * STEP_S / _POSTS_PER_STEP
        if due_s > until_s[0]:
            return
        time.sleep(max(due_s - time.time(), 0))
        night = {"time": int(due_s), "p_ac": 0, "poa_global": 0, "temp_module": 4.5, "temp_air": 5}
        status, answer, _ = service.post(
            [night | {"device": one} for one in ids[index % _POSTS_PER_STEP :: _POSTS_PER_STEP]]
        )
        assert status == 200, answer
        delays_s.append(time.time() - due_s)


def run_night(store: Store, estate: Estate, folder: Path, server: psutil.Process | None) -> dict[str, float]:
    """From the start of the service until it notes that nothing is due."""
    known, began_s, delays_s, peak_mb = set(psutil.Process().children()), time.time(), [], 0.0
    server_began_s = cpu_s(server) if server else 0
    service, until_s = Process(Project(folder, estate.config()), [], {}), [began_s + _GIVE_UP_S]
    with ThreadPoolExecutor(1) as pool:
        try:
            (process,) = set(psutil.Process().children()) - known
            sending = pool.submit(send_readings, service.wait_until_listening(), estate.ids, delays_s, until_s)
            while not store.read_number(ANALYSED_AT):
                assert not sending.done(), (sending.exception(), service.log())
                assert service.health()[0] == 200, service.log()
                peak_mb = max(peak_mb, memory_mb(process))
                time.sleep(0.5)
            figures = {"wall_s": time.time() - began_s, "cpu_s": cpu_s(process), "peak_mb": peak_mb}
            if server:
                figures["influxdb_cpu_s"] = cpu_s(server) - server_began_s
            busy, until_s[0] = len(delays_s), time.time() + _QUIET_S
            sending.result()
            service.stop()
        finally:
            service.kill()
    return figures | {
        "intake_p50_s": np.median(delays_s[:busy]),
        "intake_p99_s": np.quantile(delays_s[:busy], 0.99),
        "intake_max_s": max(delays_s[:busy]),
        "afterwards_p50_s": np.median(delays_s[busy:]),
    }


def require_results(store: Store, estate: Estate, jobs: list[str]) -> None:
    judged = store.read(LOSS, None, ((estate.today - 1) * DAY_S * NS, estate.today * DAY_S * NS))
    assert judged["array"].to_pylist() == estate.ids
    if MONTHLY in jobs:
        best = store.read(FINDING).to_pandas().query("name == 'best'").dropna(subset="value")
        assert best["array"].tolist() == estate.ids
        assert set(best["through"]) == {label(estate.today - to_date(estate.today).day, "month")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrays", type=int, default=1000, help="20 or more; the targets are for 1,000")
    parser.add_argument("--step-min", type=int, default=15, help="of the history; at 1, an array takes 60 MB of disk")
    parser.add_argument("--influxdb", action="store_true", help="copy the store to a real InfluxDB, and run on that")
    arguments = parser.parse_args()
    estate, rows = Estate.at(3, arguments.arrays, PER_SITE), {}
    compile_as_installed()
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder, server, began_s = Path(name), None, time.monotonic()
        if shutil.disk_usage(folder).free < estate.arrays * (12 + 50 / arguments.step_min) * 1e6:
            sys.exit(f"{folder} has too little room: set TMPDIR, or take fewer --arrays")
        states = build(estate, folder, arguments.step_min)
        size_gb = sum(path.stat().st_size for path in (folder / DATA).iterdir()) / 1e9
        print(f"{estate.arrays:,} arrays at {arguments.step_min} minutes, in {size_gb:.1f} GB of SQLite", flush=True)
        store = stack.enter_context(estate.store(folder))
        if arguments.influxdb:
            influx = stack.enter_context(Influx(folder))
            estate, server = replace(estate, influx_url=influx.url), psutil.Process(influx.process.pid)
            source, store = store, stack.enter_context(estate.store(folder))
            copy_store(source, store, estate.midnight_s(LEAST_KEPT_DAYS), estate.midnight_s(0))
        print(f"{store.description} was ready after {time.monotonic() - began_s:.0f} s", flush=True)
        for night, jobs in NIGHTS.items():
            turn_back(store, estate, states, jobs)
            rows[night] = run_night(store, estate, folder, server)
            require_results(store, estate, jobs)
            print(f"{night}: {rows[night]['wall_s']:.0f} s", flush=True)
    print(pd.DataFrame(rows).round(2).to_string())
    exit_by(
        {f"{night}: under 5 minutes": row["wall_s"] < MOST_S for night, row in rows.items()}
        | {f"{night}: intake within 2 s at p99": row["intake_p99_s"] < MOST_DELAY_S for night, row in rows.items()}
    )


if __name__ == "__main__":
    main()
