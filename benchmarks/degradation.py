"""`best` beside RdTools' default sensor workflow, on the same simulated plants. Fails if a target is missed."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd
import rdtools

from benchmarks.engine import loaded
from benchmarks.plants import FAMILIES, GAMMA_PDC, RATING_W, make_plant
from benchmarks.targets import exit_by
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports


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


def run(case: tuple[str, int]) -> dict[str, object]:
    with warnings.catch_warnings(action="ignore"):
        plant = make_plant(*case)
        peer = by_rdtools(plant.readings.tz_convert(plant.climate.timezone))
    with loaded(plant.config(), {"array": plant.readings}) as store:
        result = Reports(store).degradation("array", None, Dates())
    row: dict[str, object] = {"family": case[0]}
    own = tuple(result["best"][key] for key in ("rate_pct_per_year", "low", "high"))
    for name, (rate, low, high) in {"best": own, "RdTools": peer}.items():
        row[f"{name} error"] = abs(rate - plant.rate_pct_per_year)
        row[f"{name} held"] = low <= plant.rate_pct_per_year <= high
    row["corrected"] = result["sensor"]["verdict"] == "corrected"
    row["soiling error"] = abs((result["soiling"] or {"loss": 0})["loss"] - plant.soiling_loss)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=30, help="in each family")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        cases = product(FAMILIES, range(options.first_seed, options.first_seed + options.plants))
        table = pd.DataFrame(pool.map(run, cases)).groupby("family", sort=False).mean()
    table.loc["all"] = overall = table.mean()
    print("Mean absolute error in %/year, and the share of 95% intervals that held the true rate")
    print(table.round(3).to_string())
    targets = {
        "at most half of RdTools' error overall": overall["best error"] <= overall["RdTools error"] / 2,
        "within 0.03 of RdTools, or better, in each family": (
            table["best error"] <= table["RdTools error"] + 0.03
        ).all(),
        "the interval holds in 90 to 99% of cases": 0.9 <= overall["best held"] <= 0.99,
    }
    exit_by(targets)


if __name__ == "__main__":
    main()
