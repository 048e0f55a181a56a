"""Tell which arrays have power readings, and which were judged, on some days. It is quick for a large fleet."""

from collections.abc import Collection

from pvwatch_services.stores.base import ALL_TIME, Span, Store
from pvwatch_services.stores.schema import DAY_NS, LOSS, NS, WINDOWS, Table

_HAS_POWER = "(ac_readings > 0 OR dc_readings > 0)"  # A window may hold nothing but the weather.
_MOST_NAMED = 200  # For more arrays than this, it is quicker to read the rows of all, if the store finds them by time.


def with_power_since(store: Store, array_ids: Collection[str], midnight_s: int) -> set[str]:
    return _owners(store, WINDOWS["day"].only(["day"]), array_ids, (midnight_s * NS, ALL_TIME[1]), _HAS_POWER)


def ever_with_power(store: Store, array_ids: Collection[str]) -> set[str]:
    return _owners(store, WINDOWS["year"].only(["day"]), array_ids, ALL_TIME, _HAS_POWER)


def with_daily_totals_since(store: Store, array_ids: Collection[str], midnight_s: int) -> set[str]:
    span_ns = (midnight_s * NS, ALL_TIME[1])
    return _owners(store, WINDOWS["day"].only(["day"]), array_ids, span_ns, "daily_total_days > 0")


def judged_on(store: Store, array_ids: Collection[str], days: range) -> set[str]:
    """Returns the arrays whose output a review has compared with an expected output on any of these days."""
    judged = set[str]()
    for tried in filter(None, (days[-2:-1], days)):  # One finished day settles most arrays.
        span_ns = (max(tried.start, 0) * DAY_NS, min(tried.stop * DAY_NS, ALL_TIME[1]))
        judged |= _owners(store, LOSS.only(["reference"]), set(array_ids) - judged, span_ns, "expected_kwh > 0")
    return judged


def last_power_s(store: Store, array_id: str) -> int | None:
    """Returns the end of the array's last day with a power reading, in epoch seconds."""
    first_ns, end_s = 0, None
    for period in ("year", "day"):
        rows = store.read(WINDOWS[period].only(["end_s"]), [array_id], (first_ns, ALL_TIME[1]), _HAS_POWER)
        if not len(rows):
            break
        first_ns, end_s = rows["time_ns"][-1].as_py(), rows["end_s"][-1].as_py()
    return end_s


def _owners(store: Store, table: Table, array_ids: Collection[str], span_ns: Span, where: str) -> set[str]:
    if not array_ids:
        return set()
    named = None if store.finds_by_time and len(array_ids) > _MOST_NAMED else list(array_ids)
    return set(store.read(table, named, span_ns, where)["array"].unique().to_pylist()).intersection(array_ids)
