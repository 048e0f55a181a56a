"""Lay an array's samples out on the grid of quarter hours, day by day."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats, Ints, expand, sum_by
from pvwatch._util.dates import DAY_S, midnights_s
from pvwatch.faults.day import MIDDLES_S, NO_SLOTS, OPTIONAL_READINGS, READINGS, SLOT_S, SLOTS, UNKNOWN, Day
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.losses import with_all_energy
from pvwatch.performance.profiles import Profiles
from pvwatch.performance.samples import INPUT_COLUMNS, column
from pvwatch.physics.sun import SunPaths
from pvwatch.physics.temperature import temperatures_c
from pvwatch.plant.geometry import LEVEL
from pvwatch.plant.sites import Array

_NO_RUNS = np.empty((0, 3), np.int64)
_LEAST_COVERED_S = 90  # A record that is stamped at its end reaches one minute into the next slot.
_DAYS_PER_STEP = 64  # Bounds the memory of the grids, which are made for all of a site's arrays at once.


def split_days(
    data: DailyData,
    profiles: Profiles,
    days: range,
    known_until_s: int,
    finished_before: int,
    declared_s: Sequence[tuple[int, int]],
) -> Iterator[Day]:
    """Yield a `Day` for each of `days`, including those without readings."""
    fleet, array_number, totals_kwh = data.fleet, data.number, _daily_totals_kwh(data, profiles)
    site, array = fleet.sites[array_number], fleet.arrays[array_number]
    sensors = (fleet.devices[one] for one in fleet.sources(array_number) if one != fleet.meter[array_number])
    sensor = next((one for one in sensors if not isinstance(one, Array)), None)
    weather_is_modelled, weather_plane = (sensor.is_modelled, sensor.geometry) if sensor else (False, None)
    input_names = INPUT_COLUMNS[: len(array.inputs)]
    runs, own_poa_days = profiles.runs_by_day(), set(profiles.days["day"][profiles.days["own_poa"] == 1])
    sample_day, samples = profiles.samples["day"].to_numpy(), _columns(profiles.samples, array)
    maintenance = [*declared_s, *(period.span_s(site.timezone) for period in (*site.maintenance, *array.maintenance))]
    latitude = float(np.radians(site.latitude))
    for first in range(days.start, days.stop, _DAYS_PER_STEP):
        numbers = np.arange(first, min(first + _DAYS_PER_STEP, days.stop) + 1)  # With the day after the last.
        midnights = midnights_s(numbers, np.full(len(numbers), site.timezone)).tolist()
        paths = SunPaths.of(numbers, site.timezone, site.longitude)
        grid_s = (np.round(paths.noon_s / SLOT_S).astype(np.int64) - SLOTS // 2) * SLOT_S
        cuts = sample_day.searchsorted(numbers)
        rows = slice(cuts[0], cuts[-1])
        grids = _on_grid({name: values[rows] for name, values in samples.items()}, sample_day[rows] - first, grid_s)
        hour_angle = (grid_s[:, None] + MIDDLES_S - paths.noon_s[:, None]) * (2 * np.pi / DAY_S)
        declination = paths.declination[:, None]
        up = np.sin(declination) * np.sin(latitude) + np.cos(declination) * np.cos(latitude) * np.cos(hour_angle)
        for index, number in enumerate(numbers[:-1].tolist()):
            own, rating_w, middle_s = (
                slice(*cuts[index : index + 2]),
                array.rating_on(number),
                grid_s[index] + MIDDLES_S,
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
                is_daily=number in totals_kwh,
                total_kwh=totals_kwh.get(number, np.nan),
                up=up[index],
                in_maintenance=in_maintenance,
                **dict.fromkeys(OPTIONAL_READINGS, UNKNOWN)
                | columns
                | {name: columns[name] / rating_w for name in ("output", "limit")},
            )


def _daily_totals_kwh(data: DailyData, profiles: Profiles) -> dict[int, float]:
    """Return the energy of each day that has only a daily total. It is NaN while a counter's next count is missing."""
    if not len(daily := profiles.daily_total_days()):
        return {}
    days = with_all_energy(data).set_index("day").reindex(daily)
    return dict(zip(daily.tolist(), days["ac_energy_kwh"].where(days["ac_readings"] > 0).tolist(), strict=True))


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
            for name in (*OPTIONAL_READINGS, *INPUT_COLUMNS[: len(array.inputs)])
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
    for name in (one for one in (*READINGS, *OPTIONAL_READINGS, *INPUT_COLUMNS) if one in samples and one not in grids):
        values = samples[name][sample]
        covered_s = total(1.0 * ~np.isnan(values))
        grids[name] = total(values) / np.where(covered_s >= _LEAST_COVERED_S, covered_s, np.nan)
    return grids
