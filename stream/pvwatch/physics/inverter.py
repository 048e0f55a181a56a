"""Estimate DC power from AC power and the inverter's efficiency: Sauer (2012), equations 2 and 3."""

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.physics.temperature import STC_TEMP_C
from pvwatch.plant.equipment import Inverter, String, cec_inverters, cec_key

_CEC_LOADS = np.linspace(0.1, 1, 37)  # The fractions of rated power that the CEC test covers.


def string_voltage_v(string: String, temp_cell_c: Floats) -> Floats:
    return string.modules * string.v_mp * (1 + string.beta_vmp * (temp_cell_c - STC_TEMP_C))


def nominal_voltage_v(inverter: Inverter) -> float:
    """Return the inverter's nominal DC voltage in V, or NaN if it is given as an efficiency table."""
    return np.nan if inverter.name is None else float(cec_inverters()[cec_key(inverter.name)]["Vdco"])


def dc_power_w(inverter: Inverter, ac_w: Floats, voltage_v: Floats) -> Floats:
    """Return the DC power in W, or NaN where power or voltage is outside the efficiency table."""
    from scipy.interpolate import RectBivariateSpline

    voltages, powers, efficiency = _table(inverter)
    spline = RectBivariateSpline(voltages, powers, efficiency, kx=min(3, len(voltages) - 1), ky=min(3, len(powers) - 1))
    each_w = ac_w / inverter.count
    inside = (each_w >= powers[0]) & (each_w <= powers[-1]) & (voltage_v >= voltages[0]) & (voltage_v <= voltages[-1])
    dc_w = np.full(len(ac_w), np.nan)
    dc_w[inside] = ac_w[inside] / spline.ev(voltage_v[inside], each_w[inside])
    return dc_w


def _table(inverter: Inverter) -> tuple[Floats, Floats, Floats]:
    """Return the voltages in V, the AC powers in W, and the efficiencies with a row for each voltage."""
    if inverter.name is None:
        return np.array(inverter.voltage_v), np.array(inverter.power_w), np.array(inverter.efficiency)
    from pvlib.inverter import sandia

    # The CEC list gives the Sandia model, which maps DC to AC. It can be inverted below the clipping limit.
    model = cec_inverters()[cec_key(inverter.name)]
    nominal_v = float(model["Vdco"])
    voltages = np.linspace(min(model["Mppt_low"], 0.999 * nominal_v), max(model["Mppt_high"], 1.001 * nominal_v), 7)
    powers, dc_w = model["Paco"] * _CEC_LOADS, model["Pdco"] * np.linspace(0.05, 1.2, 2000)
    rows = []
    for voltage in voltages:
        ac_w = sandia(voltage, dc_w, model)
        rising = ac_w < model["Paco"]
        rows.append(powers / np.interp(powers, ac_w[rising], dc_w[rising]))
    return voltages, powers, np.array(rows)
