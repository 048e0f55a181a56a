"""What real loggers, sensors and inverters add to a healthy plant's readings. None of it deserves a visit."""

import numpy as np
import pandas as pd
from pvlib import temperature

from benchmarks.plants import GAMMA_PDC
from benchmarks.weather import red_noise


def soiled(random: np.random.Generator, day: np.ndarray, most_loss: float) -> np.ndarray:
    """The share of light that passes a cover which soils until it rains."""
    days, dry_days = day[-1] + 1, 0
    rains, loss = random.random(days) < 1 / 25, np.zeros(days)
    for number in range(days):
        dry_days = 0 if rains[number] else dry_days + 1
        loss[number] = most_loss * (1 - np.exp(-dry_days / 40))
    return 1 - loss[day]


def output(random: np.random.Generator, weather: pd.DataFrame, gamma_pdc: float = GAMMA_PDC) -> np.ndarray:
    """A healthy array's AC power as a share of its rating, in the plane of `weather`."""
    suns, day, cover = weather["effective"].to_numpy() / 1000, weather["day"].to_numpy(), weather["cover"].to_numpy()
    module_c = temperature.faiman(weather["poa"], weather["temp_air"], weather["wind_speed"]).to_numpy()
    spectrum = (
        random.uniform(-0.03, 0.03) * weather["summer"].to_numpy() + 0.01 * red_noise(random, day[-1] + 1, 2)[day]
    )
    share = random.uniform(0.78, 0.97) * suns * (1 + gamma_pdc * (module_c - 25)) * (1 + spectrum)
    share *= 1 + random.uniform(0, 0.05) * np.log(suns.clip(0.01))
    share *= 1 + (0.005 + 0.15 * cover * (1 - cover)) * random.normal(size=len(suns))
    return (share - 0.003).clip(0, random.uniform(0.72, 1.1))


def starting_late(random: np.random.Generator, power: np.ndarray, weather: pd.DataFrame) -> np.ndarray:
    """On most mornings, the inverter waits for more light than it needs."""
    day = weather["day"].to_numpy()
    wakes_w_m2 = random.uniform(90, 220) * random.uniform(0.7, 1.1, day[-1] + 1) * (random.random(day[-1] + 1) < 0.7)
    return power * (weather["poa"].groupby(day).cummax().to_numpy() >= wakes_w_m2[day])


def spells(
    random: np.random.Generator, times: pd.DatetimeIndex, per_year: float, minutes: tuple[int, int]
) -> np.ndarray:
    """The share of each record that lies in one of some random short spells."""
    step_min = (times[1] - times[0]).total_seconds() / 60
    start_min, share = np.arange(len(times)) * step_min, np.zeros(len(times))
    for first_min in random.uniform(0, start_min[-1], random.poisson(per_year * start_min[-1] / 525_960)):
        stop_min = first_min + random.uniform(*minutes)
        rows = slice(int(first_min // step_min), int(stop_min // step_min) + 1)
        share[rows] += (
            np.minimum(start_min[rows] + step_min, stop_min) - np.maximum(start_min[rows], first_min)
        ) / step_min
    return share.clip(0, 1)


def asleep(power: np.ndarray) -> np.ndarray:
    """A logger that is off whenever its inverter has no light."""
    return np.where(power > 0, power, np.nan)
