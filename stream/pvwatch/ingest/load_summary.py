"""Summarise a file load: its time span, its time steps, and data-quality warnings."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from pvwatch._util.columns import (
    Floats,
    Ints,
    count_distinct,
    distinct,
    join_key,
    major_of,
    minor_of,
    rows_by,
    run_starts,
)
from pvwatch.ingest.screening import TOO_HIGH
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import DOUBTFUL, PRODUCTION
from pvwatch.plant.sites import HYBRID_NEEDS_DC
from pvwatch.plant.unit_mistakes import (
    HOTTEST_NIGHT_C,
    KW_AS_W_RANGE,
    NEGATIVE,
    THEN_REPLAY,
    TOO_FAST,
    TOO_LOW,
    TOO_MUCH,
)
from pvwatch.timeseries.counters.daily import LEAST_DAILY_STEP_MIN
from pvwatch.timeseries.counters.timeline import POSSIBLE_POWER
from pvwatch.timeseries.intervals import LONGEST_STEP_MIN
from pvwatch.timeseries.readings import Readings

_INTEGRATED = ("p_ac", "p_dc", "energy_ac_interval", "poa_global", "ghi")
_ENERGY = ("energy_ac", "energy_ac_interval")
_SIGNED = ("p_ac", "p_dc", "energy_ac_interval")
_DARK_W_M2, _SUNLIT_W_M2 = 5, 200
_STANDBY_SHARE = 0.02  # Standby consumption stays below this fraction of the rating.
_SUNNY_DAY_H = 8  # A clear day's energy over its peak power.
_LONGEST_STEP_S = 2 * 86400


def format_step(step_s: int) -> str:
    return f"{step_s // 3600} h" if step_s % 3600 == 0 else f"{step_s // 60} min" if step_s % 60 == 0 else f"{step_s} s"


class LoadSummary:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.first_s, self.last_s = 1 << 62, 0
        self.devices: set[int] = set()
        self._steps: dict[tuple[int, str], Counter[int]] = defaultdict(Counter)
        self._peak: dict[str, Floats] = defaultdict(lambda: np.full(len(fleet.devices), -np.inf))
        self._lowest: dict[str, Floats] = defaultdict(lambda: np.zeros(len(fleet.devices)))
        self._hot_nights = np.zeros(len(fleet.devices))  # The count of hot minus cool module readings in the dark.
        self._counter_w: dict[int, list[float]] = defaultdict(list)

    @property
    def quantities(self) -> list[str]:
        return sorted(self._peak)

    def add(self, readings: Readings) -> None:
        """Add screened readings, which are in stored units, to the summary."""
        if not len(readings):
            return
        sent_s = readings.time_s + self._fleet.stamps_end[readings.device]
        self.first_s, self.last_s = min(self.first_s, int(sent_s.min())), max(self.last_s, int(sent_s.max()))
        firsts = np.flatnonzero(run_starts(readings.device))
        devices = readings.device[firsts]
        self.devices.update(distinct(devices).tolist())
        key = join_key(readings.device, readings.time_s)
        for quantity, values in readings.reported().items():
            if quantity in DOUBTFUL.values():
                continue
            known = ~np.isnan(values)
            np.fmax.at(self._peak[quantity], devices, np.fmax.reduceat(values, firsts))
            if quantity in _SIGNED and (values < 0).any():
                np.fmin.at(self._lowest[quantity], devices, np.fmin.reduceat(values, firsts))
            if quantity == "temp_module" and "poa_global" in readings.values:
                dark = known & (readings.values["poa_global"] < _DARK_W_M2)
                np.add.at(self._hot_nights, readings.device[dark], np.sign(values[dark] - HOTTEST_NIGHT_C))
            if quantity in (*_INTEGRATED, "energy_ac") or not self._steps:
                self._add_steps(quantity, distinct(key[known]))
            if quantity == "energy_ac":
                self._add_counter(readings.take(np.flatnonzero(known)[np.argsort(key[known], kind="stable")]))

    def _add_steps(self, quantity: str, sorted_keys: Ints) -> None:
        apart_s = np.diff(sorted_keys)
        near = apart_s <= _LONGEST_STEP_S
        keys, counts = count_distinct(join_key(major_of(sorted_keys[1:]), apart_s)[near])
        for device, step_s, count in np.column_stack([major_of(keys), minor_of(keys), counts]).tolist():
            self._steps[device, quantity][step_s] += count

    def _add_counter(self, ordered: Readings) -> None:
        for rows in rows_by(ordered.device):
            rise_wh, apart_s = np.diff(ordered.values["energy_ac"][rows]), np.diff(ordered.time_s[rows])
            if (rises := (rise_wh > 0) & (apart_s > 0)).sum() >= 5:
                mean_w = rise_wh[rises] * 3600 / apart_s[rises]
                self._counter_w[int(ordered.device[rows[0]])].append(float(np.quantile(mean_w, 0.75)))

    def _usual_steps_s(self) -> dict[tuple[int, str], int]:
        return {key: counts.most_common(1)[0][0] for key, counts in self._steps.items()}

    def steps_s(self) -> list[int]:
        return sorted(set(self._usual_steps_s().values()))

    def warnings(self) -> Iterator[str]:
        steps_s = self._usual_steps_s()
        for (device, quantity), step_s in steps_s.items():
            lead = f"{self._fleet.ids[device]}'s {quantity} comes every {format_step(step_s)}"
            fastest_s = min(steps_s.get((device, other), step_s) for other in (*_INTEGRATED, "energy_ac"))
            if quantity in _ENERGY and step_s >= LEAST_DAILY_STEP_MIN * 60:
                if fastest_s >= LEAST_DAILY_STEP_MIN * 60:
                    yield f"{lead}. Daily totals give energy and yield; PR, losses and most faults need finer readings"
            elif quantity in _INTEGRATED and step_s > LONGEST_STEP_MIN * 60:
                counts = "counts as energy, but not in PR" if quantity in _ENERGY else "counts for only one minute"
                yield f"{lead}; at steps over 1 h, each value {counts}"
            elif quantity == "energy_ac_interval" and step_s >= 2 * max(fastest_s, 60):
                yield (
                    f"{lead} but counts for {format_step(fastest_s)}, the step of its other "
                    "quantities: configure the weather data as a separate [[site.sensor]]"
                )
        for device in np.flatnonzero(self._hot_nights >= 5).tolist():
            yield (
                f"{self._fleet.ids[device]}'s temp_module is mostly over {HOTTEST_NIGHT_C} °C in the dark: "
                f"if it is in °F, set that `unit` in `columns`{THEN_REPLAY}"
            )
        for device in sorted(self.devices & self._fleet.arrays.keys()):
            yield from list(self._sign_warnings(device)) or self._scale_warnings(device)
            if self.lacks_dc_power(device):
                yield f"{self._fleet.ids[device]} has no p_dc, and {HYBRID_NEEDS_DC}: map it, or remove `hybrid`"

    def lacks_dc_power(self, device: int) -> bool:
        """Return whether the device is a hybrid that gave AC readings only."""
        given = {quantity for quantity, peaks in self._peak.items() if peaks[device] > -np.inf}
        is_hybrid = device in self._fleet.arrays and self._fleet.arrays[device].hybrid
        return is_hybrid and "p_dc" not in given and not given.isdisjoint(PRODUCTION)

    def _hours(self, device: int, quantity: str) -> float:
        """Return the hours that one value of interval energy covers, to convert it to power. Other quantities get 1."""
        hours = self._usual_steps_s().get((device, quantity), 3600) / 3600 if quantity.endswith("interval") else 1
        return min(hours, _SUNNY_DAY_H)

    def _sign_warnings(self, device: int) -> Iterator[str]:
        array = self._fleet.arrays[device]
        for quantity, lowest in self._lowest.items():
            depth, standby = -lowest[device], _STANDBY_SHARE * array.rating_w * self._hours(device, quantity)
            if depth > max(standby, 10 * self._peak[quantity][device]):
                advice = "remove its `negate`" if array.column(quantity).negate else NEGATIVE
                yield f"{array.id}'s {quantity} is negative, which counts as zero: {advice}{THEN_REPLAY}"

    def _scale_warnings(self, device: int) -> Iterator[str]:
        array, poa_peak = self._fleet.arrays[device], self._poa_peak(device)
        if 0.2 < poa_peak < 2:
            yield f"{array.id}'s irradiance peaks at {poa_peak:.2g} W/m²: if it is in kW/m², set that `unit`"
        counted_w = 0 if poa_peak < _SUNLIT_W_M2 else max(self._counter_w.get(device, [0]))
        if counted_w > 50 * array.highest_rating_w:
            yield f"{array.id}'s energy_ac rises at a rate {TOO_HIGH}"
        elif counted_w > POSSIBLE_POWER * array.highest_rating_w:
            yield f"{array.id}: {TOO_FAST}"
        most_wh = POSSIBLE_POWER * array.highest_rating_w * max(self._hours(device, "energy_ac_interval"), 1)
        is_stepped = (device, "energy_ac_interval") in self._steps and not array.hybrid
        if is_stepped and self._peak["energy_ac_interval"][device] > most_wh:
            yield f"{array.id}: {TOO_MUCH}"
        for quantity in self.quantities_in_kilo_units(device):
            yield f"{array.id}'s {quantity} is {TOO_LOW}{THEN_REPLAY}"

    def quantities_in_kilo_units(self, device: int) -> list[str]:
        """Return the array's power and energy quantities that are about 1000 times too low although the sun shone."""
        peaks = {quantity: column[device] / self._hours(device, quantity) for quantity, column in self._peak.items()}
        peaks["energy_ac"] = max(self._counter_w.get(device, [0]))
        low_w, high_w = (share * self._fleet.arrays[device].rating_w for share in KW_AS_W_RANGE)
        is_dark = self._poa_peak(device) < _SUNLIT_W_M2
        return [quantity for quantity in PRODUCTION if low_w < peaks.get(quantity, 0) < high_w and not is_dark]

    def _poa_peak(self, device: int) -> float:
        """Return the highest irradiance that the array has, in W/m², or NaN if it has none."""
        peaks = [self._peak[q][self._fleet.sources(device)].max() for q in ("poa_global", "ghi") if q in self._peak]
        return max((peak for peak in peaks if peak > -np.inf), default=np.nan)
