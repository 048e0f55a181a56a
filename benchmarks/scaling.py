"""Ten times the arrays or the history, and the reports that must stay quick. Fails if a target is missed."""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.commands import measure
from benchmarks.fleets import Estate, load
from benchmarks.targets import exit_by
from pvwatch_services.stores.schema import DIRTY, DIRTY_FLAG
from tests.support.commands import PVWATCH
from tests.support.harness import Project

MOST_GROWTH, MOST_S = 12, 1
_TRIES = 5


def replay_s(estate: Estate, folder: Path, days: int, step_min: int) -> float:
    """Loading, aggregating and analysing, from one file."""
    Project(folder, estate.config())
    history = estate.history(0, days, step_min).loc[: estate.midnight_s(0) - 1]
    pd.concat(dict.fromkeys(estate.ids, history), names=["device"]).to_csv(folder / "history.csv")
    return measure([[PVWATCH, "replay", "history.csv"]], folder)["wall_s"]


def kpi_s(folder: Path, array_id: str, months: int) -> float:
    command = [PVWATCH, "kpi", array_id, "--by", "month", "--csv"]
    took_s = median(measure([command], folder)["wall_s"] for _ in range(_TRIES))
    assert pd.read_csv(folder / "log")["pr"].count() >= months
    return took_s


def dirty_kpi_s(estate: Estate, folder: Path, months: int) -> float:
    """As beside a running service: all is analysed under this configuration, but for the first array's present day."""
    with estate.store(folder) as store:
        measure([[PVWATCH, "analyse"]], folder)
        load(store, {0: estate.history(0, 0, 1).loc[: int(time.time())]}, aggregate=False)
        assert len(store.read(DIRTY_FLAG, where=DIRTY))
    return kpi_s(folder, estate.ids[0], months)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1, help="a share of the full size, from 0.1")
    size = parser.parse_args().size
    days, arrays, fleet = round(365 * size), round(30 * size), round(10_000 * size)
    one, quick_s = Estate.at(15, 1, 10), {}
    with TemporaryDirectory() as name:
        short, long, few, many = (Path(name, part) for part in ("short", "long", "few", "many"))
        grown_s = {
            f"replay, {days:,} and {10 * days:,} days of one array": (
                replay_s(one, short, days, 1),
                replay_s(one, long, 10 * days, 1),
            ),
            f"replay, 60 days of {arrays:,} and {10 * arrays:,} arrays": (
                replay_s(replace(one, arrays=arrays), few, 60, 15),
                replay_s(replace(one, arrays=10 * arrays), many, 60, 15),
            ),
        }
        months = 10 * days // 31
        quick_s[f"kpi --by month, {10 * days:,} days"] = kpi_s(long, one.ids[0], months)
        floor_s = median(measure([[sys.executable, "-c", "import pandas"]], long)["wall_s"] for _ in range(_TRIES))
        quick_s["  and today dirty"] = dirty_kpi_s(one, long, months)
        for per_site in (100, 1):
            large = replace(one, arrays=fleet, per_site=per_site)
            quick_s[f"  and {fleet:,} arrays in {fleet // per_site:,} sites"] = dirty_kpi_s(large, long, months)

    growth = pd.DataFrame(grown_s, ["once_s", "tenfold_s"]).T.eval("growth = tenfold_s / once_s")
    print(growth.round(1).to_string(), pd.DataFrame({"wall_s": quick_s}).round(2).to_string(), sep="\n\n")
    print(f"Python that only imports pandas takes {floor_s:.2f} s.")
    exit_by(
        {f"{work}: at most 12 times as long": factor <= MOST_GROWTH for work, factor in growth["growth"].items()}
        | {f"{work.strip()}: under a second": took_s < MOST_S for work, took_s in quick_s.items()}
    )


if __name__ == "__main__":
    main()
