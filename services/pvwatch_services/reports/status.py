"""Each array's status now. An array without incidents is `ok` only if it reports, and its output could be judged."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, get_args

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S, day_at, midnight_s, to_day
from pvwatch.plant.subjects import Subject, site_or_array
from pvwatch.timeseries.periods import Dates
from pvwatch_services.stores import presence
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_incidents
from pvwatch_services.stores.maintenance import declared_spans

Status = Literal["incident", "stale", "no_readings", "not_judged", "maintenance", "out_of_service", "ok"]
UNKNOWN: tuple[Status, ...] = ("stale", "no_readings", "not_judged")
STATUS_FILTERS: tuple[str, ...] = (*get_args(Status), "unknown")
_DAILY_TOTAL_DAYS = 3  # A portal may be a day or two late.
_JUDGED_DAYS = 7  # An array without a sensor or peers is judged only in sunshine.
REASONS: dict[Status, str | None] = {
    "stale": "It has sent no power reading today or yesterday.",
    "no_readings": "It has never sent a power reading.",
    "not_judged": (
        f"Nothing has told what output to expect in the last {_JUDGED_DAYS} days. "
        "That takes irradiance, peers or sunny hours, and an analysis."
    ),
    "maintenance": "It is in maintenance, so faults raise no incident.",
    "out_of_service": "Today is outside its start_date and end_date.",
    "incident": None,
    "ok": None,
}


def array_statuses(
    store: Store, numbers: Iterable[int], now_s: float, alerted: set[str] | None = None
) -> dict[str, Status]:
    """Return the status of each array by id. `alerted` are those with an open warning or critical incident."""
    fleet, declared = store.fleet, declared_spans(store)
    if alerted is None:
        alerted = {
            name for one in read_incidents(store, only_open=True) if one.severity != "info" for name in one.arrays
        }
    statuses, watched, todays = dict[str, Status](), defaultdict[str, set[str]](set), dict[str, int]()
    for number in numbers:
        array, site = fleet.arrays[number], fleet.sites[number]
        today = todays[site.timezone] = todays.get(site.timezone) or day_at(now_s, site.timezone)
        configured_s = [one.span_s(site.timezone) for one in site.maintenance + array.maintenance]
        if (array.start_date and today < to_day(array.start_date)) or (
            array.end_date and today > to_day(array.end_date)
        ):
            statuses[array.id] = "out_of_service"
        elif any(start_s <= now_s < end_s for start_s, end_s in (*configured_s, *declared.get(array.id, ()))):
            statuses[array.id] = "maintenance"
        else:
            statuses[array.id] = "incident" if array.id in alerted else "ok"
            watched[site.timezone].add(array.id)
    # Zones whose days begin together share their queries.
    by_day = defaultdict[tuple[int, int, int], set[str]](set)
    for zone, array_ids in watched.items():
        by_day[
            todays[zone], midnight_s(todays[zone] - 1, zone), midnight_s(todays[zone] - _DAILY_TOTAL_DAYS, zone)
        ] |= array_ids
    for (today, yesterday_s, totals_since_s), array_ids in by_day.items():
        silent = set(array_ids)
        for since_s in (yesterday_s + DAY_S, yesterday_s):  # Today settles most, with half the rows.
            silent -= presence.with_power_since(store, silent, since_s)
        stale = presence.ever_with_power(store, silent)
        statuses |= dict.fromkeys(silent - stale, "no_readings")
        late = presence.with_daily_totals_since(store, stale, totals_since_s)
        statuses |= dict.fromkeys(stale - late, "stale")
        quiet = ((array_ids - silent) | late) - alerted
        judged = presence.judged_on(store, quiet, range(today - _JUDGED_DAYS, today + 1))
        statuses |= dict.fromkeys(quiet - judged, "not_judged")
    return statuses


def status_rows(store: Store, numbers: Iterable[int], now_s: float) -> list[Row]:
    fleet = store.fleet
    return [
        {"array": name, "site": fleet.sites[fleet.numbers[name]].id, "status": status, "status_reason": REASONS[status]}
        for name, status in array_statuses(store, numbers, now_s).items()
    ]


def blind_spot(store: Store, subject: Subject | str | None, dates: Dates) -> str:
    """Return a sentence on the arrays for which a list of incidents in this range proves nothing, if there are any."""
    now_s, (first_day, stop_day) = time.time(), dates.days()
    chosen = site_or_array(store.fleet, subject) if isinstance(subject, str) else subject
    numbers = list(chosen.arrays if chosen else store.fleet.arrays)
    if stop_day <= day_at(now_s, "UTC"):
        array_ids = store.fleet.ids[numbers].tolist()
        judged = presence.judged_on(store, array_ids, range(first_day, stop_day))
        unknown, why = [one for one in array_ids if one not in judged], "could not be judged on any day of this range"
    else:
        unknown = [name for name, status in array_statuses(store, numbers, now_s).items() if status in UNKNOWN]
        why = f"{'is' if len(unknown) == 1 else 'are'} stale or cannot be judged at present"
    names = ", ".join(unknown[:3]) + f" and {len(unknown) - 3:,} more" * (len(unknown) > 3)
    return f"Faults may be missing: {names} {why}." if unknown else ""
