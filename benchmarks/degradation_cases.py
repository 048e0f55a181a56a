"""One row of results for each plant of the degradation benchmark's further parts."""

import warnings

import numpy as np

from benchmarks.degrading_sites import SATELLITE, changing_site, power_only_site, satellite, soil_sensor
from benchmarks.engine import analysed
from benchmarks.plants import Plant, build_plant, make_plant
from benchmarks.solar_data_tools import by_solar_data_tools
from benchmarks.weather import CLIMATES
from pvwatch import Estimate

Row = dict[str, object]


def _scored(estimate: Estimate, truth: float) -> Row:
    """A plant without a rate has no error, and counts as an interval that missed."""
    if estimate.reason:
        return {"no rate": True, "error": np.nan, "held": False, "half width": np.nan}
    error, width = abs(estimate.rate_pct_per_year - truth), (estimate.high - estimate.low) / 2
    return {"no rate": False, "error": error, "held": estimate.low <= truth <= estimate.high, "half width": width}


def power_only(scenario: str, seed: int, is_compared: bool) -> Row:
    with warnings.catch_warnings(action="ignore"):
        site = power_only_site(scenario, seed)
    found, truth = analysed(site.config, site.readings).degradation(array="array"), site.plant.rate_pct_per_year
    row = {"scenario": scenario, **_scored(found.best, truth), "change": found.change is not None}
    if is_compared:
        other = by_solar_data_tools(site.readings["array"]["p_ac"], site.plant.climate.longitude)
        row |= {"compared: best": row["error"], "compared: Solar Data Tools": abs(other - truth)}
    return row


def changing(shape: str, reference: str, seed: int) -> Row:
    with warnings.catch_warnings(action="ignore"):
        site, age, size = changing_site(shape, reference, seed)
    change = analysed(site.config, site.readings).degradation(array="array").change
    row: Row = {"scenario": f"{shape}, {reference}", "found": change is not None}
    if change:
        day = site.plant.weather.index[0].to_datetime64() + np.timedelta64(round(age * 365.25), "D")
        rate = site.plant.rate_pct_per_year
        truths = (rate - size, rate) if shape == "first year" else (rate, rate + size)
        pairs = list(zip((change.before, change.after), truths, strict=True))
        row["months off"] = abs(np.datetime64(change.date) - day) / np.timedelta64(1, "D") / 30.44
        row["error"] = np.mean([abs(one.rate_pct_per_year - truth) for one, truth in pairs])
        row["held"] = np.mean([one.low <= truth <= one.high for one, truth in pairs])
    return row


def _plant(scenario: str, seed: int) -> Plant:
    if scenario == "sensor soiling":
        random = np.random.default_rng([seed, 400])
        return build_plant(random, CLIMATES[random.integers(len(CLIMATES))], 5, soil_sensor)
    return make_plant("clean" if scenario == "no sensor" else scenario, seed)


def with_satellite(scenario: str, seed: int) -> Row:
    """With no sensor, the row is that of `robust`, which rests on the satellite, and not that of `best`."""
    with warnings.catch_warnings(action="ignore"):
        plant = _plant(scenario, seed)
    config, readings = plant.config(), plant.readings
    if scenario == "no sensor":
        config += 'weather = "satellite"\ntilt = {:.0f}\nazimuth = {:.0f}\n'.format(*plant.plane)
        readings = readings[["p_ac"]]
    found = analysed(config + SATELLITE, {"array": readings, "satellite": satellite(plant, seed)}).degradation()
    row = {"scenario": scenario, **_scored(found.methods["robust"], plant.rate_pct_per_year)}
    sensor = {"corrected": found.sensor.verdict == "corrected", "sensor soils": found.sensor.soiling is not None}
    return row | sensor | {"change": found.change is not None}
