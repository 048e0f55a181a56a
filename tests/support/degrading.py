"""Years of readings from an array whose every loss is known. It shares no code with the product."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from pvlib import clearsky, pvsystem, solarposition, temperature
from pvlib.irradiance import get_total_irradiance

from pvwatch import Analysis
from pvwatch.performance.days_in_memory import RecordsInMemory
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch.timeseries.records import NO_RECORDS, merge
from tests.support.plants import NOW_S, ZONE

GAMMA = -0.004


@cache
def _weather(years, step_min):
    times = pd.date_range(
        "2016-01-01", periods=round(years * 365.25) * 1440 // step_min, freq=f"{step_min}min", tz=ZONE
    )
    middles = times + pd.Timedelta(minutes=step_min / 2)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # pvlib's own use of pandas.
        sun = solarposition.ephemeris(middles, 39.74, -105.18)
    sky = clearsky.simplified_solis(sun["apparent_elevation"], aod700=0.06)
    plane = get_total_irradiance(35, 180, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"])
    random, day = np.random.default_rng(1), (times.tz_localize(None).normalize() - pd.Timestamp("2016-01-01")).days
    cloudy = (random.random(day.max() + 1) < 0.4)[day]
    haze = random.normal(1, 0.01, day.max() + 1)[day]
    poa = plane["poa_global"].fillna(0).to_numpy() * haze * np.where(cloudy, random.uniform(0.2, 1, len(times)), 1)
    air = 12 - 11 * np.cos(2 * np.pi * (day - 15) / 365.25) + poa / 150 + random.normal(0, 3, day.max() + 1)[day]
    wind = random.uniform(0.5, 5, len(times))
    frame = pd.DataFrame({"poa_global": poa, "temp_air": np.asarray(air), "wind_speed": wind}, index=times)
    frame["temp_module"] = temperature.sapm_module(poa, frame["temp_air"], wind, a=-3.56, b=-0.075)
    return frame[frame["poa_global"] > 0]


def years_of(frame):
    return ((frame.index - pd.Timestamp("2016-01-01", tz=ZONE)) / pd.Timedelta(days=365.25)).to_numpy()


def degrading(years=3, rate=-1.0, step_min=60, stc_w=900, noise=0.004, seed=0):
    """Daylight readings of `p_dc` and the weather, from 2016 on. `noise` is both each reading's and each day's."""
    frame, random = _weather(years, step_min).copy(), np.random.default_rng(seed)
    age = years_of(frame)
    cell_c = frame["temp_module"] + 3 * frame["poa_global"] / 1000
    scatter = random.normal(1, noise, len(frame)) * random.normal(1, noise, 4000)[(age * 365.25).astype(int)]
    frame["p_dc"] = pvsystem.pvwatts_dc(frame["poa_global"], cell_c, stc_w, GAMMA) * (1 + rate / 100 * age) * scatter
    return frame


def _readings(fleet, frame, device):
    number, times_s = np.full(len(frame), fleet.numbers[device]), frame.index.as_unit("s").asi8
    return Readings(number, times_s, {name: frame[name].to_numpy(float) for name in frame})


def load(pipe, frame, device="roof"):
    pipe.processor.process(Batch(_readings(pipe.fleet, frame, device), []))
    pipe.processor.aggregator.aggregate_all()
    return pipe


def in_memory(config, roof, **others):
    """The same results as after `load`, in half the time, for a test that is not about the store."""
    fleet, frames = Fleet(parse_config(config)), {"roof": roof} | others
    records = [merge(NO_RECORDS, _readings(fleet, frame, device)).records for device, frame in frames.items()]
    return Analysis(RecordsInMemory(fleet, records), NOW_S, [])
