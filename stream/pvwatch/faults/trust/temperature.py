"""Find a temperature sensor that is stuck, zero-filled, missing or detached, and choose the temperatures to use."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults import short
from pvwatch.faults.day import UNKNOWN, Day
from pvwatch.faults.evidence import Evidence, Streak

Sensor = Literal["module", "air"]
Failure = Literal["missing", "stuck", "detached", "off"]
_LIT_W_M2, _LEAST_LIT_SLOTS = 50, 16
_STUCK_WITHIN_K, _MOVES_K = 0.15, 1.0
_IRRADIANCE_MOVES_W_M2 = 150  # A working sensor follows a change of this much.
_LEAST_FLAT_SLOTS = 16
_IMPOSSIBLE_IN_SUN_C = -20
_THAW_WITHIN_K, _NEAR_FROST_C = 1.0, 8.0  # Melting snow holds a sensor at 0 °C, and some series go no lower.
_LEAST_WARMING_K, _LEAST_WARM_SLOTS = 10, 8  # The module is checked only while the sun should warm it by this much.
_MAYBE_SNOW_C = 8
_BARE_OUTPUT, _USUAL_OUTPUT = 0.7, 0.8  # Of the rating, at 1000 W/m².
_BELOW_AIR_K = 12
_OFF_K, _OFF_SIGMAS = 9, 5
_DETACHED_SHARE = 0.35  # Of the usual rise above the air.
_DETACHED_OFF_SHARE = 0.7  # Of the error that is otherwise allowed.
_DAYS_TO_LEARN, _LEAST_LEARNING_SHARE, _AMBIENT_SHARE = 10, 0.05, 0.2
_DAYS_TO_CONFIRM = {"missing": 1, "stuck": 1, "detached": 2, "off": 2}  # Wind alone can explain one odd day.


@dataclass(frozen=True, kw_only=True)
class FailedTemperatureSensor(Evidence):
    sensor: Sensor
    failure: Failure
    value: float  # The stuck reading in °C, or the error in K.


class Failed(NamedTuple):
    sensor: Sensor
    failure: Failure
    value: float = 0


class Temperatures(NamedTuple):
    measured_module_c: Floats
    air_c: Floats
    module_c: Floats
    coldest_c: float


@dataclass
class State:
    has_moved: list[Sensor] = field(default_factory=list)  # A constant that never moved stands for no sensor at all.
    coldest_c: float = np.nan  # On the last day that measured it.
    ambient_c: float = np.nan  # The recent air temperature, for days without any.
    warming_days: int = 0
    warming_scale: float = 1.0  # The module's measured rise above the air, over that of the Sandia model.
    warming_sigma_k: float = 2.0
    failed: Failed | None = None
    streak: Streak = field(default_factory=Streak)


def check(state: State, day: Day) -> tuple[Temperatures, FailedTemperatureSensor | None]:
    readings: dict[Sensor, Floats] = {"module": day.temp_module, "air": day.temp_air}
    if not state.has_moved and np.isnan(np.fmin(*readings.values())).all():
        return Temperatures(UNKNOWN, UNKNOWN, UNKNOWN, np.nan), None
    lit = day.poa > _LIT_W_M2
    flat = {name: _is_flat(state, values[day.up > 0]) for name, values in readings.items()}
    if (short.known(np.abs(day.temp_module) + np.abs(day.temp_air)) == 0).sum() > _LEAST_FLAT_SLOTS:
        # Two sensors never agree on exactly zero for hours. The logger has filled a gap.
        filled = (day.temp_module == 0) & (day.temp_air == 0)
        readings = {name: np.where(filled, np.nan, values) for name, values in readings.items()}
        day = replace(day, temp_module=readings["module"], temp_air=readings["air"])
    is_checked = day.is_finished and lit.sum() >= _LEAST_LIT_SLOTS
    if is_checked:
        rises_k = _rise_k(day, lit)
        state.failed = _broken(state, day, readings, flat, lit) or _misplaced(state, day, lit, *rises_k)
        if state.failed:
            state.streak.extend(day.span_s(lit))
        else:
            state.streak.end()
    failed = state.failed
    module_c, air_c = (
        UNKNOWN if flat[name] or (failed and failed.sensor == name) else values for name, values in readings.items()
    )
    warming_k = state.warming_scale * day.warming_k
    modelled_c = np.where(np.isnan(air_c), state.ambient_c, air_c) + warming_k
    measured_air_c = np.where(np.isnan(air_c), module_c - short.or_zero(warming_k) * lit, air_c)
    coldest_c = float(np.fmin.reduce(np.where(np.isnan(air_c), module_c, air_c)))
    if day.is_finished:
        state.coldest_c = state.coldest_c if np.isnan(coldest_c) else coldest_c
        state.has_moved += [one for one in readings if one not in state.has_moved and _range(readings[one]) > _MOVES_K]
        if is_checked and not failed:
            _learn(state, measured_air_c[lit], *rises_k)
    temperatures = Temperatures(module_c, air_c, np.where(np.isnan(module_c), modelled_c, module_c), coldest_c)
    if not failed or state.streak.days < _DAYS_TO_CONFIRM[failed.failure]:
        return temperatures, None
    return temperatures, FailedTemperatureSensor(**state.streak.span, stake=state.streak.days, **failed._asdict())


def _range(values: Floats) -> float:
    return float(np.fmax.reduce(values, initial=np.nan) - np.fmin.reduce(values, initial=np.nan))


def _is_flat(state: State, in_daylight_c: Floats) -> bool:
    """Return whether the readings stay the same, other than at the melting point in cold weather."""
    if not _range(in_daylight_c) < _STUCK_WITHIN_K:
        return False
    known_c = short.known(in_daylight_c)
    if abs(known_c[0]) < _THAW_WITHIN_K:  # Loggers fill gaps with zero, so a single zero is doubtful too.
        return not state.coldest_c < _NEAR_FROST_C
    return len(known_c) >= _LEAST_FLAT_SLOTS


def _broken(
    state: State, day: Day, readings: dict[Sensor, Floats], flat: dict[Sensor, bool], lit: Bools
) -> Failed | None:
    for name, values in readings.items():
        known_c = short.known(values[lit])
        if name in state.has_moved and not len(known_c) and (day.output[lit] > 0).any():
            return Failed(name, "missing")
        if flat[name] and len(known_c) and (name in state.has_moved or known_c[0] < _IMPOSSIBLE_IN_SUN_C):
            was_stuck = state.failed is not None and state.failed.failure == "stuck"
            if was_stuck or (len(known_c) >= _LEAST_LIT_SLOTS and np.ptp(day.poa[lit]) > _IRRADIANCE_MOVES_W_M2):
                return Failed(name, "stuck", float(known_c[0]))
    return None


def _rise_k(day: Day, lit: Bools) -> tuple[float, float]:
    """Return the module's rise above the air in the sun, as measured and by the Sandia model, or NaN."""
    rise_k = day.temp_module - day.temp_air
    warm = lit & (day.warming_k > _LEAST_WARMING_K) & ~np.isnan(rise_k)
    if warm.sum() < _LEAST_WARM_SLOTS:
        return np.nan, np.nan
    return short.median(rise_k[warm]), short.median(day.warming_k[warm])


