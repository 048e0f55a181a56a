"""The formulae that the engine writes out, against pvlib's."""

import numpy as np
import pytest
from pvlib import atmosphere, clearsky, irradiance, solarposition, temperature

from pvwatch.physics.sun import YEAR_DAYS, Sun, declination_rad, equation_of_time_min
from pvwatch.physics.temperature import temperatures_c

SANDIA = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]


def test_spencers_series_are_pvlibs():
    day = np.arange(1, 367, 0.7)
    assert declination_rad(day) == pytest.approx(solarposition.declination_spencer71(day), abs=1e-14)
    assert equation_of_time_min(day) == pytest.approx(solarposition.equation_of_time_spencer71(day), abs=1e-12)


@pytest.mark.parametrize("latitude", [0, 40, -67])
def test_the_clear_sky_is_pvlibs(latitude):
    time_days = np.arange(18_000, 18_366, 0.013)
    sun = Sun.at(time_days, latitude, 0)
    outside_w_m2 = irradiance.get_extra_radiation(np.floor(time_days) % YEAR_DAYS + 1, solar_constant=1366)
    zenith = np.degrees(np.arccos(sun.up.clip(0.01, 1)))
    sky = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), 3, dni_extra=outside_w_m2)
    for found, name in zip(sun.clear_sky_w_m2(), ("dni", "dhi"), strict=True):
        np.testing.assert_allclose(found, sky[name] * (sun.up > 0), rtol=0, atol=1e-9, equal_nan=False, strict=True)


@pytest.mark.parametrize("mountings", [list(SANDIA), ["close_mount_glass_glass"] * 4])
def test_temperatures_are_those_of_pvlibs_sandia_model(mountings):
    poa, air_c, wind = np.array([[900.0, 400, 50, 1100], [30, -5, 10, 20], [0.5, 6, 2, 3]])
    weather = {"poa_global": poa, "temp_air": air_c, "wind_speed": wind, "temp_module": np.full(4, np.nan)}
    a, b, rise_k = (np.array([SANDIA[name][key] for name in mountings]) for key in ("a", "b", "deltaT"))
    module_c, cell_c = temperatures_c(weather, mountings, np.arange(4))
    assert module_c == pytest.approx(temperature.sapm_module(poa, air_c, wind, a, b))
    assert cell_c == pytest.approx(temperature.sapm_cell(poa, air_c, wind, a, b, rise_k))
