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
class Scale:
    unit: str
    ground: str = ""
    is_sure: bool = True


def scale_by_peak(quantity: str, top: float) -> str:
    return "K" if top > 200 else "F" if top > _HIGHEST_C[quantity] else "C"


def scales_of(
    columns: dict[str, Candidate], stated: dict[str, str], light: Floats | None, poa_w_m2: Floats | None, time_s: Ints
) -> dict[str, Scale]:
    """Return the unit of each temperature quantity. `light` is irradiance, or else power."""
    nights = {quantity: _night_value(column.values, light) for quantity, column in columns.items()}
    scales = {quantity: Scale(unit) for quantity, unit in stated.items()}
    for quantity, column in columns.items():
        if quantity not in stated:
            is_module = quantity == "temp_module"
            rise = _rise_per_sun(column.values, poa_w_m2, time_s) if is_module and poa_w_m2 is not None else None
            scale = _own_scale(quantity, column.values, nights[quantity], rise)
            # A column with pvwatch's own name for the quantity is in °C, unless its values rule that out.
            scales[quantity] = Scale("C") if column.meaning.score == 10 and not scale.is_sure else scale
    if len(columns) == 2 and len(stated) < 2:
        judge, other = sorted(columns, key=lambda q: (q not in stated, not scales[q].is_sure, scales[q].unit == "C"))
        if unit := _matching_unit(nights[other], nights[judge], scales[judge].unit):
            is_sure = scales[judge].is_sure or (scales[other].is_sure and scales[other].unit == unit)
            scales[other] = Scale(unit, f"in this unit it agrees with {columns[judge].name!r} at night", is_sure)
    return scales


def _own_scale(quantity: str, values: Floats, night: float | None, rise: float | None) -> Scale:
    if (unit := scale_by_peak(quantity, peak(values))) != "C":
        return Scale(unit)
    if night is None:
        return Scale(
            "C", "there are no night readings to judge by", is_sure=bool(np.nanquantile(values, 0.1) < _FROST_F)
        )
    ground = f"it reads {night:.0f} at night"
    if night > HOTTEST_NIGHT_C:
        return Scale("F", f"{ground}, too warm for °C")
    if rise is None:
        return Scale("C", ground, is_sure=night < _FROST_F)
    ground += f" and rises by {rise:.0f} per 1000 W/m²"
    if rise > _ONLY_F_RISE or (rise > _LIKELY_F_RISE and night > _FROST_F):
        return Scale("F", ground, is_sure=False)
    return Scale("C", ground, is_sure=rise < (_LIKELY_F_RISE if night < _FROST_F else _ONLY_C_RISE))


def _night_value(values: Floats, light: Floats | None) -> float | None:
    if light is None:
        return None
    dark = values[(light < 0.03 * peak(light)) & ~np.isnan(values)]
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
    fitting = [
        unit for unit, (factor, offset) in units.items() if abs(night * factor + offset - other_c) < _SAME_NIGHT_K
    ]
    return fitting[0] if len(fitting) == 1 else None
