"""Actual over expected energy by period, from what fault detection expected of each day."""

import numpy as np
import pandas as pd

from pvwatch._util.columns import Columns, Ints, ratio
from pvwatch.physics.orientation import angle_between
from pvwatch.plant.sites import Array
from pvwatch.timeseries.periods import Grouping, bounds

REFERENCES = (None, "sensor", "modelled", "peers", "clear_sky")  # A day's reference is stored as its place here.
_CONTRADICTS = 20  # In degrees. Shade and haze move a fitted plane by up to half of this.
_SEASONS_DAYS = 150


def index_by_period(daily_losses: pd.DataFrame, day: Ints, by: Grouping) -> Columns:
    """A period's `reference` is the one that most of its days rest on, and its plane is the latest that was fitted."""
    days, period = daily_losses.reindex(day).fillna(0.0), bounds(day, by)[0]
    sums = days[["expected_kwh", "compared_kwh"]].mul(days["reference"] > 0, axis=0).groupby(period).sum()
    expected_kwh = sums["expected_kwh"].to_numpy(np.float64)
    votes = pd.DataFrame(days["reference"].to_numpy()[:, None] == np.arange(len(REFERENCES))).groupby(period).sum()
    chosen = (votes.to_numpy(np.float64) * [1e-9, *[1] * (len(REFERENCES) - 1)]).argmax(axis=1)
    plane = days[["fitted_tilt", "fitted_azimuth"]].where(days["fitted_azimuth"] > 0).groupby(period).last()
    return {
        "expected_kwh": np.where(expected_kwh > 0, expected_kwh, np.nan),
        "performance_index": ratio(sums["compared_kwh"].to_numpy(np.float64), expected_kwh),
        "reference": [REFERENCES[place] for place in chosen.tolist()],
        "fitted_tilt": plane["fitted_tilt"].to_numpy(np.float64).round(),
        "fitted_azimuth": plane["fitted_azimuth"].to_numpy(np.float64).round() % 360,
    }


def orientation_warning(array: Array, daily_losses: pd.DataFrame, tilt: float, azimuth: float) -> str | None:
    """Return a warning if the fitted plane is far from the given one. Its slope to the east is the first to be sure."""
    if array.tilt is None or not array.geometry or np.isnan(tilt):
        return None
    given, fitted_days = (array.tilt, array.azimuth or 0), daily_losses.index[daily_losses["fitted_azimuth"] > 0]
    eastward = given[0] * np.sin(np.radians(given[1])) - tilt * np.sin(np.radians(azimuth))
    has_seasons = fitted_days[-1] - fitted_days[0] >= _SEASONS_DAYS
    if (angle_between(given, (tilt, azimuth)) if has_seasons else abs(eastward)) < _CONTRADICTS:
        return None
    return (
        f"the output on clear days fits a tilt of about {tilt:.0f}° and an azimuth of {azimuth:.0f}°, not the "
        f"configured {array.tilt:g}° and {array.azimuth or 0:g}°; check `tilt` and `azimuth`, and the logger's clock"
    )
