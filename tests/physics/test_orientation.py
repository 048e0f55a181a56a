"""The fit of a plane, on clear days from pvlib's own solar position and clear sky."""

import pandas as pd
import pytest
from pvlib import irradiance, location

from pvwatch.physics.orientation import AZIMUTHS, TILTS, PlaneFit, angle_between
from pvwatch.physics.transposition import Sky


@pytest.mark.parametrize("plane", [(45, 158), (35, 140), (20, 255), (5, 180)])
@pytest.mark.parametrize(("first", "days", "within"), [("2021-03-05", 40, 12), ("2021-01-10", 200, 3)])
def test_a_plane_is_found_roughly_around_an_equinox_and_closely_over_the_seasons(plane, first, days, within):
    place, fit = location.Location(40, 0), PlaneFit()
    for day in pd.date_range(first, periods=8, freq=f"{days // 8}D", tz="UTC"):
        times = pd.date_range(day + pd.Timedelta(hours=9), periods=13, freq="30min")
        sun = place.get_solarposition(times)
        sky = place.get_clearsky(times, linke_turbidity=3, solar_position=sun)
        parts = (sun["zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"], 1366)
        seen = irradiance.get_total_irradiance(*plane, *parts, model="haydavies")["poa_global"].to_numpy()
        minutes = times.as_unit("s").asi8 / 60
        fit.learn(int(minutes[0] // 1440), seen, Sky.dark(minutes, 40, 0).clear().on_plane(TILTS, AZIMUTHS), 1)
    assert angle_between(fit.plane, plane) < within
