"""Seeded plants of the kinds that lack a sensor in a fixed plane, with the dirt of real ones, and their faults."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pvlib import tracking

from benchmarks import dirt
from benchmarks.faulty import Fault, Planter, Special
from benchmarks.plants import GAMMA_PDC, RATING_W
from benchmarks.weather import CLIMATES, in_plane, red_noise, simulate

_YEARS = 2.2
ARRAY_FAULTS = ("short outage", "long outage", "string loss", "shade", "derating", "soiling", "clock", "gap")
LEAST_LOSS_WITHOUT_CLOUDS = 0.25  # For a reference that does not see the array's own clouds.


@dataclass
class _Site:
    """A site while it is put together. `columns` are the array's readings, and `others` those of other devices."""

    random: np.random.Generator
    sky: pd.DataFrame
    equator: float
    step: str
    keys: str = ""
    devices: str = ""
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    others: dict[str, pd.DataFrame] = field(default_factory=dict)
    faults: tuple[str, ...] = ARRAY_FAULTS
    special: dict[str, Special] = field(default_factory=dict)
    least_loss: float = 0
    has_sensor: bool = False

    def logged(self, columns: dict[str, np.ndarray], step: str | None = None) -> pd.DataFrame:
        frame = pd.DataFrame(
            {name: np.asarray(one) for name, one in columns.items()}, self.sky.index - pd.Timedelta(minutes=7.5)
        )
        return frame.resample(step or self.step).mean().round(2)

    def roof(self, spread: float) -> tuple[float, float]:
        return round(self.random.uniform(10, 45)), round(self.equator + self.random.uniform(-spread, spread)) % 360

    def power_w(self, weather: pd.DataFrame) -> np.ndarray:
        """Return a healthy array's power, with shade that has always been there, light soiling and short trips."""
        random, power_w = self.random, RATING_W * dirt.output(self.random, weather)
        if random.random() < 0.5:
            off = np.abs((weather["sun_azimuth"] - self.equator - random.uniform(-80, 80) + 180) % 360 - 180)
            behind = (off < random.uniform(10, 30)) & (weather["sun_elevation"] < random.uniform(12, 25))
            power_w *= (1 - behind * random.uniform(0.3, 1) * weather["direct"] / weather["poa"].clip(1)).to_numpy()
        power_w *= dirt.soiled(random, weather["day"].to_numpy(), random.uniform(0, 0.04))
        if random.random() < 0.3:
            power_w *= 1 - dirt.spells(random, weather.index, per_year=25, minutes=(3, 9))
        return power_w

    def set_array(self, weather: pd.DataFrame) -> None:
        self.columns = {"p_ac": self.power_w(weather), "poa_global": weather["poa"], "temp_air": weather["temp_air"]}

    def add_sensor(self, name: str, values: np.ndarray, keys: str = "", step: str | None = None) -> None:
        self.keys += 'weather = "met"\n'
        self.devices += f'[[site.sensor]]\nid = "met"\n{keys}\n'
        self.others["met"] = self.logged({name: values, "temp_air": self.sky["temp_air"]}, step)

    def share_of(self, faulty: pd.DataFrame, healthy: pd.DataFrame, name: str) -> np.ndarray:
        both = self.logged({"faulty": faulty[name], "healthy": healthy[name]})
        return (both["faulty"] / both["healthy"].clip(1)).to_numpy()


def _neighbours(site: _Site, spread: float | None) -> None:
    plane = site.roof(spread or 30)
    site.set_array(in_plane(site.sky, *plane))
    for number in range(site.random.integers(2, 6)):
        weather = in_plane(site.sky, *(site.roof(spread) if spread else plane))
        site.others[f"n{number}"] = site.logged({"p_ac": site.power_w(weather)})
        site.devices += f'[[site.array]]\nid = "n{number}"\nrating_w = {RATING_W}\n'


def _alone(site: _Site) -> None:
    plane, site.least_loss = site.roof(70), LEAST_LOSS_WITHOUT_CLOUDS
    site.set_array(in_plane(site.sky, *plane))
    if site.random.random() < 0.5:
        site.keys += f"tilt = {plane[0]}\nazimuth = {plane[1]}\n"


def _satellite(site: _Site) -> None:
    """Its hourly error is about 5% under a clear sky and 25% under cloud, and part of that lasts for days."""
    _alone(site)
    random, sky = site.random, site.sky
    day, cover = sky["day"].to_numpy(), sky["cover"].to_numpy()
    error = 0.85 * red_noise(random, len(day), 5) + 0.5 * red_noise(random, day[-1] + 1, 1)[day]
    bias = random.normal(0, 0.03) + random.normal(0, 0.03) * sky["summer"] + random.uniform(0, 0.15) * cover
    ghi = in_plane(sky, 0, 0)["poa"] * np.exp((0.04 + 0.25 * np.sqrt(cover)) * error + bias)
    clear = in_plane(sky, 0, 0)["poa"].groupby(sky.index.time).transform(lambda one: one.rolling(31, 1, True).max())
    site.add_sensor("ghi", np.minimum(ghi, 1.05 * clear), "modelled = true", "1h")


