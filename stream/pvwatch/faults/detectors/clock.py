"""Detect `clock_shift`: timestamps that are offset from the sun, or power that is offset from irradiance."""

from statistics import median

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.faults import short
from pvwatch.faults.day import SLOT_OFFSETS_S, SLOTS, Day
from pvwatch.faults.state import Watch

_LEAST_SHIFT_S = 35 * 60
_USUAL_TWILIGHT_S = 15 * 60  # The usual time from sunrise until irradiance is measurable.
_BEYOND_S = 10 * 60  # How far into the night irradiance must reach to prove a shift.
_FIRST_BEYOND_S = 45 * 60  # Wider at first, while it is not known how the logger timestamps its means.
_MOST_SHORTENED_S = 3 * 3600
_FITS = 0.07  # Two series whose relative misfit is below this are in step.
_LAGS_S = 900 * np.array([-12, -8, -6, -4, -3, -2, 2, 3, 4, 6, 8, 12])


def look(watch: Watch, day: Day) -> None:
    if day.is_finished and len(day.time_s) >= 5 and "lag" not in watch.memory.open:
        _against_the_sun(watch, day)
    if shift_s := watch.memory.notes.get("clock_shift_s"):
        day.set_noon(day.noon_s + shift_s)


def _light_edges_s(day: Day) -> tuple[float, float] | None:
    """Return the start of irradiance from sunrise and its end from sunset, in seconds, or None if they are unclear."""
    seen = day.trusted[day.poa > 0]
    has_sensor = len(seen) and seen.all()
    light = short.or_zero(day.poa if has_sensor else 1000 * day.power_w / day.rating_w)
    brightest = light.max()
    lit = (light > max(0.025 * brightest, 8)).nonzero()[0]
    cos_sunrise = -np.tan(day.latitude) * np.tan(day.declination)
    if brightest < 150 or abs(cos_sunrise) > 0.85:
        return None

    def crossing_s(row: int, outward: int) -> float:
        """Return when irradiance starts or ends within a sample, assuming a linear ramp to the next one inward."""
        inner = min(max(row - outward, 0), len(light) - 1)
        share = min(2 * light[row] / max(light[inner], 1e-9), 1) if day.hours[row] > 0.3 else 0.5
        return float(day.time_s[row] + outward * (np.sqrt(share) - 0.5) * day.hours[row] * 3600)

    half_day_s = np.arccos(cos_sunrise) / (2 * np.pi) * 86_400
    return crossing_s(lit[0], -1) - day.noon_s + half_day_s, crossing_s(lit[-1], 1) - day.noon_s - half_day_s


def _against_the_sun(watch: Watch, day: Day) -> None:
    """Check the clock. Clouds, hills and faults only shorten the day, but a wrong clock puts irradiance at night."""
    edges_s, notes, trails = _light_edges_s(day), watch.memory.notes, watch.memory.trails
    if edges_s is None:
        return
    dawns_s, dusks_s = trails.setdefault("dawn", []), trails.setdefault("dusk", [])
    has_past = len(dawns_s) >= 3
    usual_dawn_s, usual_dusk_s = (
        (median(dawns_s), median(dusks_s)) if has_past else (_USUAL_TWILIGHT_S, -_USUAL_TWILIGHT_S)
    )
    shift_s = (edges_s[0] - usual_dawn_s + edges_s[1] - usual_dusk_s) / 2
    # How far irradiance reaches beyond both the sun's hours and this logger's usual hours.
    beyond_s = edges_s[1] - max(usual_dusk_s, 0) if shift_s > 0 else min(usual_dawn_s, 0) - edges_s[0]
    margin_s = (_BEYOND_S if has_past else _FIRST_BEYOND_S) + 0.25 * 60 * float(day.step_min.max())
    is_shifted = abs(shift_s) >= _LEAST_SHIFT_S and beyond_s > margin_s
    # Long means blur dawn and dusk, so two days are needed, unless a clear day's whole profile is shifted.
    if day.step_min.max() > 15 and abs(shift_s) < 2.5 * _LEAST_SHIFT_S and "clock" not in watch.memory.open:
        before_s, notes["clock_hint_s"] = notes.get("clock_hint_s", 0), shift_s * is_shifted
        is_shifted &= before_s * shift_s > 0
    if has_past and (on_clear_day_s := _shift_of_clear_day_s(watch, day)):
        is_shifted, shift_s, beyond_s = True, on_clear_day_s, np.inf
    if is_shifted:
        alert = watch.report("clock", "clock_shift", day.span_s(day.hours > 0))
        trails["clock"] = shifts_s = [
            *trails.get("clock", [])[-8:],
            float(np.sign(shift_s)) * min(abs(shift_s), beyond_s + 3600),
        ]
        notes["clock_shift_s"] = usual_s = 900 * round(median(shifts_s) / 900)
        alert.evidence["shift_min"] = usual_s / 60
        alert.finding = (
            f"the logger's clock {{was}} about {abs(usual_s) / 60:.0f} minutes "
            f"{'ahead of' if usual_s > 0 else 'behind'} "
            "the sun {when}; check its time and the setting `clock`"
        )
    elif "clock" in watch.memory.open:
        # The shift is over once the end of the day that it had cut short is back in place.
        inward_s = edges_s[0] - usual_dawn_s if notes["clock_shift_s"] > 0 else usual_dusk_s - edges_s[1]
        if inward_s < 0.5 * abs(notes["clock_shift_s"]) and abs(shift_s) < 0.5 * abs(notes["clock_shift_s"]):
            watch.resolve("clock")
            del notes["clock_shift_s"], trails["clock"]
    elif edges_s[0] - edges_s[1] < _MOST_SHORTENED_S:
        trails["dawn"], trails["dusk"] = [*dawns_s[-14:], edges_s[0]], [*dusks_s[-14:], edges_s[1]]


