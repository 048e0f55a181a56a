"""Planted faults in plants without a sensor, on trackers and in several planes. `alerts.py` runs this."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.engine import analysed
from benchmarks.faulty import Fault, Planter
from benchmarks.measured import MEASURED, read_measured
from benchmarks.plant_kinds import ARRAY_FAULTS, KINDS, LEAST_LOSS_WITHOUT_CLOUDS, Frames, make_kind
from benchmarks.scoring import Raised, raised_on, score

_MEASURED_ALONE = "measured, alone"


def _without_sensor(data: Path, name: str, seed: int) -> tuple[str, Frames, Frames, list[Fault]]:
    config, readings, rating_w = read_measured(data, name)
    planter = Planter(readings, rating_w, np.random.default_rng([seed, 13]), ARRAY_FAULTS, LEAST_LOSS_WITHOUT_CLOUDS)
    faults = planter.plant()
    return config, {"array": readings[["p_ac"]]}, {"array": planter.readings[["p_ac"]]}, faults


def _raised(config: str, frames: Frames) -> list[Raised]:
    analysis = analysed(config, frames)
    array = analysis._fleet.numbers["array"]
    return raised_on("array", analysis._review(array).episodes, analysis._fleet.sites[0], frames["array"].index[-1])


def _run(data: Path, case: tuple[str, int]) -> tuple[list[dict], dict]:
    name, seed = case
    with warnings.catch_warnings(action="ignore"):
        config, healthy, faulty, faults = make_kind(name, seed) if name in KINDS else _without_sensor(data, name, seed)
    unprovoked, plants = _raised(config, healthy), name if name in KINDS else _MEASURED_ALONE
    rows, unmatched = score(faults, _raised(config, faulty), unprovoked)
    # A measured plant's gaps and outages are its own, and are not false.
    is_own = (lambda one: False) if name in KINDS else (lambda one: one.kind in ("no_data", "outage"))
    return [{"plants": plants} | row for row in rows], {
        "plants": plants,
        "years": healthy["array"]["p_ac"].resample("D").count().gt(0).sum() / 365.25,
        "without faults": sum(one.notifies and not is_own(one) for one in unprovoked),
        "between faults": sum(not is_own(one) for one in unmatched),
    }


def report(seeds: range, data: Path) -> dict[str, bool]:
    """Print a row for each kind of plant, and return whether each target is met."""
    cases = [(kind, seed) for kind in KINDS for seed in seeds] + [
        (name, seeds[0]) for name in MEASURED if data.is_dir()
    ]
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(partial(_run, data), cases))
    found = pd.DataFrame([row for rows, _ in results for row in rows]).astype({"named": float})
    totals = pd.DataFrame([one for _, one in results]).groupby("plants").sum()
    table = found.groupby("plants", sort=False).agg(
        faults=("found", "size"), **{name: (name, "mean") for name in ("found", "named", "notified")}
    )
    table = table.join(totals.drop(columns="years").div(totals["years"], axis=0).add_suffix(", a year"))
    by_fault = found.pivot_table("found", "fault", "plants", sort=False)
    print(
        "\nOther kinds of plant: the share found", by_fault.round(2).to_string(), table.round(3).to_string(), sep="\n\n"
    )
    targets = {}
    for kind in KINDS:
        row, least = table.loc[kind], 0.75 if kind == "alone" else 0.9
        targets[f"{kind}: at least {least:.0%} found"] = row["found"] >= least
        targets[f"{kind}: at least 80% of those with the right kind"] = row["named"] >= 0.8
        targets[f"{kind}: at most 0.5 false warnings a year"] = row.iloc[-2:].max() <= 0.5
    return targets
