"""Decide which episodes have one cause: first those that hit several arrays at once, then those that recur."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from pvwatch._util.dates import DAY_S
from pvwatch.faults.episodes import Episode
from pvwatch.plant.alert_kinds import Kind

# Episodes on several arrays are one event if they begin within this time. Strings fail one array at a time.
_TOGETHER_S: dict[Kind, float] = {
    **dict.fromkeys(("outage", "no_data"), 20 * 60),
    **dict.fromkeys(
        ("low_pr", "high_pr", "derating", "tracker", "clock_shift", "irradiance_sensor", "temperature_sensor"),
        3 * DAY_S,
    ),
    **dict.fromkeys(("shading", "soiling"), 30 * DAY_S),
}
_SAME_SPAN = 0.7  # Or if they share this much of the longer one's time.
# The same trouble again within this time is the same incident. Minor troubles are collected for longer.
_RECURS_S: dict[Kind, float] = {"shading": 20 * DAY_S, "snow": 5 * DAY_S}
_USUALLY_RECURS_S, _MINOR_RECURS_S = 7 * DAY_S, 30 * DAY_S
_CLOSE_S = 3 * DAY_S  # Troubles that differ in name, symptom or severity must be this close to be one.
_NAMED_LOSSES = {"outage", "string_loss", "shading", "derating", "tracker", "snow", "soiling"}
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
        return max(self.episodes, key=lambda one: (one.kind == "outage", one.severity != "info", one.stake))

    @cached_property
    def last_s(self) -> float:
        return max(map(_last_s, self.episodes))


@dataclass
class _Chain:
    """An incident while it is being put together."""

    start_s: int
    episodes: list[Episode] = field(default_factory=list)
    is_minor: bool = True


def group(episodes: Iterable[Episode]) -> list[list[Episode]]:
    """Return the episodes of each incident, oldest first. The result does not depend on their order."""
    chains: list[_Chain] = []
    recent: list[tuple[_Event, _Chain]] = []
    for event in _events(sorted(episodes, key=_in_order)):
        recent = [one for one in recent if event.first.start_s - one[0].last_s <= _MINOR_RECURS_S]
        earlier = (one for one in reversed(recent) if _continues(event, *one))
        _, chain = min(
            earlier, key=lambda one: (one[1].is_minor, one[0].worst.kind != event.worst.kind), default=(None, None)
        )
        if chain is None:
            chains.append(chain := _Chain(event.first.start_s))
        chain.episodes += event.episodes
        chain.is_minor &= event.worst.severity == "info"
        recent.append((event, chain))
    return [sorted(chain.episodes, key=_in_order) for chain in chains]


def _in_order(episode: Episode) -> tuple[int, str, str]:
    return episode.start_s, episode.array, episode.symptom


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
    if (
        _seen_as(episode, first) != _seen_as(first, episode)
        or episode.kind not in _TOGETHER_S
        or "weak" in (episode.symptom, first.symptom)
    ):
        return False
    ends_s = sorted(one.end_s or one.seen_s for one in (episode, first))
    shared_s, later_s = ends_s[0] - episode.start_s, episode.start_s - first.start_s
    is_together = later_s <= _TOGETHER_S[episode.kind] and shared_s >= 0
    is_comparable = (episode.severity == "info") == (first.severity == "info") or _are_of_one_size(episode, first)
    return is_comparable and (is_together or shared_s >= _SAME_SPAN * (ends_s[1] - first.start_s))


def _seen_as(episode: Episode, beside: Episode) -> Kind:
    """A logger that is off with its inverter turns that array's part in an outage into a data gap."""
    return "outage" if beside.kind == "outage" and episode.facts.get("logger") == "sleeps" else episode.kind


def _are_of_one_size(episode: Episode, other: Episode) -> bool:
    smaller, larger = sorted(min(max(one.stake, _LEAST_STAKE), 1) for one in (episode, other))
    return larger <= _LIKE_STAKES * smaller


def _continues(event: _Event, earlier: _Event, chain: _Chain) -> bool:
    """Return whether an event belongs to the incident of an earlier one."""
    new, old = event.worst, earlier.worst
    pause_s, is_young = event.first.start_s - earlier.last_s, event.first.start_s - chain.start_s <= _CLOSE_S
    shared = event.arrays & earlier.arrays
    if new.kind != old.kind:
        # An unnamed loss is the first sign of a named one, or a part of it.
        named = new if old.kind == "low_pr" else old
        is_part = (
            "low_pr" in (new.kind, old.kind)
            and named.kind in _NAMED_LOSSES
            and shared in (event.arrays, earlier.arrays)
        )
        is_close = pause_s <= (DAY_S if named.kind == "outage" else _CLOSE_S)
        return is_part and is_close and (is_young or (named is old and old.severity != "info"))
    if new.device != old.device or new.facts.get("irradiance") != old.facts.get("irradiance"):
        return False
    if chain.is_minor and new.severity == "info":
        return bool(shared or new.device) and (new.symptom == old.symptom or pause_s <= _CLOSE_S)
    if "info" in (new.severity, old.severity):
        # A habit may grow into a fault, but a fault must not hide in an old habit, nor a lesser habit keep it open.
        is_same_trouble = (new.symptom == old.symptom or new.kind == "shading") and _are_of_one_size(new, old)
        is_related = pause_s <= _CLOSE_S and (
            is_young or is_same_trouble or (new.severity == "info" and old.end_s is None)
        )
    elif new.device and new.symptom != old.symptom:
        is_related = pause_s <= _CLOSE_S
    else:
        is_related = pause_s <= _RECURS_S.get(new.kind, _USUALLY_RECURS_S)
    if new.device or new.kind == "snow":
        return is_related
    spreads = new.kind == "shading" or (new.kind == "no_data" and min(len(event.arrays), len(earlier.arrays)) > 1)
    return is_related and len(shared) > (0 if spreads else len(event.arrays | earlier.arrays) / 2)
