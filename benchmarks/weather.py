"""Seeded weather for simulated plants. It shares no code with the product."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, iam, irradiance, solarposition
from scipy.signal import lfilter
from scipy.stats import norm


@dataclass(frozen=True)
class Climate:
    latitude: float
    longitude: float
    timezone: str
    clear_share: float
    mean_c: float
    season_k: float
    turbidity: float


CLIMATES = (
    Climate(39.7, -105.2, "America/Denver", 0.42, 11, 12, 2.6),
    Climate(33.4, -112.0, "America/Phoenix", 0.65, 23, 11, 3.0),
    Climate(48.1, 11.6, "Europe/Berlin", 0.22, 9, 10, 3.4),
    Climate(28.4, -80.8, "America/New_York", 0.2, 22, 6, 3.8),
    Climate(37.4, -6.0, "Europe/Madrid", 0.55, 19, 9, 3.2),
    Climate(-34.9, 138.6, "Australia/Adelaide", 0.4, 17, 6, 2.8),
)


def red_noise(random: np.random.Generator, count: int, memory: float) -> np.ndarray:
    """Unit variance, with a correlation that fades over `memory` steps."""
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count), zi=[keep * random.normal()])[0]


def simulate(
    random: np.random.Generator, climate: Climate, times: pd.DatetimeIndex, tilt: float, azimuth: float
) -> pd.DataFrame:
    """The true weather at evenly spaced times."""
    step_h = (times[1] - times[0]).total_seconds() / 3600
    day = ((times - times[0].normalize()).days).to_numpy()
    days = day[-1] + 1
    sun = solarposition.ephemeris(times, climate.latitude, climate.longitude)
    zenith, sun_azimuth = sun["apparent_zenith"].to_numpy().clip(max=89.9), sun["azimuth"].to_numpy()
    is_up = sun["apparent_elevation"].to_numpy() > 0.5
    summer = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365.25) * np.sign(climate.latitude)

    # Haze changes with the weather, the season and the year.
    haze = 0.16 * red_noise(random, days, 3) + 0.07 * red_noise(random, days, 40) + 0.05 * red_noise(random, days, 400)
    turbidity = climate.turbidity * np.exp(haze[day] + 0.18 * summer)
    extra = irradiance.get_extra_radiation(times).to_numpy()
    sky = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), turbidity, dni_extra=extra)

    fronts = 0.95 * red_noise(random, days, 1.5) + 0.3 * red_noise(random, days, 60)
    cloudiness = fronts[day] - 0.25 * summer + 0.35 * red_noise(random, len(times), 3 / step_h)
    cover = ((norm.cdf(cloudiness) - climate.clear_share) / (1 - climate.clear_share)).clip(0, 1)
    hidden = (cover * (1.1 + 0.9 * (1 - cover) * red_noise(random, len(times), 0.4 / step_h))).clip(0, 1)
    dni = sky["dni"] * (1 - hidden) * is_up
    dhi = (sky["dhi"] * (1 - hidden) + sky["ghi"] * hidden * (0.55 - 0.4 * cover**3)) * is_up

    solar_hour = sun["solar_time"].to_numpy()
    daily_k = (6 - 4 * cover) * np.cos((solar_hour - 15) * np.pi / 12)
    spells_k = (3 * red_noise(random, days, 4) + 0.8 * red_noise(random, days, 200))[day]
    sky = pd.DataFrame(
        {
            "day": day,
            "dni": dni,
            "dhi": dhi,
            "extra": extra,
            "temp_air": climate.mean_c + climate.season_k * summer + daily_k + spells_k,
            "wind_speed": 2.5 * np.exp(0.5 * red_noise(random, len(times), 5 / step_h)),
            "cover": cover,
            "haze": haze[day],  # The logarithm of the turbidity over its usual value for the season.
            "summer": summer,
            "sun_azimuth": sun_azimuth,
            "sun_elevation": 90 - zenith,
            "solar_hour": solar_hour,
        },
        index=times,
    )
    return in_plane(sky, tilt, azimuth)


def in_plane(sky: pd.DataFrame, tilt: float, azimuth: float) -> pd.DataFrame:
    """The same weather with the irradiance of this plane. `effective` is the part that passes a module's glass."""
    zenith, sun_azimuth = 90 - sky["sun_elevation"].to_numpy(), sky["sun_azimuth"].to_numpy()
    dni, dhi, extra = (sky[name].to_numpy() for name in ("dni", "dhi", "extra"))
    ghi = dni * np.cos(np.radians(zenith)) + dhi
    plane = irradiance.get_total_irradiance(tilt, azimuth, zenith, sun_azimuth, dni, ghi, dhi, extra, model="haydavies")
    glass = iam.physical(irradiance.aoi(tilt, azimuth, zenith, sun_azimuth))
    return sky.assign(
        poa=np.nan_to_num(plane["poa_global"]),
        direct=np.nan_to_num(plane["poa_direct"]),
        effective=np.nan_to_num(plane["poa_direct"] * glass + 0.95 * plane["poa_diffuse"]),
    )
