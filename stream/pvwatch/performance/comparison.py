"""Restrict arrays to the time in which all have valid data, so that data gaps cannot bias their comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Ints
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.counters.power import Metered
from pvwatch.timeseries.pairing import Paired


@dataclass(frozen=True)
class Spans:
    """Sorted intervals [start, stop), in minutes since 1970."""

    start: Ints
    stop: Ints

    @staticmethod
    def covered_by(parts: Sequence["Spans"], at_least: int) -> "Spans":
        """Return the time in which at least `at_least` of the parts' intervals overlap."""
        starts = np.concatenate([np.empty(0, np.int64), *(part.start for part in parts)])
        stops = np.concatenate([np.empty(0, np.int64), *(part.stop for part in parts)])
        edges, slot = np.unique(np.concatenate([starts, stops]), return_inverse=True)
        inside = np.cumsum(np.bincount(slot, np.repeat([1, -1], len(starts)))) >= at_least
        changes = edges[np.diff(inside, prepend=False)]
        return Spans(changes[::2], changes[1::2])

    def minutes_before(self, minute: Ints) -> Ints:
        index = np.searchsorted(self.start, minute, side="right")
        unfinished = (np.append(0, self.stop)[index] - minute).clip(0)
        minutes: Ints = np.append(0, np.cumsum(self.stop - self.start))[index] - unfinished
        return minutes


def valid_time(paired: Paired, side: Side, needs_irradiance: bool) -> Spans:
    segments, valid = paired.segments, paired.segments.has_power(side)
    if needs_irradiance:
        valid &= ~np.isnan(segments.values["poa_global"])
    start = segments.start_min[valid]
    return Spans.covered_by([Spans(start, start + segments.minutes[valid].astype(np.int64))], 1)


def restricted_to(paired: Paired, side: Side, common: Spans) -> Paired:
    """Return the same records, each shortened to its overlap with the common time."""
    segments = paired.segments
    stop_min = segments.start_min + segments.minutes.astype(np.int64)
    minutes = (common.minutes_before(stop_min) - common.minutes_before(segments.start_min)).astype(np.float64)
    has_power = segments.has_power(side) & (minutes > 0)
    has_poa = has_power & ~np.isnan(segments.values["poa_global"])
    restricted = replace(segments, minutes=minutes, power_inside=has_power, poa_inside=has_poa)
    # Untimed energy is left out, because it may have been produced outside the common time.
    return replace(paired, segments=restricted, metered=Metered.nothing(len(paired.device_days)))
