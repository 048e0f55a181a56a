"""Run the detectors over an array's days, from its newest checkpoint on. Nothing is written here."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pvwatch import __version__
from pvwatch._util.columns import Bools, Ints
from pvwatch._util.dates import DAY_S, day_at, midnight_s, to_date, to_day
from pvwatch._util.text import digest
from pvwatch.faults import peers
from pvwatch.faults.alerts import Alert
from pvwatch.faults.baseline import NAMEPLATE_LEVEL
from pvwatch.faults.day import Day, split_days
from pvwatch.faults.examine import examine
from pvwatch.faults.state import DetectorState, Watch
from pvwatch.performance.samples import column, time_days
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.intervals import DeviceDays
from pvwatch_services.aggregation.settings import settings_digest
from pvwatch_services.aggregation.stored_days import Current
from pvwatch_services.stores import samples as sample_rows
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.checkpoints import Checkpoints, freeze

# Raise it when a change to the detectors alters their results or their memory.
_DETECTOR_REVISION = 1
WATCHED_SINCE, WATCHED_UNTIL = "watched_since_s", "watched_until_s"
REVIEWED = "analysed"  # Its text is the inputs, the day of the review, and more; parted by slashes.
TRACED = [
    "time_s",
    "hours",
    "power_w",
    "poa",
    "expected_w",
    "low_w",
    "high_w",
    "implied_poa",
    "temp_module",
    "temp_air",
]
_SPREAD_SIGMAS = 1.96
_MOST_WITNESSES = 4
_AFTER_DUSK_MIN = 90
_MONTHLY_CHECKPOINTS_DAYS = 70  # Further back, only each quarter's first is worth its room.


@dataclass
class Review:
    checkpoints: Checkpoints
    first_day: int  # Stored results stand for the days before it.
    is_resumed: bool
    alerts: dict[str, Alert] = field(default_factory=dict)
    # Alerts from before `first_day` that this review may have changed or withdrawn.
    carried_over: set[str] = field(default_factory=set)
    tallies: dict[int, dict[str, float]] = field(default_factory=dict)
    frozen: dict[int, str] = field(default_factory=dict)
    traced: list[pd.DataFrame] = field(default_factory=list)


def witnesses_of(fleet: Fleet, number: int) -> list[int]:
    return fleet.other_arrays(number, _MOST_WITNESSES)


def detector_settings(fleet: Fleet, number: int) -> str:
    site = fleet.sites[number]
    derived = [settings_digest(fleet, one) for one in (number, *witnesses_of(fleet, number))]
    wording = (site.maintenance, site.tariff_per_kwh, site.currency)
    return digest(__version__, _DETECTOR_REVISION, fleet.arrays[number], wording, derived)


def reviewed_inputs(fleet: Fleet, number: int, settings: str, state: dict[tuple[str, str], str]) -> str:
    """Changes with all that the array's finished days' alerts depend on."""
    revisions = [state.get((fleet.ids[one], "revised")) for one in (number, *witnesses_of(fleet, number))]
    return digest(settings, revisions)


def is_reviewed(store: Store, number: int, last_day: int) -> bool:
    """Whether the stored alerts and losses are those of all readings up to this day."""
    fleet = store.fleet
    state = store.read_state(fleet.ids[[number, *witnesses_of(fleet, number)]].tolist())
    inputs, _, before_day = state.get((fleet.ids[number], REVIEWED), "").partition("/")
    is_current = inputs == reviewed_inputs(fleet, number, detector_settings(fleet, number), state) and last_day < int(
        before_day.partition("/")[0]
    )
    return is_current and Current(store, number).first_unsettled_day > last_day


def is_after_dusk(fleet: Fleet, numbers: Ints, now_s: float) -> Bools:
    """Whether each array's day can be judged as a whole."""
    today = {zone: day_at(now_s, zone) for zone in set(fleet.zones[numbers].tolist())}
    device_days = DeviceDays.of(
        fleet, numbers, np.array([today[zone] for zone in fleet.zones[numbers].tolist()], dtype=np.int64)
    )
    return now_s / 60 > device_days.daylight_min(fleet)[1] + _AFTER_DUSK_MIN


