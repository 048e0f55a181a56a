"""Sum up an incident, and each array's part in it, from all of its episodes."""

import math
from collections import defaultdict
from collections.abc import Iterable
from hashlib import sha256
from typing import get_args

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S, day_at
from pvwatch.faults import wording
from pvwatch.faults.episodes import Episode, Facts, rounded
from pvwatch.faults.incidents.grouping import group
from pvwatch.faults.incidents.records import Alert, Incident
from pvwatch.plant.alert_kinds import SEVERITIES, Kind
from pvwatch.plant.sites import Site

# Trouble that has come back stays open this long after each episode, so that it does not flap.
_STAYS_OPEN_S = 3 * DAY_S
_RATE_DAYS = 7
_UNNAMED_WEIGHT = 0.25  # A proven name prevails, unless it accounts for little of the loss.
# More evidence can turn one kind into another, except for these four.
RENAMEABLE = set(get_args(Kind)) - {"no_data", "temperature_sensor", "clock_shift", "degradation"}
Found = tuple[Incident, list[Alert]]


def find_incidents(episodes: Iterable[Episode], site: Site, now_s: int) -> list[Found]:
    """Return the site's incidents, each with its alerts."""
    order, taken = {array.id: place for place, array in enumerate(site.arrays)}, set[str]()
    return [_sum_up(own, site, order, taken, now_s) for own in group(episodes)]


def unused_id(seed: str, taken: set[str]) -> str:
    """Return an id that depends only on `seed` and the ids already `taken`, to which it is added."""
    while (seed := sha256(seed.encode()).hexdigest()[:12]) in taken:
        pass
    taken.add(seed)
    return seed


def _alert_id(first: Episode, site: Site, taken: set[str]) -> str:
    """It rests only on the array, the date and roughly the kind, so most orders of arrival give the same id."""
    family = "loss" if first.kind in RENAMEABLE else first.kind
    return unused_id(f"{first.array}\n{family}\n{day_at(first.start_s, site.timezone)}", taken)


def _sum_up(episodes: list[Episode], site: Site, order: dict[str, int], taken: set[str], now_s: int) -> Found:
    by_array: dict[str, list[Episode]] = defaultdict(list)
    for episode in episodes:
        by_array[episode.array].append(episode)
    ids = {array_id: _alert_id(own[0], site, taken) for array_id, own in by_array.items()}
    kind, incident_id, arrays = _kind(episodes), ids[episodes[0].array], sorted(by_array, key=order.__getitem__)
    alerts = [
        Alert(id=ids[array_id], incident=incident_id, **_figures(own, kind, array_id, site, now_s))
        for array_id, own in by_array.items()
    ]
    device = next((one.device for one in episodes if one.kind == kind), None)
    figures = _figures(episodes, kind, device or wording.arrays_in_words(arrays, site), site, now_s)
    rates = [_kwh_per_day(own, site, now_s) for own in by_array.values()]
    rate = None if figures["lost_kwh"] is None else 0.0 if figures["end_s"] else sum(rates)
    incident = Incident(
        id=incident_id,
        arrays=arrays,
        device=device,
        episodes=_count(episodes),
        lost_kwh_per_day=rate,
        stake=max(one.stake for one in episodes),
        episode_keys=[one.key for one in episodes],
        **figures,
    )
    return incident, alerts


def _kind(episodes: list[Episode]) -> Kind:
    if {one.kind for one in episodes} >= {"outage", "no_data"}:
        return "outage"
    weights = defaultdict[Kind, float](float)
    # A name needs a loss of its own. An unnamed loss does not take that of a trifle beside it.
    is_minor = all(one.severity == "info" for one in episodes)
    for one in (one for one in episodes if is_minor or one.severity != "info" or one.kind != "outage"):
        weights[one.kind] += (sum(one.lost_kwh.values()) + one.stake) * (_UNNAMED_WEIGHT if one.kind == "low_pr" else 1)
    return max(weights, key=weights.__getitem__)


def _count(episodes: list[Episode]) -> int:
    """Count the separate stretches of time. The episodes are in order."""
    count, until_s = 0, 0.0
    for one in episodes:
        count += one.start_s > until_s + (0 if one.kind in ("outage", "no_data") else DAY_S)
        until_s = max(until_s, one.end_s or float("inf"))
    return count


def _figures(episodes: list[Episode], kind: Kind, subject: str, site: Site, now_s: int) -> Row:
    named = [one for one in episodes if one.kind == kind] or episodes
    worst = max(named, key=lambda one: (SEVERITIES.index(one.severity), sum(one.lost_kwh.values()), one.stake))
    count, start_s = _count(episodes), episodes[0].start_s
    end_s = None if any(one.end_s is None for one in episodes) else max(one.end_s or 0 for one in episodes)
    if end_s and count > 1 and now_s - end_s < _STAYS_OPEN_S:
        end_s = None
    losses_kwh = [kwh for one in episodes for kwh in one.lost_kwh.values()]
    lost_kwh = math.fsum(losses_kwh) if losses_kwh else None
    return {
        "array": episodes[0].array,
        "kind": kind,
        "severity": max((one.severity for one in episodes), key=SEVERITIES.index),
        "start_s": start_s,
        "end_s": end_s,
        "seen_s": max(one.seen_s for one in episodes),
        "lost_kwh": lost_kwh,
        "summary": f"{subject}: {wording.summary(worst, kind, (start_s, end_s), count, lost_kwh, site)}",
        "evidence": _facts(worst, named),
    }


def _facts(worst: Episode, episodes: list[Episode]) -> Facts:
    """Return the worst episode's facts, with the durations of all episodes on its array."""
    facts = dict(worst.facts)
    for name in (one for one in facts if one.endswith("_h")):
        facts[name] = sum(float(one.facts.get(name, 0)) for one in episodes if one.array == worst.array)
    return rounded(facts) | ({"status": int(facts["status"])} if "status" in facts else {})


def _kwh_per_day(episodes: list[Episode], site: Site, now_s: int) -> float:
    """Return one array's present loss: what a stop costs each day, or else the mean of the latest days."""
    if stopped := [one.kwh_per_day for one in episodes if one.end_s is None and one.kwh_per_day]:
        return max(stopped)
    days = [day for one in episodes for day in one.lost_kwh]
    if not days or (all(one.end_s for one in episodes) and max(days) < day_at(now_s - _STAYS_OPEN_S, site.timezone)):
        return 0.0
    first = max(max(days) - _RATE_DAYS + 1, min(days))
    return math.fsum(kwh for one in episodes for day, kwh in one.lost_kwh.items() if day >= first) / (
        max(days) - first + 1
    )
