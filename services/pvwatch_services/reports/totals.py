"""Read a subject's days for its totals: up to date for reports, or as stored for pages that must be quick."""

import time
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from pvwatch._util.dates import day_at
from pvwatch.faults.episodes import daily_losses
from pvwatch.performance.array_days import BRIEF_SUMS, NEEDED_SUMS, array_days, of_one_array
from pvwatch.performance.totals import Spans, Totals, current_totals
from pvwatch.plant.quantities import Side
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates, Period
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.alerting.review import StoredReview, current_losses, excused_incidents, is_within
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.episodes import read_episodes, read_tally_table
from pvwatch_services.stores.windows import read_sums, yearly_reading_spans_s

Reviews = dict[tuple[int, ...], StoredReview]  # By peer group.
_NO_LOSSES = of_one_array(0, daily_losses([], {}))


def today_of(subject: Subject) -> int:
    return max(day_at(time.time(), zone) for zone in {site.timezone for site in subject.sites})


def read_current(
    store: Store, subject: Subject, dates: Dates, side: Side | None = None, kept: Reviews | None = None
) -> Totals:
    """Return totals that include every stored reading. Dirty days are aggregated and reviewed on the spot."""
    now_s, reviews = int(time.time()), Reviews() if kept is None else kept

    def losses_of(data: StoredDays) -> pd.DataFrame:
        if kept is None and store.fleet.peer_group(data.number) not in reviews:
            reviews.clear()  # The arrays come group by group.
        return current_losses(data, now_s, reviews)

    every = (StoredDays(store, number) for number in subject.arrays)
    return current_totals(store.fleet, subject, ((data, losses_of(data)) for data in every), dates, side)


def read_stored(store: Store, subject: Subject, dates: Dates, is_brief: bool = False) -> Totals:
    """Return totals from the windows and reviews as the service last wrote them, in a few queries."""
    first, stop = dates.days()
    days = stored_windows(store, subject.arrays, "day", range(first - 1, stop), is_brief)
    return Totals(store.fleet, subject, dates.select(days), dates, reading_spans(store, subject))


def stored_windows(
    store: Store, arrays: Sequence[int], period: Period, days: range, is_brief: bool = True
) -> pd.DataFrame:
    """Return the windows that start on these days, as rows of `array_days`. Brief ones have few sums and no losses."""
    ids = store.fleet.ids[list(arrays)].tolist()
    losses = _NO_LOSSES if is_brief else _stored_losses(store, ids, days)
    return array_days(store.fleet, read_sums(store, period, ids, days, BRIEF_SUMS if is_brief else NEEDED_SUMS), losses)


def reading_spans(store: Store, subject: Subject) -> Spans:
    fleet, spans = store.fleet, Spans()
    for array_id, start_s, end_s in yearly_reading_spans_s(store, fleet.ids[list(subject.arrays)].tolist()):
        zone = fleet.zones[number := fleet.numbers[array_id]]
        spans[number] = spans.get(number, (day_at(start_s, zone),))[0], day_at(end_s - 1, zone) + 1
    return spans


def _stored_losses(store: Store, array_ids: list[str], days: range) -> pd.DataFrame:
    episodes, excused = defaultdict(list), excused_incidents(store, array_ids)
    for episode in read_episodes(store, array_ids):
        if any(day in days for day in episode.lost_kwh):
            episodes[episode.array].append(episode)
    of_faults = [_NO_LOSSES] + [
        of_one_array(store.fleet.numbers[one], daily_losses(own, {}, is_within(store, one, excused)))
        for one, own in episodes.items()
    ]
    tallies = read_tally_table(store, array_ids, days)
    in_maintenance = dict.fromkeys(("outage_kwh", "excused_kwh"), tallies["maintenance_kwh"])
    return tallies.assign(**in_maintenance).add(pd.concat(of_faults), fill_value=0)