def _misplaced(state: State, day: Day, lit: Bools, rise_k: float, model_k: float) -> Failed | None:
    """Check the module's rise above the air. A day that cannot tell leaves the last verdict standing."""
    standing = state.failed if state.failed and state.failed.failure in ("detached", "off") else None
    if np.isnan(rise_k):
        return standing
    if rise_k < -_BELOW_AIR_K and np.nanmax(day.temp_air) > _MAYBE_SNOW_C:
        return Failed("module", "off", rise_k - model_k)
    usual_k = state.warming_scale * model_k
    allowed_k, off_k = max(_OFF_K, _OFF_SIGMAS * state.warming_sigma_k), rise_k - usual_k
    if state.warming_days < _DAYS_TO_LEARN or abs(off_k) < allowed_k / 2:
        return None
    # Snow keeps a module cold. And if the irradiance sensor reads low, the output shows the real warming.
    sunny = lit & (day.warming_k > _LEAST_WARMING_K)
    output_per_sun = short.median(short.known(day.output[sunny] / day.poa[sunny] * 1000))
    if off_k < 0 and np.nanmin(day.temp_module[sunny]) < _MAYBE_SNOW_C and not output_per_sun > _BARE_OUTPUT:
        return standing
    if rise_k < _DETACHED_SHARE * usual_k and -off_k > _DETACHED_OFF_SHARE * allowed_k:
        return Failed("module", "detached", off_k)
    unread_k = usual_k * max(output_per_sun / _USUAL_OUTPUT - 1, 0) if off_k > 0 and output_per_sun > 0 else 0
    return Failed("module", "off", off_k) if abs(off_k) > allowed_k + unread_k else standing


def _learn(state: State, lit_air_c: Floats, rise_k: float, model_k: float) -> None:
    if len(known_c := short.known(lit_air_c)):
        today_c = float(known_c.sum()) / len(known_c)
        was_c = today_c if np.isnan(state.ambient_c) else state.ambient_c
        state.ambient_c = was_c + _AMBIENT_SHARE * (today_c - was_c)
    if not np.isnan(rise_k):
        state.warming_days += 1
        share = max(1 / state.warming_days, _LEAST_LEARNING_SHARE)
        if state.warming_days > 1:
            deviation_k = short.SIGMAS_PER_MEAN_DEVIATION * abs(rise_k - state.warming_scale * model_k)
            state.warming_sigma_k += share * (deviation_k - state.warming_sigma_k)
        state.warming_scale += share * (rise_k / model_k - state.warming_scale)
