"""Find power at night that is due neither to a wrong clock nor to a battery, such as a cloud service's old values."""

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, run_starts, sum_by
from pvwatch.timeseries.repeats import TWILIGHT_MIN

_LIT = 0.01  # Of the day's peak. Less may be a meter's noise.
_BRIGHT = 0.08  # Of the day's peak. The long twilight of high latitudes gives less.
_FADED = 0.3  # Of the day's peak. A signal that stays above this all day does not follow the sun.
_LEAST_NIGHT_MIN = 30  # One stray reading says nothing about the others.
_ASLEEP = 0.015  # Of the rating. Output fades below this at dusk, unless a battery takes over.
_DUSK_MIN = 60  # Output fades within this time on either side of the end of daylight.
_SKYLIGHT = 0.15  # The most output outside daylight, as a share of the day's peak.
_SUNSET_MIN = 45  # At middle latitudes, the sun sets this long after daylight ends.
_DARK_W_M2 = 5
_DAY_MIN = 1440


def find_replayed(
    power_w: Floats,
    device_day: Ints,
    middle_min: Floats,
    minutes: Floats,
    irradiance: Floats,
    daylight_min: tuple[Floats, Floats],
    rating_w: Floats,
) -> Bools:
    """Return a mask of the segments with power that the sun cannot have given.

    A wrong clock moves output into the night only as far as it leaves daylight without any. Beyond that, it is false.
    """
    size, (dawn, dusk) = len(rating_w), daylight_min
    after_dusk_min = middle_min - dusk[device_day]
    into_night_min = np.maximum(dawn[device_day] - middle_min, after_dusk_min)
    in_daylight, firsts, peak_w = into_night_min <= 0, np.flatnonzero(run_starts(device_day)), np.zeros(size)
    peak_w[device_day[firsts]] = np.fmax(np.fmax.reduceat(np.where(in_daylight, power_w, 0), firsts), 0)
    share = power_w / np.where(peak_w > 0, peak_w, np.nan)[device_day]
    is_dark = ~(irradiance > _DARK_W_M2)
    is_false = is_dark & (share > _BRIGHT) & (into_night_min > _DUSK_MIN)
    if not is_false.any():
        return is_false
    # Before midnight, the last day's dusk is nearer than this day's dawn.
    into_night_min = np.minimum(into_night_min, (_DAY_MIN - dusk + dawn)[device_day] - into_night_min)

    def total_min(where: Bools) -> Floats:
        return sum_by(device_day[where], minutes[where], size)

    offset_w = np.full(size, np.inf)
    np.fmin.at(offset_w, device_day, power_w)
    is_lit = power_w > (_LIT * peak_w + 2 * offset_w.clip(0))[device_day]
    unlit_min = (dusk - dawn - total_min(in_daylight & is_lit)).clip(0)
    is_false &= into_night_min > unlit_min[device_day] + _DUSK_MIN
    at_dusk = (after_dusk_min > -_DUSK_MIN) & (after_dusk_min < TWILIGHT_MIN)
    has_battery = total_min(at_dusk & ~(power_w > _ASLEEP * rating_w[device_day])) == 0
    has_battery &= total_min(at_dusk & (after_dusk_min > _SUNSET_MIN)) > 0
    follows_sun = total_min(in_daylight & (share < _FADED)) > 0
    replays = (total_min(is_false) >= _LEAST_NIGHT_MIN) & follows_sun & ~has_battery
    is_unlit = (into_night_min > _SUNSET_MIN) | (~in_daylight & (share > _SKYLIGHT))
    found: Bools = replays[device_day] & is_unlit & is_dark & (power_w > 0)
    return found
