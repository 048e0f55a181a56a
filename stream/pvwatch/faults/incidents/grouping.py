"""Decide which episodes have one cause: first those that hit several arrays at once, then those that recur."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from pvwatch._util.dates import DAY_S
from pvwatch.faults.episodes import Episode
from pvwatch.plant.alert_kinds import Kind

_HOUR_S = 3600
# Episodes on several arrays are one event if they begin within this time. Strings fail one array at a time.
_TOGETHER_S: dict[Kind, float] = {
    **dict.fromkeys(("outage", "no_data"), 1.5 * _HOUR_S),
    **dict.fromkeys(
        ("low_pr", "high_pr", "derating", "clock_shift", "irradiance_sensor", "temperature_sensor"), 3 * DAY_S
    ),
    **dict.fromkeys(("shading", "soiling"), 30 * DAY_S),
}
_SAME_SPAN = 0.7  # Or if they share this much of the longer one's time.
# The same trouble again within this time is the same incident.
_RECURS_S: dict[Kind, float] = {
    "shading": 20 * DAY_S,
    "irradiance_sensor": 14 * DAY_S,
    "temperature_sensor": 14 * DAY_S,
}
_USUALLY_RECURS_S, _HABIT_RECURS_S = 7 * DAY_S, 30 * DAY_S
_FIRST_SIGN_S = 3 * DAY_S  # An unnamed loss this close to a named one is a part of it.
_NAMED_LOSSES = {"outage", "string_loss", "shading", "derating", "snow", "soiling"}
_LIKE_STAKES, _LEAST_STAKE = 5, 0.005  # Episodes are of one size if their stakes are within this factor.


@dataclass
class _Event:
    episodes: list[Episode]
    arrays: set[str] = field(default_factory=set)

    @property
    def first(self) -> Episode:
        return self.episodes[0]

    @cached_property
    def worst(self) -> Episode:
        return max(self.episodes, key=lambda one: (one.severity != "info", one.stake))

    @cached_property
    def last_s(self) -> float:
        return max(map(_last_s, self.episodes))


def group(episodes: Iterable[Episode]) -> list[list[Episode]]:
    """Return the episodes of each incident, oldest first. The result does not depend on their order."""
    incidents: list[list[_Event]] = []
    recent: list[tuple[_Event, list[_Event]]] = []  # Each with its incident.
    for event in _events(sorted(episodes, key=lambda one: (one.start_s, one.key))):
        recent = [one for one in recent if event.first.start_s - one[0].last_s <= _HABIT_RECURS_S]
        earlier = [
            (other, events) for other, events in reversed(recent) if _recurs(event, other, events[0].first.start_s)
        ]
        _, incident = min(earlier, key=lambda one: not _are_alike(event.worst, one[0].worst), default=(None, []))
        incidents += [] if incident else [incident]
        incident.append(event)
        recent.append((event, incident))
    return [
        sorted((one for event in events for one in event.episodes), key=lambda one: (one.start_s, one.key))
        for events in incidents
    ]


def _last_s(episode: Episode) -> float:
    return episode.end_s or float("inf")


def _events(episodes: list[Episode]) -> list[_Event]:
    events: list[_Event] = []
    current: list[_Event] = []
    for episode in episodes:
        current = [one for one in current if episode.start_s - _last_s(one.first) <= DAY_S]
        event = next(
            (one for one in current if episode.array not in one.arrays and _coincide(episode, one.first)), None
        )
        if event is None:
            events.append(event := _Event([]))
            current.append(event)
        event.episodes.append(episode)
        event.arrays.add(episode.array)
    return events


def _coincide(episode: Episode, first: Episode) -> bool:
    if episode.kind != first.kind or episode.kind not in _TOGETHER_S or "weak" in (episode.symptom, first.symptom):
        return False
    ends_s = sorted(one.end_s or one.seen_s for one in (episode, first))
    shared_s, later_s = ends_s[0] - episode.start_s, episode.start_s - first.start_s
    is_together = later_s <= _TOGETHER_S[episode.kind] and shared_s >= 0
    is_comparable = (episode.severity == "info") == (first.severity == "info") or _are_of_one_size(episode, first)
    return is_comparable and (is_together or shared_s >= _SAME_SPAN * (ends_s[1] - first.start_s))


def _are_of_one_size(episode: Episode, other: Episode) -> bool:
    smaller, larger = sorted(min(max(one.stake, _LEAST_STAKE), 1) for one in (episode, other))
    return larger <= _LIKE_STAKES * smaller


def _are_alike(episode: Episode, other: Episode) -> bool:
    return episode.kind == other.kind and (episode.severity == "info") == (other.severity == "info")


def _recurs(event: _Event, earlier: _Event, incident_start_s: int) -> bool:
    """Return whether an event continues the incident of an earlier one."""
    new, old = event.worst, earlier.worst
    pause_s, is_young = event.first.start_s - earlier.last_s, event.first.start_s - incident_start_s <= _FIRST_SIGN_S
    infos, shared = [new.severity, old.severity].count("info"), event.arrays & earlier.arrays
    if new.kind != old.kind:
        named = new if old.kind == "low_pr" else old
        is_part = (
            "low_pr" in (new.kind, old.kind)
            and named.kind in _NAMED_LOSSES
            and shared in (event.arrays, earlier.arrays)
        )
        is_near = pause_s <= (DAY_S if named.kind == "outage" else _FIRST_SIGN_S)
        is_new_fault = named is new and not is_young
        return is_part and is_near and not is_new_fault and (is_young or old.severity != "info")
    if (
        pause_s > (_HABIT_RECURS_S if infos == 2 else _RECURS_S.get(new.kind, _USUALLY_RECURS_S))
        or new.device != old.device
    ):
        return False
    # A habit may grow into a fault, but a fault must not hide in an old habit, nor a habit keep a fault open.
    is_same_time = new.device is not None and pause_s <= 0 and new.symptom == old.symptom
    if infos == 1 and not (is_young or is_same_time or _are_of_one_size(new, old)):
        return False
    if new.device or new.kind == "snow":
        return True
    is_loose = (
        infos == 2
        or new.kind == "shading"
        or (new.kind == "no_data" and min(len(event.arrays), len(earlier.arrays)) > 1)
    )
    return bool(shared) if is_loose else len(shared) > len(event.arrays | earlier.arrays) / 2