def _best_lag(time_s: Floats, values: Floats, other_time_s: Floats, other: Floats) -> tuple[float, float, int]:
    """Return the relative misfit of the scaled other series without a lag and at its best lag, and that lag in s."""

    total = values.sum()

    def misfit(lag_s: float) -> float:
        moved: Floats = np.interp(time_s - lag_s, other_time_s, other)
        return float(np.abs(values - moved * moved.dot(values) / max(moved.dot(moved), 1e-9)).sum() / total)

    if not (in_step := misfit(0)) > _FITS:
        return in_step, 1.0, int(_LAGS_S[0])
    misfits = [misfit(lag_s) for lag_s in _LAGS_S.tolist()]
    return in_step, min(misfits), int(_LAGS_S[np.argmin(misfits)])


def _shift_of_clear_day_s(watch: Watch, day: Day) -> int:
    brightest, lit = watch.normal.brightest_poa, day.trusted & (day.poa > 0)
    if not watch.is_trained or day.poa[lit] @ day.hours[lit] <= 0.8 * brightest.sum() * 24 / SLOTS:
        return 0
    in_step, best, lag_s = _best_lag(day.time_s[lit], day.poa[lit], day.noon_s + SLOT_OFFSETS_S, brightest)
    return lag_s if best < min(0.5 * in_step, 0.1) and abs(lag_s) >= _LEAST_SHIFT_S else 0


def _ends_have_moved(day: Day, lag_s: int) -> bool:
    """Return whether power starts and ends out of step with irradiance. A misaligned sensor moves only the peak."""
    power_s, light_s = (day.time_s[values > 0.01 * np.nanmax(values)] for values in (day.power_w, day.poa))
    moved_s = np.sign(lag_s) * (power_s[[0, -1]] - light_s[[0, -1]])
    return bool(moved_s.min() > 0 and moved_s.mean() >= 0.6 * abs(lag_s))


def look_for_lag(watch: Watch, day: Day) -> None:
    """Detect a time offset between power and irradiance that come from two loggers."""
    known = day.trusted & (day.power_w > 0)
    if not day.is_finished or day.hours[known].sum() < 5 or day.poa[known].max() < 300:
        return
    in_step, best, lag_s = _best_lag(
        day.time_s[known], day.power_w[known], day.time_s[day.trusted], day.poa[day.trusted]
    )
    if best < min(0.45 * in_step, 0.08) and ("lag" in watch.memory.open or _ends_have_moved(day, lag_s)):
        alert = watch.report("lag", "clock_shift", day.span_s(known), rejoin_s=3 * 86_400)
        alert.evidence["lag_min"] = lag_s / 60
        alert.finding = (
            f"power {{was}} timed about {abs(lag_s) / 60:.0f} minutes {'after' if lag_s > 0 else 'before'} irradiance "
            "{when}; check the two loggers' clocks"
        )
    elif in_step < 0.15 and in_step < best:
        watch.resolve("lag")
        return
    elif "lag" not in watch.memory.open:
        return
    day.trusted[:] = False
