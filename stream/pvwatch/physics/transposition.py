"""Irradiance on fixed and tracking planes, through pvlib. Angles are in degrees, and irradiance is in W/m²."""

from dataclasses import dataclass, replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.physics.sun import Sun, declination_rad, equation_of_time_min
from pvwatch.plant.geometry import Geometry, Tracker

_DAYS_PER_YEAR = 365.2425
_ALBEDO = 0.2
_DIFFUSE_THROUGH_GLASS = 0.95
_CLEARNESS = np.linspace(0.02, 0.8, 14)[:, None]  # The skies that can lie behind a sensor's reading.
_LEAST_SUN_UP = 0.065
_GROUND_COVERAGE = 0.4  # Of fixed rows.
Angles = Floats | float


@dataclass(frozen=True)
class Sky:
    """The sun's position and the parts of the irradiance, at a series of times."""

    zenith: Floats
    azimuth: Floats
    day_of_year: Floats
    extra: Floats  # Above the atmosphere.
    ghi: Floats
    dni: Floats
    dhi: Floats

    @staticmethod
    def dark(time_min: Floats, latitude: Angles, longitude: Angles) -> "Sky":
        """Return the sun's position alone, at times in minutes since 1970."""
        day_of_year = time_min / 1440 % _DAYS_PER_YEAR + 0.5
        solar_min = time_min + 4 * longitude + equation_of_time_min(day_of_year)
        hour_angle = np.radians(solar_min % 1440 / 4 - 180)
        return Sky.at(hour_angle, declination_rad(day_of_year), np.radians(latitude), day_of_year)

    @staticmethod
    def at(hour_angle: Floats, declination: Angles, lat: Angles, day_of_year: Floats) -> "Sky":
        """Return the sun's position alone, from angles in radians."""
        from pvlib import irradiance, solarposition

        zenith_rad = solarposition.solar_zenith_analytical(lat, hour_angle, declination)
        # pvlib's analytical azimuth is undefined at the poles and with the sun overhead.
        bearing = np.arctan2(np.sin(hour_angle), np.cos(hour_angle) * np.sin(lat) - np.tan(declination) * np.cos(lat))
        extra, zeros = irradiance.get_extra_radiation(day_of_year), np.zeros(len(hour_angle))
        return Sky(np.degrees(zenith_rad), np.degrees(bearing) + 180, day_of_year, extra, zeros, zeros, zeros)

    @property
    def up(self) -> Floats:
        return np.cos(np.radians(self.zenith))

    def clear(self) -> "Sky":
        up = self.up
        dni, dhi = Sun(up, up, up, self.extra / 1366).clear_sky_w_m2()  # It depends on the elevation alone.
        return replace(self, ghi=dni * up.clip(0) + dhi, dni=dni, dhi=dhi)

    def with_ghi(self, ghi: Floats) -> "Sky":
        """Return the sky that gives this GHI, by the decomposition of Erbs."""
        from pvlib import irradiance

        parts = irradiance.erbs(ghi.clip(0), self.zenith, self.day_of_year)
        return replace(self, ghi=ghi.clip(0), dni=parts["dni"], dhi=parts["dhi"])

    def with_poa(self, poa: Floats, geometry: Geometry) -> "Sky":
        """Return the sky that gives this irradiance on that geometry.

        pvlib's own inversion solves one point at a time, which takes minutes for a year. This interpolates in a table.
        """
        planes = self.planes(geometry)
        table = self.with_ghi(_CLEARNESS * self.extra * np.maximum(self.up, _LEAST_SUN_UP))
        # With the sun behind the plane, a clearer sky gives less. The cloudier of the two answers is taken.
        reached, times = np.maximum.accumulate(table.on_planes(planes)), np.arange(len(poa))
        upper = np.minimum((reached < poa).sum(axis=0), reached.argmax(axis=0)).clip(1)
        low, high = reached[upper - 1, times], reached[upper, times]
        part = ((poa - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        sky = self.with_ghi((1 - part) * table.ghi[upper - 1, times] + part * table.ghi[upper, times])
        scale = poa.clip(0) / sky.on_planes(planes)  # It takes up what is left, such as the peaks at cloud edges.
        return replace(sky, ghi=sky.ghi * scale, dni=sky.dni * scale, dhi=sky.dhi * scale)

    def rotation(self, tracker: Tracker) -> Floats:
        """Return a working tracker's angle. With an axis that points south, west is positive. It is 0 at night."""
        from pvlib import tracking

        limits = {"max_angle": tracker.max_angle, "backtrack": tracker.backtrack, "gcr": tracker.gcr}
        angles = tracking.singleaxis(self.zenith, self.azimuth, tracker.axis_tilt, tracker.axis_azimuth, **limits)
        rotation: Floats = np.nan_to_num(np.asarray(angles["tracker_theta"]))
        return rotation

    def planes(self, geometry: Geometry) -> list[tuple[float, Angles, Angles]]:
        """Return each plane's share of the rating, its tilt and its azimuth."""
        if isinstance(geometry, Tracker):
            return [(1.0, *surface(geometry, self.rotation(geometry)))]
        total_w = sum(plane.rating_w for plane in geometry)
        return [(plane.rating_w / total_w, plane.tilt, plane.azimuth) for plane in geometry]

    def on_plane(self, tilt: Angles, azimuth: Angles, through_glass: bool = False) -> Floats:
        """Return the irradiance on a plane, by the sky model of Hay and Davies. A column of angles gives a table."""
        from pvlib import iam, irradiance

        angles = (tilt, azimuth, self.zenith, self.azimuth)
        parts = irradiance.get_total_irradiance(
            *angles, self.dni, self.ghi, self.dhi, dni_extra=self.extra, albedo=_ALBEDO, model="haydavies"
        )
        poa: Floats = parts["poa_global"]
        if through_glass:
            poa = (
                parts["poa_direct"] * iam.ashrae(irradiance.aoi(*angles))
                + _DIFFUSE_THROUGH_GLASS * parts["poa_diffuse"]
            )
        return np.where(np.equal(tilt, 0) & (not through_glass), self.ghi, poa)

    def on_planes(self, planes: list[tuple[float, Angles, Angles]], through_glass: bool = False) -> Floats:
        return sum(
            (share * self.on_plane(tilt, azimuth, through_glass) for share, tilt, azimuth in planes), np.zeros(1)
        )

    def on(self, geometry: Geometry, through_glass: bool = False) -> Floats:
        """Return the mean irradiance on the modules. `through_glass` leaves out what their glass reflects."""
        return self.on_planes(self.planes(geometry), through_glass)

    def on_rear(self, geometry: Geometry) -> Floats:
        """Return the irradiance on the back of the modules, roughly: the rows shade a share of the ground."""
        rear = [(share, 180 - tilt, (azimuth + 180) % 360) for share, tilt, azimuth in self.planes(geometry)]
        return self.on_planes(rear) * (1 - (geometry.gcr if isinstance(geometry, Tracker) else _GROUND_COVERAGE))


def surface(tracker: Tracker, rotation: Floats) -> tuple[Floats, Floats]:
    """Return the tilt and the azimuth of a tracker's modules at these angles of rotation."""
    from pvlib import tracking

    angles = tracking.calc_surface_orientation(rotation.ravel(), tracker.axis_tilt, tracker.axis_azimuth)
    tilt, azimuth = (np.asarray(angles[name]).reshape(rotation.shape) for name in ("surface_tilt", "surface_azimuth"))
    return tilt, azimuth
