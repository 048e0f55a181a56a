"""Look into a live fleet's store from outside. Every delay counts from when a reading was due to be sent."""

import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.live_fleet import LiveFleet
from pvwatch._util.columns import Floats, Ints
from pvwatch._util.dates import DAY_S
from pvwatch.timeseries.periods import PERIODS, Period, bounds
from pvwatch_services.stores.incidents import read_alerts
from pvwatch_services.stores.schema import NS, WINDOWS

FRESH_S = 60
_LOOKED_AT, _FOLLOWED = 80, 20  # Each look takes new arrays at random, and the stalest of the look before.
_LOOK_S, _ALERT_LOOK_S = 2.5, 15
_UNTARGETED = ("week", "year")
Staleness = dict[str, float]  # In seconds, by window.


def of_days_and_months(staleness: Staleness) -> float:
    """Returns the greatest staleness among the windows that have a target."""
    return max(age_s for window, age_s in staleness.items() if not window.startswith(_UNTARGETED))


def worst_of(looks: list[Staleness]) -> Staleness:
    return {window: max(look.get(window, 0) for look in looks) for window in looks[-1]}


def unstored_readings(fleet: LiveFleet) -> int:
    """Of those sent in whole minutes, until FRESH_S ago. In the windows, a lost reading would only look like delay."""
    sender, first_min, stop_min = fleet.sender, fleet.sender.first_s // 60 + 1, int(time.time() - FRESH_S) // 60
    if stop_min <= first_min:
        return 0
    sent = sender.sent_before(sender.arrays, stop_min * 60) - sender.sent_before(sender.arrays, first_min * 60)
    devices = np.sort([fleet.store.fleet.numbers[fleet.plants.ids[array]] for array in sender.arrays])
    return int(sent.sum()) - int(
        np.bitwise_count(fleet.store.read_records(devices, first_min, stop_min).seen_any).sum()
    )


class Delays:
    """Times readings from their sending until they are stored."""

    def __init__(self, fleet: LiveFleet) -> None:
        self._fleet, self._random, self._awaited = fleet, np.random.default_rng(0), dict[int, float]()

    def arrived_s(self) -> Iterator[float]:
        """Of the awaited readings that are in the store now. One more is awaited from each call on."""
        store, sender = self._fleet.store, self._fleet.sender
        array = self._random.choice(sender.arrays)
        device = store.fleet.numbers[self._fleet.plants.ids[array]]
        self._awaited.setdefault(device, sender.due_s(array, sender.sent_before(array, time.time())))
        sent = {device: due_s for device, due_s in self._awaited.items() if due_s < time.time()}
        if not sent:
            return
        minutes = int(min(sent.values())) // 60, int(time.time()) // 60 + 1
        records = store.read_records(np.array(sorted(sent)), *minutes)
        for device, minute, seen in zip(records.device.tolist(), records.minute, records.seen_any, strict=True):
            if minute == sent[device] // 60 and seen >> int(sent[device] % 60) & 1:
                yield time.time() - self._awaited.pop(device)

    def waiting_s(self) -> list[float]:
        return [time.time() - due_s for due_s in self._awaited.values() if due_s < time.time()]


