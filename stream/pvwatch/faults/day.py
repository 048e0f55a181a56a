"""One day of an array's readings, on the grid of quarter hours that every stage and every array of a site shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, Ints, expand, sum_by
from pvwatch._util.dates import DAY_S, midnights_s
from pvwatch.performance.profiles import Profiles
from pvwatch.performance.samples import INPUT_COLUMNS, column
from pvwatch.physics.sun import SunPaths
from pvwatch.physics.temperature import temperatures_c
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.geometry import LEVEL, Geometry
from pvwatch.plant.quantities import Side
from pvwatch.plant.sites import Array

SLOTS, SLOT_S, SLOT_H = 96, 900, 0.25  # A slot is a quarter of an hour. Solar noon lies in the middle of the grid.
NO_SLOTS = np.zeros(SLOTS, dtype=bool)
UNKNOWN = np.full(SLOTS, np.nan)
MIN_SUN_UP = float(np.sin(np.radians(8)))  # Output is not evaluated while the sun is lower than this.
_MIDDLES_S = (np.arange(SLOTS) + 0.5) * SLOT_S
_NO_RUNS = np.empty((0, 3), np.int64)
_LEAST_COVERED_S = 90  # A record that is stamped at its end reaches one minute into the next slot.
_DAYS_PER_STEP = 64  # Bounds the memory of the grids, which are made for all of a site's arrays at once.
_READINGS = ("hours", "output", "poa", "poa_range", "temp_module", "temp_air", "warming_k", "limit")
_OPTIONAL_READINGS = ("ghi", "at_export_limit", "status")  # Most arrays have none of these.


@dataclass(frozen=True)
class Day:
    """One local day of an array. Each column has a value for each slot, and NaN where there is no reading."""

    number: int
    start_s: int
    stop_s: int  # The end of the part of the day that is known.
    is_finished: bool
    rating_w: float
    side: Side
    step_min: float  # The logging interval. NaN on a day without readings.
    sensor_id: str  # The device that gives the weather.
    is_modelled: bool  # That device's irradiance is an estimate.
    has_measured_poa: bool  # It is used as the sensor read it, without transposition.
    sensor_plane: Geometry | None  # Of the reading, if that is known not to be the array's.
    grid_s: int  # The start of the first slot.
    noon_s: float  # Solar noon, by the logger's clock.
    declination: float
    latitude: float
    runs: Ints  # A row for each run of one operating state: state, start_s and stop_s.

    up: Floats  # The sine of the sun's elevation.
    in_maintenance: Bools
    hours: Floats  # The time for which power is known.
    output: Floats  # Power as a share of the rating.
    poa: Floats
    poa_range: Floats
    temp_module: Floats
    temp_air: Floats
    warming_k: Floats  # The module's temperature rise above the air, by the Sandia model.
    limit: Floats  # The set point as a share of the rating.
    ghi: Floats
    at_export_limit: Floats  # 1 or NaN.
    status: Floats
    inputs: Floats  # A row for each input: its power or its current.

    @property
    def has_readings(self) -> bool:
        return self.step_min > 0

    @property
    def record_slots(self) -> int:
        """Return the number of slots that one record covers. They all hold the same value."""
        return max(round(self.step_min * 60 / SLOT_S), 1) if self.has_readings else 1

    @property
    def noon_up(self) -> float:
        return float(np.cos(self.latitude - self.declination))

    @property
    def time_s(self) -> Floats:
        return self.grid_s + _MIDDLES_S

    @property
    def daylight_shares(self) -> Floats:
        """Return each slot's share of a clear day's insolation, roughly."""
        height = np.maximum(self.up, 0)
        return height / max(float(height.sum()), 1e-9)

    def slots_at(self, time_s: Ints) -> Ints:
        return ((time_s - self.grid_s) // SLOT_S) % SLOTS

    def span_s(self, slots: Bools) -> tuple[int, int]:
        """Return the start of the first of these slots and the end of the last, in seconds since 1970."""
        index = slots.nonzero()[0]
        return self.grid_s + SLOT_S * int(index[0]), self.grid_s + SLOT_S * int(index[-1] + 1)

    def yield_h(self, output: Floats, slots: Bools) -> float:
        """Return the energy of `output` in these slots, in hours at the rating."""
        return float(output[slots].dot(self.hours[slots]))

    def kwh(self, output: Floats, slots: Bools) -> float:
        return self.yield_h(output, slots) * self.rating_w / 1000

    def as_logged(self, values: Floats) -> Floats:
        """Return a smooth curve, or a table of them, as the means over this day's records."""
        if (stride := self.record_slots) == 1 or SLOTS % stride:
            return values
        begins = np.flatnonzero(np.abs(np.diff(np.where(np.isnan(self.output), self.poa, self.output))) > 1e-9) + 1
        first = int(np.bincount(begins % stride, minlength=1).argmax())
        means = np.roll(values, -first, axis=-1).reshape(*values.shape[:-1], -1, stride).mean(axis=-1)
        logged: Floats = np.roll(means.repeat(stride, axis=-1), first, axis=-1)
        return logged

    def by_clock(self, ahead_slots: int) -> "Day":
        """Return the day with its readings back in step with the sun, for a clock that is so far ahead."""
        moved: dict[str, Any] = {
            name: np.roll(getattr(self, name), -ahead_slots, axis=-1)
            for name in (*_READINGS, *_OPTIONAL_READINGS, "inputs")
        }
        ahead_s = ahead_slots * SLOT_S
        return replace(self, grid_s=self.grid_s + ahead_s, noon_s=self.noon_s + ahead_s, **moved)


