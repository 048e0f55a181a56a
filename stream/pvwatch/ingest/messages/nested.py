"""Turn nested JSON into flat rows. A field is named by its path, such as `Body.Data.PAC.Value`.

A document gives one row for its own fields, and one for each time of the series in it. A series is a list of objects
or of [time, value] pairs, a list of values beside a list of times, or an object whose keys are times.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from pvwatch.ingest.parsing import dates
from pvwatch.ingest.vocabulary import words

Row = dict[str, Any]
Path = tuple[str, ...]
CONTAINERS = frozenset([dict, list])
_TIME_KEYS, _KIND_KEYS, _ID_KEYS = (words("json", key) for key in ("time", "kind", "id"))
_TIME_RANKS = {key: rank for rank, key in enumerate(_TIME_KEYS)}
_VALUE_KEYS, _UNIT_KEYS = frozenset(words("json", "value")), words("json", "unit")
_WRAPPERS = _VALUE_KEYS | set(words("json", "wrapper"))
_CLOCK_KEYS, _COLUMN_KEYS = words("json", "clock"), words("json", "column_names")
_START_KEYS = words("json", "start")
_LONGEST_NAME = 300
_MOST_NUMBERED_VALUES = 64  # A longer list without times is a series of unknown times, and not a device's channels.
_TRIED_ENTRIES = 3  # A list is a series even if its first time is damaged.
_EPOCHS = 4e8  # Smaller numbers are from before 1982, and so more likely values.


class ShapeError(Exception):
    """The document cannot be turned into rows."""


class _Full(Exception):
    pass


class Measured(NamedTuple):
    value: Any
    unit: str


@dataclass(frozen=True)
class _Above:
    """What the enclosing objects say about the values within them."""

    unit: str | None = None
    units: Row | None = None  # By key.
    times: list[Any] | None = None
    columns: list[Any] | None = None
    start: Any = None


@lru_cache(maxsize=1 << 12)
def _plain(key: str) -> str:
    return re.sub(r"[\s_$@-]", "", key[:_LONGEST_NAME].lower())


def _first(node: Row, keys: Iterable[str], *kinds: type) -> Any:
    """Return the value of the first of these keys that has one of these types, or None."""
    own = {_plain(key): value for key, value in node.items() if type(value) in kinds}
    return next((own[key] for key in keys if key in own), None) if own else None


def _is_time(value: Any) -> bool:
    if type(value) is str:
        return len(value) < 60 and ((value[4:5] == value[7:8] == "-" and value[:4].isdigit()) or dates.is_time(value))
    return type(value) in (int, float) and value > _EPOCHS


def _is_clock(key: str, value: Any) -> bool:
    if type(value) is int:
        return _plain(key) == "hour"
    return type(value) is str and _plain(key) in _CLOCK_KEYS and dates.is_clock(value[:60])


def _any_time(values: Iterable[Any]) -> bool:
    return any(map(_is_time, islice(values, _TRIED_ENTRIES)))


@lru_cache(maxsize=1 << 12)
def _time_rank(path: Path) -> tuple[int, int] | None:
    ranks = [_TIME_RANKS[key] for key in map(_plain, path[-1:]) if key in _TIME_RANKS]
    if len(path) > 1 and _plain(path[-2]) in _TIME_KEYS[:3]:  # As in {"time": {"iso": ...}}.
        ranks.append(len(_TIME_KEYS))
    return (ranks[0], len(path)) if ranks else None


@lru_cache(maxsize=1 << 12)
def _series_name(path: Path) -> str:
    return ".".join(key for key in path if _plain(key) not in _WRAPPERS) or "value"


def _take_time(fields: dict[Path, Any], day: Any) -> tuple[Path | None, Any]:
    """Return the path and the value of the fields' time. A time of day is joined to their date, or else to `day`."""
    ranked = sorted((rank, path) for path in fields if (rank := _time_rank(path)))
    path = next((path for _, path in ranked if _is_time(fields[path])), None)
    time = day if path is None else fields[path]
    if type(time) is str and len(time) < len("2015-03-28 1:00") and dates.is_bare_date(time):
        for other, clock in fields.items():
            if _is_clock(other[-1], clock):
                del fields[other]
                return path or other, f"{time} {clock:02}:00" if type(clock) is int else f"{time} {clock}"
    return (None, None) if path is None else (path, time)


