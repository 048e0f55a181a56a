"""Estimate degradation from the other arrays of the site.

The weather cancels between arrays, so their faults and the differences of their rates show clearly. That says nothing
of a decline that they share. It comes from the clear days of all of them together, and the rate is the sum of the two.
"""

import numpy as np
import pandas as pd
from msgspec.structs import asdict, replace

from pvwatch.degradation.estimate import Rate, TrendEstimate
from pvwatch.degradation.history import History, NoRateError
from pvwatch.degradation.power_only import clear_sky
from pvwatch.degradation.reference_errors import PEERS
from pvwatch.degradation.robust.change import find_change
from pvwatch.degradation.robust.course import fit_course, steps_taken, with_hidden_faults
from pvwatch.degradation.robust.trend import Trend, fit_with_and_without_shifts
from pvwatch.degradation.series import FittedIndex, Series, day_to_day_sigma, difference

_MIN_COMMON_DAYS = 40
_MIN_PEERS_FOR_CHANGE = 3  # With fewer, a peer's own change of rate would show in their median.


class PeersEstimate(TrendEstimate, frozen=True, kw_only=True):
    """The rate is the array's whole rate. Only `relative_to_peers` leaves out what the site has in common."""

    peers: tuple[str, ...]
    relative_to_peers: Rate  # The array's rate less the median of its peers' rates.


def estimate(history: History) -> PeersEstimate:
    own, alone = clear_sky.fitted(history)
    peers = {
        name: peer
        for name, peer in history.read_peer_arrays().items()
        if difference(own.series, peer.series, _MIN_COMMON_DAYS) is not None
    }
    if not peers:
        raise NoRateError(f"needs another array of the site with {_MIN_COMMON_DAYS} of the same clear days")

    weather, peer_slopes = _weather(own, list(peers.values()))
    course = fit_course(_less(own.series, weather), clear_sky.BLOCK_DAYS, PEERS)
    common = clear_sky.fit_clear_days(weather)
    slope = course.trend.slope + common.trend.slope
    half_width = float(np.hypot(course.trend.half_width, common.trend.half_width))
    found = course.estimate(alone.months, slope, slope - half_width, slope + half_width)
    change = found.change if found.change and len(peers) >= _MIN_PEERS_FOR_CHANGE else alone.change
    found = replace(found, change=change, soiling=alone.soiling or found.soiling)

    peer_pct = course.pct_per_year(float(np.median([one.slope for one in peer_slopes])) + common.trend.slope)
    width = np.hypot(course.trend.half_width, np.median([one.half_width for one in peer_slopes]) / len(peers) ** 0.5)
    relative = Rate(*(course.pct_per_year(slope + one * width) - peer_pct for one in (0, -1, 1)))
    opening = (
        f"Against its {len(peers)} peer{'s' * (len(peers) > 1)}, the array changes by "
        f"{relative.rate_pct_per_year:+.2f} %/year ({relative.low:+.2f} to {relative.high:+.2f}). "
        f"Peers cannot show a decline that the whole site shares, so their own {peer_pct:+.2f} %/year, "
        f"from {len(weather):,} clear days, is added"
    )
    why = "; ".join([opening, *steps_taken(found, own.limited_share)])
    found = replace(found, why=f"{why}. {clear_sky.BLIND_SPOTS}", warnings=clear_sky.warnings_of(found))
    return PeersEstimate(**asdict(found), peers=tuple(peers), relative_to_peers=relative)


def _weather(own: FittedIndex, peers: list[FittedIndex]) -> tuple[Series, list[Trend]]:
    """Return what the peers have in common on each day besides their trends and faults, and those trends."""
    anomalies, trends = [one.anomalies for one in (*peers, own)], []
    for place, peer in enumerate(peers):
        # Against the others, a peer's faults show that its own index was too noisy for.
        ratio = _less(peer.series, _median(anomalies[:place] + anomalies[place + 1 :]))
        _, trend = fit_with_and_without_shifts(ratio.in_blocks(clear_sky.BLOCK_DAYS), PEERS.min_shift)
        change = find_change(trend, PEERS)
        trends.append(change.trend if change else with_hidden_faults(trend))
        anomalies[place] = peer.series.less(trends[-1].at(peer.series.day))
    return _median(anomalies[:-1]), trends


def _median(series: list[Series]) -> Series:
    """Return the median of each day that is clear for at least half of the arrays."""
    table = pd.concat([pd.Series(one.value, one.day) for one in series], axis=1, sort=True)
    table = table[table.count(axis=1) >= len(series) / 2]
    value = table.median(axis=1).to_numpy()
    return Series(table.index.to_numpy(), value, np.full(len(value), day_to_day_sigma(value) ** 2))


def _less(series: Series, weather: Series) -> Series:
    if (ratio := difference(series, weather, _MIN_COMMON_DAYS)) is None:
        raise NoRateError(f"needs {_MIN_COMMON_DAYS} days that are clear for most arrays of the site")
    return ratio