def review(store: Store, number: int, now_s: int, trace: range | None = None) -> Review:
    """With days to `trace`, it goes only as far as those, and notes their samples as they were seen."""
    fleet, array, site = store.fleet, store.fleet.arrays[number], store.fleet.sites[number]
    others, today = witnesses_of(fleet, number), day_at(now_s, site.timezone)
    # Before the days are read, so that a change meanwhile spoils the checkpoints and not the next review.
    checkpoints = Checkpoints(store, fleet.ids[[number, *others]].tolist(), detector_settings(fleet, number))
    current = Current(store, number)
    resumed = checkpoints.newest(store, min(today, current.first_unsettled_day, trace.start if trace else today))
    rows = current.sample_rows(since=resumed[0] if resumed else 0)
    rows = rows[rows["day"] <= today]
    if not resumed and rows.empty:
        return Review(checkpoints, 0, is_resumed=False)

    first_day, memory = resumed or (int(rows["day"].iloc[0]), DetectorState())
    carried = {alert.id: alert for alert in (*memory.open.values(), *memory.lately.values())}
    result = Review(checkpoints, first_day if resumed else 0, bool(resumed), dict(carried), set(carried))
    watch, samples, runs = Watch(site, array, memory, result.alerts), sample_rows.unpack(rows), sample_rows.runs(rows)
    neighbours = [(fleet.arrays[one], Current(store, one).days(first_day - peers.LOOKBACK_DAYS)) for one in others]
    # A site's other arrays show that readings were being kept, as far as their last whole day.
    kept_until_s = max((int(days["start_s"].max()) for _, days in neighbours if len(days)), default=0)
    known_until_s = max(_known_until_s(store, memory, samples, runs, now_s), min(kept_until_s, now_s))
    if array.end_date:
        known_until_s = min(known_until_s, midnight_s(to_day(array.end_date) + 1, site.timezone))
    last_day = min(max(day_at(known_until_s - 1, site.timezone), first_day - 1), today)
    changes = peers.changes_by_day(neighbours)
    finished_before = today + int(is_after_dusk(fleet, np.array([number]), now_s)[0])

    days = range(first_day, min(last_day + 1, trace.stop) if trace else last_day + 1)
    for day in split_days(site, array, samples, runs, changes, days, known_until_s, finished_before):
        date = to_date(day.number)
        is_kept = date.day == 1 and (date.month % 3 == 1 or last_day - day.number < _MONTHLY_CHECKPOINTS_DAYS)
        if day.number > first_day and (is_kept or day.number == last_day):
            result.frozen[day.number] = freeze(memory)
        as_read = {"temp_module": day.temp_module, "temp_air": day.temp_air}
        if tallies := examine(watch, day):
            result.tallies[day.number] = tallies
            result.traced += [_trace(day).assign(**as_read)] if trace and day.number in trace else []
    if array.end_date and today > to_day(array.end_date):
        for channel in list(memory.open):
            watch.resolve(channel)
    return result


def _trace(day: Day) -> pd.DataFrame:
    expected_w = np.where(day.trusted, day.healthy_w, np.nan)
    reach_w = _SPREAD_SIGMAS * day.sigma * expected_w
    columns = {name: getattr(day, name) for name in ("time_s", "hours", "power_w", "poa")}
    implied_poa = day.power_w / day.rating_w * 1000 / NAMEPLATE_LEVEL
    return pd.DataFrame(
        columns
        | {
            "expected_w": expected_w,
            "low_w": expected_w - reach_w,
            "high_w": expected_w + reach_w,
            "implied_poa": implied_poa,
        }
    )


def _known_until_s(
    store: Store, memory: DetectorState, samples: pd.DataFrame, runs: dict[int, Ints], now_s: int
) -> int:
    """Up to when a lack of readings is silence.

    That is the last reading; or the present, for an array that has been live under a running service. So a history
    that simply ends raises nothing.
    """
    heard_s = max([memory.notes.get("heard_s", 0), *(day * DAY_S + 60 * int(own[-1, 2]) for day, own in runs.items())])
    sampled_s = (time_days(samples) * DAY_S + column(samples, "minutes") * 30).max(initial=0)
    since_s = store.read_number(WATCHED_SINCE)
    watched_s = store.read_number(WATCHED_UNTIL) or 0 if since_s and heard_s >= since_s - DAY_S else 0
    return round(max(heard_s, min(sampled_s, now_s), min(watched_s, now_s)))