def is_one_answer(document: list[Any], device_tag: str) -> bool:
    """Return whether a list holds [time, value] pairs or a series for each device, and not separate messages."""
    first = document[0] if document else None
    if type(first) is dict:
        return "device" not in first and device_tag not in first and _has_series(first)
    return type(first) is list and (_time_place(document) is not None or any(map(_has_time, first[:1])))


class Unnester:
    """Reads one document. In a file, a value that has a unit comes as `Measured`."""

    def __init__(self, configured: Collection[str], device_tag: str, is_file: bool, most_rows: int) -> None:
        self._configured, self._is_file, self._most_rows = configured, is_file, most_rows
        self._device_keys = ("device", device_tag)
        self._rows: list[Row] = []
        self._places: dict[tuple[Any, int], Row] = {}
        self._occurrences = Counter[tuple[Path, Any]]()

    def rows_of(self, document: Row | list[Any]) -> list[Row]:
        """Return the rows, of which there are over `most_rows` only if the document has too many."""
        fields: dict[Path, Any] = {}
        try:
            self._walk(document, (), _Above(), fields)
        except _Full:
            return self._rows
        path, time = _take_time(fields, None)
        own = self._named(fields, path, time, is_series=False)
        if type(document) is dict:
            if not self._rows:  # A list or an object in a value's place is kept, to be refused as no number.
                return [{key: document[key] for key in document if key in self._configured} | own]
            shared = {key: value for key, value in own.items() if key in self._device_keys}
            if (source := _first(document, _ID_KEYS, str, int)) is not None and "device" not in shared:
                shared["source"] = source
            self._rows = [shared | row for row in self._rows]
        return [own, *self._rows] if not self._rows or self._is_a_reading(own, path) else self._rows

    def _is_a_reading(self, own: Row, time_path: Path | None) -> bool:
        """Return whether the fields beside a series are a reading too, and not its period, its total or its size."""
        if time_path is None:
            return False
        names = {name for name, value in own.items() if type(value) in (int, float, Measured)} - {"time", "device"}
        may_be_wanted = self._is_file and bool(names) and _plain(time_path[-1]) not in _START_KEYS
        is_wanted = may_be_wanted or any(name in self._configured for name in names)
        return is_wanted and all(names.isdisjoint(row) for row in self._rows)

    def _named(self, fields: dict[Path, Any], time_path: Path | None, time: Any, is_series: bool) -> Row:
        row = {}
        for path, value in fields.items():
            name = (path[-1] if path[-1] == "device" else _series_name(path)) if is_series else ".".join(path)
            if path != time_path or name in self._configured:
                row[".".join(path) if name in row else name] = value
        if time is not None:
            row["time"] = time
        return row

    def _add(self, series: Path, time: Any, fields: dict[Path, Any], time_path: Path | None = None) -> None:
        """Add an entry of a series, in one row with the entries that other series have for the same time."""
        row, key = self._named(fields, time_path, time, True), time if type(time) not in CONTAINERS else None
        self._occurrences[series, key] += 1  # A local time occurs twice when daylight saving ends.
        first = self._places.setdefault((key, self._occurrences[series, key]), row)
        is_own = first is row or any(key in first or key in row for key in self._device_keys)
        if is_own or not first.keys().isdisjoint(row.keys() - {"time"}):
            self._rows.append(row)
        else:
            first.update(row)
        if len(self._rows) > self._most_rows:
            raise _Full

    def _measured(self, value: Any, unit: Any) -> Any:
        return Measured(value, unit) if self._is_file and type(unit) is str and type(value) not in CONTAINERS else value

    def _walk(self, node: Any, path: Path, above: _Above, fields: dict[Path, Any]) -> None:
        """Put the node's values into `fields`, and add the series in it to the rows."""
        if type(node) is list:
            self._walk_list(node, path, above, fields)
        elif any(key[:1].isdigit() and _is_time_key(key) for key in islice(node, _TRIED_ENTRIES)):
            self._add_values(path, node.keys(), node.values(), above)
        elif path and _plain(path[-1]) in _VALUE_KEYS and (times := _offset_times(above.start, node)):
            self._add_values(path, times, node.values(), above)
        else:
            self._walk_object(node, path, _within(node, above), fields)

    def _walk_object(self, node: Row, path: Path, above: _Above, fields: dict[Path, Any]) -> None:
        room = _LONGEST_NAME - sum(map(len, path))
        is_alone = above.unit and sum(type(v) in (int, float) and not _time_rank((k,)) for k, v in node.items()) == 1
        for key, value in node.items():
            if len(key) > room:
                raise ShapeError(f"a nested field's path has over {_LONGEST_NAME} characters")
            unit = self._is_file and (node.get(f"{key}_unit") or node.get(f"{key}Unit") or (above.units or {}).get(key))
            if type(value) in CONTAINERS:
                if value is not above.times and value is not above.columns and value is not above.units:
                    units = node.get(f"{key}_units")
                    inner = replace(above, unit=unit) if type(unit) is str else above
                    self._walk(
                        value, (*path, key), replace(inner, units=units) if type(units) is dict else inner, fields
                    )
            elif not (path and value is above.unit and value):
                takes_unit = _plain(key) in _VALUE_KEYS or (is_alone and type(value) in (int, float))
                is_time = _time_rank((*path, key)) and _is_time(value)
                fields[(*path, key)] = value if is_time else self._measured(value, unit or (takes_unit and above.unit))

    def _walk_list(self, node: list[Any], path: Path, above: _Above, fields: dict[Path, Any]) -> None:
        kinds = set(map(type, node))
        if list in kinds and (place := _time_place(node)) is not None:
            self._add_pairs(node, path, place, above)
        elif kinds == {list} and any(map(_has_time, node[0][:1])):  # A list of entries for each sensor.
            self._walk_entries([entry for entries in node for entry in entries], path, above, fields)
        elif dict in kinds:
            self._walk_entries(node, path, above, fields)
        elif above.times is not None and list not in kinds and len(node) == len(above.times):
            self._add_values(path, above.times, node, above)
        elif above.times is not None and node and kinds <= {int, float, type(None)} and path:
            raise ShapeError(f"{'.'.join(path)!r} has {len(node)} entries for {len(above.times)} times")
        elif len(node) <= _MOST_NUMBERED_VALUES:
            self._walk_object({str(index): one for index, one in enumerate(node)}, path, above, fields)

    def _walk_entries(self, node: list[Any], path: Path, above: _Above, fields: dict[Path, Any]) -> None:
        """Read a list of objects. Those with a time are rows; the others are named by their label or their place."""
        is_series = any(map(_has_time, node[:_TRIED_ENTRIES]))
        labels = Counter[str]()
        for index, entry in enumerate(node):
            if type(entry) is not dict:
                if is_series and entry is not None:
                    self._add(path, None, {(*path, "value"): entry})
                continue
            label = _first(entry, _KIND_KEYS, str)
            if is_series and not _has_series(entry):
                own: dict[Path, Any] = {}
                series = path if label is None else (*path, label[:_LONGEST_NAME])
                self._walk(entry, series, replace(above, times=None) if above.times else above, own)
                time_path, time = _take_time(own, above.start)
                if time is None:  # It is refused for its time, which should be shown as it was written.
                    time = _first(entry, _TIME_KEYS, str, int, float)
                self._add(series, time, own, time_path)
                continue
            name = _first(entry, _ID_KEYS, str, int)
            text = ".".join(str(part)[:_LONGEST_NAME] for part in (label, name) if part is not None) or str(index)
            labels[text] += 1
            self._walk(entry, (*path, text if labels[text] == 1 else f"{text}.{index}"), above, fields)

    def _add_values(self, path: Path, times: Iterable[Any], values: Iterable[Any], above: _Above) -> None:
        path = path or ("value",)
        for time, value in zip(times, values, strict=True):
            own: dict[Path, Any] = {}
            if type(value) in CONTAINERS:
                self._walk(value, path, _Above(above.unit, above.units), own)
            else:
                own[path] = self._measured(value, above.unit)
            self._add(path, time, own)

    def _add_pairs(self, node: list[Any], path: Path, place: int, above: _Above) -> None:
        for entry in node:
            cells = entry if type(entry) is list else [entry]
            if len(cells) == len(above.columns or ()):
                names = [(*path, str(name)[:_LONGEST_NAME]) for name in above.columns or ()]
            else:
                names = [(*path, "value" if len(cells) == 2 else str(index)) for index in range(len(cells))]
            pairs = (pair for index, pair in enumerate(zip(names, cells, strict=True)) if index != place)
            own = {name: self._measured(cell, (above.units or {}).get(name[-1], above.unit)) for name, cell in pairs}
            self._add(path, cells[place] if place < len(cells) else None, own)


