"""Seeded faults, planted into the readings of simulated or measured plants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

QUIET_DAYS = 45  # At the start, so that the detectors can learn the plant's baseline.
REST_DAYS = 14  # Between faults.
RIGHT_KIND = {
    "short outage": "outage",
    "long outage": "outage",
    "string loss": "string_loss",
    "shade": "shading",
    "derating": "derating",
    "snow": "snow",
    "soiling": "soiling",
    "dead sensor": "irradiance_sensor",
    "stuck sensor": "irradiance_sensor",
    "dirty sensor": "irradiance_sensor",
    "shaded sensor": "irradiance_sensor",
    "bad temperature sensor": "temperature_sensor",
    "clock": "clock_shift",
    "gap": "no_data",
}
ON_ANY_SENSOR = tuple(RIGHT_KIND)
RIGHT_KIND |= {"stalled tracker": "tracker", "misaligned tracker": "tracker", "lost plane": "string_loss"}
# A fault that only the plant's own model can make. It returns the share of each column that is left.
Special = Callable[[np.random.Generator], dict[str, np.ndarray]]
_DAYS = {
    "short outage": (1, 1),
    "long outage": (1, 6),
    "string loss": (4, 30),
    "shade": (8, 30),
    "derating": (5, 15),
    "snow": (1, 4),
    "soiling": (35, 60),
    "dirty sensor": (5, 25),
    "shaded sensor": (8, 25),
    "gap": (1, 3),
    **dict.fromkeys(("stalled tracker", "misaligned tracker", "lost plane"), (3, 15)),
}


@dataclass(frozen=True)
class Fault:
    name: str
    start: pd.Timestamp
    end: pd.Timestamp


class Planter:
    """`readings` are evenly spaced, in local time, with `p_ac`, `poa_global` and `temp_air`."""

    def __init__(
        self,
        readings: pd.DataFrame,
        rating_w: float,
        random: np.random.Generator,
        names: Sequence[str] = ON_ANY_SENSOR,
        least_loss: float = 0,
        special: dict[str, Special] | None = None,
    ) -> None:
        self._names, self._least_loss, self._special = names, least_loss, special or {}
        self.readings, self._random = readings.copy(), random
        self._step = readings.index[1] - readings.index[0]
        self._day = (
            readings.index.tz_localize(None).normalize() - readings.index[0].tz_localize(None).normalize()
        ).days.to_numpy()
        poa = readings["poa_global"]
        utc_hour = readings.index.tz_convert("UTC").hour + readings.index.minute / 60
        noon = np.angle(np.nansum(poa * np.exp(2j * np.pi * utc_hour / 24))) * 12 / np.pi
        self._hour = ((utc_hour - noon + 12) % 24).to_numpy()  # Twelve is the middle of the plant's day.
        clear = poa.groupby(utc_hour).transform(lambda one: one.rolling(21, center=True, min_periods=1).max())
        self._direct = ((poa / clear.clip(50) - 0.45) / 0.35).clip(0, 1).fillna(0).to_numpy()
        # A measured plant has faults of its own. One that is planted on top of those would have no known answer.
        self._sound = (readings["p_ac"] > 0.3 * rating_w * poa / 1000).to_numpy()
        is_limited = readings.get("p_limit", pd.Series(np.inf, readings.index)) < rating_w
        at_midday = np.abs(self._hour - 12) < 2
        self._has_own_fault = (
            at_midday
            & (poa.isna() | ((poa > 200) & ~(readings["p_ac"] > 0.1 * rating_w * poa / 1000) & ~is_limited)).to_numpy()
        )

    def plant(self) -> list[Fault]:
        """One fault after another, in a random order, each where the weather lets it do harm."""
        faults, day, waiting = [], QUIET_DAYS, []
        while day < self._day[-1] - 70:
            waiting = waiting or list(self._random.permutation(self._names))
            if "snow" in self._names and "snow" not in waiting and self._random.random() < 0.3:
                waiting.insert(0, "snow")
            for name in waiting:
                days = int(self._random.integers(*_DAYS.get(name, (2, 10)), endpoint=True))
                if (rows := self._apply(name, day, days)) is not None:
                    times = self.readings.index[rows]
                    faults.append(Fault(name, times[0], times[-1] + self._step))
                    waiting.remove(name)
                    day += days + REST_DAYS
                    break
            else:
                waiting = waiting if len(waiting) > 3 else []
            day += 1
        return faults

    def _apply(self, name: str, day: int, days: int) -> np.ndarray | None:
        frame, random, hour = self.readings, self._random, self._hour
        poa = frame["poa_global"].to_numpy()
        whole = (self._day >= day) & (self._day < day + days)
        rows = whole & ((self._day > day) | (hour >= random.choice([0, random.uniform(8, 14)])))
        first_hour, step_h = random.uniform(9, 13), self._step / pd.Timedelta(hours=1)
        window = whole & (hour >= first_hour) & (hour < first_hour + random.uniform(1, 3))
        if name in ("short outage", "shade", "shaded sensor") or (name == "gap" and days == 1):
            rows = window if name != "gap" else whole & (hour >= first_hour) & (hour < first_hour + 3)
        if self._has_own_fault[(self._day >= day - 3) & (self._day < day + min(days, 7))].any():
            return None
        lit = rows & (poa > 300) & self._sound
        needs_sun = name in ("shade", "shaded sensor") or "tracker" in name
        if (lit & (self._direct > 0.8) if needs_sun else lit).sum() * step_h < (1 if days == 1 else 3):
            return None

        if name in self._special:
            for column, share in self._special[name](random).items():
                frame.loc[rows, column] *= share[rows]
        elif "outage" in name:
            frame.loc[rows, "p_ac"] *= 0
        elif name == "string loss":
            frame.loc[rows, "p_ac"] *= 1 - random.uniform(max(0.08, self._least_loss), 0.5)
        elif name in ("shade", "shaded sensor"):
            depth = random.uniform(0.25, 0.7) if name == "shade" else random.uniform(0.4, 0.8)
            frame.loc[rows, "p_ac" if name == "shade" else "poa_global"] *= 1 - depth * self._direct[rows]
        elif name == "derating":
            frame.loc[rows, "p_ac"] = frame["p_ac"][rows].clip(
                upper=frame["p_ac"][rows].max() * random.uniform(0.5, min(0.8, 1 - self._least_loss))
            )
        elif name == "snow":
            air = frame["temp_air"]
            if not air[whole & (hour > 7) & (hour < 17)].mean() < 2:
                return None
            melt = ((self._day + hour / 24 - day) / days).clip(0, 1) ** 4 * random.choice([0, 0.8])
            rows, cover = whole, random.uniform(0.7, 0.98) * (1 - melt)
            frame.loc[rows, frame.columns.str.startswith("p_ac")] *= 1 - cover[rows, None]
        elif name == "soiling":
            rows = whole
            frame.loc[rows, "p_ac"] *= (
                1 - (max(self._least_loss - 0.1, 0) + random.uniform(0.1, 0.2)) * (self._day[rows] - day) / days
            )
        elif name in ("dead sensor", "dirty sensor"):
            frame.loc[rows, "poa_global"] *= 0 if name == "dead sensor" else 1 - random.uniform(0.1, 0.35)
        elif name == "stuck sensor":
            frame.loc[rows, "poa_global"] = round(random.uniform(100, 800), 1)
        elif name == "bad temperature sensor":
            sensor = "temp_module" if "temp_module" in frame else "temp_air"
            can_come_off = sensor == "temp_module" and "temp_air" in frame and random.random() < 0.5
            rows = whole
            frame.loc[rows, sensor] = frame["temp_air"][rows] + 1 if can_come_off else round(random.uniform(5, 40), 1)
        elif name == "clock":
            rows, columns = whole, ["p_ac"] if random.random() < 0.5 else list(frame)
            frame.loc[rows, columns] = frame[columns].shift(int(random.choice([-1, 1, 2]) / step_h))[rows]
        else:
            frame.loc[rows, ["p_ac"] if random.random() < 0.5 else list(frame)] = np.nan
        return np.flatnonzero(rows)
