"""Work out which days a provider's sensor lacks: those on which its site has readings, less what has been fetched."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from pvwatch._util.dates import DAY_S, day_at, to_date
from pvwatch._util.text import digest
from pvwatch.plant.devices import Sensor
from pvwatch.plant.fleet import Fleet
from pvwatch_services.aggregation.retention import FROZEN_BEFORE
from pvwatch_services.ingest.provider.day_spans import Span, Spans, count_days, union, within, without
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.provider import Fetched, read_fetched
from pvwatch_services.stores.windows import yearly_reading_spans_s

_RECENT_DAYS = 7  # The reanalysis is five days late, and a local day ends up to a day after the same date in UTC.
_DAYS_PER_REQUEST = 366
_BRIDGED_DAYS = 14  # Asking for fewer days again costs no more than another request would.


@dataclass
class Need:
    number: int
    sensor: Sensor
    today: int
    wanted: Spans
    fetched: Fetched

    @property
    def recent(self) -> Spans:
        """The wanted days that are too new for the archive."""
        return within(self.wanted, self.today - _RECENT_DAYS + 1, self.today + 1)

    @property
    def history(self) -> Spans:
        """The wanted days that the archive is yet to be asked for."""
        return without(within(self.wanted, 0, self.today - _RECENT_DAYS + 1), self.fetched.history)

    @property
    def pending_days(self) -> int:
        return count_days(without(union(self.history + self.recent), self.fetched.recent))

    @property
    def incomplete_days(self) -> int:
        return count_days(self.fetched.incomplete)

    @property
    def problems(self) -> list[str]:
        """The latest failure of each kind of request that is still needed."""
        is_needed = {"history": self.history or self.fetched.incomplete, "recent": self.recent}
        return [problem for kind, problem in self.fetched.problems.items() if is_needed[kind]]

    def next_history(self) -> Span | None:
        """Returns the days of the next request to the archive. The newest come first, as they matter most."""
        if not (missing := self.history):
            return None
        first, stop = missing[-1]
        for earlier_first, earlier_stop in reversed(missing[:-1]):
            if first - earlier_stop < _BRIDGED_DAYS:
                first = earlier_first
        return max(first, stop - _DAYS_PER_REQUEST), stop

    def retry_incomplete(self, now_s: int, after_s: int = DAY_S) -> None:
        """Count the incomplete days as missing again, if they have waited long enough."""
        fetched = self.fetched
        if fetched.incomplete and now_s - fetched.incomplete_s >= after_s:
            fetched.history, fetched.incomplete = without(fetched.history, fetched.incomplete), []


def find_needs(store: Store, sensors: dict[int, Sensor], now_s: int) -> list[Need]:
    """Returns the need of each of these sensors. Readings count once their days have been aggregated."""
    if not sensors:
        return []
    fleet, stored = store.fleet, read_fetched(store)
    array_ids = {array.id for number in sensors for array in fleet.sites[number].arrays}
    wanted = _days_with_readings(store, array_ids)
    return [
        Need(
            number,
            sensor,
            day_at(now_s, fleet.sites[number].timezone),
            wanted.get(fleet.sites[number].id, []),
            _still_valid(fleet, number, sensor, stored.get(sensor.id)),
        )
        for number, sensor in sensors.items()
    ]


def _days_with_readings(store: Store, array_ids: Collection[str]) -> dict[str, Spans]:
    """Returns each year's days from the first reading to the last, by site id. Frozen days are left out.

    Weather on any other day would make the arrays seem to have a data gap there.
    """
    fleet, frozen_before = store.fleet, store.read_item(FROZEN_BEFORE)
    years, spans = defaultdict[tuple[str, int], Spans](list), defaultdict[str, Spans](list)
    for array_id, start_s, end_s in yearly_reading_spans_s(store, sorted(array_ids)):
        site = fleet.sites[fleet.numbers[array_id]]
        first, stop = day_at(start_s, site.timezone), day_at(end_s - 1, site.timezone) + 1
        years[site.id, to_date(first).year] += union([(max(first, int(frozen_before.get(array_id, 0))), stop)])
    for (site_id, _), of_arrays in years.items():
        if of_arrays:
            spans[site_id].append((min(first for first, _ in of_arrays), max(stop for _, stop in of_arrays)))
    return {site_id: union(of_years) for site_id, of_years in spans.items()}


def _still_valid(fleet: Fleet, number: int, sensor: Sensor, stored: Fetched | None) -> Fetched:
    site = fleet.sites[number]
    settings = digest(sensor.provider, sensor.url, sensor.stamp, site.latitude, site.longitude, site.timezone)
    if stored and stored.settings == settings:
        return stored
    return Fetched(settings, unconfirmed=stored.unconfirmed if stored else [])
