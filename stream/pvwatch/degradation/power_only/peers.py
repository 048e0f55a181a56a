"""Estimate degradation from the other arrays of the site.

The weather cancels between two arrays, so the difference of their rates is known well. It says nothing of a decline
that they share. That comes from the clear days of all of them together, and the rate is the sum of the two.
"""

import numpy as np
import pandas as pd
from msgspec.structs import asdict, replace

from pvwatch.degradation.estimate import Rate, RateChange, TrendEstimate
from pvwatch.degradation.history import History, NoRateError
from pvwatch.degradation.power_only import clear_sky
from pvwatch.degradation.reference_errors import PEERS
from pvwatch.degradation.robust.course import Course, fit_course, steps_taken
from pvwatch.degradation.series import ClearIndex, Series, day_to_day_sigma, difference

_MIN_COMMON_DAYS = 40


class PeersEstimate(TrendEstimate, frozen=True, kw_only=True):
    """The rate is the array's whole rate. Only `relative_to_peers` leaves out what the site has in common."""

    peers: tuple[str, ...]
    relative_to_peers: Rate  # The array's rate less the mean of its peers' rates.


def estimate(history: History) -> PeersEstimate:
    own, months = clear_sky.index_of(history)
    others = history.read_peer_arrays()
    ratios = {name: difference(own.hazy, one.hazy, _MIN_COMMON_DAYS) for name, one in others.items()}
    against = {name: fit_course(one, clear_sky.BLOCK_DAYS, PEERS) for name, one in ratios.items() if one is not None}
    if not against:
        raise NoRateError(f"needs another array of the site with {_MIN_COMMON_DAYS} of the same clear days")

    course = clear_sky.fit_clear_days(_pooled(own, [(others[name], one) for name, one in against.items()]))
    relative = float(np.mean([one.trend.slope for one in against.values()]))
    # The array's own errors are in every comparison, so they do not average out.
    relative_width = float(np.median([one.trend.half_width for one in against.values()]))
    slope, half_width = course.trend.slope, float(np.hypot(course.trend.half_width, relative_width))
    found = course.estimate(months, slope, slope - half_width, slope + half_width)
    if seen := _seen_against_most(list(against.values())):
        found = replace(found, change=_own_change(seen, course))
    offset = [
        course.pct_per_year(slope + one) - course.pct_per_year(slope - relative)
        for one in (0, -relative_width, relative_width)
    ]
    to_peers = Rate(*offset)

    opening = (
        f"Against its {len(against)} peer{'s' * (len(against) > 1)}, the array changes by "
        f"{to_peers.rate_pct_per_year:+.2f} %/year ({to_peers.low:+.2f} to {to_peers.high:+.2f}). "
        f"Peers cannot show a decline that the whole site shares, "
        f"so the rate adds theirs, from {found.days:,} clear days"
    )
    why = "; ".join([opening, *steps_taken(found, own.limited_share)])
    found = replace(found, why=f"{why}. {clear_sky.BLIND_SPOTS}", warnings=clear_sky.warnings_of(found))
    return PeersEstimate(**asdict(found), peers=tuple(against), relative_to_peers=to_peers)


def _pooled(own: ClearIndex, peers: list[tuple[ClearIndex, Course]]) -> Series:
    """Return the array's index as all arrays tell it. The daily median leaves out a fault of any one of them."""
    versions = [pd.Series(own.series.value, own.series.day)]
    for peer, ratio in peers:
        day, trend = peer.series.day, ratio.trend
        faults = trend.offsets(day) - np.median(trend.offsets(ratio.series.day))
        versions.append(pd.Series(peer.series.value + trend.at(day) - faults, day))
    table = pd.concat(versions, axis=1, sort=True)
    table = table[table.count(axis=1) > len(versions) / 2]
    if len(table) < _MIN_COMMON_DAYS:
        raise NoRateError(f"needs {_MIN_COMMON_DAYS} days that are clear for most arrays, and has {len(table)}")
    value = table.median(axis=1).to_numpy()
    return Series(table.index.to_numpy(), value, np.full(len(value), day_to_day_sigma(value) ** 2))


def _seen_against_most(ratios: list[Course]) -> Course | None:
    """Return the surest of the ratios that bend, if most bend the same way. Against one peer, it may be the peer's."""
    for way in (1, -1):
        bent = [
            (one.change.sigmas.sum(), n) for n, one in enumerate(ratios) if one.change and way * one.change.size > 0
        ]
        if len(bent) >= max(2, len(ratios) / 2):
            return ratios[min(bent)[1]]
    return None


def _own_change(ratio: Course, pooled: Course) -> RateChange | None:
    peer_slope = pooled.trend.slope - ratio.trend.slope
    return ratio.change.finding(peer_slope, pooled.trend.half_width / 1.96) if ratio.change else None
