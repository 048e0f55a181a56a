"""Detect a faulty `temperature_sensor`, and choose the module temperature that the other detectors use."""

import numpy as np

from pvwatch.faults import short
from pvwatch.faults.day import Day
from pvwatch.faults.state import Watch

_STUCK_WITHIN_K = 0.15
_LEAST_HOURS = 4
_LEAST_WARMING_K = 10  # The sensor is checked only while the sun should warm the module by this much.
_BELOW_AIR_K = 12
_OFF_K = 9
_DETACHED_SHARE = 0.35


def look(watch: Watch, day: Day) -> None:
    normal, lit = watch.normal, day.trusted & (day.poa > 50)
    warming_k = normal.warming_scale * day.warming_k
    finding = (
        _judge(watch, day)
        if day.is_finished and day.hours[lit].sum() >= _LEAST_HOURS and "pyranometer" not in watch.memory.open
        else None
    )
    if finding:
        alert = watch.report("thermometer", "temperature_sensor", day.span_s(lit))
        alert.finding, alert.evidence["sensor"] = (
            f"the {finding} {{when}}; corrected PR is wrong for that time",
            finding.split()[0],
        )
    elif finding is not None:
        watch.seen_clear("thermometer", days_needed=1)

    faulty = watch.memory.open["thermometer"].evidence["sensor"] if "thermometer" in watch.memory.open else None
    if faulty:
        setattr(day, f"temp_{faulty}", np.full(len(lit), np.nan))
    modelled_c = np.where(np.isnan(day.temp_air), normal.ambient_c, day.temp_air) + warming_k
    day.module_c = np.where(np.isnan(day.temp_module), modelled_c, day.temp_module)
    if finding == "" and not faulty:
        _learn(watch, day)


def _judge(watch: Watch, day: Day) -> str | None:
    """Return what is wrong, starting with "module" or "air". Return "" if nothing is, or None if today cannot tell."""
    notes, lit = watch.memory.notes, day.trusted & (day.poa > 50)
    for name, values in (("module", day.temp_module[lit]), ("air", day.temp_air[lit])):
        known = values[~np.isnan(values)]
        # A temperature that has never changed is a placeholder for a missing sensor, and not a fault.
        if f"{name}_moved" in notes and not len(known):
            return f"{name} temperature sensor sent nothing"
        if (
            len(known) >= 4
            and known.max() - known.min() < _STUCK_WITHIN_K
            and (f"{name}_moved" in notes or known[0] < -20)
        ):
            if np.ptp(day.poa[lit]) > 150 and (name == "air" or abs(known[0]) > 1 or np.ptp(known) == 0):
                return f"{name} temperature sensor {{was}} stuck at {known[0]:.0f} °C"
            return None

    sunny = lit & (day.warming_k > _LEAST_WARMING_K) & ~np.isnan(day.temp_module)
    if day.hours[sunny].sum() < 2:
        return None if "thermometer" in watch.memory.open and not np.isnan(day.temp_module).all() else ""
    module_c, air_c, model_k = (
        day.temp_module[sunny],
        day.temp_air[sunny],
        watch.normal.warming_scale * day.warming_k[sunny],
    )
    if np.isnan(air_c).any():
        return ""
    rise_k, usual_k = short.median(module_c - air_c), short.median(model_k)
    off_k = rise_k - usual_k
    # A cold module with little output may be under snow.
    if (
        short.median(module_c) < 8
        and not np.nanmean(day.power_w[sunny] / day.poa[sunny] > 0.6 * watch.normal.level * day.rating_w / 1000) > 0.5
    ):
        return None
    if rise_k < -_BELOW_AIR_K:
        return f"module temperature sensor read {-rise_k:.0f} K below the air temperature in the sun"
    if notes.get("warming_days", 0) >= 10:
        allowed_k = max(_OFF_K, 5 * notes["warming_sigma_k"])
        if rise_k < _DETACHED_SHARE * usual_k and -off_k > 0.7 * allowed_k:
            return "module temperature sensor seemed to be detached, as it hardly warmed in the sun"
        if off_k > allowed_k / 2:
            # The irradiance sensor may read low, so allow for the warming that the array's output implies.
            seen_share = np.nanmedian(np.append(day.power_w[sunny] / day.poa[sunny], 0)) * 1000 / day.rating_w
            allowed_k += usual_k * max(seen_share * watch.fault_share / (0.9 * watch.normal.level) - 1, 0)
        if abs(off_k) > allowed_k:
            return f"module temperature sensor read {abs(off_k):.0f} K too {'high' if off_k > 0 else 'low'}"
        if "thermometer" in watch.memory.open and abs(off_k) > allowed_k / 2:
            return None
    return ""


def _learn(watch: Watch, day: Day) -> None:
    normal, notes, lit = watch.normal, watch.memory.notes, day.trusted & (day.poa > 50)
    for name, values in (("module", day.temp_module[lit]), ("air", day.temp_air[lit])):
        if (
            f"{name}_moved" not in notes
            and np.fmax.reduce(values, initial=-99) - np.fmin.reduce(values, initial=99) > 1
        ):
            notes[f"{name}_moved"] = 1
    if (known := lit & ~np.isnan(day.module_c)).any():
        ambient_c = float(np.mean(day.module_c[known] - normal.warming_scale * day.warming_k[known]))
        normal.ambient_c = ambient_c if np.isnan(normal.ambient_c) else 0.8 * normal.ambient_c + 0.2 * ambient_c
    sunny = lit & (day.warming_k > _LEAST_WARMING_K) & ~np.isnan(day.temp_module - day.temp_air)
    if day.hours[sunny].sum() >= 2:
        rise_k, model_k = (short.median((day.temp_module - day.temp_air)[sunny]), short.median(day.warming_k[sunny]))
        notes["warming_days"] = notes.get("warming_days", 0) + 1
        share, sigma_k = max(1 / notes["warming_days"], 0.05), notes.get("warming_sigma_k", 2.0)
        if notes["warming_days"] > 1:
            notes["warming_sigma_k"] = sigma_k + share * (1.25 * abs(rise_k - normal.warming_scale * model_k) - sigma_k)
        normal.warming_scale += share * (rise_k / model_k - normal.warming_scale)
