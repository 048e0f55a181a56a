"""Read a Solar-Log's files, in which each line has a group of values for each inverter, as a row for each group."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import pyarrow as pa

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.formats.base import Chunk, NoReadingsError, Table, as_lines, open_content
from pvwatch.ingest.vocabulary import meanings
from pvwatch.timeseries.readings import Reject

_RECORD = re.compile(r'\b(m\[mi|da\[dx)\+\+\] *= *"([^"\n\[]*+)("?)')
_OTHER_SCRIPT = re.compile(r"\s*(//.*\s+)*(var +\w+ *=|\w+\[\w+\+\+\] *=)")
_DESCRIPTION = re.compile(r"WRInfo\[(\d+)\] *= *new Array\((.*)\)")
_MINUTE_FILE = re.compile(r"min(\d{6}|_day)\.js(\.gz)?", re.IGNORECASE)
_NAME_PLACE, _TYPE_PLACE = 4, 11  # In a description. An inverter's type is 0, unlike a sensor's or a meter's.
_MOST_CHARS = 50_000_000
_MOST_VALUES = 200  # In one group.
# A sensor box writes irradiance and temperatures in the places of power and energy. Power that adds up to this many W
# over the file is at least 150 Wh, even at a step of a minute, and no temperature is that high.
_LEAST_POWER_SUM_W, _HIGHEST_TEMPERATURE = 10_000, 100


def is_script(head: str) -> bool:
    return bool(_OTHER_SCRIPT.match(head) or _RECORD.search(head[:1000]))


def _plain_names(own_names: Sequence[str]) -> list[str]:
    """Return pvwatch's names for the columns of one inverter."""
    known = meanings("solar_log")
    if "pdc2" not in map(str.lower, own_names):
        known |= meanings("solar_log_one_string")

    def plain(name: str) -> str:
        stem = name.lower().rstrip("0123456789")
        return known.get(name.lower()) or known.get(f"{stem}#", "").replace("#", name[len(stem) :]) or name

    return list(map(plain, own_names))


def _device_id(group: int) -> str:
    return f"inverter-{group + 1}"


def _text_of(path: Path, encoding: str) -> str:
    with open_content(path) as (content, _):
        text = as_lines(content, encoding).read(_MOST_CHARS + 1)
    if len(text) > _MOST_CHARS:
        raise PvwatchError(f"it is a Solar-Log file of over {_MOST_CHARS // 10**6} MB: split it")
    return text


