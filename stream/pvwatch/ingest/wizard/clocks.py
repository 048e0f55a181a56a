"""Infer the time zone of timestamps without a UTC offset, by comparing the data's midday with solar noon."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from pvwatch._util.columns import Floats, Ints, rows_by
from pvwatch._util.dates import DAY_S
from pvwatch.ingest.wizard.samples import peak
from pvwatch.physics.sun import equation_of_time_min

_CLEARLY_BETTER_MIN = 15
_FAR_OFF_MIN = 50
_DAYLIGHT_SHARE = 0.02


def guess_clock(
    shown_s: Ints, sun_signal: Floats, stamps_end: bool, zone: str, longitude: float
) -> tuple[str | None, str | None]:
    """Return a zone that fits clearly better than the site's, and a remark. Either may be None.

    `sun_signal` is irradiance, or power if there is no irradiance sensor.
    """
    noons_s = _noons_s(shown_s[~np.isnan(sun_signal)], sun_signal[~np.isnan(sun_signal)], stamps_end)
    if not len(noons_s):
        return None, None
    site, days = ZoneInfo(zone), [datetime.fromtimestamp(noon_s, ZoneInfo("UTC")) for noon_s in noons_s.tolist()]
    equation_min = equation_of_time_min(np.array([day.timetuple().tm_yday for day in days]))
    offsets_s = {zone: np.array([_offset_s(day, site) for day in days])}
    winter_s = min(_offset_s(days[0].replace(month=month, day=1), site) for month in (1, 7))
    if winter_s % 3600 == 0:
        offsets_s[f"Etc/GMT{-round(winter_s / 3600):+d}"] = np.full(len(days), winter_s)
    offsets_s["UTC"] = np.zeros(len(days))

    late_min = {
        clock: ((noons_s - offset_s) / 60 + 4 * longitude + equation_min) % 1440 - 720
        for clock, offset_s in offsets_s.items()
    }
    # Shading or orientation shifts noon equally all year, so a jump between the seasons is penalised twice.
    error_min = {
        clock: float(np.abs(late).mean() + np.abs(late - np.median(late)).mean()) for clock, late in late_min.items()
    }
    best = min(error_min, key=lambda clock: error_min[clock] + _CLEARLY_BETTER_MIN * (clock != zone))
    if abs(late := float(np.median(late_min[best]))) > _FAR_OFF_MIN:
        off = f"{abs(late):.0f} min {'late' if late > 0 else 'early'}"
        return None if best == zone else best, f"solar noon comes {off}: check the longitude and the logger's clock"
    return (None, None) if best == zone else (best, f"the data match solar noon in this zone, but not in {zone}")


def _offset_s(shown: datetime, zone: ZoneInfo) -> float:
    return shown.timestamp() - shown.replace(tzinfo=zone).timestamp()


def _noons_s(shown_s: Ints, sun_signal: Floats, stamps_end: bool) -> Floats:
    """Return each day's midpoint between sunrise and sunset in the data, in seconds. Clouds hardly shift it."""
    daylight_s = shown_s[sun_signal > _DAYLIGHT_SHARE * peak(sun_signal)]
    if len(daylight_s) < 2:
        return np.empty(0)
    half_step_s = float(np.median(np.diff(daylight_s))) / (-2 if stamps_end else 2)
    day = np.cumsum(np.diff(daylight_s, prepend=daylight_s[0]) > DAY_S / 6, dtype=np.int64)
    ends_s = [(daylight_s[rows[0]], daylight_s[rows[-1]]) for rows in rows_by(day)]
    whole = [(first + last) / 2 for first, last in ends_s if 5 * 3600 < last - first < 21 * 3600]
    return np.array([noon_s + half_step_s for noon_s in whole])
