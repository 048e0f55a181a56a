"""Ten times the arrays or the history, and the reports that must stay quick. Fails if a target is missed."""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp

import pandas as pd
import psutil

from benchmarks.commands import measure
from benchmarks.fleets import Estate, load
from benchmarks.targets import exit_by
from pvwatch.plant.catalog import open_catalog
from pvwatch.plant.fleet import Fleet
from pvwatch_services.stores.schema import DIRTY, DIRTY_FLAG
from tests.support.commands import PVWATCH
from tests.support.harness import Project

MOST_GROWTH, MOST_S, MOST_FOLDER_S = 12, 1, 1.5
MOST_QUARTER = 0.4  # Above a quarter, since every process also keeps the packed catalog.
FILE = "pvwatch.toml"
_TRIES = 5
_UNTRUSTED_S = 2  # The index does not trust the stamp of a file that is younger.
_SHARES = {"catalog_mb": slice(0), "quarter_mb": slice(None, None, 4), "whole_mb": slice(None)}


def replay_s(estate: Estate, folder: Path, days: int, step_min: int) -> float:
    """Loading, aggregating and analysing, from one file."""
    Project(folder, estate.config())
    history = estate.history(0, days, step_min).loc[: estate.midnight_s(0) - 1]
    pd.concat(dict.fromkeys(estate.ids, history), names=["device"]).to_csv(folder / "history.csv")
    return measure([[PVWATCH, "replay", "history.csv"]], folder)["wall_s"]


def kpi_s(folder: Path, array_id: str, months: int, config: str = FILE, tries: int = _TRIES) -> float:
    command = [PVWATCH, "kpi", array_id, "--by", "month", "--csv", "--config", config]
    took_s = median(measure([command], folder)["wall_s"] for _ in range(tries))
    assert pd.read_csv(folder / "log")["pr"].count() >= months
    return took_s


def make_today_dirty(estate: Estate, folder: Path) -> None:
    """As beside a running service: all is analysed under this configuration, but for the first array's present day."""
    Project(
        folder, replace(estate, arrays=min(estate.arrays, estate.per_site)).config()
    )  # Only this site has readings.
    measure([[PVWATCH, "analyse"]], folder)
    with estate.store(folder) as store:
        load(store, {0: estate.history(0, 0, 1).loc[: int(time.time())]}, aggregate=False)
        assert len(store.read(DIRTY_FLAG, where=DIRTY))


def write_site_files(estate: Estate, folder: Path) -> Path:
    """Returns the last site's file."""
    folder.mkdir()
    (folder / FILE).write_text("")
    for number, text in enumerate(estate.config().split("[[site]]")[1:]):
        (last := folder / f"site-{number:05}.toml").write_text(f"[[site]]{text}")
    return last


def configured_kpi_s(estate: Estate, folder: Path, months: int, config: str) -> dict[str, float]:
    """With no index of the configuration, with one, and straight after an edit to another site."""
    edited = folder / FILE if config == FILE else write_site_files(estate, folder / config)
    make_today_dirty(estate, folder)
    time.sleep(max(0, edited.stat().st_ctime + _UNTRUSTED_S - time.time()) if config != FILE else 0)

    def after_edit_s() -> float:
        with edited.open("a") as file:
            file.write(f'[[site.sensor]]\nid = "added-{time.time_ns()}"\n')
        return kpi_s(folder, estate.ids[0], months, config, tries=1)

    os.environ["XDG_CACHE_HOME"] = mkdtemp(dir=folder)
    return {
        "no_index_s": kpi_s(folder, estate.ids[0], months, config, tries=1),
        "wall_s": kpi_s(folder, estate.ids[0], months, config),
        "after_edit_s": median(after_edit_s() for _ in range(3)),
    }


