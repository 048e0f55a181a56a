"""Join an array's records with its weather device's, by event time.

Time is cut into segments at every edge of either device's records. A pair is the run of segments
under one record of the slower device; instantaneous PR and the filters are decided for pairs.
"""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, distinct, major_of, mean_by, minor_of, run_starts
from pvwatch.physics.transposition import plane_of_array
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.quantities import SENSED
from pvwatch.timeseries.counters.power import Metered, fill_power
from pvwatch.timeseries.counters.timeline import Timeline
from pvwatch.timeseries.intervals import DeviceDays, Track, lay_out
from pvwatch.timeseries.records import Records
from pvwatch.timeseries.repeats import TWILIGHT_MIN, may_repeat, repeated

# Of the rating, or of full sun: what a meter or a sensor may show for nothing.
_OFFSET_SHARE = 0.02


@dataclass(frozen=True)
class Segments:
    device_day: Ints
    start_min: Ints
    minutes: Floats
    own: Ints  # The interval of the array's track above the segment, or -1.
    pair: Ints
    values: dict[str, Floats]  # Both powers and the weather, be they reported or derived.
    power_inside: Bools  # The record that gives the power counts in the cell's day.
    poa_inside: Bools  # Likewise for the irradiance.
    poa_modelled: Bools  # It is transposed from horizontal irradiance.
    repeated: Bools  # A value was left out, because its source repeated it into the night.


@dataclass(frozen=True, eq=False)
class Paired:
    fleet: Fleet
    records: Records
    device_days: DeviceDays
    own: Track
    segments: Segments
    pair_device_day: Ints
    pair_start_min: Ints
    slower_step_min: Ints  # By cell.
    metered: Metered

    def setting(self, name: str) -> Floats:
        """A numeric setting of each cell's array."""
        return self.fleet.setting(name)[self.device_days.array]

    @property
    def rating_w(self) -> Floats:
        return self.fleet.rating_w(self.device_days.array, self.device_days.day)

    def pair_mean(self, values: Floats, where: Bools) -> Floats:
        """The time-weighted mean of a segment column in each pair."""
        if len(self.pair_device_day) == len(values):  # Each pair is one segment.
            return np.where(where & (self.segments.minutes > 0), values, np.nan)
        return mean_by(self.segments.pair, values, self.segments.minutes * where, len(self.pair_device_day))


def pair_up(fleet: Fleet, records: Records, device_days: DeviceDays) -> Paired:
    own = lay_out(fleet, records, device_days, device_days.array)
    met = lay_out(fleet, records, device_days, fleet.weather[device_days.array])
    start, minutes, own_at, met_at = _cut(own, met)
    device_day, start_min = major_of(start), minor_of(start)

    own_row, met_row = np.append(own.row, -1)[own_at], np.append(met.row, -1)[met_at]
    values = {quantity: records.means(quantity, own_row) for quantity in ("p_ac", "p_dc", *SENSED)}
    # The interval that gives each value, among both tracks' together.
    source = dict.fromkeys(values, own_at)
    borrowed = {quantity: np.isnan(values[quantity]) for quantity in SENSED}
    for quantity, missing in borrowed.items() if len(met.row) else ():
        values[quantity][missing] = records.means(quantity, met_row[missing])
        source[quantity] = np.where(missing, len(own.row) + met_at, own_at)

    # Decided on what was reported, so that a day never mixes a sensor's values with a model's.
    has_sensor = np.zeros(len(device_days), dtype=bool)
    in_day = (start_min >= device_days.start_min[device_day]) & (start_min < device_days.end_min[device_day])
    has_sensor[device_day[in_day & ~np.isnan(values["poa_global"])]] = True
    is_repeat = _drop_repeats(fleet, device_days, start, minutes, values, source)
    modelled = _transpose(fleet, device_days, device_day, ~has_sensor[device_day], values, source["ghi"], (own, met))
    borrows_poa = np.where(modelled, borrowed["ghi"], borrowed["poa_global"])

    metered = Metered.nothing(len(device_days))
    if records.mean.keys() & {"energy_ac", "energy_ac_interval"}:
        line = Timeline(
            start, minutes / 60, values["poa_global"] / 1000, fleet.rating_w(device_days.array, device_days.day)
        )
        metered = fill_power(
            values["p_ac"], line, own_at, own, records, device_days, fleet.stamps_end[device_days.array]
        )

    met_is_slower = (met.step_min > own.step_min)[device_day]
    follows_met = (met_at >= 0) & ((own_at < 0) | (met_is_slower & borrows_poa))
    leader = np.where(follows_met, len(own.row) + met_at, own_at)
    opens_pair = run_starts(leader)

    own_inside, met_inside = np.append(own.inside, False)[own_at], np.append(met.inside, False)[met_at]
    segments = Segments(
        device_day=device_day,
        start_min=start_min,
        minutes=minutes,
        own=own_at,
        pair=np.cumsum(opens_pair) - 1,
        values=values,
        power_inside=own_inside,
        poa_inside=np.where(borrows_poa, met_inside, own_inside) & ~np.isnan(values["poa_global"]),
        poa_modelled=modelled,
        repeated=is_repeat,
    )
    pair_start_min = minor_of(np.concatenate([own.start, met.start])[leader[opens_pair]])
    slower_step_min = np.maximum(own.step_min, met.step_min)
    return Paired(
        fleet, records, device_days, own, segments, device_day[opens_pair], pair_start_min, slower_step_min, metered
    )


