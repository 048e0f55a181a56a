"""Parse the date and time formats that occur in files."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch._util.columns import Ints
from pvwatch._util.dates import DAY_S, to_day
from pvwatch.ingest.parsing import times, zone_names
from pvwatch.ingest.parsing.cells import as_mask, as_text
from pvwatch.ingest.parsing.month_names import month_of
from pvwatch.ingest.vocabulary import words
from pvwatch.plant.devices import DateOrder


def _any_of(key: str) -> str:
    return "|".join(word.replace(".", r"\.") for word in words("times", key))


# Python and Arrow both run these patterns, so they keep to the syntax that the two share.
ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first", "year_first")
_WEEKDAYS = sorted({name[:length] for name in words("times", "weekdays") for length in (2, 3, None)})
_WEEKDAY = rf"(?:(?:{'|'.join(_WEEKDAYS)})\.?,? +)?"
_WORD = r"[^\x00-\x40年月日]{3,12}"
_PART = rf"(?:\d{{1,4}}(?:{_any_of('ordinals')})?|{_WORD})"
_BETWEEN = rf"(?:\.?[/.,年月-] ?| (?:{_any_of('within_date')}) | )"
_DATE_ALONE = re.compile(rf"{_PART}{_BETWEEN}{_PART}{_BETWEEN}\d{{1,4}}|(?:19|20)\d{{6}}", re.ASCII)
_DATE = rf"{_WEEKDAY}(?P<date>{_DATE_ALONE.pattern})[.日]?"
_FILLERS = {*words("times", "ordinals"), *words("times", "within_date")}
_SEASONS = dict.fromkeys(words("times", "summer_time"), times.SUMMER)
_SEASONS |= dict.fromkeys(words("times", "winter_time"), times.WINTER)
_CLOCK_PARTS = re.compile(
    rf"(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?)? ?(?:([ap])\.? ?m\.?|{_any_of('after_clock')})? ?"
    rf"\(?({'|'.join(zone_names.OFFSETS_H)})? ?(?:([+-])(\d\d?(?::?\d\d)?))?\)? ?"
    rf"(?:[(\[]?({'|'.join(_SEASONS)})[)\]]?)?"
)
_CLOCK = re.sub(r"(?<![\\\[])\((?!\?)", "(?:", _CLOCK_PARTS.pattern)  # The same, without its groups.
_DASHES = "\u2013\u2014"
_RANGE_END = rf"(?:(?: - | ?[{_DASHES}~] ?| (?:{_any_of('until')}) )\d.*)?"
_BEFORE_CLOCK = rf"(?:,? +|t|_| ?[-{_DASHES}/|] ?|,? (?:{_any_of('before_clock')}) )"
_STAMP = rf"^{_DATE}(?:{_BEFORE_CLOCK}(?P<clock>{_CLOCK}){_RANGE_END})?$"
_USUAL_STAMP = r"^(?P<date>[^:]*\d),? (?P<clock>\d\d?:.*)$"
_HOUR = r"(\d\d?)(?::(\d\d))?(?::\d\d)?"
_TIGHT_RANGE = re.compile(rf"[ T_]{_HOUR} ?-{_HOUR}$")
_FEWEST_RANGES = 3  # Two rows with different UTC offsets could look like ranges by chance.
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d[T _]?[0-2]\d[0-5]\d(?:[0-5]\d)?(?:Z|[+-]\d{4})?")
_EPOCH = re.compile(r"[1-3]\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?|[4-9]\d{8}")
_NO_ZONE = 1 << 20
# Spreadsheets count days from 1899-12-30. This range of serial days covers the years 1980 to 2100.
_SERIAL_DAYS, _SERIAL_OF_1970 = (29_221, 73_051), 25_569


def _normalised(cell: str) -> str:
    return " ".join(cell.lower().strip("\"' ").split())


def is_time(cell: str) -> bool:
    """Return whether the cell is a date, with or without a time of day, or an epoch timestamp."""
    if parts := re.match(_STAMP, _normalised(cell)):
        return any(day_of(parts["date"], order) >= 0 for order in ORDERS)
    return bool(_EPOCH.fullmatch(cell) or _COMPACT.fullmatch(cell))


def is_bare_date(cell: str) -> bool:
    parts = re.match(_STAMP, _normalised(cell))
    return bool(parts and not parts["clock"] and is_time(cell))


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(re.fullmatch(_CLOCK + _RANGE_END, _normalised(cell)))


def are_ranges(cells: list[str]) -> bool:
    """Return whether times such as 05:00-06:00 are ranges. The end of a range moves on, and a UTC offset does not."""
    found = {parts.groups("0") for parts in map(_TIGHT_RANGE.search, cells) if parts}
    lengths_min = Counter((60 * (int(h2) - int(h1)) + int(m2) - int(m1)) % 1440 for h1, m1, h2, m2 in found)
    return max(lengths_min.values(), default=0) >= max(_FEWEST_RANGES, len(found) / 2)


def range_starts(column: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(as_text(column), rf"([ T_]{_HOUR}) ?-{_HOUR}$", r"\1")


@lru_cache(maxsize=1 << 14)
def day_of(text: str, order: DateOrder | None) -> int:
    """Return the date in days since 1970, or UNREADABLE. `order` is used only if the text is ambiguous."""
    parts = [part for part in re.findall(r"\d+|[^\W\d年月]+", text) if part not in _FILLERS]
    if text.isdigit():
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return times.UNREADABLE
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "year_first"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "month_first" if parts[0].isalpha() else "day_first"
    if order is None:
        return times.UNREADABLE
    positions = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}[order]
    year, month, day = (parts[position] for position in positions)
    if len(year) not in (2, 4) or not year.isdecimal():
        return times.UNREADABLE
    century = 0 if len(year) == 4 else 1900 if int(year) >= 80 else 2000
    try:
        number = month_of(month) if month.isalpha() else int(month)
        return max(to_day(date(century + int(year), number, int(day))), 0)
    except ValueError:
        return times.UNREADABLE


@lru_cache(maxsize=1 << 17)
def _clock_of(text: str, clock: str | None) -> tuple[int, int, int]:
    """Return the seconds since midnight (or UNREADABLE), the UTC offset in seconds (or _NO_ZONE), and the season."""
    if not text:
        return 0, _NO_ZONE, times.UNMARKED  # Spreadsheets write midnight as the date alone.
    parts = _CLOCK_PARTS.fullmatch(text.strip())
    assert parts
    hour, minute, second = (int(part or 0) for part in parts.groups()[:3])
    half, zone, sign, offset, season = parts.groups()[3:]
    if minute > 59 or second > 59 or (half and hour > 12) or hour * 3600 + minute * 60 + second > DAY_S:
        return times.UNREADABLE, _NO_ZONE, times.UNMARKED
    if half:
        hour = hour % 12 + 12 * (half == "p")
    offset_s = zone_names.offset_s(zone, clock) if zone else _NO_ZONE
    # EST+5 is ambiguous, because POSIX and ISO 8601 give the sign opposite meanings.
    if offset_s is None or (sign and zone and offset_s):
        return times.UNREADABLE, _NO_ZONE, times.UNMARKED
    if sign:
        hours, minutes = divmod(int(offset.replace(":", "")), 100) if len(offset) > 2 else (int(offset), 0)
        offset_s = int(f"{sign}{hours * 3600 + minutes * 60}")
    return hour * 3600 + minute * 60 + second, offset_s, _SEASONS.get(season, times.UNMARKED)


@dataclass(frozen=True)
class DateTimeText:
    """A text column split into dates and times of day. Each distinct text is parsed only once."""

    rows: Ints  # The rows that hold a date.
    dates: list[str]
    date: Ints  # For each of those rows, an index into `dates`.
    second: Ints
    offset_s: Ints
    season: Ints

    @staticmethod
    def of(text: pa.Array, clock: str | None = None) -> "DateTimeText":
        plain = pc.replace_substring_regex(pc.utf8_lower(text), r"[\pZ\s]{2,}|[^\PZ ]", " ")
        split = _split(plain)
        rows = np.flatnonzero(as_mask(split[0].is_valid()))
        dates, clocks = (part.drop_null().dictionary_encode() for part in split)
        read = [_clock_of(one, clock) for one in clocks.dictionary.to_pylist()]
        second, offset_s, season = np.array(read, np.int64).reshape(-1, 3)[clocks.indices.to_numpy()].T
        return DateTimeText(rows, dates.dictionary.to_pylist(), dates.indices.to_numpy(), second, offset_s, season)

    def days(self, order: DateOrder | None) -> Ints:
        return np.array([day_of(text, order) for text in self.dates], dtype=np.int64)[self.date]


def _split(text: pa.Array) -> list[pa.Array]:
    """Return each cell's date and time of day, or nulls. The full pattern is slow, so it gets only unusual cells."""
    parts = pc.extract_regex(text, _USUAL_STAMP).flatten()
    is_usual = np.ones(len(text), dtype=bool)
    for part, pattern in zip(parts, (_DATE_ALONE, _CLOCK_PARTS), strict=True):
        fitting = [one for one in part.drop_null().unique().to_pylist() if pattern.fullmatch(one)]
        is_usual &= as_mask(pc.is_in(part, pa.array(fitting, pa.string())))
    if is_usual.all():
        return list(parts)
    others = pc.extract_regex(text.filter(~is_usual), _STAMP).flatten()
    return [pc.replace_with_mask(part, pa.array(~is_usual), own) for part, own in zip(parts, others, strict=True)]