def held_mb(config: Path) -> dict[str, float]:
    """The growth of a new process that keeps the catalog, and builds none, a quarter and then all of its sites."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_grown_mb, config).result()


def _grown_mb(config: Path) -> dict[str, float]:
    process, grown_mb = psutil.Process(), {}
    before = process.memory_info().rss
    catalog = open_catalog(config)
    for name, share in _SHARES.items():
        fleet = Fleet(catalog.config_of(catalog.site_ids[share]))
        grown_mb[name] = (process.memory_info().rss - before) / 2**20
        del fleet
    return grown_mb


def configuration_targets(one: Estate, folder: Path, months: int, size: float) -> dict[str, bool]:
    """Times the report among many configured arrays, and measures the memory of a share of them."""
    took_s, memory_mb, targets = {}, {}, {}
    for arrays, per_site, config, most_s in (
        (10_000, 100, FILE, MOST_S),
        (100_000, 100, "large-sites", MOST_FOLDER_S),
        (100_000, 10, "small-sites", MOST_FOLDER_S),
        (10_000, 1, FILE, MOST_S),
    ):
        estate = replace(one, arrays=round(arrays * size), per_site=per_site)
        case = f"{estate.arrays:,} arrays in {estate.arrays // per_site:,} sites, "
        case += "one file" if config == FILE else "a folder"
        took_s[case] = configured_kpi_s(estate, folder, months, config)
        targets[f"kpi, {case}: under {most_s} s"] = took_s[case]["wall_s"] < most_s
        if config != FILE:
            held = memory_mb[case] = held_mb(folder / config)
            held["ratio"] = held["quarter_mb"] / held["whole_mb"]
            targets[f"memory, {case}: a quarter takes at most {MOST_QUARTER} of it"] = held["ratio"] <= MOST_QUARTER
    print("kpi --by month with today dirty:", pd.DataFrame(took_s).T.round(2).to_string(), sep="\n", end="\n\n")
    print("Memory for the configuration:", pd.DataFrame(memory_mb).T.round(2).to_string(), sep="\n", end="\n\n")
    return targets


def growth_targets(one: Estate, folder: Path, days: int, arrays: int, long_s: float) -> dict[str, bool]:
    grown_s = {
        f"replay, {days:,} and {10 * days:,} days of one array": (replay_s(one, folder / "short", days, 1), long_s),
        f"replay, 60 days of {arrays:,} and {10 * arrays:,} arrays": (
            replay_s(replace(one, arrays=arrays), folder / "few", 60, 15),
            replay_s(replace(one, arrays=10 * arrays), folder / "many", 60, 15),
        ),
    }
    growth = pd.DataFrame(grown_s, ["once_s", "tenfold_s"]).T.eval("growth = tenfold_s / once_s")
    print(growth.round(1).to_string(), end="\n\n")
    return {f"{work}: at most 12 times as long": factor <= MOST_GROWTH for work, factor in growth["growth"].items()}


def report_targets(one: Estate, folder: Path, days: int, months: int) -> dict[str, bool]:
    quick_s = {f"kpi --by month, {days:,} days": kpi_s(folder, one.ids[0], months)}
    make_today_dirty(one, folder)
    quick_s["  and today dirty"] = kpi_s(folder, one.ids[0], months)
    print(pd.DataFrame({"wall_s": quick_s}).round(2).to_string(), end="\n\n")
    return {f"{work.strip()}: under a second": took_s < MOST_S for work, took_s in quick_s.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1, help="a share of the full size, from 0.1")
    parser.add_argument("--only-configuration", action="store_true", help="run only the large configurations")
    options = parser.parse_args()
    days, one, targets = round(365 * options.size), Estate.at(15, 1, 10), {}
    with TemporaryDirectory() as name:
        long, months = Path(name, "long"), 10 * days // 31
        long_s = replay_s(one, long, 10 * days, 1)
        if not options.only_configuration:
            targets |= growth_targets(one, Path(name), days, round(30 * options.size), long_s)
            targets |= report_targets(one, long, 10 * days, months)
        targets |= configuration_targets(one, long, months, options.size)
        floor_s = median(measure([[sys.executable, "-c", "import pandas"]], long)["wall_s"] for _ in range(_TRIES))
    print(f"Python that only imports pandas takes {floor_s:.2f} s.")
    exit_by(targets)


if __name__ == "__main__":
    main()