def _cut(own: Track, met: Track) -> tuple[Ints, Floats, Ints, Ints]:
    """Each segment's start and minutes, and the interval of either track above it, or -1."""
    if not len(met.row):
        return own.start, (own.end - own.start).astype(np.float64), np.arange(len(own.row)), np.full(len(own.row), -1)
    edges = distinct(np.concatenate([own.start, own.end, met.start, met.end]))
    own_at, met_at = own.covering(edges[:-1]), met.covering(edges[:-1])
    covered = (own_at >= 0) | (met_at >= 0)
    return edges[:-1][covered], np.diff(edges)[covered].astype(np.float64), own_at[covered], met_at[covered]


def _drop_repeats(
    fleet: Fleet,
    device_days: DeviceDays,
    start: Ints,
    minutes: Floats,
    values: dict[str, Floats],
    source: dict[str, Ints],
) -> Bools:
    """Blank the values that a source repeats into the night. Returns where."""
    device_day, middle_min = major_of(start), minor_of(start) + minutes / 2
    dawn, dusk = device_days.daylight_min(fleet)
    is_night = (middle_min < (dawn - TWILIGHT_MIN)[device_day]) | (middle_min > (dusk + TWILIGHT_MIN)[device_day])
    rating_w, sun_w_m2 = fleet.rating_w(device_days.array, device_days.day), np.full(len(device_days), 1000.0)
    anywhere = np.zeros(len(device_day), dtype=bool)
    for quantity, full in {"p_ac": rating_w, "p_dc": rating_w, "poa_global": sun_w_m2, "ghi": sun_w_m2}.items():
        column = values[quantity]
        suspects = np.flatnonzero(is_night & (column > 0))
        if may_repeat(column[suspects], device_day[suspects], minutes[suspects]):
            light = np.fmax(values["poa_global"], values["ghi"])
            stale = repeated(
                column, source[quantity], device_day, minutes * is_night, light, _OFFSET_SHARE * full[device_day]
            )
            column[stale] = np.nan
            anywhere |= stale
    return anywhere


def _transpose(
    fleet: Fleet,
    device_days: DeviceDays,
    device_day: Ints,
    wanted: Bools,
    values: dict[str, Floats],
    ghi_source: Ints,
    tracks: tuple[Track, Track],
) -> Bools:
    """Model the plane's irradiance where there is `ghi` and the plane is known. Returns where."""
    modelled = wanted & ~np.isnan(values["ghi"])
    if not modelled.any():
        return modelled
    array, tilt = device_days.array[device_day], fleet.setting("tilt")[device_days.array][device_day]
    azimuth = np.where(tilt == 0, 0, fleet.setting("azimuth")[array])
    modelled &= ~np.isnan(tilt + azimuth)
    middle_min = np.concatenate([(minor_of(track.start) + minor_of(track.end)) / 2 for track in tracks])
    place = fleet.latitudes[array], fleet.longitudes[array], tilt, azimuth
    values["poa_global"][modelled] = plane_of_array(
        values["ghi"][modelled], middle_min[ghi_source[modelled]], *(column[modelled] for column in place)
    )
    return modelled