def join_date_and_time(dates: pa.Array, clocks: pa.Array) -> pa.Array:
    """Return a column of dates and a column of times of day as one. A row that lacks either is empty."""
    day = pc.replace_substring_regex(as_text(dates), r"[ T]0?0:00(:00(\.0+)?)?$", "")
    clock = as_text(clocks)
    has_both = pc.and_(pc.not_equal(day, ""), pc.not_equal(clock, ""))
    return pc.if_else(has_both, pc.binary_join_element_wise(day, clock, " "), "")


def join_date_parts(parts: list[pa.Array]) -> pa.Array:
    """Return timestamp text from columns of year, month, day, hour (or time of day), and any minute and second."""
    year, month, day, *rest = (pc.replace_substring_regex(as_text(part), r"^(\d+)[.,]0+$", r"\1") for part in parts)
    clock = pc.binary_join_element_wise(*(pc.replace_substring_regex(part, r"^(\d)$", r"0\1") for part in rest), ":")
    # A decimal hour such as 12.25 must not be read as 12:25.
    clock = pc.replace_substring_regex(clock, r"^(\d+\.\d+)$", r"\1 hours")
    clock = pc.replace_substring_regex(clock, r"^(\d+)$", r"\1:00")
    return join_date_and_time(pc.binary_join_element_wise(year, month, day, "-"), clock)