def split_days(
    fleet: Fleet, array_number: int, profiles: Profiles, days: range, known_until_s: int, finished_before: int
) -> Iterator[Day]:
    """Yield a `Day` for each of `days`, including those without readings."""
    site, array = fleet.sites[array_number], fleet.arrays[array_number]
    sensors = (fleet.devices[one] for one in fleet.sources(array_number) if one != fleet.meter[array_number])
    sensor = next((one for one in sensors if not isinstance(one, Array)), None)
    weather_is_modelled, weather_plane = (sensor.is_modelled, sensor.geometry) if sensor else (False, None)
    input_names = INPUT_COLUMNS[: len(array.inputs)]
    runs, own_poa_days = profiles.runs_by_day(), set(profiles.days["day"][profiles.days["own_poa"] == 1])
    sample_day, samples = profiles.samples["day"].to_numpy(), _columns(profiles.samples, array)
    maintenance = [period.span_s(site.timezone) for period in (*site.maintenance, *array.maintenance)]
    latitude = float(np.radians(site.latitude))
    for first in range(days.start, days.stop, _DAYS_PER_STEP):
        numbers = np.arange(first, min(first + _DAYS_PER_STEP, days.stop) + 1)  # With the day after the last.
        midnights = midnights_s(numbers, np.full(len(numbers), site.timezone)).tolist()
        paths = SunPaths.of(numbers, site.timezone, site.longitude)
        grid_s = (np.round(paths.noon_s / SLOT_S).astype(np.int64) - SLOTS // 2) * SLOT_S
        cuts = sample_day.searchsorted(numbers)
        rows = slice(cuts[0], cuts[-1])
        grids = _on_grid({name: values[rows] for name, values in samples.items()}, sample_day[rows] - first, grid_s)
        hour_angle = (grid_s[:, None] + _MIDDLES_S - paths.noon_s[:, None]) * (2 * np.pi / DAY_S)
        declination = paths.declination[:, None]
        up = np.sin(declination) * np.sin(latitude) + np.cos(declination) * np.cos(latitude) * np.cos(hour_angle)
        for index, number in enumerate(numbers[:-1].tolist()):
            own, rating_w, middle_s = (
                slice(*cuts[index : index + 2]),
                array.rating_on(number),
                grid_s[index] + _MIDDLES_S,
            )
            in_maintenance = NO_SLOTS
            for start_s, stop_s in maintenance:
                in_maintenance = in_maintenance | ((middle_s + SLOT_S / 2 > start_s) & (middle_s - SLOT_S / 2 < stop_s))
            columns: dict[str, Any] = {name: grid[index] for name, grid in grids.items()}
            inputs = np.array([columns.pop(name, UNKNOWN) for name in input_names]).reshape(-1, SLOTS)
            is_own, is_transposed = number in own_poa_days, bool(samples["from_ghi"][own].any())
            has_poa = is_own or not (
                is_transposed or weather_is_modelled or weather_plane or np.isnan(columns["poa"]).all()
            )
            yield Day(
                number=number,
                start_s=midnights[index],
                stop_s=min(midnights[index + 1], known_until_s),
                is_finished=number < finished_before,
                rating_w=rating_w,
                side="ac" if samples["on_ac"][own].all() else "dc",
                step_min=float(np.fmax.reduce(samples["step_min"][own], initial=np.nan)),
                sensor_id=array.id if is_own else array.weather or array.id,
                is_modelled=weather_is_modelled and not is_own,
                has_measured_poa=has_poa,
                sensor_plane=LEVEL if is_transposed else None if is_own else weather_plane,
                inputs=inputs,
                grid_s=int(grid_s[index]),
                noon_s=float(paths.noon_s[index]),
                declination=float(paths.declination[index]),
                latitude=latitude,
                runs=runs.get(number, _NO_RUNS) * [1, 60, 60] + [0, number * DAY_S, number * DAY_S],
                up=up[index],
                in_maintenance=in_maintenance,
                **dict.fromkeys(_OPTIONAL_READINGS, UNKNOWN)
                | columns
                | {name: columns[name] / rating_w for name in ("output", "limit")},
            )


def _columns(samples: pd.DataFrame, array: Array) -> dict[str, Any]:
    """Return the samples' columns. Power is AC on the days that have any, and DC on the others."""
    day = samples["day"].to_numpy()
    on_ac = np.isin(day, day[samples["ac_w"].notna()]) | ~np.isin(day, day[samples["dc_w"].notna()])

    def of_side(name: str) -> Floats:
        return np.where(on_ac, column(samples, f"ac_{name}"), column(samples, f"dc_{name}"))

    poa = of_side("poa")
    poa = np.where(np.isnan(poa), column(samples, "poa_global"), poa)
    weather = {"poa_global": poa, "wind_speed": column(samples, "wind_speed")}
    weather |= {"temp_air": np.zeros(len(day)), "temp_module": np.full(len(day), np.nan)}
    return {
        "on_ac": on_ac,
        "from_ghi": ~np.isnan(column(samples, "ghi")),
        **{
            name: column(samples, name)
            for name in (*_OPTIONAL_READINGS, *INPUT_COLUMNS[: len(array.inputs)])
            if name in samples
        },
        "middle_s": day * DAY_S + np.round(column(samples, "minute") * 60),
        "power_share": of_side("minutes") / column(samples, "minutes"),
        "output": of_side("w"),
        "poa": poa,
        "warming_k": temperatures_c(weather, [array.mounting], np.zeros(len(day), np.int64))[0],
        "limit": column(samples, "p_limit"),
    } | {name: column(samples, name) for name in ("minutes", "step_min", "poa_range", "temp_module", "temp_air")}


def _on_grid(samples: dict[str, Floats], day_index: Ints, grid_s: Ints) -> dict[str, Floats]:
    """Spread each sample over the slots that it overlaps, and return a table of days by slots for each reading."""
    start_s = samples["middle_s"] - 30 * samples["minutes"] - grid_s[day_index]
    stop_s = start_s + 60 * samples["minutes"]
    first, stop = (edge.clip(0, SLOTS).astype(np.int64) for edge in (start_s // SLOT_S, np.ceil(stop_s / SLOT_S)))
    sample, slot = expand(first, stop)
    overlap_s = np.minimum(stop_s[sample], (slot + 1) * SLOT_S) - np.maximum(start_s[sample], slot * SLOT_S)

    def total(values: Floats) -> Floats:
        place = day_index[sample] * SLOTS + slot
        return sum_by(place, np.nan_to_num(values * overlap_s), len(grid_s) * SLOTS).reshape(-1, SLOTS)

    grids = {"hours": total(samples["power_share"][sample]) / 3600}
    if "status" in samples:  # A code has no mean, so the sample that covers most of a slot gives it.
        grids["status"], order = np.full((len(grid_s), SLOTS), np.nan), np.argsort(overlap_s, kind="stable")
        grids["status"][day_index[sample][order], slot[order]] = samples["status"][sample][order]
    for name in (
        one for one in (*_READINGS, *_OPTIONAL_READINGS, *INPUT_COLUMNS) if one in samples and one not in grids
    ):
        values = samples[name][sample]
        covered_s = total(1.0 * ~np.isnan(values))
        grids[name] = total(values) / np.where(covered_s >= _LEAST_COVERED_S, covered_s, np.nan)
    return grids
