"""Review an array's stored days for faults, from its newest valid checkpoint on. Nothing is written here."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pvwatch import __version__
from pvwatch._util.dates import day_at, to_date
from pvwatch._util.text import digest
from pvwatch.faults.alert_records import AlertRecord, daily_losses, to_records
from pvwatch.faults.day import Day
from pvwatch.faults.review import Review, peers_of, review_days
from pvwatch.faults.state import DetectorState
from pvwatch.plant.fleet import Fleet
from pvwatch_services.aggregation.settings import settings_digest
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.stores.alerts import read_alerts, read_tallies
from pvwatch_services.stores.base import REVISED, WATCHED_SINCE, WATCHED_UNTIL, Store
from pvwatch_services.stores.checkpoints import Checkpoints

# Raise it when a change to the detectors alters their results or their state.
_DETECTOR_REVISION = 1
REVIEWED = "analysed"  # The state item that holds the last review's digest of inputs, its day and more, joined by "/".
_MONTHLY_CHECKPOINTS_DAYS = 70  # Further back than this, only one checkpoint per quarter is kept, to save space.


@dataclass(kw_only=True)
class StoredReview(Review):
    checkpoints: Checkpoints

    def leaves_alone(self, stored: AlertRecord) -> bool:
        """Returns whether a stored alert is outside the scope of this review, and so must be kept."""
        is_final = stored.closed_day is not None and stored.closed_day < self.first_day
        return stored.kind == "degradation" or (is_final and stored.id not in self.carried_over)


def review(
    store: Store, number: int, now_s: int, days: range | None = None, note_day: Callable[[Day], None] | None = None
) -> StoredReview:
    """Returns the review up to today, or with `days` up to their end. `note_day` is called with each day examined."""
    fleet, today = store.fleet, day_at(now_s, store.fleet.zones[number])
    # Read the revisions before the days, so that a concurrent change invalidates the new checkpoints.
    ids = fleet.ids[[number, *peers_of(fleet, number)]].tolist()
    checkpoints = Checkpoints(store, ids, detector_settings(fleet, number))
    watched, data = store.read_numbers([WATCHED_SINCE, WATCHED_UNTIL]), StoredDays(store, number)
    watched_s = (watched[WATCHED_SINCE], watched.get(WATCHED_UNTIL, 0)) if watched.get(WATCHED_SINCE) else None
    checkpoint = checkpoints.newest(store, min(today, data.first_dirty_day, days.start if days else today))

    def before_day(day: Day, state: DetectorState, reviewed: range) -> None:
        date, days_back = to_date(day.number), reviewed[-1] - day.number
        is_kept = date.day == 1 and (date.month % 3 == 1 or days_back < _MONTHLY_CHECKPOINTS_DAYS)
        if note_day:
            note_day(day)
        elif day.number > reviewed.start and (is_kept or not days_back):
            checkpoints.add(day.number, state)

    found = review_days(data, now_s, checkpoint, watched_s, days.stop if days else today + 1, before_day)
    return StoredReview(**vars(found), checkpoints=checkpoints)


def current_losses(data: StoredDays, now_s: int) -> pd.DataFrame:
    """Returns the array's daily losses. Days whose review is still pending are reviewed on the spot."""
    store, days = data.store, data.sums()["day"]
    alerts, tallies = read_alerts(store, [data.id]), read_tallies(store, data.id)
    if len(days) and not _is_reviewed(data, int(days.max())):
        found = review(store, data.number, now_s)
        alerts = [*filter(found.leaves_alone, alerts), *to_records(found.alerts.values(), data.fleet, data.number)]
        tallies = {day: one for day, one in tallies.items() if day < found.first_day} | found.tallies
    return daily_losses(alerts, tallies)


def detector_settings(fleet: Fleet, number: int) -> str:
    """Returns a digest of every setting that the array's alerts depend on."""
    site = fleet.sites[number]
    aggregated = [settings_digest(fleet, one) for one in (number, *peers_of(fleet, number))]
    of_site = (site.maintenance, site.tariff_per_kwh, site.currency)
    return digest(__version__, _DETECTOR_REVISION, fleet.arrays[number], of_site, aggregated)


def reviewed_inputs(fleet: Fleet, number: int, settings: str, state: dict[tuple[str, str], str]) -> str:
    """Returns a digest of everything that the alerts of the array's finished days depend on."""
    return digest(settings, [state.get((fleet.ids[one], REVISED)) for one in (number, *peers_of(fleet, number))])


def _is_reviewed(data: StoredDays, last_day: int) -> bool:
    """Returns whether the stored alerts and tallies reflect all readings up to this day."""
    fleet, number = data.fleet, data.number
    state = data.store.read_state(fleet.ids[[number, *peers_of(fleet, number)]].tolist())
    inputs, *rest = state.get((data.id, REVIEWED), "").split("/")
    is_current = inputs == reviewed_inputs(fleet, number, detector_settings(fleet, number), state)
    return is_current and last_day < min(int(rest[0]), data.first_dirty_day)
