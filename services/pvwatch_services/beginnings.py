"""When arrays' readings began. One that has no past yet needs neither an analysis nor a watch for silence."""

from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import WINDOWS

_YEAR_START = WINDOWS["year"].only(["start_s"])
_MOST_NAMED = 200  # For more, it is quicker to read all arrays' rows.


def beginnings_s(store: Store, array_ids: list[str]) -> dict[str, int]:
    """The start of the first settled day of at least these arrays, where there is one."""
    if not array_ids:
        return {}
    years = store.read(_YEAR_START, array_ids if len(array_ids) <= _MOST_NAMED else None)
    return dict(zip(years["array"].to_pylist()[::-1], years["start_s"].to_pylist()[::-1], strict=True))
