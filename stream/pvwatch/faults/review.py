"""Run the detectors over an array's days in order, from its first day or from a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pvwatch._util.columns import Bools, Ints
from pvwatch._util.dates import DAY_S, day_at, days_at, midnight_s, to_day
from pvwatch.faults.alerts import Alert
from pvwatch.faults.day import Day, split_days
from pvwatch.faults.examine import examine
from pvwatch.faults.peers import LOOKBACK_DAYS, changes_by_day
from pvwatch.faults.state import DetectorState, Watch
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.samples import column, time_days
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.intervals import DeviceDays

_MOST_PEERS = 4
_AFTER_DUSK_MIN = 90
Checkpoint = tuple[int, DetectorState]  # A day, and the detectors' state at its start.


@dataclass
class Review:
    """What the detectors found from `first_day` on. Earlier results hold for the days before it."""

    first_day: int = 0
    alerts: dict[str, Alert] = field(default_factory=dict)
    # The ids of alerts from before `first_day` that this review may have changed or withdrawn.
    carried_over: set[str] = field(default_factory=set)
    tallies: dict[int, dict[str, float]] = field(default_factory=dict)  # By day.


def review_days(
    data: DailyData,
    now_s: int,
    checkpoint: Checkpoint | None = None,
    watched_s: tuple[int, int] | None = None,
    stop_day: int = 1 << 30,
    before_day: Callable[[Day, DetectorState, range], None] = lambda *_: None,
) -> Review:
    """`watched_s` is the span in which a service has been receiving readings, so that a lack of them is a data gap.

    `before_day` is shown each day that is about to be examined, the detectors' state, and the range of all such days.
    """
    fleet, number = data.fleet, data.number
    array, site = fleet.arrays[number], fleet.sites[number]
    today, since = day_at(now_s, site.timezone), checkpoint[0] if checkpoint else 0
    profiles = data.profiles(since).within(range(today + 1))
    if not checkpoint and profiles.days.empty:
        return Review()
    first_day, state = checkpoint or (int(profiles.days["day"].iloc[0]), DetectorState())
    carried = {alert.id: alert for alert in (*state.open.values(), *state.lately.values())}
    review, runs = Review(since, carried, set(carried)), profiles.runs_by_day()
    watch = Watch(site, array, state, review.alerts)

    peers = [(fleet.arrays[one], data.of(one).sums(first_day - LOOKBACK_DAYS)) for one in peers_of(fleet, number)]
    # The peers show that the site's readings were arriving, as far as their last whole day.
    peers_until_s = max((int(days["start_s"].max()) for _, days in peers if len(days)), default=0)
    known_until_s = max(_known_until_s(state, profiles.samples, runs, watched_s, now_s), min(peers_until_s, now_s))
    if array.end_date:
        known_until_s = min(known_until_s, midnight_s(to_day(array.end_date) + 1, site.timezone))
    last_day = min(max(day_at(known_until_s - 1, site.timezone), first_day - 1), today)
    finished_before = today + int(is_after_dusk(fleet, np.array([number]), now_s)[0])
    days, changes = range(first_day, min(last_day + 1, stop_day)), changes_by_day(peers)
    for day in split_days(site, array, profiles.samples, runs, changes, days, known_until_s, finished_before):
        before_day(day, state, range(first_day, last_day + 1))
        if tallies := examine(watch, day):
            review.tallies[day.number] = tallies
    if array.end_date and today > to_day(array.end_date):
        for channel in list(state.open):
            watch.resolve(channel)
    return review


def peers_of(fleet: Fleet, number: int) -> list[int]:
    """The other arrays of its site that an array is compared with."""
    return fleet.peers(number, _MOST_PEERS)


def is_after_dusk(fleet: Fleet, numbers: Ints, now_s: float) -> Bools:
    """Whether each array's present day is over, so that it can be evaluated as a whole."""
    _, dusk_min = DeviceDays.of(fleet, numbers, days_at(now_s, fleet.zones[numbers])).daylight_min(fleet)
    return now_s / 60 > dusk_min + _AFTER_DUSK_MIN


def _known_until_s(
    state: DetectorState, samples: pd.DataFrame, runs: dict[int, Ints], watched_s: tuple[int, int] | None, now_s: int
) -> int:
    """The time up to which a lack of readings counts as a data gap.

    That is the last reading, so a history that simply ends raises nothing. For an array that has reported to a running
    service, it is the present.
    """
    heard_s = max([state.notes.get("heard_s", 0), *(day * DAY_S + 60 * int(own[-1, 2]) for day, own in runs.items())])
    sampled_s = (time_days(samples) * DAY_S + column(samples, "minutes") * 30).max(initial=0)
    live_until_s = watched_s[1] if watched_s and heard_s >= watched_s[0] - DAY_S else 0
    return round(max(heard_s, min(sampled_s, now_s), min(live_until_s, now_s)))
