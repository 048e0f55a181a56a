"""Build the configuration of one array from Python keywords, which are the keys of an array and of its site."""

import re
from datetime import date, datetime
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from pvwatch._util.errors import PvwatchError, nearest
from pvwatch.plant.config import config_from
from pvwatch.plant.config_text import check_every_key
from pvwatch.plant.section import zone_names
from pvwatch.plant.settings import Config
from pvwatch.plant.sites import Array, Site

_ARRAY_KEYS = set(Array.__struct_fields__)
_SITE_KEYS = set(Site.__struct_fields__) - _ARRAY_KEYS - {"sensors", "arrays"}
_REQUIRED = ("rating_w", "latitude", "longitude")
_MAX_HOURS_FROM_SOLAR_TIME = 3.5  # Western China, the furthest inhabited case, is about 3 hours from its zone.


def config_of_keywords(keywords: dict[str, Any]) -> Config:
    for key in keywords.keys() - _ARRAY_KEYS - _SITE_KEYS:
        raise PvwatchError(f"unknown keyword {key!r}; did you mean {nearest(key, _ARRAY_KEYS | _SITE_KEYS)!r}?")
    if missing := [key for key in _REQUIRED if key not in keywords]:
        raise PvwatchError(f"give {' and '.join(missing)}, or name a configuration file with config=")
    plain = msgspec.to_builtins(keywords, builtin_types=(date, datetime), enc_hook=_to_plain, str_keys=True)
    array = {"id": "array"} | {key: value for key, value in plain.items() if key in _ARRAY_KEYS}
    site = {"id": "site", "array": [array]} | {key: value for key, value in plain.items() if key in _SITE_KEYS}
    try:
        check_every_key({"site": [site]})
        return config_from({"site": [site]})
    except PvwatchError as error:
        raise PvwatchError(re.sub(r"site\[0\]\.(array\[0\]\.)?", "", str(error))) from None


def _to_plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value.isoformat().removesuffix("T00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def zone_of(index: pd.DatetimeIndex) -> str:
    """Return the IANA name of the index's time zone."""
    offset = index.tz.utcoffset(None) if index.tz else None
    hours = offset.total_seconds() / 3600 if offset is not None else None
    # The signs of the Etc/GMT zones are the reverse of their offsets.
    for name in (str(index.tz), hours is not None and f"Etc/GMT{-hours or 0:+g}"):
        if name and name in zone_names():
            return name
    raise PvwatchError(f'the time zone {index.tz} has no IANA name: give the site\'s, as in timezone="Asia/Kolkata"')


def solar_time_warnings(site: Site) -> list[str]:
    """Return a warning if the site's zone is so far from solar time that its dates change in daylight."""
    offset_h = pd.Timestamp("2020-01-15", tz=site.timezone).utcoffset() / pd.Timedelta(hours=1)  # type: ignore[operator]
    apart_h = abs((offset_h - site.longitude / 15 + 12) % 24 - 12)
    warning = (
        f"days are counted in the frame's zone, {site.timezone}, which is {apart_h:.0f} hours from solar time at "
        f"longitude {site.longitude:g}: give the site's zone with timezone=, and check the longitude's sign"
    )
    return [warning] * (apart_h > _MAX_HOURS_FROM_SOLAR_TIME)
