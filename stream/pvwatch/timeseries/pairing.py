"""Join an array's records with those of its weather device, by the time of measurement.

Time is cut into segments wherever a record of either device starts or ends. A pair is the run of segments
within one record of the slower device. Instantaneous PR and the filters are computed for each pair.
"""

from dataclasses import dataclass

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, distinct, major_of, mean_by, minor_of, run_starts
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.plant.quantities import DOUBTFUL, WEATHER, Side
from pvwatch.timeseries.counters.power import Metered, fill_power
from pvwatch.timeseries.counters.timeline import Timeline
from pvwatch.timeseries.doubtful import with_confirmed
from pvwatch.timeseries.export_limit import at_export_limit
from pvwatch.timeseries.intervals import DeviceDays, Intervals, record_intervals
from pvwatch.timeseries.night import find_replayed
from pvwatch.timeseries.overflow import correct_overflow
from pvwatch.timeseries.plane_of_array import to_plane_of_array
from pvwatch.timeseries.records import Records
from pvwatch.timeseries.repeats import TWILIGHT_MIN, find_stale, may_be_stale

_BORROWED = (*WEATHER, "ghi", "poa_rear", "p_grid")  # What an array may take from its weather device.
_OFFSET_SHARE = 0.02  # The largest zero offset of a meter or sensor, as a share of the rating or of 1000 W/m².


@dataclass(frozen=True)
class Segments:
    device_day: Ints
    start_min: Ints
    minutes: Floats
    own: Ints  # The index of the array's interval that covers the segment, or -1.
    pair: Ints
    values: dict[str, Floats]  # AC power, DC power and the weather, whether reported or derived.
    power_inside: Bools  # The record that gives the power counts in this day.
    poa_inside: Bools  # The record that gives the irradiance counts in this day.
    poa_modelled: Bools  # The irradiance is an estimate, or is transposed from another plane.
    poa_from_ghi: Bools  # The day has only horizontal irradiance.
    at_export_limit: Bools
    repeated: Bools  # A value was dropped as stale, because its logger repeated it into the night.

    def has_power(self, side: Side) -> Bools:
        """Return a mask of the segments whose power is known and counts in the day."""
        return self.power_inside & ~np.isnan(self.values[f"p_{side}"])


@dataclass(frozen=True, eq=False)
class Paired:
    fleet: Fleet
    records: Records
    device_days: DeviceDays
    own: Intervals
    segments: Segments
    pair_device_day: Ints
    pair_start_min: Ints
    slower_step_min: Ints  # For each device-day, the longer of the two devices' logging intervals.
    metered: Metered
    as_stored: Records  # `records` before their doubtful readings were confirmed or dropped.

    def setting(self, name: str) -> Floats:
        """Return a numeric setting of each device-day's array."""
        return self.fleet.setting(name)[self.device_days.array]

    @property
    def rating_w(self) -> Floats:
        return self.fleet.rating_w(self.device_days.array, self.device_days.day)

    def pair_mean(self, values: Floats, where: Bools) -> Floats:
        """Return the time-weighted mean of a segment column in each pair."""
        if len(self.pair_device_day) == len(values):  # Each pair is one segment.
            return np.where(where & (self.segments.minutes > 0), values, np.nan)
        return mean_by(self.segments.pair, values, self.segments.minutes * where, len(self.pair_device_day))


