"""Find from the readings how an array's modules face the sky."""

from itertools import product

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Floats, mean_by, rows_by
from pvwatch.ingest.wizard.column_names import ROTATION
from pvwatch.ingest.wizard.samples import Sample
from pvwatch.physics.orientation import AZIMUTHS, TILTS, PlaneFit
from pvwatch.physics.sun import Sun
from pvwatch.physics.temperature import TYPICAL_GAMMA_PDC, TYPICAL_WARMING_K_PER_SUN
from pvwatch.physics.transposition import Sky
from pvwatch.plant.geometry import Tracker

_GROUND_COVERAGES = np.arange(0.2, 0.66, 0.05).round(2).tolist()
_ANGLE_FITS_WITHIN = 8  # Degrees, in the median. A clock that is half an hour off still passes.
_MOST_ANGLES = 5000
_SLOT_MIN, _LEAST_SLOTS = 30, 6
_LEAST_SUN_UP, _LEAST_PEAK = 0.2, 0.3  # A lower sun is too often behind something. The peak is a share of the rating.
_MOST_TRAVEL, _MOST_BEND = 1.2, 0.03  # Of a clear day's curve, relative to its peak.
_LEAST_TRACKED_DAYS, _LEAST_FIXED_DAYS, _MOST_DAYS = 3, 5, 24
_TRACKS_WITHIN = 0.07
_ZOOMS = (0.7, 0.35, 0.15, 0.05)
_USUAL_LEVEL = 0.85  # Of a lossless array's output.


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


def from_clear_days(
    output: Floats, is_limited: Bools, time_min: Floats, latitude: float, longitude: float, wants_plane: bool = True
) -> Tracker | tuple[float, float] | None:
    """Return a tracker, or the tilt and the azimuth, that the clear days fit, or None if there are too few of them.

    `output` is power as a share of the rating, and `is_limited` marks where a limit holds it down.
    """
    days = _clear_days(output, is_limited, time_min, latitude, longitude)
    if len(days) < _LEAST_TRACKED_DAYS:
        return None
    skies = [(int(at_min[0] // 1440), Sky.dark(at_min, latitude, longitude).clear(), seen) for at_min, seen in days]
    fixed = [(day, sky, seen) for day, sky, seen in skies if not _tracks(sky, seen, latitude)]
    tracked_days = len(skies) - len(fixed)
    if tracked_days >= max(_LEAST_TRACKED_DAYS, 2 * len(fixed)):
        return Tracker()
    return _plane(fixed) if wants_plane and len(fixed) >= max(_LEAST_FIXED_DAYS, 2 * tracked_days) else None


def _tracks(sky: Sky, seen: Floats, latitude: float) -> bool:
    """Return whether a tracker fits the day far better than a plane. In summer, one facing the pole comes close."""
    misfit = _misfit(seen, _with_heat(sky.on(Tracker(), through_glass=True)))
    if misfit >= _TRACKS_WITHIN:
        return False
    of_planes = _misfit(seen, _with_heat(sky.on_plane(TILTS, AZIMUTHS, through_glass=True)))
    faces_pole = (np.cos(np.radians(AZIMUTHS)) * TILTS * np.sign(latitude) > 1).ravel()
    return bool(misfit < of_planes[~faces_pole].min() / 2 and misfit < 1.5 * of_planes.min())


def _plane(days: list[tuple[int, Sky, Floats]]) -> tuple[float, float] | None:
    """Return the fitted tilt and azimuth. The fit's grid is coarse, so it is shrunk around the result and run again."""
    centre, grid = 0j, TILTS * np.exp(1j * np.radians(AZIMUTHS))  # A plane as one number: its slopes to north and east.
    for scale in _ZOOMS:
        fit, planes = PlaneFit(), centre + scale * grid
        tilts, azimuths = np.abs(planes), np.angle(planes, deg=True) % 360
        for day, sky, seen in days:
            modelled = _with_heat(sky.on_plane(tilts, azimuths, through_glass=True))
            # The rating is often a guess, so the usual level only guides the first run.
            level = float(seen.sum() / modelled[TILTS.argmin()].sum()) if centre else _USUAL_LEVEL
            fit.learn(day, seen, modelled, level)
        if fit.plane is None:
            return None
        centre += scale * fit.plane[0] * np.exp(1j * np.radians(fit.plane[1]))
    return (float(abs(centre)), float(np.angle(centre, deg=True) % 360)) if fit.days >= _LEAST_FIXED_DAYS else None


def _with_heat(poa: Floats) -> Floats:
    return poa / 1000 * (1 + TYPICAL_GAMMA_PDC * TYPICAL_WARMING_K_PER_SUN * poa / 1000)


def _misfit(seen: Floats, modelled: Floats) -> Floats:
    """Return the mean relative difference in shape, for each row of `modelled`."""
    ratio = np.log(seen / np.maximum(modelled, 1e-3))
    misfit: Floats = np.abs(ratio - np.median(ratio, axis=-1, keepdims=True)).mean(axis=-1)
    return misfit


def _clear_days(
    output: Floats, is_limited: Bools, time_min: Floats, latitude: float, longitude: float
) -> list[tuple[Floats, Floats]]:
    """Return the times and the output of some days with a smooth curve, as half-hour means with a high sun."""
    known = ~np.isnan(output + time_min)
    slots, slot = np.unique(time_min[known] // _SLOT_MIN, return_inverse=True)
    if len(slots) < _LEAST_SLOTS:
        return []
    ones = np.ones(len(slot))
    slot_min, seen, limited = (
        mean_by(slot, one[known], ones, len(slots)) for one in (time_min, output, is_limited.astype(np.float64))
    )
    high = np.flatnonzero(Sun.at(slot_min / 1440, latitude, longitude).up > _LEAST_SUN_UP)
    days = []
    for rows in rows_by((slot_min[high] / 1440 + longitude / 360).astype(np.int64)) if len(high) else ():
        own = high[rows]
        usable = own[(limited[own] == 0) & (seen[own] > 0.1 * seen[own].max())]
        if len(usable) >= _LEAST_SLOTS and seen[own].max() > _LEAST_PEAK:
            # A clear day's output rises and falls once, apart from a tracker's dip at noon.
            travel = np.abs(np.diff(seen[own], prepend=0, append=0)).sum() / (2 * seen[own].max())
            bend = np.median(np.abs(np.diff(seen[own], 2))) / seen[own].max()
            if travel < _MOST_TRAVEL and bend < _MOST_BEND * np.median(np.diff(slot_min[own])) / _SLOT_MIN:
                days.append((slot_min[usable], seen[usable]))
    return days[:: len(days) // _MOST_DAYS + 1]
