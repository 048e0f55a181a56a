"""Review a group of peers day by day, from its first day or from a checkpoint."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvwatch._util.columns import Bools, Ints
from pvwatch._util.dates import DAY_S, day_at, days_at, midnight_s, to_day
from pvwatch.faults.day import Day
from pvwatch.faults.day_grid import split_days
from pvwatch.faults.episodes import Episode, record
from pvwatch.faults.examination import Examination
from pvwatch.faults.maintenance import examine_with_maintenance
from pvwatch.faults.state import ArrayState, GroupState
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.profiles import Profiles
from pvwatch.performance.samples import column, time_days
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Array
from pvwatch.timeseries.intervals import DeviceDays

_AFTER_DUSK_MIN = 90
Checkpoint = tuple[int, GroupState]  # A day, and the state at its start.
Tallies = dict[int, dict[str, float]]  # By day.


@dataclass
class Review:
    """What was found from `first_day` on. Episodes that were closed before that day stay as they were."""

    first_day: int = 0
    episodes: list[Episode] = field(default_factory=list)
    tallies: dict[str, Tallies] = field(default_factory=lambda: defaultdict(dict))  # By array id.


def review_days(
    group: Sequence[DailyData],
    now_s: int,
    checkpoint: Checkpoint | None = None,
    watched_s: tuple[int, int] | None = None,
    stop_day: int = 1 << 30,
    before_day: Callable[[int, GroupState, range], None] = lambda *_: None,
    after_day: Callable[[Examination], None] = lambda _: None,
    declared_s: Mapping[str, Sequence[tuple[int, int]]] | None = None,
) -> Review:
    """`watched_s` is the span in which a service has been receiving readings, so that a lack of them is a data gap.

    `before_day` is shown each day that is about to be examined, the state, and the range of all such days.
    `declared_s` holds the periods of maintenance beyond those of the configuration, by array id.
    """
    fleet, site = group[0].fleet, group[0].fleet.sites[group[0].number]
    arrays, today = [fleet.arrays[data.number] for data in group], day_at(now_s, site.timezone)
    since = checkpoint[0] if checkpoint else 0
    profiles = [data.profiles(since).within(range(today + 1)) for data in group]
    with_data = [one.days["day"] for one in profiles if len(one.days)]
    if not checkpoint and not with_data:
        return Review()
    first_day, state = checkpoint or (
        min(int(one.iloc[0]) for one in with_data),
        GroupState([ArrayState() for _ in group]),
    )
    review = Review(since, [episode for one in state.arrays for episode in one.open_episodes.values()])

    # The peers show that the site's readings were arriving, as far as their last whole day.
    site_until_s = midnight_s(max((int(one.iloc[-1]) for one in with_data), default=first_day), site.timezone)
    until_s = [
        max(_known_until_s(*own, site.timezone, watched_s, now_s), site_until_s)
        for own in zip(state.arrays, profiles, strict=True)
    ]
    days = range(first_day, min(max(day_at(max(until_s) - 1, site.timezone), first_day - 1), today) + 1)
    finished_before = today + int(is_after_dusk(fleet, np.array([group[0].number]), now_s)[0])
    examined = range(first_day, min(days.stop, stop_day))
    own_days = [
        split_days(data, own, examined, known_s, finished_before, (declared_s or {}).get(data.id, ()))
        for data, own, known_s in zip(group, profiles, until_s, strict=True)
    ]
    for site_days in zip(*own_days, strict=True):
        before_day(site_days[0].number, state, days)
        of_arrays = zip(arrays, state.arrays, site_days, strict=True)
        in_service = [day if _is_in_service(array, known, day) else None for array, known, day in of_arrays]
        for examination in examine_with_maintenance(state, site, arrays, in_service):
            review.episodes += examination.new_episodes
            if examination.day.has_readings or examination.tally["maintenance_kwh"]:
                review.tallies[examination.array.id][examination.day.number] = examination.tally
            if examination.day.has_readings:
                after_day(examination)
    for array, own in zip(arrays, state.arrays, strict=True):
        for symptom in list(own.open_episodes) if array.end_date and today > to_day(array.end_date) else ():
            record(own.open_episodes, array.id, symptom, [], days.stop)
    return review


def is_after_dusk(fleet: Fleet, numbers: Ints, now_s: float) -> Bools:
    """Whether each array's present day is over, so that it can be evaluated as a whole."""
    _, dusk_min = DeviceDays.of(fleet, numbers, days_at(now_s, fleet.zones[numbers])).daylight_min(fleet)
    return now_s / 60 > dusk_min + _AFTER_DUSK_MIN


def _is_in_service(array: Array, state: ArrayState, day: Day) -> bool:
    has_begun = day.has_readings or len(day.runs) > 0 or state.gaps.heard_s > 0
    has_begun |= day.is_daily or state.totals.is_daily
    return has_begun and day.stop_s > day.start_s and not (array.end_date and day.number > to_day(array.end_date))


def _known_until_s(
    state: ArrayState, profiles: Profiles, zone: str, watched_s: tuple[int, int] | None, now_s: int
) -> int:
    """The time up to which a lack of readings counts as a data gap.

    That is the last reading, so a history that simply ends raises nothing. For an array that has reported to a running
    service, it is the present.
    """
    runs, samples = profiles.states, profiles.samples
    heard_s = (runs["day"].to_numpy() * DAY_S + 60 * runs["stop_min"].to_numpy()).max(initial=state.gaps.heard_s)
    sampled_s = (time_days(samples) * DAY_S + column(samples, "minutes") * 30).max(initial=0)
    if len(daily := profiles.daily_total_days()):
        heard_s = max(heard_s, min(midnight_s(int(daily[-1]) + 1, zone), now_s))
    live_until_s = watched_s[1] if watched_s and heard_s >= watched_s[0] - DAY_S else 0
    return round(float(max(heard_s, min(sampled_s, now_s), min(live_until_s, now_s))))