def pair_up(fleet: Fleet, records: Records, device_days: DeviceDays) -> Paired:
    """Return each device-day's power joined with its weather. `met` is the array's weather device."""
    as_stored, records = records, with_confirmed(records)
    own = record_intervals(fleet, records, device_days, device_days.array)
    met = _weather_intervals(fleet, records, device_days)
    start, minutes, own_at, met_at = _cut_into_segments(own, met)
    device_day, start_min = major_of(start), minor_of(start)

    values = own.all_means(records, ("p_ac", "p_dc", *_BORROWED), own_at)
    # The interval that each value comes from. The weather device's are numbered after the array's.
    source = dict.fromkeys(values, own_at)
    borrowed = {quantity: np.isnan(values[quantity]) for quantity in _BORROWED}
    for quantity in filter(records.mean.__contains__, _BORROWED) if len(met.row) else ():
        missing = borrowed[quantity]
        values[quantity][missing] = met.means(records, quantity, met_at[missing])
        source[quantity] = np.where(missing, len(own.row) + met_at, own_at)

    # Decided before stale values are dropped, so that a day never mixes measured and modelled irradiance.
    has_sensor = np.zeros(len(device_days), dtype=bool)
    in_day = (start_min >= device_days.start_min[device_day]) & (start_min < device_days.end_min[device_day])
    has_sensor[device_day[in_day & ~np.isnan(values["poa_global"])]] = True
    is_stale = _drop_stale(fleet, device_days, start, minutes, values, source)
    array, from_ghi = device_days.array[device_day], ~has_sensor[device_day] & ~np.isnan(values["ghi"])
    borrows_poa, modelled = np.where(from_ghi, borrowed["ghi"], borrowed["poa_global"]), from_ghi
    if from_ghi.any() or _needs_modelling(fleet, device_days.array):
        interval = np.where(from_ghi, source["ghi"], source["poa_global"])
        middle_min = np.concatenate([(minor_of(one.start) + minor_of(one.end)) / 2 for one in (own, met)])[interval]
        sensor = records.device[np.concatenate([own.row, met.row])[interval]]
        modelled = to_plane_of_array(fleet, array, sensor, middle_min, from_ghi, values)

    rating_w = fleet.rating_w(device_days.array, device_days.day)
    timeline = Timeline(start, minutes / 60, values["poa_global"] / 1000, own_at, rating_w)
    metered = _complete_power(fleet, records, device_days, own, timeline, values)

    if (is_hybrid := fleet.setting("hybrid")[device_days.array] == 1).any():  # Its AC side is no production.
        values["p_ac"][is_hybrid[device_day]], metered = np.nan, metered.without(is_hybrid)

    met_is_slower = (met.step_min > own.step_min)[device_day]
    follows_met = (met_at >= 0) & ((own_at < 0) | ((met_is_slower | own.is_long_held(own_at)) & borrows_poa))
    pair_interval = np.where(follows_met, len(own.row) + met_at, own_at)
    starts_pair = run_starts(pair_interval)

    own_inside, met_inside = np.append(own.inside, False)[own_at], np.append(met.inside, False)[met_at]
    segments = Segments(
        device_day=device_day,
        start_min=start_min,
        minutes=minutes,
        own=own_at,
        pair=np.cumsum(starts_pair) - 1,
        values=values,
        power_inside=own_inside,
        poa_inside=np.where(borrows_poa, met_inside, own_inside) & ~np.isnan(values["poa_global"]),
        poa_modelled=modelled,
        poa_from_ghi=from_ghi,
        at_export_limit=_at_export_limit(fleet, records, device_days, start, values),
        repeated=is_stale,
    )
    pair_start_min = minor_of(np.concatenate([own.start, met.start])[pair_interval[starts_pair]])
    slower_step_min = np.maximum(own.step_min, met.step_min)
    pair_device_day = device_day[starts_pair]
    return Paired(
        fleet, records, device_days, own, segments, pair_device_day, pair_start_min, slower_step_min, metered, as_stored
    )


def _complete_power(
    fleet: Fleet, records: Records, days: DeviceDays, own: Intervals, timeline: Timeline, values: dict[str, Floats]
) -> Metered:
    """Correct power that has overflowed, fill AC power in from energy readings, and return what else those show."""

    def counted_w() -> Floats:
        power_w = np.full(len(timeline.start), np.nan)
        fill_power(power_w, timeline, own, records, days, fleet)
        return power_w

    has_energy = not records.mean.keys().isdisjoint({"energy_ac", "energy_ac_interval"})
    for quantity in filter(records.mean.__contains__, ("p_ac", "p_dc")):
        power_w, counter = values[quantity], counted_w if has_energy and quantity == "p_ac" else None
        correct_overflow(power_w, major_of(timeline.start), timeline.hours, timeline.rating_w, counter)
        if DOUBTFUL[quantity] in records.mean and (power_w < 0).any():
            power_w[(power_w < 0) & (own.means(records, DOUBTFUL[quantity], timeline.interval) < 0)] = np.nan
    return fill_power(values["p_ac"], timeline, own, records, days, fleet) if has_energy else Metered.nothing(len(days))


