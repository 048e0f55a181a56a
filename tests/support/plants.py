"""Configurations and readings with a known truth. They share no code with the product."""

from datetime import datetime

import numpy as np
import pandas as pd

ZONE = "America/Denver"


def epoch(text):
    return int(datetime.fromisoformat(text).timestamp())


NOW_S = epoch("2025-06-15T12:00:00Z")
NOON_S = epoch("2021-06-01T12:00:00-06:00")


def plant(array="", sensor=None, zone=ZONE, site="golden", array_id="roof", rating_w=1000):
    """One site and one array; with a sensor `met`, if its keys are given."""
    text = f'[[site]]\nid = "{site}"\nlatitude = 39.74\nlongitude = -105.18\ntimezone = "{zone}"\n'
    if sensor is not None:
        text += f'[[site.sensor]]\nid = "met"\n{sensor}\n'
        array += '\nweather = "met"'
    return f'{text}[[site.array]]\nid = "{array_id}"\nrating_w = {rating_w}\n{array}\n'


def series(device, times_s, **quantities):
    """A message of lists. A single number is repeated for every time."""
    times_s = np.asarray(times_s)
    columns = {name: np.broadcast_to(np.asarray(v, dtype=object), times_s.shape) for name, v in quantities.items()}
    return {"device": device, "time": times_s.tolist()} | {name: column.tolist() for name, column in columns.items()}


def steps(start_s, count, step_s):
    return start_s + step_s * np.arange(count)


def singles(message):
    """A message of lists as one message for each reading."""
    names = [name for name in message if name != "device"]
    rows = zip(*(message[name] for name in names), strict=True)
    return [{"device": message["device"], **dict(zip(names, row, strict=True))} for row in rows]


def sunny_days(first, pr, peak_w_m2=1000.0, temp_module=25.0, gamma=-0.004, device="roof"):
    """Hourly readings of a 1 kW array, a day for each `pr`, which is at 25 °C. NaN leaves the day out."""
    pr = np.asarray(pr, dtype=float)
    noons = (pd.date_range(first, periods=len(pr)) + pd.Timedelta(hours=12)).tz_localize(ZONE)
    hours = np.arange(-6, 7)
    times_s = noons.as_unit("s").asi8[:, None] + 3600 * hours
    poa = np.broadcast_to(peak_w_m2, pr.shape)[:, None] * np.cos(hours * np.pi / 13)
    temp = np.broadcast_to(np.broadcast_to(temp_module, pr.shape)[:, None], poa.shape)
    power = pr[:, None] * poa * (1 + gamma * (temp - 25))
    keep = ~np.isnan(power)
    return series(device, times_s[keep], p_ac=power[keep], poa_global=poa[keep], temp_module=temp[keep])


def cloudy_stream(seed, start_s, count, step_s=5):
    """Power from `roof` and weather from `met`, with clouds, gaps and nulls."""
    random = np.random.default_rng(seed)
    times_s = steps(start_s, count, step_s)
    poa = (720 + 200 * np.sin(np.arange(count) / 150) + np.cumsum(random.normal(0, 2, count))).round(1)
    power = (poa * random.normal(0.86, 0.1, count)).round(2).astype(object)
    power[random.random(count) < 0.02] = None
    power_kept, weather_kept = (np.repeat(random.random(count // 30 + 1) > 0.1, 30)[:count] for _ in range(2))
    temp = (20 + poa / 37).round(2)
    return (
        series("roof", times_s[power_kept], p_dc=power[power_kept]),
        series("met", times_s[weather_kept] + 2, poa_global=poa[weather_kept], temp_module=temp[weather_kept]),
    )


# Each is one reason's message, for an array `roof` of 1 kW. The values that are dropped leave 900 W/m² to keep.
BAD_MESSAGES = {
    "bad_json": b'{"device": "roof", "time": 16225',
    "unknown_device": {"device": "shed", "time": NOON_S, "p_dc": 1},
    "missing_time": {"device": "roof", "p_dc": 1},
    "future_time": {"device": "roof", "time": "2199-01-01T00:00:00Z", "p_dc": 1},
    "not_a_number": {"device": "roof", "time": NOON_S + 1, "p_dc": "high", "poa_global": 900},
    "not_finite": {"device": "roof", "time": NOON_S + 2, "p_dc": float("nan"), "poa_global": 900},
    "sentinel": {"device": "roof", "time": NOON_S + 3, "p_dc": 65535, "poa_global": 900},
    "out_of_range": {"device": "roof", "time": NOON_S + 4, "temp_module": 3276.7, "poa_global": 900},
}


def bad_among_good():
    """Every bad message between two good ones. The good ones are nine readings of 800 W in 800 W/m²."""
    good = singles(series("roof", steps(NOON_S + 60, len(BAD_MESSAGES) + 1, 5), p_dc=800, poa_global=800))
    return [good[0], *(message for pair in zip(BAD_MESSAGES.values(), good[1:], strict=True) for message in pair)]


def write_files(folder, texts):
    """A configuration folder, from each file's name and its text or bytes."""
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder
