"""Four small sites: weeks of hourly history with a bad spell, then 5-second readings with an outage."""

from functools import cache
from itertools import zip_longest

import numpy as np
import pandas as pd

from tests.chaos.scale import SEED, scaled
from tests.support.plants import epoch, plant, series, steps, sunny_days

ARRAYS = ("roof", "barn", "shed", "field")
_SHEET = "gamma_pdc = -0.004"
# These sites' blocks go to four different partitions. Only `roof` takes its weather from a sensor.
PLANTS = plant(_SHEET, sensor="") + "".join(
    plant(_SHEET, site=site, array_id=array)
    for site, array in zip(("lyons", "erie", "pueblo"), ARRAYS[1:], strict=True)
)
_HISTORY_DAYS = scaled(24, 60)
_LIVE_DAYS = scaled(["2021-06-01"], ["2021-06-01", "2021-06-02"])
_DAYLIGHT_S = 12 * 3600
_ROUND_S = 25  # No divisor of a minute, so that nearly every round leaves one open.
_LATE_SHARE, _MOST_LATE_ROUNDS = 0.05, 20


@cache
def history():
    """A message for each device and day up to 31 May. No later reading would repair a day that was left behind."""
    messages = []
    for age, day in zip(
        range(_HISTORY_DAYS, 0, -1), pd.date_range(end="2021-05-31", periods=_HISTORY_DAYS), strict=True
    ):
        for array in ARRAYS:
            messages += _by_device(sunny_days(day, [0.4 if age in (3, 4) else 0.85], device=array))
    return messages


@cache
def live_rounds():
    """What the devices send every 25 seconds. A few readings come minutes late."""
    random, rounds = np.random.default_rng(SEED), []
    for day in _LIVE_DAYS:
        dawn_s, today = epoch(f"{day}T06:00:00-06:00"), [[] for _ in range(_DAYLIGHT_S // _ROUND_S)]
        for number, array in enumerate(ARRAYS):
            for whole in _by_device(_live_day(array, dawn_s, random)):
                count = len(whole["time"])
                delay = random.integers(1, _MOST_LATE_ROUNDS, count) * (random.random(count) < _LATE_SHARE)
                due = np.minimum((np.array(whole["time"]) - dawn_s + 5 * number) // _ROUND_S + delay, len(today) - 1)
                for place, rows in pd.Series(due).groupby(due).indices.items():
                    today[place].append(part_of(whole, rows))
        rounds += today
    return rounds


@cache
def rounds():
    """All readings: the history goes along with the first live rounds."""
    return [[*live, old] if old else live for live, old in zip_longest(live_rounds(), history())]


def joined(some_rounds):
    return [message for one in some_rounds for message in one]


def part_of(message, rows):
    return {name: column if name == "device" else [column[row] for row in rows] for name, column in message.items()}


def _live_day(array, dawn_s, random):
    since_dawn_s = steps(0, _DAYLIGHT_S // 5, 5)
    poa = 1000 * np.cos((since_dawn_s / 3600 - 6) * np.pi / 13) * random.normal(1, 0.004, len(since_dawn_s))
    is_out = (since_dawn_s >= 5 * 3600) & (since_dawn_s < 7 * 3600) & (array in ARRAYS[:2])
    power_w = poa * random.normal(0.85, 0.01, len(poa)) * ~is_out
    return series(array, dawn_s + since_dawn_s, p_ac=power_w.round(2), poa_global=poa.round(1), temp_module=25.0)


def _by_device(message):
    if message["device"] != "roof":
        return [message]
    weather = {name: column for name, column in message.items() if name != "p_ac"} | {"device": "met"}
    return [{name: message[name] for name in ("device", "time", "p_ac")}, weather]
