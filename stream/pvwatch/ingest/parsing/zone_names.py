"""Convert time zone abbreviations, such as CEST, to UTC offsets."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

# Hours ahead of UTC. Some abbreviations are in use in several parts of the world.
OFFSETS_H: dict[str, tuple[float, ...]] = {
    **{"z": (0,), "utc": (0,), "gmt": (0,), "wet": (0,), "west": (1,), "bst": (1, 6), "ist": (5.5, 1, 2)},
    **{"cet": (1,), "cest": (2,), "mez": (1,), "mesz": (2,), "eet": (2,), "eest": (3,), "msk": (3,), "idt": (3,)},
    **{"wat": (1,), "cat": (2,), "sast": (2,), "eat": (3,), "pkt": (5,), "hkt": (8,), "sgt": (8,)},
    **{"jst": (9,), "kst": (9,), "nzst": (12,), "nzdt": (13,)},
    **{"awst": (8,), "acst": (9.5,), "acdt": (10.5,), "aest": (10,), "aedt": (11,)},
    **{"nst": (-3.5,), "ndt": (-2.5,), "ast": (-4, 3), "adt": (-3,), "brt": (-3,), "est": (-5, 10), "edt": (-4,)},
    **{"cst": (-6, 8), "cdt": (-5,), "mst": (-7,), "mdt": (-6,), "pst": (-8, 8), "pdt": (-7,)},
    **{"akst": (-9,), "akdt": (-8,), "hst": (-10,)},
}
_NEAR_H = 3


@cache
def offset_s(abbreviation: str, clock: str | None) -> int | None:
    """Return the UTC offset in seconds.

    An ambiguous abbreviation takes the meaning nearest to the device's `clock`, or its first meaning if there is no
    clock. The result is None if no single meaning is near.
    """
    meanings = OFFSETS_H[abbreviation]
    if len(meanings) == 1 or clock is None:
        return round(meanings[0] * 3600)
    offsets = (datetime(2020, month, 1, tzinfo=ZoneInfo(clock)).utcoffset() for month in (1, 7))
    own_h = [offset.total_seconds() / 3600 for offset in offsets if offset is not None]
    (apart_h, nearest), (next_h, _), *_ = sorted((min(abs(hours - own) for own in own_h), hours) for hours in meanings)
    return round(nearest * 3600) if apart_h <= _NEAR_H and apart_h < next_h else None