def _within(node: Row, above: _Above) -> _Above:
    """Return what holds within an object: what it says itself, and otherwise what was said above it."""
    if not any(map(_is_said_of_others, node)) and list not in map(type, node.values()):
        return above
    lists = {key: value for key, value in node.items() if type(value) is list and _any_time(value)}
    named = {key: value for key, value in lists.items() if _plain(key) not in _VALUE_KEYS}
    spelled = (value for value in lists.values() if type(value[0]) is str and _is_time_key(value[0]))
    columns = _first(node, _COLUMN_KEYS, list)
    start = _first(node, _START_KEYS, str)
    return _Above(
        _first(node, _UNIT_KEYS, str) or above.unit,
        _first(node, _UNIT_KEYS, dict) or above.units,
        _first(named, _TIME_KEYS, list) or next(spelled, above.times),
        columns if columns and type(columns[0]) is str else above.columns,
        start if _is_time(start) else above.start,
    )


def _is_said_of_others(key: str) -> bool:
    return _plain(key) in _UNIT_KEYS or _plain(key) in _START_KEYS


def _is_time_key(key: str) -> bool:
    """Return whether the text is a date or a recent epoch. Other long numbers are more likely serial numbers."""
    return bool(re.fullmatch(r"1[4-9]\d{8}(000)?", key)) if key.isdigit() else _is_time(key)


def _offset_times(start: Any, node: Row) -> list[str]:
    """Return the times of an object whose keys are seconds since `start`, as in Fronius's archive, or []."""
    try:
        first = datetime.fromisoformat(start)
        return [(first + timedelta(seconds=int(key))).isoformat() for key in node]
    except (TypeError, ValueError, OverflowError):
        return []


def _time_place(node: list[Any]) -> int | None:
    """Return where the entries of a list of lists have their time, or None."""
    entries = (entry for entry in node[:_TRIED_ENTRIES] if type(entry) is list and len(entry) > 1)
    return next((place for entry in entries for place, cell in enumerate(entry[:2]) if _is_time(cell)), None)


def _leaves(node: Row, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    for key, value in node.items():
        if type(value) is dict and len(path) < 2:
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value


def _has_time(entry: Any) -> bool:
    return type(entry) is dict and any(
        (_time_rank(path) and _is_time(value)) or _is_clock(path[-1], value) for path, value in _leaves(entry)
    )


def _has_series(entry: Row) -> bool:
    lists = (value for value in entry.values() if type(value) is list and value)
    return any(_any_time(one) or _time_place(one) is not None or _has_time(one[0]) for one in lists)
