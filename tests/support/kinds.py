"""Six weeks of plants of other kinds, from the benchmarks' weather. Faults begin on 26 May."""

from functools import cache

import numpy as np
import pandas as pd
from pvlib import tracking

from benchmarks.engine import analysed
from benchmarks.weather import Climate, in_plane, simulate
from tests.support.plants import ZONE

FAULT = slice("2016-05-26", "2016-06-03")
TRACKER = "tracker = { max_angle = 55, gcr = 0.35 }\n"
EAST_WEST = "planes = [{ tilt = 35, azimuth = 90, rating_w = 600 }, { tilt = 35, azimuth = 270, rating_w = 400 }]\n"


@cache
def sky():
    times = pd.date_range("2016-05-01 06:07:30", periods=42 * 96, freq="15min", tz="UTC")
    weather = simulate(np.random.default_rng(3), Climate(39.74, -105.18, ZONE, 0.55, 11, 12, 2.6), times, 0, 0)
    return weather.set_axis((times - pd.Timedelta(minutes=7.5)).tz_convert(ZONE))


def in_fault():
    return sky().index.isin(sky().loc[FAULT].index)


def plane(tilt, azimuth):
    """The irradiance in a plane, and the power of 1 kW of modules in it."""
    weather = in_plane(sky(), tilt, azimuth)
    power_w = 0.9 * weather["effective"] * (1 - 0.004 * (weather["temp_air"] + 0.03 * weather["poa"] - 25))
    return pd.DataFrame({"p_ac": power_w, "poa_global": weather["poa"]})


def ideal_rotation():
    angles = tracking.singleaxis(90 - sky()["sun_elevation"], sky()["sun_azimuth"], 0, 180, 55, gcr=0.35)
    return angles["tracker_theta"].fillna(0).to_numpy()


def turned(rotation):
    return plane(np.abs(rotation), np.where(rotation > 0, 270, 90))


def level_sensor():
    return plane(0, 0)["poa_global"].to_frame("ghi")


def analyse(config, roof, **others):
    return analysed(config, {"roof": roof} | others)


def warnings_of(analysis):
    return analysis.incidents().query("severity != 'info'").to_dict("records")
