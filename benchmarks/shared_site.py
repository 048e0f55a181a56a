"""A simulated test field: a dozen small unlike inverters at 5 minutes, under three ageing reference cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import temperature

from benchmarks import dirt
from benchmarks.weather import CLIMATES, in_plane, simulate

ARRAYS, CELLS = 12, 3


@dataclass(frozen=True)
class Event:
    kinds: tuple[str, ...]
    arrays: frozenset[str]
    start: pd.Timestamp
    end: pd.Timestamp


@dataclass(frozen=True)
class SharedSite:
    config: str
    frames: dict[str, pd.DataFrame]
    events: list[Event]  # Those that an operator must hear of. The site's many small troubles are not listed.


def make_site(seed: int, years: float) -> SharedSite:
    random, climate = np.random.default_rng([seed, 12]), CLIMATES[seed % len(CLIMATES)]
    start = pd.Timestamp("2016-01-01", tz=climate.timezone) + pd.Timedelta(days=int(random.integers(365)))
    times = pd.date_range(start.normalize(), periods=int(years * 365) * 288, freq="5min")
    facing = 180 if climate.latitude > 0 else 0
    sky = simulate(random, climate, times + pd.Timedelta(minutes=2.5), 30, facing)
    planes = [sky, in_plane(sky, 22, facing + 25), in_plane(sky, 38, (facing - 20) % 360)]
    day, ids = sky["day"].to_numpy(), [f"inverter{number}" for number in range(ARRAYS)]
    frames = {f"cell{number}": _cell(random, sky) for number in range(CELLS)}
    config = f'[[site]]\nid = "field"\nlatitude = {climate.latitude}\nlongitude = {climate.longitude}\n'
    config += f'timezone = "{climate.timezone}"\n' + "".join(f'[[site.sensor]]\nid = "{name}"\n' for name in frames)
    grid_is_down = dirt.spells(random, times, per_year=25, minutes=(5, 25))
    for number, array_id in enumerate(ids):
        rating_w = int(random.integers(10, 25)) * 100
        power = dirt.output(random, planes[max(number % 5 - 2, 0)], random.uniform(-0.005, -0.002))
        power *= dirt.soiled(random, day, 0.04) * (1 - random.uniform(0.003, 0.02) * day / 365)
        power = dirt.asleep(power) if number % 4 == 3 else power
        power = dirt.starting_late(random, power, sky) if number % 3 == 0 else power
        power *= (1 - grid_is_down) * (1 - dirt.spells(random, times, 150 if number % 6 == 1 else 2, minutes=(5, 20)))
        frames[array_id] = pd.DataFrame({"p_ac": (rating_w * power).round(1)})
        config += f'[[site.array]]\nid = "{array_id}"\nrating_w = {rating_w}\nweather = "cell{number % CELLS}"\n'
    logger_is_down = dirt.spells(random, times, per_year=30, minutes=(10, 150)) > 0
    for frame in frames.values():
        frame.index = times
        frame.loc[logger_is_down] = np.nan
    return SharedSite(config, frames, _add_events(random, frames, ids, day))


def _cell(random: np.random.Generator, sky: pd.DataFrame) -> pd.DataFrame:
    day = sky["day"].to_numpy()
    gain = dirt.soiled(random, day, 0.04) * (1 - random.uniform(0.005, 0.025) * day / 365)
    poa = (
        sky["effective"] * gain * random.normal(1, 0.005, len(day))
        + random.uniform(0, 15)
        + random.normal(0, 0.3, len(day))
    )
    module_c = temperature.faiman(sky["poa"], sky["temp_air"], sky["wind_speed"]) + random.normal(0, 0.5, len(day))
    return pd.DataFrame({"poa_global": poa, "temp_module": module_c, "temp_air": sky["temp_air"]}).round(1)


def _add_events(
    random: np.random.Generator, frames: dict[str, pd.DataFrame], ids: list[str], day: np.ndarray
) -> list[Event]:
    events, times = [], frames[ids[0]].index

    def during(place: float, days: int, kinds: tuple[str, ...], arrays: list[str]) -> np.ndarray:
        first = int(place * day[-1]) + int(random.integers(5))
        rows = (day >= first) & (day < first + days)
        events.append(Event(kinds, frozenset(arrays), times[rows][0], times[rows][-1]))
        return rows

    rows = during(0.15, 3, ("no_data",), ids)
    for frame in frames.values():
        frame.loc[rows] = np.nan
    rows = during(0.25, 4, ("outage",), ids)
    for name, frame in frames.items():
        frame.loc[rows, "p_ac" if name in ids else "poa_global"] *= 0 if name in ids else 0.002
    # The cell's output collapses, and flickers for months.
    rows = during(0.4, min(120, day[-1] // 4), ("irradiance_sensor",), ids[1::CELLS])
    frames["cell1"].loc[rows, "poa_global"] *= random.choice([0.01, 0.01, 0.1, 0.5], day[-1] + 1)[day[rows]]
    frames[ids[4]].loc[during(0.5, 20, ("string_loss",), [ids[4]]), "p_ac"] *= 0.67
    frames[ids[1]].loc[during(0.75, 6, ("outage",), [ids[1]]), "p_ac"] *= 0
    frames[ids[8]].loc[during(0.85, 25, ("string_loss",), [ids[8]]), "p_ac"] *= 0.8
    return events


def is_told(event: Event, incidents: pd.DataFrame) -> bool:
    """Whether exactly one incident tells of the event, with a right kind and with all of its arrays."""
    overlaps = (incidents["start"] <= event.end) & ~(incidents["end"] < event.start)
    named = incidents[
        overlaps & incidents["kind"].isin(event.kinds) & (incidents["start"] > event.start - pd.Timedelta(days=7))
    ]
    return sum(frozenset(arrays) == event.arrays for arrays in named["arrays"]) == 1
