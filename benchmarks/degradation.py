"""`best` beside RdTools and Solar Data Tools, on the same simulated plants. Fails if a target is missed."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd
import rdtools

from benchmarks.degradation_cases import changing, power_only, with_satellite
from benchmarks.degrading_sites import POWER_ONLY
from benchmarks.engine import loaded
from benchmarks.plants import FAMILIES, GAMMA_PDC, RATING_W, make_plant
from benchmarks.targets import exit_by
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports

Each = Callable[[Callable[..., dict[str, object]], Iterable[tuple]], Iterable[dict[str, object]]]
_POWER_SEEDS = 1000  # The methods for power alone were developed on the seeds below this.


def by_rdtools(readings: pd.DataFrame) -> tuple[float, float, float]:
    if "temp_module" in readings:
        heat = {"temperature_cell": readings["temp_module"] + 3 * readings["poa_global"] / 1000}
    else:
        heat = {"temperature_ambient": readings["temp_air"], "windspeed": readings["wind_speed"]}
        heat["temperature_model"] = "open_rack_glass_polymer"
    analysis = rdtools.TrendAnalysis(
        readings["p_ac"], readings["poa_global"], gamma_pdc=GAMMA_PDC, power_dc_rated=RATING_W, **heat
    )
    analysis.sensor_analysis(yoy_kwargs={"confidence_level": 95})
    result = analysis.results["sensor"]["yoy_degradation"]
    return result["p50_rd"], *result["rd_confidence_interval"]


def run(family: str, seed: int) -> dict[str, object]:
    with warnings.catch_warnings(action="ignore"):
        plant = make_plant(family, seed)
        peer = by_rdtools(plant.readings.tz_convert(plant.climate.timezone))
    with loaded(plant.config(), {"array": plant.readings}) as store:
        result = Reports(store).degradation("array", None, Dates())
    row: dict[str, object] = {"scenario": family, "change": result["change"] is not None}
    own = tuple(result["best"][key] for key in ("rate_pct_per_year", "low", "high"))
    for name, (rate, low, high) in {"best": own, "RdTools": peer}.items():
        row[f"{name} error"] = abs(rate - plant.rate_pct_per_year)
        row[f"{name} held"] = low <= plant.rate_pct_per_year <= high
    row["corrected"] = result["sensor"]["verdict"] == "corrected"
    row["soiling error"] = abs((result["soiling"] or {"loss": 0})["loss"] - plant.soiling_loss)
    return row


def _table(rows: Iterable[dict[str, object]], title: str) -> pd.DataFrame:
    """Prints and returns the mean of each scenario, and that of all plants."""
    plants = pd.DataFrame(rows).set_index("scenario").astype(float)
    table = plants.groupby("scenario", sort=False).mean()
    table.loc["all"] = plants.mean()
    print(title, table.round(3).to_string(), "", sep="\n", flush=True)
    return table


def sensor(each: Each, seeds: range, _compared: int) -> dict[str, bool]:
    table = _table(each(run, product(FAMILIES, seeds)), "With a sensor")
    overall = table.loc["all"]
    return {
        "at most half of RdTools' error overall": overall["best error"] <= overall["RdTools error"] / 2,
        "within 0.03 of RdTools, or better, in each family": (
            table["best error"] <= table["RdTools error"] + 0.03
        ).all(),
        "the interval holds in 90 to 99% of cases": 0.9 <= overall["best held"] <= 0.99,
        "with a sensor, 95% of straight declines show no change": overall["change"] <= 0.05,
    }


def power(each: Each, seeds: range, compared: int) -> dict[str, bool]:
    cases = (
        (scenario, _POWER_SEEDS + seed, seed < seeds.start + compared) for scenario in POWER_ONLY for seed in seeds
    )
    overall = _table(each(power_only, cases), "From power alone, over four years").loc["all"]
    targets = {
        "from power alone, within 0.3 %/year": overall["error"] <= 0.3,
        "from power alone, nine intervals in ten hold": overall["held"] >= 0.9,
        "from power alone, 95% of straight declines show no change": overall["change"] <= 0.05,
    }
    if compared:
        targets["closer than Solar Data Tools"] = overall["compared: best"] < overall["compared: Solar Data Tools"]
    return targets


def change(each: Each, seeds: range, _compared: int) -> dict[str, bool]:
    cases = product(("first year", "onset"), ("sensor", "clear days", "peers"), seeds)
    found = _table(each(changing, cases), "A rate that changes, over five years")["found"]
    return {"with a sensor, nine changes in ten are found": found.filter(like="sensor").mean() >= 0.9}


def modelled(each: Each, seeds: range, _compared: int) -> dict[str, bool]:
    cases = product(("sensor drift", "clean", "sensor soiling", "no sensor"), seeds)
    table = _table(each(with_satellite, cases), "With a modelled series")
    alone = _table(each(run, product(["sensor drift"], seeds)), "The same drifting sensors without it").loc["all"]
    return {
        "a modelled series halves the error under drift": table.loc["sensor drift", "error"] <= alone["best error"] / 2,
        "on modelled irradiance alone, nine intervals in ten hold": table.loc["no sensor", "held"] >= 0.9,
    }


def main() -> None:
    parts = {part.__name__: part for part in (sensor, power, change, modelled)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=30, help="in each scenario")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--compared", type=int, default=3, help="of those, how many Solar Data Tools gets: it is slow")
    parser.add_argument("--only", choices=parts, action="append", help="run this part; repeatable")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds, targets = range(options.first_seed, options.first_seed + options.plants), {}
    print("Errors are mean absolute errors in %/year. `held` is the share of 95% intervals that held the true rate.\n")
    with ProcessPoolExecutor(options.processes) as pool:
        for name in options.only or parts:
            targets |= parts[name](lambda job, cases: pool.map(job, *zip(*cases, strict=True)), seeds, options.compared)
    exit_by(targets)


if __name__ == "__main__":
    main()
