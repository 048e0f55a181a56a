"""Join an array's records with its weather device's, by event time.

Time is cut into segments at every edge of either device's records. A pair is the run of segments
under one record of the slower device; instantaneous PR and the filters are decided for pairs.
"""

from dataclasses import dataclass

import numpy as np

from pvwatch.columns import Bools, Floats, Ints, distinct, major_of, mean_by, minor_of, run_starts
from pvwatch.fleet import Fleet
from pvwatch.intervals import Cells, Track, lay_out
from pvwatch.quantities import WEATHER
from pvwatch.records import Records


@dataclass(frozen=True)
class Segments:
    cell: Ints
    start_min: Ints
    minutes: Floats
    own: Ints  # The interval of the array's track above the segment, or -1.
    pair: Ints
    values: dict[str, Floats]  # Both powers, and the weather.
    power_inside: Bools  # The record that gives the power counts in the cell's day.
    poa_inside: Bools  # Likewise for the irradiance.


@dataclass(frozen=True)
class Paired:
    fleet: Fleet
    records: Records
    cells: Cells
    own: Track
    segments: Segments
    pair_cell: Ints
    pair_start_min: Ints
    slower_step_min: Ints  # By cell.

    def setting(self, name: str) -> Floats:
        """A numeric setting of each cell's array."""
        return self.fleet.setting(name)[self.cells.array]

    def pair_mean(self, values: Floats, where: Bools) -> Floats:
        """The time-weighted mean of a segment column in each pair."""
        return mean_by(self.segments.pair, values, self.segments.minutes * where, len(self.pair_cell))


def pair_up(fleet: Fleet, records: Records, cells: Cells) -> Paired:
    own = lay_out(fleet, records, cells, cells.array)
    met = lay_out(fleet, records, cells, fleet.weather[cells.array])
    edges = distinct(np.concatenate([own.start, own.end, met.start, met.end]))
    own_at, met_at = own.covering(edges[:-1]), met.covering(edges[:-1])
    covered = (own_at >= 0) | (met_at >= 0)
    start, minutes = edges[:-1][covered], np.diff(edges)[covered].astype(np.float64)
    own_at, met_at, cell = own_at[covered], met_at[covered], major_of(start)

    own_row, met_row = np.append(own.row, -1)[own_at], np.append(met.row, -1)[met_at]
    values = {quantity: records.means(quantity, own_row) for quantity in ("p_ac", "p_dc", *WEATHER)}
    borrows_poa = np.isnan(values["poa_global"])
    for quantity in WEATHER:
        missing = np.isnan(values[quantity])
        values[quantity][missing] = records.means(quantity, met_row[missing])

    met_is_slower = (met.step_min > own.step_min)[cell]
    follows_met = (met_at >= 0) & ((own_at < 0) | (met_is_slower & borrows_poa))
    leader = np.where(follows_met, len(own.row) + met_at, own_at)
    opens_pair = run_starts(leader)

    own_inside, met_inside = np.append(own.inside, False)[own_at], np.append(met.inside, False)[met_at]
    segments = Segments(
        cell=cell,
        start_min=minor_of(start),
        minutes=minutes,
        own=own_at,
        pair=np.cumsum(opens_pair) - 1,
        values=values,
        power_inside=own_inside,
        poa_inside=np.where(borrows_poa, met_inside, own_inside) & ~np.isnan(values["poa_global"]),
    )
    pair_start_min = minor_of(np.concatenate([own.start, met.start])[leader[opens_pair]])
    return Paired(
        fleet, records, cells, own, segments, cell[opens_pair], pair_start_min, np.maximum(own.step_min, met.step_min)
    )
