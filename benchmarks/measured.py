"""Measured plants, as the benchmarks take them. docs/development.md says where they are from."""

from pathlib import Path

import pandas as pd

# File, clock, site, rating and coefficient, and columns.
MEASURED = {
    "golden": (
        "golden.parquet",
        "Etc/GMT+7",
        (39.74, -105.18, "America/Denver"),
        (1000, -0.0029),
        {"ac_power": "p_ac", "poa_irradiance": "poa_global", "ambient_temp": "temp_air", "wind_speed": "wind_speed"},
    ),
    "bolzano": (
        "bolzano.parquet",
        "Europe/Rome",
        (46.46, 11.33, "Europe/Rome"),
        (4000, -0.0045),
        {
            "P_ac_[W]": "p_ac",
            "POA_pyranometer_[W/m2]": "poa_global",
            "BackOfModule_Temperature_[C]": "temp_module",
            "T_ambient_[C]": "temp_air",
            "Wind_speed_[m/s]": "wind_speed",
        },
    ),
    "nevada": (
        "nevada.csv.gz",
        "Etc/GMT+8",
        (36.0, -115.0, "America/Los_Angeles"),
        (2900, -0.004),
        {"power": "p_ac", "g_poa": "poa_global", "mod_temp": "temp_module", "air_temp": "temp_air"},
    ),
}


def read_measured(folder: Path, name: str) -> tuple[str, pd.DataFrame, float]:
    """A configuration, evenly spaced readings, and the rating."""
    file, clock, (latitude, longitude, zone), (rating_w, gamma), columns = MEASURED[name]
    path = folder / "years" / file
    frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, index_col=0, parse_dates=True)
    frame = frame[list(columns)].rename(columns=columns).tz_localize(clock, ambiguous="NaT", nonexistent="NaT")
    frame = frame[frame.index.notna()].tz_convert("UTC").sort_index()
    step = frame.index.to_series().diff().median().round("min")
    config = (
        f'[[site]]\nid = "site"\nlatitude = {latitude}\nlongitude = {longitude}\ntimezone = "{zone}"\n'
        f'[[site.array]]\nid = "array"\nrating_w = {rating_w}\ngamma_pdc = {gamma}\n'
    )
    return config, frame.groupby(frame.index.round(step)).mean().asfreq(step).tz_convert(zone), rating_w