def _any_sensor(site: _Site, choice: int) -> None:
    """A level sensor, or one that faces the equator, with or without its plane in the configuration."""
    tilt = round(site.random.uniform(20, 35))
    if choice == 0:
        site.add_sensor("ghi", in_plane(site.sky, 0, 0)["poa"])
    else:
        keys = f"tilt = {tilt}\nazimuth = {site.equator}" * (choice == 1)
        site.add_sensor("poa_global", in_plane(site.sky, tilt, site.equator)["poa"], keys)


def _tracker(site: _Site) -> None:
    random, sky = site.random, site.sky
    most, gcr = int(random.choice([45, 55, 60])), round(random.uniform(0.28, 0.45), 2)
    site.keys += f"tracker = {{ axis_azimuth = 180, max_angle = {most}, backtrack = true, gcr = {gcr} }}\n"
    # The real tracker is a little off its drawings, and stows in wind for up to an hour.
    real_gcr, stowed = (
        gcr * random.uniform(0.9, 1.1),
        dirt.spells(random, sky.index, per_year=40, minutes=(30, 60)) > 0.5,
    )
    angles = tracking.singleaxis(90 - sky["sun_elevation"], sky["sun_azimuth"], 0, 180, most, gcr=real_gcr)
    ideal = angles["tracker_theta"].fillna(0).to_numpy() + random.uniform(-2, 2)

    def turned(angle: np.ndarray) -> pd.DataFrame:
        return in_plane(sky, np.abs(angle), np.where(angle > 0, 270, 90))

    healthy, choice = turned(np.where(stowed, random.choice([0, -30, most]), ideal)), int(random.integers(5))
    site.set_array(healthy)
    site.has_sensor = choice > 2  # It rides on the tracker.
    if not site.has_sensor:
        _any_sensor(site, choice)

    def shares(angle: np.ndarray) -> dict[str, np.ndarray]:
        faulty = turned(angle)
        return {
            "p_ac": site.share_of(faulty, healthy, "effective"),
            "poa_global": site.share_of(faulty, healthy, "poa"),
        }

    site.special = {
        "stalled tracker": lambda random: shares(0 * ideal + random.choice([0, random.uniform(-most, most)])),
        "misaligned tracker": lambda random: shares(
            (ideal + random.choice([-1, 1]) * random.uniform(25, 40)).clip(-most, most)
        ),
    }


def _east_west(site: _Site) -> None:
    tilt, turn, share = (
        round(site.random.uniform(10, 45)),
        round(site.random.uniform(-15, 15)),
        round(site.random.uniform(0.35, 0.65), 2),
    )
    planes = [(90 + turn, share), (270 + turn, 1 - share)]
    listed = ", ".join(
        f"{{ tilt = {tilt}, azimuth = {azimuth}, rating_w = {RATING_W * part:.0f} }}" for azimuth, part in planes
    )
    site.keys += f"planes = [{listed}]\n"
    names = ["poa", "direct", "effective"]
    parts = [part * in_plane(site.sky, tilt, azimuth)[names] for azimuth, part in planes]
    both = site.sky.assign(**(parts[0] + parts[1]))
    site.set_array(both)
    _any_sensor(site, int(site.random.integers(3)))
    site.special = {"lost plane": lambda random: {"p_ac": site.share_of(parts[random.integers(2)], both, "effective")}}


KINDS: dict[str, Callable[[_Site], None]] = {
    "like neighbours": lambda site: _neighbours(site, None),
    "unlike roofs": lambda site: _neighbours(site, 90),
    "satellite data": _satellite,
    "alone": _alone,
    "trackers": _tracker,
    "east-west": _east_west,
}
Frames = dict[str, pd.DataFrame]


def make_kind(kind: str, seed: int) -> tuple[str, Frames, Frames, list[Fault]]:
    """A configuration, each device's readings without faults and with them, and the faults of the device `array`."""
    random, climate = np.random.default_rng([seed, list(KINDS).index(kind), 13]), CLIMATES[seed % len(CLIMATES)]
    start = pd.Timestamp("2015-01-01 00:07:30", tz="UTC") + pd.Timedelta(days=int(random.integers(365)))
    sky = simulate(random, climate, pd.date_range(start, periods=int(_YEARS * 365.25) * 96, freq="15min"), 0, 0)
    site = _Site(random, sky, 180 if climate.latitude > 0 else 0, str(random.choice(["15min", "15min", "30min", "1h"])))
    KINDS[kind](site)
    readings = site.logged(site.columns).tz_convert(climate.timezone)
    readings.loc[dirt.spells(random, readings.index, per_year=12, minutes=(10, 120)) > 0.5] = np.nan
    planter = Planter(readings, RATING_W, random, (*site.faults, *site.special), site.least_loss, site.special)
    faults = planter.plant()
    config = (
        f'[[site]]\nid = "site"\nlatitude = {climate.latitude}\nlongitude = {climate.longitude}\n'
        f'timezone = "{climate.timezone}"\n'
        f'[[site.array]]\nid = "array"\nrating_w = {RATING_W}\ngamma_pdc = {GAMMA_PDC}\n{site.keys}{site.devices}'
    )
    healthy, faulty = (
        {"array": one if site.has_sensor else one[["p_ac"]]} | site.others for one in (readings, planter.readings)
    )
    return config, healthy, faulty, faults
