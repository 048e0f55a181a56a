"""How an array's modules face the sky: on a tracker, or in one or more fixed planes."""

from typing import Annotated

from msgspec import Meta

from pvwatch.plant.section import Fraction, Positive, Section

Tilt = Annotated[float, Meta(ge=0, le=180)]
Azimuth = Annotated[float, Meta(ge=0, le=360)]


class Tracker(Section, frozen=True, kw_only=True):
    """A single-axis tracker. Angles are in degrees, and `gcr` is the ground coverage ratio."""

    axis_azimuth: Azimuth = 180.0
    axis_tilt: Annotated[float, Meta(ge=0, le=60)] = 0.0
    max_angle: Annotated[float, Meta(gt=0, le=90)] = 55.0
    backtrack: bool = True
    gcr: Fraction = 0.35


class Plane(Section, frozen=True, kw_only=True):
    """The modules of an array that face one way."""

    tilt: Tilt
    azimuth: Azimuth
    rating_w: Positive


Geometry = Tracker | tuple[Plane, ...]


def one_plane(tilt: float | None, azimuth: float | None) -> Geometry | None:
    """Return the geometry of a single plane, or None if it is unknown. A level plane needs no azimuth."""
    if tilt is None or (azimuth is None and tilt != 0):
        return None
    return (Plane(tilt=tilt, azimuth=azimuth if tilt and azimuth else 0, rating_w=1),)


LEVEL = one_plane(0, None)
