"""How long the pages take with a large fleet, one array in ten of which has an outage.

Fails if a page takes over a second.
"""

import argparse
import statistics
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.fleets import RATING_W, Estate, copy_arrays, load
from benchmarks.targets import exit_by
from pvwatch._util.text import digest
from pvwatch_services.alerting.incident_store import update_incidents
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_alerts, read_incidents, write_alerts, write_incidents
from tests.support.harness import Process, Project, http

DAYS, STEP_MIN, OUTAGE_DAYS, REPEATS, MOST_S = 40, 30, 3, 5, 1
PAGES = {
    "first page": "/",
    "arrays": "/arrays",
    "sites": "/sites",
    "one site": "/sites/site-0",
    "its charts": "/sites/site-0/charts",
}


def build(estate: Estate, folder: Path) -> None:
    """The first site goes through the pipeline, and the others are its copies."""
    first, now_s = replace(estate, arrays=estate.per_site), int(time.time())
    histories = {number: first.history(number, DAYS, STEP_MIN).loc[:now_s] for number in range(first.arrays)}
    for number in range(0, first.arrays, 10):
        histories[number].loc[estate.midnight_s(OUTAGE_DAYS + number // 10) :, "p_ac"] = 0
        histories[number][["temp_module", "temp_air"]] += 30  # Too warm for snow to explain it.
    with first.store(folder) as store:
        load(store, histories)
        for number in {store.fleet.peer_group(one)[0] for one in store.fleet.arrays}:
            update_incidents(store, number, now_s)
    copy_arrays(folder, estate.ids, first.arrays, now_s)
    with estate.store(folder) as store:
        copy_incidents(store, estate)


def copy_incidents(store: Store, estate: Estate) -> None:
    sites, ids = store.fleet.config.sites, estate.ids
    incidents, alerts = read_incidents(store, sites[0]), read_alerts(store, ids[: estate.per_site])
    assert incidents, "the outage raised no incident"
    with store.transaction():
        for site in sites[1:]:
            own = {one.id: array.id for one, array in zip(sites[0].arrays, site.arrays, strict=True)}
            own |= {one.id: digest(site.id, one.id)[:12] for one in (*incidents, *alerts)}
            copies = (replace(one, id=own[one.id], array=own[one.array]) for one in incidents)
            write_incidents(store, site.id, [replace(one, arrays=[own[a] for a in one.arrays]) for one in copies])
            for one in alerts:
                copy = replace(one, id=own[one.id], array=own[one.array], incident=own[one.incident])
                write_alerts(store, {copy.array: [copy]})


def seconds(url: str) -> float:
    start_s = time.perf_counter()
    status, _, _ = http(url, headers={"Accept": "text/html"})
    assert status == 200, url
    return time.perf_counter() - start_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrays", type=int, default=10_000)
    parser.add_argument("--per-site", type=int, default=100)
    options = parser.parse_args()
    estate = Estate.at(14, options.arrays, options.per_site)
    budget = f"[[site]]\nbudget = {{ energy_kwh = {[120 * options.per_site * RATING_W // 1000] * 12} }}\n"
    with TemporaryDirectory() as scratch:
        build(estate, Path(scratch))
        service = Process(Project(Path(scratch), estate.config().replace("[[site]]\n", budget)), ["--role", "web"], {})
        try:
            service.wait_until_listening()
            times_s = {name: [seconds(service.url + path) for _ in range(REPEATS)] for name, path in PAGES.items()}
            plain_s = statistics.median(seconds(f"{service.url}/api/v1/arrays") for _ in range(REPEATS))
        finally:
            service.stop()
    print(f"{options.arrays:,} arrays, {options.per_site} on a site; listing them as JSON takes {plain_s:.3f} s")
    medians_s = {name: statistics.median(own) for name, own in times_s.items()}
    for name, median_s in medians_s.items():
        print(
            f"{name:12} {median_s:.2f} s, {median_s / plain_s:.0f} times that; the first time {times_s[name][0]:.2f} s"
        )
    exit_by({f"{name} in under {MOST_S} s": median_s < MOST_S for name, median_s in medians_s.items()})


if __name__ == "__main__":
    main()
