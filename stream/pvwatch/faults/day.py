"""One day of an array's readings, on the grid of quarter hours that every stage and every array of a site shares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.plant.geometry import Geometry
from pvwatch.plant.quantities import Side

SLOTS, SLOT_S, SLOT_H = 96, 900, 0.25  # A slot is a quarter of an hour. Solar noon lies in the middle of the grid.
NO_SLOTS = np.zeros(SLOTS, dtype=bool)
UNKNOWN = np.full(SLOTS, np.nan)
MIN_SUN_UP = float(np.sin(np.radians(8)))  # Output is not evaluated while the sun is lower than this.
MIDDLES_S = (np.arange(SLOTS) + 0.5) * SLOT_S
READINGS = ("hours", "output", "poa", "poa_range", "temp_module", "temp_air", "warming_k", "limit")
OPTIONAL_READINGS = ("ghi", "at_export_limit", "status", "tick_wh", "held")  # Most arrays have none of these.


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
    is_daily: bool  # Its only reading of output is the day's energy, or one count of the counter.
    total_kwh: float  # That energy, or NaN.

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
    tick_wh: Floats  # The resolution of a coarse energy meter that stands in for power.
    held: Floats  # 1 where the device was silent for long because its value did not change, or NaN.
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
        return self.grid_s + MIDDLES_S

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
            for name in (*READINGS, *OPTIONAL_READINGS, "inputs")
        }
        ahead_s = ahead_slots * SLOT_S
        return replace(self, grid_s=self.grid_s + ahead_s, noon_s=self.noon_s + ahead_s, **moved)