class Observer:
    """Watches the windows and the alerts. Make it before a service starts, since it notes what is stored already."""

    def __init__(self, fleet: LiveFleet, is_verbose: bool) -> None:
        self._fleet, self._is_verbose, self._random = fleet, is_verbose, np.random.default_rng(1)
        today = (fleet.plants.at_s + fleet.plants.offset_s) // DAY_S
        days = {period: bounds(np.array([today]), period) for period in PERIODS}
        self._starts_s = {period: int(days[period][0][0]) * DAY_S - fleet.plants.offset_s for period in PERIODS}
        self._ending_today = [period for period in PERIODS if days[period][1][0] == today + 1]
        self._stalest = fleet.sender.arrays[:1]
        self._before_live = {
            period: self._held(period, self._stalest)[0, 0] + len(fleet.sender.backlog_s) for period in self._starts_s
        }
        self._looked_s = self._alerts_looked_s = 0.0
        self.next_midnight_s = math.inf
        self.overcounted = set[int]()  # Arrays with a window that held more readings than were sent.
        self.alerted_s: dict[tuple[str, str], float] = {}  # When each array and kind was first seen in an incident.

    def look(self, at_all: bool = False) -> Staleness:
        """Returns the age of the oldest reading that each kind of window lacks, among some arrays or all."""
        arrays, self._looked_s = self._fleet.sender.arrays, time.time()
        if not at_all:
            arrays = np.union1d(self._random.choice(arrays, _LOOKED_AT, replace=False), self._stalest)
        ages_s = dict(found for period in self._starts_s for found in self._ages_s(period, arrays))
        worst_s = np.max(list(ages_s.values()), axis=0)
        self._stalest = arrays[np.argsort(worst_s)[-_FOLLOWED:]]
        staleness = {window: float(of_arrays.max()) for window, of_arrays in ages_s.items()}
        if self._is_verbose:
            found = ", ".join(f"{window} {age_s:.0f} s" for window, age_s in staleness.items())
            print(f"  {time.strftime('%T')} {found}; median array {np.median(worst_s):.0f} s", flush=True)
        if time.time() >= self._alerts_looked_s + _ALERT_LOOK_S:
            self.look_at_alerts()
        return staleness

    def look_at_alerts(self) -> None:
        for alert in read_alerts(self._fleet.store):
            self.alerted_s.setdefault((alert.array, alert.kind), time.time())
        self._alerts_looked_s = time.time()

    def watch(self, least_s: float, most_s: float) -> Staleness:
        """Returns the greatest staleness from now until `least_s` have passed and every array is fresh again.

        Fresh windows also hold a reading that was sent after this call. The watch is given up after `most_s`.
        """
        began_s, looks = time.time(), list[Staleness]()

        def is_fresh(at_all: bool) -> bool:
            watched_s = time.time() - began_s
            looks.append(self.look(at_all))
            return watched_s >= least_s and of_days_and_months(looks[-1]) <= min(FRESH_S, watched_s)

        while not (is_fresh(at_all=False) and is_fresh(at_all=True)):
            time.sleep(max(min(self._looked_s + _LOOK_S, began_s + most_s) - time.time(), 0))
            if time.time() >= began_s + most_s:
                break
        return worst_of(looks)

    def _ages_s(self, period: Period, arrays: Ints) -> Iterator[tuple[str, Floats]]:
        """A window's count of readings tells which is the first that it lacks, since they are sent in order."""
        sender, asked_s = self._fleet.sender, time.time()
        first, second = self._held(period, arrays)
        first -= self._before_live[period]
        sent = sender.sent_before(arrays, time.time())
        windows = [(period, first, sent)]
        if time.time() >= self.next_midnight_s and period in self._ending_today:
            sent_earlier = sender.sent_before(arrays, self.next_midnight_s)
            windows = [(f"{period} that ended", first, sent_earlier), (period, sent_earlier + second, sent)]
        for name, lacked, stop in windows:
            self.overcounted.update(arrays[lacked > stop].tolist())
            yield name, np.where(lacked < stop, asked_s - sender.due_s(arrays, lacked), 0).clip(0)

    def _held(self, period: Period, arrays: Ints) -> Floats:
        """Returns the readings in each array's window of the run's start, and in the window after that."""
        places = {self._fleet.plants.ids[array]: place for place, array in enumerate(arrays.tolist())}
        held, first_ns = np.zeros((2, len(arrays))), self._starts_s[period] * NS
        owners = [*places] if len(places) <= _LOOKED_AT + _FOLLOWED else None  # Naming many is slow.
        rows = self._fleet.store.read(WINDOWS[period].only(["dc_readings"]), owners, (first_ns, time.time_ns()))
        for row in (row for row in rows.to_pylist() if row["array"] in places):
            held[int(row["time_ns"] > first_ns), places[row["array"]]] = row["dc_readings"]
        return held
