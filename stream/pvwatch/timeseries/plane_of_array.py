"""Turn the irradiance that was reported into the irradiance on an array's modules."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, distinct
from pvwatch.physics.transposition import Sky
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.geometry import Geometry


def to_plane_of_array(
    fleet: Fleet, array: Ints, sensor: Ints, middle_min: Floats, from_ghi: Bools, values: dict[str, Floats]
) -> Bools:
    """Replace `poa_global` where it needs modelling, and return a mask of those segments.

    For each segment, `sensor` is the device that gives its irradiance, and `middle_min` is the middle of that record.
    """
    poa, is_modelled = values["poa_global"], np.zeros(len(array), dtype=bool)

    def sky_at(rows: Ints) -> Sky:
        return Sky.dark(middle_min[rows], fleet.latitudes[array[rows]], fleet.longitudes[array[rows]])

    for geometry, rows in _by_geometry(fleet, array, from_ghi):
        sky = sky_at(rows).with_ghi(values["ghi"][rows])
        # A level sensor's small negative readings are kept, as they would be in `poa_global`.
        poa[rows], is_modelled[rows] = (
            np.where(fleet.setting("tilt")[array[rows]] == 0, values["ghi"][rows], sky.on(geometry)),
            True,
        )
    for geometry, rows in _by_geometry(fleet, array, ~from_ghi & fleet.has_own_plane[sensor] & ~np.isnan(poa)):
        for plane, part in _by_geometry(fleet, sensor[rows], np.ones(len(rows), dtype=bool)):
            if plane != geometry:
                own = rows[part]
                poa[own], is_modelled[own] = sky_at(own).with_poa(poa[own], plane).on(geometry), True

    bifaciality, rear = fleet.setting("bifaciality")[array], values["poa_rear"].copy()
    for geometry, rows in _by_geometry(fleet, array, (bifaciality > 0) & np.isnan(rear) & (poa > 0)):
        rear[rows], is_modelled[rows] = sky_at(rows).with_poa(poa[rows], geometry).on_rear(geometry), True
    poa += np.nan_to_num(bifaciality * rear.clip(0))
    is_modelled |= fleet.is_modelled[sensor] & ~np.isnan(poa)
    return is_modelled


def _by_geometry(fleet: Fleet, device: Ints, wanted: Bools) -> Iterator[tuple[Geometry, Ints]]:
    """Yield each known geometry with the wanted rows of its devices, so that a fleet of like arrays takes one call."""
    rows, devices = np.flatnonzero(wanted), defaultdict[Geometry, list[int]](list)
    for number in distinct(device[rows]).tolist():
        if geometry := fleet.devices[number].geometry:
            devices[geometry].append(number)
    for geometry, numbers in devices.items():
        yield geometry, rows[np.isin(device[rows], numbers)]