def to_timestamps(column: pa.Array, order: DateOrder | None, clock: str | None = None) -> times.Timestamps:
    """Parse a column of any type into timestamps. The device's `clock` decides what a zone such as CST means."""
    if pa.types.is_timestamp(column.type):
        ticks_per_s = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        seconds = (column.cast(pa.int64()).fill_null(0).to_numpy() // ticks_per_s).clip(0)
        seconds[column.is_null().to_numpy(zero_copy_only=False)] = times.MISSING
        return times.Timestamps(seconds, np.full(len(column), column.type.tz is None))
    if pa.types.is_floating(column.type):
        return times.parse_timestamps([_as_iso(None if value != value else value) for value in column.to_pylist()])
    text = as_text(column)
    if uniform := _from_uniform(text):
        return uniform

    parsed = DateTimeText.of(text, clock)
    seconds, is_local = np.empty(len(text), np.int64), np.empty(len(text), bool)
    day, local = parsed.days(order), parsed.offset_s == _NO_ZONE
    shown_s = (day * DAY_S + parsed.second - np.where(local, 0, parsed.offset_s)).clip(0)
    seconds[parsed.rows] = np.where((day < 0) | (parsed.second < 0), times.UNREADABLE, shown_s)
    is_local[parsed.rows] = local
    others = np.setdiff1d(np.arange(len(text)), parsed.rows, assume_unique=True)
    rest = times.parse_timestamps([_as_iso(cell) for cell in text.take(others).to_pylist()])
    seconds[others], is_local[others] = rest.seconds, rest.is_local
    season = np.full(len(text), times.UNMARKED)
    season[parsed.rows] = parsed.season
    return times.Timestamps(seconds, is_local, season)


def _from_uniform(text: pa.Array) -> times.Timestamps | None:
    """Return the timestamps if Arrow can cast the whole column from ISO 8601 or epochs, which is fast, or None."""
    first = text[0].as_py() if len(text) else ""
    try:
        if first.isdigit() and not _COMPACT.fullmatch(first) and len(first) > len("20150328"):
            return times.from_epochs(text.cast(pa.int64()).to_numpy())
        has_offset = re.search(r":\d\d.*(Z|[+-]\d\d(:?\d\d)?)$", first)
        return to_timestamps(text.cast(pa.timestamp("us", "UTC" if has_offset else None)), None)
    except pa.ArrowInvalid:
        return None


def _as_iso(cell: str | float | None) -> object:
    """Return a compact timestamp or a spreadsheet's serial day as ISO 8601. Other cells keep their meaning."""
    if isinstance(cell, str) and _COMPACT.fullmatch(cell):
        return f"{cell[:8]}T{cell[8:].lstrip('T _')}"
    if isinstance(cell, str) and not re.fullmatch(r"\d+([.,]\d+)?", cell, re.ASCII):
        return cell
    number = float(cell.replace(",", ".")) if isinstance(cell, str) else cell
    if number is not None and _SERIAL_DAYS[0] <= number < _SERIAL_DAYS[1]:
        return str(np.datetime64(round((number - _SERIAL_OF_1970) * DAY_S), "s"))
    return cell.replace(",", ".") if isinstance(cell, str) else cell
