"""The readings of the demo fleet, as its devices would send them."""

import numpy as np
from pvlib import pvsystem

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch._util.dates import DAY_S, day_at, local_days, midnight_s
from pvwatch.physics.temperature import TYPICAL_GAMMA_PDC
from pvwatch.physics.transposition import surface
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.geometry import Tracker
from pvwatch.plant.sites import Array, Site
from pvwatch.simulation import equipment
from pvwatch.simulation.fleet import LEVEL_SENSORS, PLANTS
from pvwatch.simulation.weather import Weather
from pvwatch.timeseries.readings import Readings

_SYSTEM_EFFICIENCY = 0.93
_INVERTER_EFFICIENCY = 0.965
_STALLED_AT = -30  # In degrees of rotation, which is to the east.
_REAR_OF_GHI = 0.12
_BATTERY_FORGETS_S = 3 * DAY_S  # It has been full or empty by then, so its charge before that does not matter.


class Simulation:
    def __init__(self, fleet: Fleet, now_s: int) -> None:
        self._fleet, self.now_s = fleet, now_s
        self._random = np.random.default_rng(1)

    def history(self, step_s: int, live_step_s: int) -> list[Readings]:
        """Return all readings up to now. Today's use the live step, because a day has only one usual time step."""
        parts = []
        for site in self._fleet.config.sites:
            today_s = midnight_s(day_at(self.now_s, site.timezone), site.timezone)
            start_s = today_s - max(PLANTS[array.id].history_days for array in site.arrays) * DAY_S
            parts += self._site(site, start_s, today_s, step_s)
            parts += self._site(site, today_s, self.now_s, live_step_s)
        return parts

    def between(self, first_s: int, stop_s: int, step_s: int) -> list[Readings]:
        return [part for site in self._fleet.config.sites for part in self._site(site, first_s, stop_s, step_s)]

    def _site(self, site: Site, first_s: int, stop_s: int, step_s: int) -> list[Readings]:
        if not len(time_s := _grid(first_s, stop_s, step_s)):
            return []
        days_ago = day_at(self.now_s, site.timezone) - local_days(time_s, site.timezone)
        is_clear = np.zeros(len(time_s), dtype=bool)
        for fault in (PLANTS[array.id].fault for array in site.arrays):
            if fault and fault.needs_sun:
                is_clear |= fault.is_ongoing(days_ago) | fault.is_ongoing(days_ago + 1)
        # A reading stands for the step that it begins. That matters where it is compared with the sun's position.
        follows_sun = any(array.geometry or PLANTS[array.id].roof for array in site.arrays)
        weather = Weather.at(site, time_s + follows_sun * step_s // 2, self._fleet.config.sites.index(site), is_clear)
        reports = {
            one.id: weather.level_readings(one.is_modelled) if one.id in LEVEL_SENSORS else weather.readings
            for one in site.sensors
        }
        reports |= {array.id: self._array(site, array, weather, days_ago) for array in site.arrays}
        numbers = self._fleet.numbers
        parts = [Readings(np.full(len(time_s), numbers[name]), time_s, values) for name, values in reports.items()]
        return [part.take(part.has_value()) for part in parts if part.has_value().any()]

    def _array(self, site: Site, array: Array, weather: Weather, days_ago: Ints) -> dict[str, Floats]:
        plant, time_s = PLANTS[array.id], weather.time_s
        is_faulty = plant.fault.is_ongoing(days_ago) if plant.fault else np.zeros(len(time_s), dtype=bool)
        health = 1 + plant.rate_pct_per_year / 100 * (plant.history_days - days_ago) / 365.25
        ideal_w, module_c = _ideal_w(array, weather, is_faulty)
        p_dc = ideal_w * _SYSTEM_EFFICIENCY * health * self._random.normal(1, 0.005, len(time_s))
        values = {"p_dc": p_dc} if array.weather else {"p_dc": p_dc} | weather.readings
        if array.bifaciality:
            values["poa_rear"] = (_REAR_OF_GHI * weather.ghi).round(2)
        if array.inputs:
            values |= equipment.with_inputs(p_dc, module_c, len(array.inputs), is_faulty)
        elif plant.fault and not array.tracker:
            values = plant.fault.apply(values, days_ago, (time_s / 3600 + site.longitude / 15) % 24, array.rating_w)

        values["p_dc"] = np.minimum(values["p_dc"], (array.ac_rating_w or np.inf) / _INVERTER_EFFICIENCY)
        values["p_ac"] = values["p_dc"] * _INVERTER_EFFICIENCY
        if array.hybrid:
            load_w = equipment.household_load_w(time_s, site.longitude)
            values |= equipment.with_battery(values["p_ac"], load_w, _charge(site, array, time_s, weather.seed))
        if site.export_limit_w is not None:
            load_w = equipment.household_load_w(time_s, site.longitude)
            values |= equipment.with_export_limit(values["p_dc"], values["p_ac"], load_w, site.export_limit_w)
        values |= {name: values[name].round(1) for name in ("p_dc", "p_ac")}
        return {"p_ac": values["p_ac"]} if plant.roof else values


def _grid(first_s: int, stop_s: int, step_s: int) -> Ints:
    return np.arange(-(-first_s // step_s) * step_s, stop_s, step_s)


def _ideal_w(array: Array, weather: Weather, is_faulty: Bools | bool = False) -> tuple[Floats, Floats]:
    """Return the DC power without losses, and the modules' temperature in °C. A faulty tracker stands still."""
    geometry = PLANTS[array.id].roof or array.geometry
    if geometry is None:
        poa, module_c = weather.readings["poa_global"], weather.readings["temp_module"]
    else:
        if isinstance(geometry, Tracker):
            poa = weather.through_glass(
                *surface(geometry, np.where(is_faulty, _STALLED_AT, weather.rotation(geometry)))
            )
        else:
            planes = [weather.through_glass(plane.tilt, plane.azimuth) for plane in geometry]
            poa = np.average(planes, axis=0, weights=[plane.rating_w for plane in geometry])
        poa = poa + array.bifaciality * _REAR_OF_GHI * weather.ghi
        module_c = weather.module_c(poa)
    return pvsystem.pvwatts_dc(poa, module_c, array.rating_w, array.gamma_pdc or TYPICAL_GAMMA_PDC), module_c


def _charge(site: Site, array: Array, time_s: Ints, seed: int) -> Floats:
    """Return the battery's charge as a share. It is worked out from days before, so that no state is kept."""
    step_s = equipment.BATTERY_STEP_S
    steps_s = _grid(int(time_s[0]) - _BATTERY_FORGETS_S, int(time_s[-1]) + step_s, step_s)
    p_ac = _ideal_w(array, Weather.at(site, steps_s, seed))[0] * _SYSTEM_EFFICIENCY * _INVERTER_EFFICIENCY
    surplus_w = p_ac - equipment.household_load_w(steps_s, site.longitude)
    return np.interp(time_s, steps_s, equipment.state_of_charge(surplus_w))
