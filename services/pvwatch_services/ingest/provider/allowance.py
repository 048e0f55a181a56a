"""Keep all processes together within the provider's limits, by counting their calls in the store."""

import os
import secrets

from pvwatch._util.dates import DAY_S
from pvwatch._util.errors import PvwatchError
from pvwatch_services.ingest.provider.answers import HOUR_S
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.provider import MINUTE_NS, delete_calls, read_calls, write_calls

DAILY_VARIABLE = "PVWATCH_OPEN_METEO_CALLS_PER_DAY"
_FREE_PER_MINUTE, _FREE_PER_HOUR, _FREE_PER_DAY = 600, 5000, 10_000
_LEAST_PER_DAY = 100  # With fewer, one request for a year of history would not fit into an hour's share.
_USED_SHARE = 0.9  # The rest is for `pvwatch check`, and for clocks that differ.
_RECENT_SHARE = 0.3  # History never takes this share of the day's calls, so it cannot hold up the recent hours.


def calls_per_day() -> int:
    text = os.environ.get(DAILY_VARIABLE, "").strip() or str(_FREE_PER_DAY)
    if not (text.isdecimal() and len(text) < 10 and int(text) >= _LEAST_PER_DAY):
        raise PvwatchError(f"{DAILY_VARIABLE} must be a whole number from {_LEAST_PER_DAY} up, such as {_FREE_PER_DAY}")
    return int(text)


class Allowance:
    def __init__(self, store: Store) -> None:
        self._store, self._process = store, secrets.randbelow(MINUTE_NS)
        per_day = calls_per_day()
        limits = {60: _FREE_PER_MINUTE, HOUR_S: per_day * _FREE_PER_HOUR / _FREE_PER_DAY, DAY_S: per_day}
        self._limits = {window_s: _USED_SHARE * calls for window_s, calls in limits.items()}

    def recent_interval_s(self, sensors: int, share: float = 1) -> int:
        """Returns how often this many sensors can each get their recent hours, from this share of the calls."""
        calls_per_day = _RECENT_SHARE * self._limits[DAY_S] * share
        return max(int(sensors * DAY_S / calls_per_day), HOUR_S) if sensors else HOUR_S  # They are new once an hour.

    def spend(self, calls: int, is_history: bool, now_s: int) -> int:
        """Count calls that are about to be made, and return 0. If they do not fit, return the seconds to wait."""
        store, minute = self._store, now_s // 60
        limits = self._limits | ({DAY_S: (1 - _RECENT_SHARE) * self._limits[DAY_S]} if is_history else {})
        made = read_calls(store)
        if wait_s := _wait_s(made, calls, limits, now_s):
            return wait_s
        own = made.get((minute, self._process), 0)
        write_calls(store, minute, self._process, own + calls)
        # InfluxDB has no transactions. Of two processes that write and then read, at least one sees the other.
        if wait_s := _wait_s(read_calls(store), 0, limits, now_s):
            write_calls(store, minute, self._process, own)
        elif made and min(made)[0] < (now_s - DAY_S - HOUR_S) // 60:
            delete_calls(store, (now_s - DAY_S) // 60)
        return wait_s


def _wait_s(made: dict[tuple[int, int], int], calls: int, limits: dict[int, float], now_s: int) -> int:
    """Returns the seconds until more calls fit into every limit. A minute's calls count as made at its end."""
    waits_s, newest_first = [0], sorted(made.items(), reverse=True)
    for window_s, limit in limits.items():
        total = calls
        for (minute, _), count in newest_first:
            if (total := total + count) > limit:
                waits_s.append((minute + 1) * 60 + window_s - now_s)
                break
    return max(waits_s)
