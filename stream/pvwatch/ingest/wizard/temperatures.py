"""Infer whether a temperature column without a unit is in °C, °F or K."""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Floats, Ints, mean_by
from pvwatch.ingest.wizard.samples import Candidate, peak
from pvwatch.plant.quantities import QUANTITIES
from pvwatch.plant.unit_mistakes import HOTTEST_NIGHT_C

_HIGHEST_C = {"temp_module": 95, "temp_air": 52}
# Thresholds for a module's daily rise in degrees per 1000 W/m², including the air's own warming. Between them,
# a poorly ventilated module in °C looks like a well ventilated one in °F.
_ONLY_C_RISE, _LIKELY_F_RISE, _ONLY_F_RISE = 36, 55, 90
_FROST_F = 25  # A night temperature above this would be unusually warm in °C, but is ordinary in °F.
_SAME_NIGHT_K = 6


@dataclass(frozen=True)
class UnitGuess:
    unit: str
    reason: str = ""
    is_sure: bool = True


def unit_by_peak(quantity: str, top: float) -> str:
    return "K" if top > 200 else "F" if top > _HIGHEST_C[quantity] else "C"


def guess_temperature_units(
    columns: dict[str, Candidate], stated: dict[str, str], sun: Floats | None, poa_w_m2: Floats | None, time_s: Ints
) -> dict[str, UnitGuess]:
    """Return the unit of each temperature quantity. `sun` is irradiance, or else power, to tell night from day."""
    nights = {quantity: _night_value(column.values, sun) for quantity, column in columns.items()}
    found = {quantity: UnitGuess(unit) for quantity, unit in stated.items()}
    for quantity, column in columns.items():
        if quantity not in stated:
            is_module = quantity == "temp_module"
            rise = _rise_per_sun(column.values, poa_w_m2, time_s) if is_module and poa_w_m2 is not None else None
            inferred = _guess_alone(quantity, column.values, nights[quantity], rise)
            # A column with pvwatch's own name for the quantity is in °C, unless its values rule that out.
            found[quantity] = UnitGuess("C") if column.guess.score == 10 and not inferred.is_sure else inferred
    if len(columns) == 2 and len(stated) < 2:
        ref, other = sorted(columns, key=lambda q: (q not in stated, not found[q].is_sure, found[q].unit == "C"))
        if unit := _matching_unit(nights[other], nights[ref], found[ref].unit):
            is_sure = found[ref].is_sure or (found[other].is_sure and found[other].unit == unit)
            found[other] = UnitGuess(unit, f"it then agrees with {columns[ref].name!r} at night", is_sure)
    return found


def _guess_alone(quantity: str, values: Floats, night: float | None, rise: float | None) -> UnitGuess:
    if (unit := unit_by_peak(quantity, peak(values))) != "C":
        return UnitGuess(unit)
    if night is None:
        return UnitGuess("C", "there are no night readings", is_sure=bool(np.nanquantile(values, 0.1) < _FROST_F))
    reason = f"it reads {night:.0f} at night"
    if night > HOTTEST_NIGHT_C:
        return UnitGuess("F", f"{reason}, too warm for °C")
    if rise is None:
        return UnitGuess("C", reason, is_sure=night < _FROST_F)
    reason += f" and rises by {rise:.0f} per 1000 W/m²"
    if rise > _ONLY_F_RISE or (rise > _LIKELY_F_RISE and night > _FROST_F):
        return UnitGuess("F", reason, is_sure=False)
    return UnitGuess("C", reason, is_sure=rise < (_LIKELY_F_RISE if night < _FROST_F else _ONLY_C_RISE))


def _night_value(values: Floats, sun: Floats | None) -> float | None:
    if sun is None:
        return None
    dark = values[(sun < 0.03 * peak(sun)) & ~np.isnan(values)]
    return float(np.median(dark)) if len(dark) >= 3 else None


def _rise_per_sun(values: Floats, poa_w_m2: Floats, time_s: Ints) -> float | None:
    """Return the rise in degrees per 1000 W/m², or None. It is fitted within days, to exclude the seasons."""
    both = ~np.isnan(values + poa_w_m2)
    if both.sum() < 12:
        return None
    days, day = np.unique(time_s[both] // 86400, return_inverse=True)
    warmer, brighter = (v - mean_by(day, v, np.ones(len(v)), len(days))[day] for v in (values[both], poa_w_m2[both]))
    return float(1000 * (warmer @ brighter) / (brighter @ brighter)) if brighter.std() > 30 else None


def _matching_unit(night: float | None, other_night: float | None, other_unit: str) -> str | None:
    """Return the one unit that makes both night values agree, or None. At night, a module is at air temperature."""
    if night is None or other_night is None:
        return None
    units = QUANTITIES["temp_air"].units
    other_c = other_night * units[other_unit][0] + units[other_unit][1]
    night_c = {unit: night * factor + offset for unit, (factor, offset) in units.items()}
    fitting = [unit for unit in units if abs(night_c[unit] - other_c) < _SAME_NIGHT_K]
    return fitting[0] if len(fitting) == 1 else None
