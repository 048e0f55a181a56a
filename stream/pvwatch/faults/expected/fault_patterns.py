"""The share of a day's output that each fault of a tracker or a plane would leave, slot by slot."""

from typing import Literal, NamedTuple

import numpy as np

from pvwatch._util.columns import Bools, Floats
from pvwatch.faults.day import Day
from pvwatch.faults.expected.sky import clear_output, clear_sky, with_heat
from pvwatch.physics.transposition import surface
from pvwatch.plant.geometry import Geometry, Tracker

_ANGLE_STEP, _OFFSETS = 5, (15, 20, 25, 30, 35, 40)  # In degrees. A smaller offset costs under 3%.
_LOST_SHARES = (1, 2 / 3, 1 / 2)  # Of a plane.
_SAME_ANGLE = 10


class Fault(NamedTuple):
    name: Literal["stalled", "misaligned", "plane"]
    size: float  # The angle at which the tracker stands or by which it is off, or the share of the plane that is lost.
    plane: int = 0

    def is_like(self, other: "Fault") -> bool:
        return (self.name, self.plane) == (other.name, other.plane) and abs(self.size - other.size) <= _SAME_ANGLE


class Patterns(NamedTuple):
    faults: list[Fault]
    in_sun: Floats  # A row for each fault: the share of the output that it leaves in each slot.
    overcast: Floats  # A column: the share that it leaves under cloud.


def fault_patterns(day: Day, geometry: Geometry, clear: Floats) -> Patterns:
    sky = clear_sky(day)
    if isinstance(geometry, Tracker):
        most, ideal = geometry.max_angle, sky.rotation(geometry)
        angles = np.arange(-(most // _ANGLE_STEP), most // _ANGLE_STEP + 1) * _ANGLE_STEP
        offsets = np.array([sign * offset for offset in _OFFSETS for sign in (-1, 1)], dtype=float)
        faults = [
            *(Fault("stalled", one) for one in angles.tolist()),
            *(Fault("misaligned", one) for one in offsets.tolist()),
        ]
        rotation = np.vstack([angles[:, None] + 0 * ideal, (ideal + offsets[:, None]).clip(-most, most)])
        output, overcast = (
            with_heat(day, sky.on_plane(*surface(geometry, rotation), through_glass=True)),
            [1.0] * len(faults),
        )
    else:
        faults = [Fault("plane", share, place) for place in range(len(geometry)) for share in _LOST_SHARES]
        planes = sky.planes(geometry)
        parts = [
            share * with_heat(day, sky.on_plane(tilt, azimuth, through_glass=True)) for share, tilt, azimuth in planes
        ]
        output = np.array([sum(parts) - one.size * parts[one.plane] for one in faults])
        overcast = [1 - one.size * planes[one.plane][0] for one in faults]
    return Patterns(faults, day.as_logged(output) / np.maximum(clear, 1e-3), np.array(overcast)[:, None])


def most_stow_loss(day: Day, tracker: Tracker, slots: Bools) -> float:
    """Return the largest share of a clear day's output that a stow at any angle could take in these slots."""
    clear = clear_output(day, tracker)
    return 1 - float((fault_patterns(day, tracker, clear).in_sun[:, slots] @ clear[slots]).min() / clear[slots].sum())
