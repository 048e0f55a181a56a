"""What is kept about a weather provider: each sensor's progress, and the calls that all processes have made."""

import msgspec

from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import NS, SERVICE

_FETCHED, _CALLS, _PAUSED_UNTIL = "fetched", "provider_calls", "provider_paused_until_s"
MINUTE_NS = 60 * NS


class Fetched(msgspec.Struct, omit_defaults=True):
    """What has been fetched for one sensor. Days are local, and are given as spans [first, stop)."""

    settings: str = ""  # A digest of the position and the address that all this holds for.
    history: list[tuple[int, int]] = []  # The days that the archive has been asked for.
    history_s: int = 0
    incomplete: list[tuple[int, int]] = []  # Those of them for which it lacked some irradiance.
    incomplete_s: int = 0  # Since when they have waited for another try.
    recent: list[tuple[int, int]] = []  # The days of the latest request for recent hours.
    recent_s: int = 0
    unconfirmed: list[tuple[int, int]] = []  # The days of a write that may have been cut short.
    problems: dict[str, str] = {}  # Why the latest request of each kind failed.


def read_fetched(store: Store, sensor_id: str | None = None) -> dict[str, Fetched]:
    """Returns the progress of one sensor or of all, by id."""
    if sensor_id is None:
        texts = store.read_item(_FETCHED)
    else:
        texts = {one: text for (one, item), text in store.read_state([sensor_id]).items() if item == _FETCHED}
    return {one: msgspec.json.decode(text, type=Fetched) for one, text in texts.items()}


def write_fetched(store: Store, sensor_id: str, fetched: Fetched) -> None:
    store.write_state(_FETCHED, {sensor_id: msgspec.json.encode(fetched).decode()})


def read_calls(store: Store) -> dict[tuple[int, int], int]:
    """Returns the number of calls, by minute since 1970 and by the process that made them."""
    rows = store.read(SERVICE, [_CALLS])
    times_ns, calls = rows["time_ns"].to_pylist(), rows["number"].to_pylist()
    return {divmod(time_ns, MINUTE_NS): count for time_ns, count in zip(times_ns, calls, strict=True)}


def write_calls(store: Store, minute: int, process: int, calls: int) -> None:
    """`process` is a number below `MINUTE_NS`. It gives each process a row of its own, so no count is overwritten."""
    store.write(SERVICE, SERVICE.of_rows([{"item": _CALLS, "time_ns": minute * MINUTE_NS + process, "number": calls}]))


def delete_calls(store: Store, before_min: int) -> None:
    store.delete(SERVICE, {"item": _CALLS}, (0, before_min * MINUTE_NS))


def read_paused_until_s(store: Store, host: str) -> int:
    return store.read_number(f"{_PAUSED_UNTIL}/{host}") or 0


def write_paused_until_s(store: Store, host: str, until_s: int) -> None:
    store.write_number(f"{_PAUSED_UNTIL}/{host}", until_s)
