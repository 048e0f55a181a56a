"""pvwatch's incidents beside a three-sigma chart of daily PR, on planted faults. Fails if a target is missed."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import dirt, other_kinds
from benchmarks.engine import analysed
from benchmarks.faulty import Fault, Planter
from benchmarks.measured import MEASURED, read_measured
from benchmarks.plants import RATING_W, Plant, build_plant
from benchmarks.scoring import Raised, raised_on, score
from benchmarks.shared_site import ARRAYS, is_told, make_site
from benchmarks.targets import exit_by
from benchmarks.weather import CLIMATES, in_plane

DATA = Path(os.environ.get("PVWATCH_TEST_DATA") or Path(__file__).parents[2] / "shared/data")
_YEARS, _SITE_YEARS, _SITES = 2.2, 3, 2


def _harmless(plant: Plant, random: np.random.Generator) -> None:
    """Add effects that are not faults: shade that has always been there, clipping, and curtailment with a set point."""
    weather = plant.weather
    if random.random() < 0.6:
        toward = (180 if plant.climate.latitude > 0 else 0) + random.uniform(-80, 80)
        behind = (np.abs((weather["sun_azimuth"] - toward + 180) % 360 - 180) < random.uniform(10, 30)) & (
            weather["sun_elevation"] < random.uniform(12, 30)
        )
        plant.health *= (1 - behind * random.uniform(0.3, 1) * weather["direct"] / weather["poa"].clip(1)).to_numpy()
    if random.random() < 0.5:
        plant.limit_w[:] = RATING_W * random.uniform(0.65, 0.85)
    if random.random() < 0.4:
        day = weather["day"].to_numpy()
        curtailed = (random.random(day[-1] + 1) < 0.04)[day] & weather["solar_hour"].between(10, 15).to_numpy()
        plant.set_point_w = np.where(curtailed, RATING_W * random.choice([0, 0.3, 0.6], day[-1] + 1)[day], RATING_W)
        plant.limit_w = np.minimum(plant.limit_w, plant.set_point_w)


def _dirty(plant: Plant, random: np.random.Generator) -> tuple[str, pd.DataFrame]:
    """The plant's configuration and readings as they would be in the field. A neighbour's power is `p_ac_N`."""
    weather, readings, config = plant.weather, plant.readings.copy(), plant.config()
    day, (tilt, azimuth) = weather["day"].to_numpy(), plant.plane

    def logged(values: np.ndarray) -> pd.Series:
        series = pd.Series(np.asarray(values, float), weather.index - pd.Timedelta(minutes=7.5))
        return series.resample(readings.index[1] - readings.index[0]).mean()

    def scaled(name: str, weights: np.ndarray, factor: np.ndarray) -> None:
        readings[name] *= (logged(weights * factor) / logged(weights)).fillna(1)

    poa = weather["poa"].to_numpy()
    if random.random() < 0.35:
        sensor = in_plane(weather, tilt + random.uniform(-10, 10), azimuth + random.uniform(-20, 20))["poa"]
        scaled("poa_global", poa, sensor.to_numpy() / poa.clip(1e-9))
    scaled("poa_global", poa, dirt.soiled(random, day, random.uniform(0, 0.04)))
    readings["poa_global"] += random.choice([0, random.uniform(3, 18)]) + random.normal(0, 0.2, len(readings))
    if random.random() < 0.3:
        scaled("p_ac", poa, dirt.starting_late(random, np.ones(len(day)), weather))
    if random.random() < 0.4:
        scaled("p_ac", poa, 1 - dirt.spells(random, weather.index, per_year=25, minutes=(3, 20)))
    if random.random() < 0.3:
        readings["p_ac"] = readings["p_ac"].where(logged(poa) > 5)
    for number in range(random.choice([0, 0, 1, 3])):
        plane = in_plane(weather, random.uniform(5, 45), azimuth + random.uniform(-60, 60))
        readings[f"p_ac_{number}"] = RATING_W * logged(dirt.output(random, plane))
        config += f'[[site.array]]\nid = "neighbour{number}"\nrating_w = {RATING_W}\nweather = "array"\n'
    readings.loc[dirt.spells(random, readings.index, per_year=12, minutes=(10, 120)) > 0.5] = np.nan
    return config, readings.round(2).tz_convert(plant.climate.timezone)


def make_case(source: str, seed: int) -> tuple[str, pd.DataFrame, pd.DataFrame, list[Fault]]:
    """A configuration, the readings without faults and with them, and the faults."""
    random = np.random.default_rng([seed, 99])
    if source == "simulated":
        with warnings.catch_warnings(action="ignore"):
            plant = build_plant(random, CLIMATES[seed % len(CLIMATES)], _YEARS, _harmless)
        (config, readings), rating_w = _dirty(plant, random), RATING_W
    else:
        config, readings, rating_w = read_measured(DATA, source)
    planter = Planter(readings, rating_w, random)
    faults = planter.plant()
    return config, readings, planter.readings, faults


def by_pvwatch(config: str, readings: pd.DataFrame) -> list[Raised]:
    neighbours = readings.filter(like="p_ac_")
    frames = {name.replace("p_ac_", "neighbour"): power.to_frame("p_ac") for name, power in neighbours.items()}
    analysis = analysed(config, {"array": readings.drop(columns=list(neighbours))} | frames)
    return raised_on("array", analysis._review(0).episodes, analysis._fleet.sites[0], readings.index[-1])


def by_control_chart(_config: str, readings: pd.DataFrame) -> list[Raised]:
    """Daily PR, on days of 1.5 kWh/m² or more, outside three sigmas of the last 30 days that were inside."""
    daytime = readings[(readings["poa_global"] >= 20) & readings["p_ac"].notna()]
    daily = daytime[["p_ac", "poa_global"]].resample("D").sum() * (
        (readings.index[1] - readings.index[0]) / pd.Timedelta(hours=1)
    )
    baseline, raised, is_out = [], [], False
    for day, pr in (daily["p_ac"] / daily["poa_global"])[daily["poa_global"] >= 1500].items():
        was_out, is_out = is_out, len(baseline) >= 14 and abs(pr - np.mean(baseline[-30:])) > 3 * np.std(baseline[-30:])
        if is_out:
            raised.append(Raised("unnamed", raised.pop().start if was_out else day, day + pd.Timedelta(days=1)))
        else:
            baseline.append(pr)
    return raised


def run(case: tuple[str, int]) -> tuple[list[dict], list[dict]]:
    config, healthy, faulty, faults = make_case(*case)
    years = healthy["p_ac"].resample("D").count().gt(0).sum() / 365.25
    found, others = [], []
    for name, detect in (("pvwatch", by_pvwatch), ("chart", by_control_chart)):
        unprovoked = detect(config, healthy)
        rows, unmatched = score(faults, detect(config, faulty), unprovoked)
        place = {"plants": "simulated" if case[0] == "simulated" else "measured", "by": name}
        found += [place | row for row in rows]
        others.append(
            place
            | {
                "years": years,
                "without faults": sum(one.notifies for one in unprovoked),
                "between faults": len(unmatched),
            }
        )
    return found, others


def run_site(seed: int) -> dict[str, float]:
    site = make_site(seed, _SITE_YEARS)
    incidents = analysed(site.config, site.frames).incidents().query("severity != 'info'")
    return {"events": len(site.events), "told once and named": sum(is_told(one, incidents) for one in site.events)} | {
        "warnings per array-year": len(incidents) / ARRAYS / _SITE_YEARS
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=30, help="how many to simulate")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--of-each-kind", type=int, default=6, help="how many plants of each other kind")
    parser.add_argument("--only", choices=["sensor", "kinds"], help="only fixed arrays with a sensor, or the others")
    options = parser.parse_args()
    targets = {} if options.only == "kinds" else _with_sensor(options)
    if options.only != "sensor":
        targets |= other_kinds.report(range(options.first_seed, options.first_seed + options.of_each_kind), DATA)
    exit_by(targets)


def _with_sensor(options: argparse.Namespace) -> dict[str, bool]:
    cases = [("simulated", options.first_seed + number) for number in range(options.plants)]
    if DATA.is_dir():
        cases += [(name, options.first_seed + number) for name in MEASURED for number in range(2)]
    else:
        print("The measured plants are absent, and left out: see docs/development.md")
    with ProcessPoolExecutor(2) as pool:
        of_sites = pool.map(run_site, range(options.first_seed, options.first_seed + _SITES))
        results, sites = list(pool.map(run, cases)), pd.DataFrame(of_sites)
    found, others = (pd.DataFrame([row for result in results for row in result[part]]) for part in (0, 1))
    found["named"] = found["named"].astype(float)
    print(found.pivot_table(["found", "named"], "fault", ["plants", "by"], sort=False).round(2).to_string(), end="\n\n")
    table = found.groupby(["plants", "by"]).agg(
        faults=("found", "size"),
        **{name: (name, "mean") for name in ("found", "named", "own incident", "notified")},
        warnings_each=("alerts", "mean"),
    )
    totals = others.groupby(["plants", "by"]).sum()
    table = table.join(totals.drop(columns="years").div(totals["years"], axis=0).add_suffix(", a year"))
    print(table.round(3).to_string())
    print("\nTest fields of twelve arrays under three sensors", sites.round(2).to_string(), sep="\n")
    snow = found.query("plants == 'measured' and by == 'pvwatch' and fault == 'snow'")
    own = table.xs("pvwatch", level="by")
    return {
        "at least 95% found": (own["found"] >= 0.95).all(),
        "at least 95% of those with the right kind": (own["named"] >= 0.95).all(),
        "at least 80% of the snow in measured series found and named": not snow["named"].fillna(0).mean() < 0.8,
        "at most three warnings per array and year on a test field": sites["warnings per array-year"].max() <= 3,
        "at most one false alert a year on simulated plants": own.loc["simulated"].iloc[-2:].max() <= 1,
    }


if __name__ == "__main__":
    main()
