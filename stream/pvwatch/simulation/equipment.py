"""The readings of an inverter's inputs, of a battery, and of a site that may not export."""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.plant.quantities import input_quantity
from pvwatch.simulation.weather import smooth_noise

BATTERY_STEP_S = 300
_BATTERY_WH, _BATTERY_W, _RESERVE = 10_000, 5000, 0.1
_STANDBY, _RUNNING, _STRING_FAULT = 0, 1, 35
_V_MP, _BETA_V_MP, _OPEN_CIRCUIT = 620, -0.0035, 1.2


def household_load_w(time_s: Ints, longitude: float) -> Floats:
    """Return a home's consumption, with a peak in the morning and a larger one in the evening."""
    hour = (time_s / 3600 + longitude / 15) % 24
    usual_w = 700 + 700 * np.exp(-(((hour - 7.5) / 1.5) ** 2)) + 1300 * np.exp(-(((hour - 19) / 2.5) ** 2))
    load_w: Floats = usual_w * np.exp(0.35 * smooth_noise(time_s, 1800, seed=200))
    return load_w


def with_inputs(p_dc: Floats, module_c: Floats, count: int, has_failed: Bools) -> dict[str, Floats]:
    """Return the DC power, the status and each input's readings. The second input is open while `has_failed`."""
    is_lit, values, total_w = p_dc > 0, {}, np.zeros(len(p_dc))
    voltage = _V_MP * (1 + _BETA_V_MP * (module_c - 25)) * is_lit
    for place, mismatch in enumerate(np.linspace(0.98, 1.02, count)):
        is_open = has_failed & (place == 1)
        power_w = np.where(is_open, 0, p_dc * mismatch / count)
        values[input_quantity(place, "current")] = (power_w / np.maximum(voltage, 1)).round(2)
        values[input_quantity(place, "voltage")] = (voltage * np.where(is_open, _OPEN_CIRCUIT, 1)).round(1)
        total_w += power_w
    status = np.where(is_lit, np.where(has_failed, _STRING_FAULT, _RUNNING), _STANDBY)
    return values | {"p_dc": total_w, "status": status.astype(np.float64)}


def state_of_charge(surplus_w: Floats) -> Floats:
    """Return the charge as a share, after each step of `BATTERY_STEP_S` with this surplus of PV over the load."""
    share, shares = _RESERVE, []
    for change in (surplus_w.clip(-_BATTERY_W, _BATTERY_W) * BATTERY_STEP_S / 3600 / _BATTERY_WH).tolist():
        shares.append(share := min(max(share + change, _RESERVE), 1))
    return np.array(shares)


def with_battery(p_ac: Floats, load_w: Floats, charge: Floats) -> dict[str, Floats]:
    """Return a hybrid's readings. Its battery takes the surplus until it is full, and serves the load until empty."""
    charging_w = (p_ac - load_w).clip(-_BATTERY_W * (charge > _RESERVE), _BATTERY_W * (charge < 1))
    return {"p_ac": p_ac - charging_w, "soc": (100 * charge).round(1)}


def with_export_limit(p_dc: Floats, p_ac: Floats, load_w: Floats, limit_w: float) -> dict[str, Floats]:
    """Return the throttled power and the meter's reading. The controller aims a little below the limit."""
    share = np.minimum((load_w + limit_w - 20) / np.maximum(p_ac, 1), 1)
    return {"p_dc": p_dc * share, "p_ac": p_ac * share, "p_grid": (p_ac * share - load_w).round(1)}
