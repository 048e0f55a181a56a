"""Find from the readings how an array's modules face the sky."""

from itertools import product

import numpy as np
import pandas as pd

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.column_names import ROTATION
from pvwatch.ingest.wizard.samples import Sample
from pvwatch.physics.transposition import Sky
from pvwatch.plant.geometry import Tracker

_GROUND_COVERAGES = np.arange(0.2, 0.66, 0.05).round(2).tolist()
_ANGLE_FITS_WITHIN = 8  # Degrees, in the median. A clock that is half an hour off still passes.
_MOST_ANGLES = 5000


def middles_min(sample: Sample, clock: str, stamps_end: bool) -> Floats:
    """Return the middle of each row's interval in UTC minutes, or NaN where a change of the clock leaves doubt."""
    time_s = sample.time_s.astype(np.float64)
    if sample.is_local:
        times = pd.to_datetime(sample.time_s, unit="s").tz_localize(clock, ambiguous="NaT", nonexistent="NaT")
        time_s = np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1))
    step_s = float(np.median(np.diff(sample.time_s))) if len(time_s) > 1 else 0
    return (time_s + step_s / (-2 if stamps_end else 2)) / 60


def tracker_from_angle(
    sample: Sample, time_min: Floats, latitude: float, longitude: float
) -> tuple[Tracker, str] | None:
    """Return the north-south tracker that a column of angles follows, whichever way it counts, and a remark."""
    for column in sample.of_kind(ROTATION):
        rows = np.flatnonzero(~np.isnan(column.values + time_min))
        rows = rows[:: len(rows) // _MOST_ANGLES + 1]
        sky = Sky.dark(time_min[rows], latitude, longitude)
        is_day = sky.up > 0.05
        if is_day.sum() < 12:
            continue
        angle = column.values[rows][is_day]
        max_angle = round(float(np.quantile(np.abs(angle), 0.98)))
        if not 20 <= max_angle <= 90:
            continue
        options = [Tracker(max_angle=max_angle, gcr=gcr) for gcr in _GROUND_COVERAGES]
        options.append(Tracker(max_angle=max_angle, backtrack=False))
        rotations = [(option, sky.rotation(option)[is_day]) for option in options]
        errors = [(option, np.abs(sign * angle - own)) for (option, own), sign in product(rotations, (1, -1))]
        tracker, error = min(errors, key=lambda pair: pair[1].mean())
        if np.median(error) < _ANGLE_FITS_WITHIN:
            return tracker, f"{column.name!r} follows the sun like this tracker"
    return None
