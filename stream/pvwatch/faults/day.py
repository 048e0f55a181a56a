"""One day of an array's samples, in the form that the detectors use."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import DAY_S, midnight_s
from pvwatch.performance.samples import column
from pvwatch.physics.sun import SunPaths
from pvwatch.physics.temperature import temperatures_c
from pvwatch.plant.sites import Array, Site

NO_RUNS = np.empty((0, 3), np.int64)
_RUN_SCALES = np.array([1, 60, 60])
MIN_SUN_UP = np.sin(np.radians(8))  # Output is not evaluated while the sun is lower than this.
SLOTS = 96  # A slot is a quarter of an hour of solar time.
SLOT_OFFSETS_S = (np.arange(SLOTS) + 0.5 - SLOTS // 2) * (DAY_S / SLOTS)  # The middle of each slot, from solar noon.


@dataclass
class Day:
    """One local day of an array. Each column has one value for each sample."""

    number: int
    start_s: int
    stop_s: int  # The end of the part of the day that is known.
    is_finished: bool
    rating_w: float
    noon_s: float  # Solar noon, by the logger's clock.
    declination: float
    latitude: float
    runs: Ints  # A row for each run of one operating state: state, start_s and stop_s.
    maintenance: list[tuple[int, int]]
    others: list[float]  # For each peer on the site, its PR today over its recent PR.
    side: str

    time_s: Floats
    hours: Floats
    step_min: Floats
    power_w: Floats
    poa: Floats
    poa_range: Floats
    poa_days: Floats
    temp_module: Floats
    temp_air: Floats
    warming_k: Floats  # The module's temperature rise above the air, by the Sandia model.
    limit_w: Floats

    reach_s: Floats = field(init=False)  # Half of each sample's length.
    slots: Ints = field(init=False)
    up: Floats = field(init=False)  # The sine of the sun's elevation.

    # Filled in as the day is examined.
    trusted: Bools = field(init=False)  # The irradiance is known and not in doubt.
    unexplained: Bools = field(init=False)  # Irradiance is high enough, and no fault or limit explains the sample yet.
    module_c: Floats = field(init=False)
    direct: Floats = field(init=False)  # 1 in full sun, 0 under cloud.
    potential_w: Floats = field(init=False)  # At the recent performance index, without clipping or curtailment.
    expected_w: Floats = field(init=False)
    healthy_w: Floats = field(init=False)  # The power expected without faults, by the state at the day's start.
    shade_allowance: Floats = field(init=False)  # The share of power that known shading may take.
    shade_relief: Floats = field(init=False)  # The share of power that the array would gain if that shading receded.
    is_new_sun: Bools = field(init=False)  # The sun is low, and lower than ever seen in this slot.
    sigma: Floats = field(init=False)  # The standard deviation of actual over expected power.
    is_fit: bool = False  # The day has enough insolation and data coverage to be evaluated.

    def __post_init__(self) -> None:
        self.reach_s = self.hours * 1800
        self.trusted = ~np.isnan(self.poa) & ~self.in_maintenance(self.time_s, self.reach_s)
        self.set_noon(self.noon_s)

    def set_noon(self, noon_s: float) -> None:
        self.noon_s = noon_s
        self.slots, self.up = self.slot(self.time_s), self.sun_up(self.time_s)

    def sun_up(self, time_s: Floats) -> Floats:
        """Return the sine of the sun's elevation at each time."""
        across = np.cos(self.declination) * np.cos(self.latitude)
        hour_angle = (time_s - self.noon_s) * (2 * np.pi / DAY_S)
        up: Floats = np.sin(self.declination) * np.sin(self.latitude) + across * np.cos(hour_angle)
        return up

    @property
    def noon_up(self) -> float:
        return float(np.cos(self.latitude - self.declination))

    def slot(self, time_s: Floats) -> Ints:
        return ((time_s - self.noon_s) // (DAY_S / SLOTS) + SLOTS // 2).astype(np.int64) % SLOTS

    @cached_property
    def over_slots(self) -> tuple[Ints, Bools]:
        """Return each slot's next sample, and whether it covers the slot. It is cached: check the clock first."""
        time_s = self.noon_s + SLOT_OFFSETS_S
        covering = np.minimum((self.time_s + self.reach_s).searchsorted(time_s), len(self.time_s) - 1)
        return covering, np.abs(time_s - self.time_s[covering]) <= self.reach_s[covering] + 450

    def in_maintenance(self, time_s: Floats, reach_s: Floats | float = 0) -> Bools:
        inside = np.zeros(len(time_s), dtype=bool)
        for start_s, stop_s in self.maintenance:
            inside |= (time_s + reach_s > start_s) & (time_s - reach_s < stop_s)
        return inside

    def span_s(self, rows: Ints | Bools) -> tuple[int, int]:
        """Return the start of the first of these samples and the end of the last, in seconds since 1970."""
        time_s, reach_s = self.time_s[rows], self.reach_s[rows]
        return round(float(time_s[0] - reach_s[0])), round(float(time_s[-1] + reach_s[-1]))

    def kwh(self, power_w: Floats, rows: Ints | Bools) -> float:
        return float(power_w[rows].dot(self.hours[rows])) / 1000


def split_days(
    site: Site,
    array: Array,
    samples: pd.DataFrame,
    runs: dict[int, Ints],
    others: dict[int, list[float]],
    days: range,
    known_until_s: int,
    finished_before: int,
) -> Iterator[Day]:
    """Yield a `Day` for each of `days`, including those without readings."""
    number = np.arange(days.start, days.stop)
    paths, day = SunPaths.of(number, site.timezone, site.longitude), samples["day"].to_numpy()
    # AC where it is reported, and DC on the other days.
    on_ac = np.isin(day, day[samples["ac_w"].notna()]) | ~np.isin(day, day[samples["dc_w"].notna()])
    poa = np.where(on_ac, column(samples, "ac_poa"), column(samples, "dc_poa"))
    poa = np.where(np.isnan(poa), column(samples, "poa_global"), poa)
    no_module, at_zero = np.full(len(day), np.nan), np.zeros(len(day))
    weather = {
        "poa_global": poa,
        "wind_speed": column(samples, "wind_speed"),
        "temp_air": at_zero,
        "temp_module": no_module,
    }
    columns: dict[str, Any] = {
        "time_s": day * DAY_S + column(samples, "minute") * 60,
        "hours": column(samples, "minutes") / 60,
        "power_w": np.where(on_ac, column(samples, "ac_w"), column(samples, "dc_w")),
        "poa": poa,
        "warming_k": temperatures_c(weather, [array.mounting], at_zero.astype(np.int64))[0],
        "limit_w": column(samples, "p_limit"),
    } | {name: column(samples, name) for name in ("step_min", "poa_range", "poa_days", "temp_module", "temp_air")}
    maintenance = [period.span_s(site.timezone) for period in (*site.maintenance, *array.maintenance)]
    cuts = np.searchsorted(day, np.append(number, days.stop)).tolist()
    for index, today in enumerate(days):
        start_s, stop_s = midnight_s(today, site.timezone), midnight_s(today + 1, site.timezone)
        rows = slice(cuts[index], cuts[index + 1])
        yield Day(
            number=today,
            start_s=start_s,
            stop_s=min(stop_s, known_until_s),
            is_finished=today < finished_before,
            rating_w=array.rating_on(today),
            noon_s=float(paths.noon_s[index]),
            declination=float(paths.declination[index]),
            latitude=float(np.radians(site.latitude)),
            runs=runs.get(today, NO_RUNS) * _RUN_SCALES + today * DAY_S * (_RUN_SCALES > 1),
            maintenance=[span for span in maintenance if span[0] < stop_s and span[1] > start_s],
            others=others.get(today, []),
            side="ac" if on_ac[rows].all() else "dc",
            **{name: values[rows] for name, values in columns.items()},
        )