def _minute_names(width: int) -> list[str]:
    strings = range(1, width // 2)
    names = ["pac", *(f"pdc{n}" for n in strings), "daysum", *(f"udc{n}" for n in strings), "temp"]
    return _plain_names(names[:width])


class ScriptTable(Table):
    """A file of minutes (min*.js) or of days (days*.js). `others` are all the files of the load."""

    decimal = "point"

    def __init__(self, path: Path, encoding: str, others: tuple[Path, ...]) -> None:
        self._path, self._encoding = path, encoding
        kind = _RECORD.search(_text_of(path, encoding))
        if kind is None:
            raise NoReadingsError("it is a script with neither the minutes nor the days of a Solar-Log")
        is_daily = kind[1].startswith("da")
        # The energy of a day must not count twice.
        self._covered = _days_with_minutes(path.parent, others) if is_daily else frozenset()
        records, _ = self._records()
        if not records:
            raise NoReadingsError("the minute files have all its days" if self._covered else "it has no whole line")
        widths = [Counter[int]() for _ in range(max(map(len, records)) - 1)]
        for _, *groups in records:
            for counts, group in zip(widths, groups, strict=False):
                counts[group.count(";") + 1] += 1
        self._widths = [min(counts.most_common(1)[0][0], _MOST_VALUES) for counts in widths]
        others_than_inverters = _described_as_others(path.parent, len(widths))
        if others_than_inverters is None:
            others_than_inverters = {} if is_daily else self._unlike_inverters(records)
        self.remarks = [
            f"has a meter or a sensor as group {group + 1}{name}, which was not read"
            for group, name in others_than_inverters.items()
        ]
        self._groups = {
            group: _plain_names(["psum", "pmax"][:width]) if is_daily else _minute_names(width)
            for group, width in enumerate(self._widths)
            if group not in others_than_inverters
        }
        self.names = ["time", "device", *dict.fromkeys(name for names in self._groups.values() for name in names)]
        self.labels = [["time", "dd.mm.yy"], *([name] for name in self.names[1:])]

    def _records(self) -> tuple[list[list[str]], list[str]]:
        """Return the time and the groups of each whole line, and the other lines."""
        records, broken = [], []
        for line in _text_of(self._path, self._encoding).splitlines():
            found = _RECORD.findall(line)
            broken += [line] * (not found and "|" in line)
            for _, text, closing_quote in found:
                if not closing_quote or "|" not in text:
                    broken.append(text)
                elif text[:8] not in self._covered:
                    records.append(text.split("|"))
        return records, broken

    def _unlike_inverters(self, records: list[list[str]]) -> dict[int, str]:
        """Return the groups that have no DC side though others have, or whose energy does not follow their power."""
        found = {}
        for group, width in enumerate(self._widths):
            rows = [record[group + 1].split(";") for record in records if group + 1 < len(record)]
            power_w, energy_wh = (
                [int(row[place]) for row in rows if len(row) == width > 1 and row[place].isdecimal()]
                for place in (0, width // 2)
            )
            is_sensor = sum(power_w) > _LEAST_POWER_SUM_W and max(energy_wh, default=0) < _HIGHEST_TEMPERATURE
            if is_sensor or width < len(["pac", "pdc", "daysum", "udc"]) <= max(self._widths):
                found[group] = ""
        return found

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        (records, broken), rows = self._records(), []
        for time, *groups in records:
            for group, text in enumerate(groups):
                if len(values := text.split(";")) != self._widths[group]:
                    broken.append(f"{time}|{text}")
                elif group in self._groups:
                    named = zip(self._groups[group], values, strict=False)
                    rows.append({"time": time, "device": _device_id(group), **dict(named)})
        detail = f"a line of {self._path.name} is cut off, or has not as many values as the others"
        rejects = [Reject("bad_row", detail, "\n".join(broken[:20]), count=len(broken))] if broken else []
        names = (self.names[index] for index in columns)
        yield Chunk([pa.array([row.get(name, "") for row in rows], pa.string()) for name in names], 1, rejects)


@lru_cache(maxsize=1)
def _days_with_minutes(folder: Path, paths: tuple[Path, ...]) -> frozenset[str]:
    own = (path for path in paths if path.parent == folder and _MINUTE_FILE.fullmatch(path.name))
    return frozenset(found[2][:8] for path in own if (found := _RECORD.search(_text_of(path, "latin-1"))))


def _described_as_others(folder: Path, group_count: int) -> dict[int, str] | None:
    """Return the groups that base_vars.js says are no inverters, with their names, or None if it does not apply."""
    path = folder / "base_vars.js"
    descriptions = _DESCRIPTION.findall(_text_of(path, "utf-8")) if path.is_file() else []
    if len(descriptions) != group_count:
        return None
    parts = {int(group): re.findall(r'"[^"]*"|[^,\s]+', text) for group, text in descriptions}
    return {
        group: f" ({own[_NAME_PLACE].strip(chr(34))!r})"
        for group, own in parts.items()
        if len(own) > _TYPE_PLACE and own[_TYPE_PLACE] not in ("0", "null")
    }


def with_groups_as_rows(table: Table) -> Table:
    """Return a Solar-Log's CSV file with pvwatch's names and a row for each inverter. Other tables stay as they are."""
    own = [name.lower() for name in table.names]
    starts = [index for index, pair in enumerate(pairwise(own)) if pair in (("inv", "pac"), ("inv", "psum"))]
    if not ({"inv", "pac", "daysum"} <= set(own) or {"inv", "psum"} <= set(own)):
        return table
    if len(starts) > 1:
        return _GroupedTable(table, starts)
    table.names = _plain_names(table.names)  # The labels keep the names that a configuration may use.
    return table


class _GroupedTable(Table):
    def __init__(self, table: Table, starts: list[int]) -> None:
        self._table, self._shared = table, list(range(starts[0]))
        self.delimiter, self.sheet = table.delimiter, table.sheet
        groups = [
            dict(zip(_plain_names(table.names[first + 1 : stop]), range(first + 1, stop), strict=True))
            for first, stop in pairwise([*starts, len(table.names)])
        ]
        with_dc = [n for n, group in enumerate(groups) if any(table.names[i].lower() == "pdc1" for i in group.values())]
        self._groups = {number: groups[number] for number in with_dc or range(len(groups))}
        self.remarks = [
            f"has a meter or a sensor as group {number + 1}, which was not read"
            for number in range(len(groups))
            if number not in self._groups
        ]
        own = dict.fromkeys(name for group in self._groups.values() for name in group)
        self.names = [*table.names[: starts[0]], "device", *own]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        for chunk in self._table.chunks(list(range(len(self._table.names)))):
            count, parts = len(chunk.columns[0]), []
            for number, group in self._groups.items():
                cells = {name: chunk.columns[index] for name, index in group.items()}
                cells |= {self.names[index]: chunk.columns[index] for index in self._shared}
                cells["device"] = pa.repeat(_device_id(number), count)
                parts.append([cells.get(self.names[index], pa.repeat("", count)) for index in columns])
            yield replace(chunk, columns=[pa.concat_arrays(column) for column in zip(*parts, strict=True)])