def _needs_modelling(fleet: Fleet, arrays: Ints) -> bool:
    sensors = np.concatenate([source[arrays] for source in fleet.other_sources])
    is_special = (fleet.is_modelled | fleet.has_own_plane)[sensors[sensors != NO_DEVICE]]
    return bool(is_special.any() or (fleet.setting("bifaciality")[arrays] > 0).any())


def _at_export_limit(fleet: Fleet, records: Records, days: DeviceDays, start: Ints, values: dict[str, Floats]) -> Bools:
    if np.isnan(fleet.export_limits_w[days.array]).all():
        return np.zeros(len(start), dtype=bool)
    meter, device_day = record_intervals(fleet, records, days, fleet.meter[days.array]), major_of(start)
    p_grid_w = meter.means(records, "p_grid", meter.covering(start))
    values["p_grid"] = np.where(np.isnan(p_grid_w), values["p_grid"], p_grid_w)
    power_w = np.where(np.isnan(values["p_ac"]), values["p_dc"], values["p_ac"])
    rating_w = fleet.rating_w(days.array, days.day)[device_day]
    return at_export_limit(fleet, days.array[device_day], rating_w, power_w, values["p_grid"])


def _weather_intervals(fleet: Fleet, records: Records, device_days: DeviceDays) -> Intervals:
    """An array that serves as a weather device passes on its own device's weather, on days when it measures none."""
    first, second = fleet.weather[device_days.array], fleet.second_weather[device_days.array]
    met = record_intervals(fleet, records, device_days, first)
    if (second == NO_DEVICE).all():
        return met
    measures = met.inside & (records.counts("poa_global", met.row) + records.counts("ghi", met.row) > 0)
    is_kept = (second == NO_DEVICE) | np.isin(np.arange(len(device_days)), met.device_day[measures])
    return record_intervals(fleet, records, device_days, np.where(is_kept, first, second))


def _cut_into_segments(own: Intervals, met: Intervals) -> tuple[Ints, Floats, Ints, Ints]:
    """Return each segment's start, its minutes, and the index of each device's interval that covers it, or -1."""
    if not len(met.row):
        return own.start, (own.end - own.start).astype(np.float64), np.arange(len(own.row)), np.full(len(own.row), -1)
    edges = distinct(np.concatenate([own.start, own.end, met.start, met.end]))
    own_at, met_at = own.covering(edges[:-1]), met.covering(edges[:-1])
    covered = (own_at >= 0) | (met_at >= 0)
    return edges[:-1][covered], np.diff(edges)[covered].astype(np.float64), own_at[covered], met_at[covered]


def _drop_stale(
    fleet: Fleet, days: DeviceDays, start: Ints, minutes: Floats, values: dict[str, Floats], source: dict[str, Ints]
) -> Bools:
    """Set the values that a logger repeats or replays in the night to NaN, and return a mask of their segments."""
    device_day, middle_min = major_of(start), minor_of(start) + minutes / 2
    dawn, dusk = days.daylight_min(fleet)
    into_night_min = np.maximum(dawn[device_day] - middle_min, middle_min - dusk[device_day])
    is_night = into_night_min > TWILIGHT_MIN
    rating_w, sun_w_m2 = fleet.rating_w(days.array, days.day), np.full(len(days), 1000.0)
    any_stale = np.zeros(len(device_day), dtype=bool)
    for quantity, full_scale in {"p_ac": rating_w, "p_dc": rating_w, "poa_global": sun_w_m2, "ghi": sun_w_m2}.items():
        column = values[quantity]
        suspects = np.flatnonzero(is_night & (column > 0))
        if not len(suspects):
            continue
        irradiance = np.fmax(values["poa_global"], values["ghi"])
        if may_be_stale(column[suspects], device_day[suspects], minutes[suspects]):
            max_offset = _OFFSET_SHARE * full_scale[device_day] * ((into_night_min <= 0) | (irradiance > 0))
            stale = find_stale(column, source[quantity], device_day, minutes * is_night, irradiance, max_offset)
            column[stale] = np.nan
            any_stale |= stale
        if quantity in ("p_ac", "p_dc"):
            replayed = find_replayed(column, device_day, middle_min, minutes, irradiance, (dawn, dusk), rating_w)
            column[replayed] = np.nan
            any_stale |= replayed
    return any_stale
