"""The time in which several arrays all have valid data, so that one's gap cannot flatter another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Bools, Ints
from pvwatch.plant.quantities import Side
from pvwatch.timeseries.counters.power import Metered
from pvwatch.timeseries.pairing import Paired


@dataclass(frozen=True)
class Spans:
    """Intervals [start, stop) in minutes, in order."""

    start: Ints
    stop: Ints

    @staticmethod
    def covered_by(parts: Sequence["Spans"], at_least: int) -> "Spans":
        """Where at least so many of all the parts' intervals overlap."""
        starts, stops = (
            np.concatenate([np.empty(0, np.int64), *(getattr(p, end) for p in parts)]) for end in ("start", "stop")
        )
        edges, slot = np.unique(np.concatenate([starts, stops]), return_inverse=True)
        inside = np.cumsum(np.bincount(slot, np.repeat([1, -1], len(starts)))) >= at_least
        turns = edges[np.diff(inside, prepend=False)]
        return Spans(turns[::2], turns[1::2])

    def minutes_before(self, minute: Ints) -> Ints:
        index = np.searchsorted(self.start, minute, side="right")
        unfinished = (np.append(0, self.stop)[index] - minute).clip(0)
        minutes: Ints = np.append(0, np.cumsum(self.stop - self.start))[index] - unfinished
        return minutes


def valid_time(paired: Paired, side: Side, needs_irradiance: bool) -> Spans:
    segments, valid = paired.segments, _is_valid(paired, side)
    if needs_irradiance:
        valid &= ~np.isnan(segments.values["poa_global"])
    start = segments.start_min[valid]
    return Spans.covered_by([Spans(start, start + segments.minutes[valid].astype(np.int64))], 1)


def restricted_to(paired: Paired, side: Side, common: Spans) -> Paired:
    """The same records, each lasting only for its part of the common time."""
    segments = paired.segments
    stop_min = segments.start_min + segments.minutes.astype(np.int64)
    minutes = (common.minutes_before(stop_min) - common.minutes_before(segments.start_min)).astype(np.float64)
    counts = _is_valid(paired, side) & (minutes > 0)
    has_poa = counts & ~np.isnan(segments.values["poa_global"])
    restricted = replace(segments, minutes=minutes, power_inside=counts, poa_inside=has_poa)
    # A counter's energy of unknown time cannot be placed inside the common time or outside it.
    return replace(paired, segments=restricted, metered=Metered.nothing(len(paired.device_days)))


def _is_valid(paired: Paired, side: Side) -> Bools:
    valid: Bools = paired.segments.power_inside & ~np.isnan(paired.segments.values[f"p_{side}"])
    return valid
