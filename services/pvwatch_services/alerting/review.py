"""Review a group of peers for faults, from its newest valid checkpoint on. Nothing is written here."""

from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import pandas as pd

from pvwatch import __version__
from pvwatch._util.dates import day_at, to_date
from pvwatch._util.text import digest
from pvwatch.faults.detectors import warranty
from pvwatch.faults.episodes import Episode, daily_losses
from pvwatch.faults.examination import Examination
from pvwatch.faults.review import Review, review_days
from pvwatch.faults.state import GroupState
from pvwatch.plant.fleet import Fleet
from pvwatch_services.aggregation.settings import settings_digest
from pvwatch_services.aggregation.stored_days import StoredDays, read_together
from pvwatch_services.stores.base import REVISED, WATCHED_SINCE, WATCHED_UNTIL, Store
from pvwatch_services.stores.checkpoints import Checkpoints
from pvwatch_services.stores.episodes import has_format_2_alerts, read_episodes, read_outage_spans, read_tallies
from pvwatch_services.stores.journal import read_verdicts
from pvwatch_services.stores.maintenance import Spans, declared_spans

# Raise it when a change to the detectors alters their results or their state.
_DETECTOR_REVISION = 5
REVIEWED = "analysed"  # The state item that holds the last review's digest of inputs, its day and more, joined by "/".
_MONTHLY_CHECKPOINTS_DAYS = 70  # Further back than this, only one checkpoint per quarter is kept, to save space.
_settings_digests = WeakKeyDictionary[Fleet, dict[int, str]]()


@dataclass(kw_only=True)
class StoredReview(Review):
    checkpoints: Checkpoints

    def leaves_alone(self, stored: Episode) -> bool:
        """Returns whether a stored episode is outside the scope of this review, and so must be kept."""
        return stored.symptom == warranty.SYMPTOM or (
            stored.closed_day is not None and stored.closed_day < self.first_day
        )


def review(
    store: Store, number: int, now_s: int, days: range | None = None, note: Callable[[Examination], None] | None = None
) -> StoredReview:
    """Returns the review of the array's group up to today, or with `days` up to their end. `note` sees each day."""
    fleet, today = store.fleet, day_at(now_s, store.fleet.zones[number])
    # Read the revisions before the days, so that a concurrent change invalidates the new checkpoints.
    declared = declared_spans(store, fleet.peer_group(number))
    checkpoints = Checkpoints(store, group_ids(fleet, number), detector_settings(fleet, number), declared)
    watched, group = store.read_numbers([WATCHED_SINCE, WATCHED_UNTIL]), read_together(store, fleet.peer_group(number))
    watched_s = (watched[WATCHED_SINCE], watched.get(WATCHED_UNTIL, 0)) if watched.get(WATCHED_SINCE) else None
    checkpoint = checkpoints.newest(
        store, min(days.start if days else today, today, *(data.first_dirty_day for data in group))
    )

    def before_day(day: int, state: GroupState, reviewed: range) -> None:
        date, days_back = to_date(day), reviewed[-1] - day
        is_kept = date.day == 1 and (date.month % 3 == 1 or days_back < _MONTHLY_CHECKPOINTS_DAYS)
        if not note and day > reviewed.start and (is_kept or not days_back):
            checkpoints.add(day, state)

    stop_day = days.stop if days else today + 1
    found = review_days(group, now_s, checkpoint, watched_s, stop_day, before_day, note or (lambda _: None), declared)
    return StoredReview(**vars(found), checkpoints=checkpoints)


def current_losses(
    data: StoredDays, now_s: int, reviews: dict[tuple[int, ...], StoredReview] | None = None
) -> pd.DataFrame:
    """Returns the array's daily losses. Days whose review is still pending are reviewed on the spot.

    `reviews` keeps such reviews by peer group, for the group's other arrays.
    """
    store, days = data.store, data.sums()["day"]
    episodes, tallies = read_episodes(store, [data.id]), read_tallies(store, data.id)
    if len(days) and not is_reviewed(data, int(days.max())):
        reviews, group = {} if reviews is None else reviews, store.fleet.peer_group(data.number)
        found = reviews[group] = reviews.get(group) or review(store, data.number, now_s)
        episodes = [*filter(found.leaves_alone, episodes), *(one for one in found.episodes if one.array == data.id)]
        tallies = {day: one for day, one in tallies.items() if day < found.first_day} | found.tallies[data.id]
    if not any(one.kind == "outage" for one in episodes):
        return daily_losses(episodes, tallies)
    # A journal is stored under its incident's first array, which may be any of the site.
    excused = excused_incidents(store, [array.id for array in data.fleet.sites[data.number].arrays])
    return daily_losses(episodes, tallies, is_within(store, data.id, excused))


def excused_incidents(store: Store, array_ids: list[str]) -> set[str]:
    return {one for one, action in read_verdicts(store, array_ids).items() if action["verdict"] == "excused"}


def is_within(store: Store, array_id: str, incident_ids: set[str]) -> Callable[[Episode], bool]:
    """Returns a test of whether an outage belongs to these incidents. A pending review may have moved its ends."""
    spans_s = read_outage_spans(store, array_id, incident_ids) if incident_ids else []
    return lambda episode: any(first < episode.seen_s and episode.start_s < last for first, last in spans_s)


def group_ids(fleet: Fleet, number: int) -> list[str]:
    return [fleet.ids[one] for one in fleet.peer_group(number)]


def detector_settings(fleet: Fleet, number: int) -> str:
    """Returns a digest of every setting that the review of the array's group depends on."""
    group, site, known = fleet.peer_group(number), fleet.sites[number], _settings_digests.setdefault(fleet, {})
    if group[0] not in known:
        of_arrays = [(fleet.arrays[one], settings_digest(fleet, one)) for one in group]
        of_site = (site.id, site.maintenance, site.tariff_per_kwh, site.currency, site.export_limit_w)
        known[group[0]] = digest(__version__, _DETECTOR_REVISION, of_site, of_arrays)
    return known[group[0]]


def reviewed_inputs(fleet: Fleet, number: int, state: dict[tuple[str, str], str], declared: Spans) -> str:
    """Returns a digest of everything that the review of the group's finished days depends on."""
    of_arrays = [(state.get((one, REVISED)), declared.get(one)) for one in group_ids(fleet, number)]
    return digest(detector_settings(fleet, number), of_arrays)


def is_reviewed(data: StoredDays, last_day: int) -> bool:
    """Returns whether the stored episodes and tallies reflect all readings up to this day."""
    state = data.store.read_state(group_ids(data.fleet, data.number))
    inputs, *rest = state.get((data.id, REVIEWED), "").split("/")
    # What an earlier release found stands until the analyst replaces it, so that losses and alerts agree.
    declared = declared_spans(data.store, data.fleet.peer_group(data.number))
    is_current = inputs == reviewed_inputs(data.fleet, data.number, state, declared)
    if not is_current and rest and has_format_2_alerts(data.store, data.id):
        return last_day < min(int(rest[0]), data.first_flagged_day)
    return bool(is_current and rest) and last_day < min(int(rest[0]), data.first_dirty_day)
