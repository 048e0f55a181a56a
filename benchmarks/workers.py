"""10,000 live arrays shared among 1, 2 and 4 workers. Fails unless each worker's sites, CPU and memory fall."""

import argparse
import time
from contextlib import ExitStack
from itertools import pairwise

import pandas as pd
import psutil

from benchmarks.live_fleet import TOPIC, LiveFleet, add_fleet_options, live_fleet
from benchmarks.live_observer import FRESH_S, Observer, of_days_and_months, worst_of
from benchmarks.streaming import Plants, Rig, cpu_s, memory_mb, running
from benchmarks.targets import exit_by
from tests.support.harness import Process, Project, wait_for

PARTITIONS = 12
ROLES = ("processor", "analyst")
_LOOK_S = 5


def folder_project(rig: Rig, plants: Plants, topic: str) -> Project:
    """Its configuration is a folder with a file for each site."""
    project = Project(rig.folder / topic, rig.servers_config(topic, PARTITIONS))
    (sites := project.folder / "sites").mkdir()
    for site in range(plants.sites):
        (sites / f"site-{site}.toml").write_text(plants.site_config(site))
    return project


def start(stack: ExitStack, project: Project, roles: tuple[str, ...], count: int = 1) -> list[Process]:
    arguments = ["--config", str(project.folder), *(f"--role={role}" for role in roles)]
    started = [stack.enter_context(running(project, *arguments)) for _ in range(count)]
    return [one.wait_until_listening() for one in started]


def stop_together(workers: list[Process]) -> None:
    """One at a time, each would hand its sites to the others."""
    for worker in workers:
        psutil.Process(worker.pid).terminate()
    for worker in workers:
        assert worker.exit_code() == 0, worker.log()


def owned_sites(worker: Process) -> dict[str, float]:
    return {f"sites as {role}": worker.metric("pvwatch_owned_sites", role=role) or 0 for role in ROLES}


def wait_until_shared(workers: list[Process], sites: int) -> None:
    def is_shared() -> bool:
        owned = pd.DataFrame(map(owned_sites, workers))
        return all(one.partitions() for one in workers) and owned.sum().eq(sites).all()

    wait_for(is_shared)


def wait_for_incidents(fleet: LiveFleet, observer: Observer, give_up_s: float) -> None:
    troubled, until_s = sum(map(len, fleet.plants.troubled.values())), time.time() + give_up_s
    while len(observer.alerted_s) < troubled:
        assert time.time() < until_s, f"only {len(observer.alerted_s)} of {troubled} incidents have opened"
        time.sleep(_LOOK_S)
        observer.look_at_alerts()


def idle_memory_mb(rig: Rig, like: Plants) -> float:
    """Of a worker that has a single array, and no readings."""
    with ExitStack() as stack:
        workers = start(stack, folder_project(rig, Plants(1, 1, like.at_s, like.local_hour), "idle"), ROLES)
        wait_until_shared(workers, 1)
        return memory_mb(psutil.Process(workers[0].pid))


def measure(fleet: LiveFleet, observer: Observer, services: dict[str, Process], seconds: float) -> pd.DataFrame:
    """Returns a row for each service."""
    processes = {name: psutil.Process(service.pid) for name, service in services.items()}
    began_s, began_cpu_s = time.time(), pd.Series({name: cpu_s(one) for name, one in processes.items()})
    looks, sizes_mb = [], []
    while time.time() < began_s + seconds:
        time.sleep(_LOOK_S)
        looks.append(observer.look())
        sizes_mb.append({name: memory_mb(one) for name, one in processes.items()})
    spent_cpu_s = pd.Series({name: cpu_s(one) for name, one in processes.items()}) - began_cpu_s
    table = pd.DataFrame({name: owned_sites(service) for name, service in services.items()}).T
    table["cores"], table["peak MB"] = spent_cpu_s / (time.time() - began_s), pd.DataFrame(sizes_mb).max()
    table["stalest, s"] = of_days_and_months(worst_of(looks))
    table["healthy"] = [service.health()[0] == 200 for service in services.values()]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_fleet_options(parser, local_hour=8)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2, 4], choices=range(1, PARTITIONS + 1))
    parser.add_argument("--seconds", type=float, default=60, help="measured for each number of workers")
    asked, tables = parser.parse_args(), {}
    with live_fleet(asked, PARTITIONS) as fleet, ExitStack() as stack:
        observer, project = Observer(fleet, asked.verbose), folder_project(fleet.rig, fleet.plants, TOPIC)
        (intake,) = start(stack, project, ("intake",))
        for count in sorted(set(asked.workers)):
            # New processes each time, so that no worker's memory is left from a larger share.
            with ExitStack() as workers_stack:
                began_s, workers = time.time(), start(workers_stack, project, ROLES, count)
                wait_until_shared(workers, fleet.plants.sites)
                observer.watch(0, asked.give_up_s)
                print(f"{count} at work, with every window fresh after {time.time() - began_s:.0f} s")
                wait_for_incidents(fleet, observer, asked.give_up_s)
                named = {f"worker {number}": one for number, one in enumerate(workers, 1)}
                tables[count] = measure(fleet, observer, named | {"intake": intake}, asked.seconds)
                print(tables[count].round(3).to_string(), flush=True)
                stop_together(workers)
        idle_mb = idle_memory_mb(fleet.rig, fleet.plants)
    everyone = pd.concat(tables, names=["workers", "process"])
    of_workers = everyone.drop("intake", level="process").drop(columns=["stalest, s", "healthy"])
    largest = of_workers.groupby("workers").max()
    largest["MB over idle"] = largest["peak MB"] - idle_mb
    print(f"An idle worker takes {idle_mb:.0f} MB. The largest figures of any worker:\n{largest.round(3).to_string()}")
    exit_by(
        {
            f"{name}: less with {more} workers than with {fewer}": largest.loc[more, name] < largest.loc[fewer, name]
            for fewer, more in pairwise(largest.index)
            for name in of_workers
        }
        | {
            f"day and month at most {FRESH_S} s stale": everyone["stalest, s"].max() <= FRESH_S,
            "no window holds more readings than were sent": not observer.overcounted,
            "every process is healthy": everyone["healthy"].all(),
        }
    )


if __name__ == "__main__":
    main()
