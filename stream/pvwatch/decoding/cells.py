"""A file's columns as numbers and times."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvwatch.columns import Bools, Floats
from pvwatch.decoding import times
from pvwatch.errors import PvwatchError
from pvwatch.settings.devices import DateOrder

# How programs write an empty cell. In a file, NaN is one of them.
_EMPTY = pa.array(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"])
_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_CLOCK = r"[ T]+(?P<hour>\d\d?):(?P<minute>\d\d)(?P<rest>(?::.*|[Z+-].*)?)$"
_YEAR_LAST = r"^(?P<a>\d\d?)[/.-](?P<b>\d\d?)[/.-](?P<year>\d{4})" + _CLOCK
_YEAR_FIRST = r"^(?P<year>\d{4})[/.-](?P<a>\d\d?)[/.-](?P<b>\d\d?)" + _CLOCK


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim(column.cast(pa.string()), ' \t\xa0"').fill_null("")


def to_numbers(column: pa.Array) -> tuple[Floats, Bools]:
    """The values, NaN where there is none; and which cells hold something else than a number."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        numbers = column.cast(pa.float64(), safe=False)
        return numbers.to_numpy(zero_copy_only=False), np.zeros(len(column), dtype=bool)
    try:
        return to_numbers(pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64()))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pc.utf8_lower(as_text(column))
    is_number = pc.match_substring_regex(text, _NUMBER)
    values, _ = to_numbers(pc.if_else(is_number, text, None).cast(pa.float64()))
    return values, pc.invert(pc.or_(is_number, pc.is_in(text, _EMPTY))).to_numpy(zero_copy_only=False)


def has_comma_number(column: pa.Array) -> str | None:
    """A cell such as 1,234, which one country reads as a thousand times another's."""
    text = as_text(column)
    found = text.filter(pc.match_substring_regex(text, r"^[+-]?[\d.]*\d,\d[\d,.]*([eE][+-]?\d+)?$"))
    return found[0].as_py() if len(found) else None


def has_year_last(column: pa.Array) -> bool:
    if pa.types.is_timestamp(column.type):
        return False
    return bool(pc.any(pc.match_substring_regex(as_text(column), _YEAR_LAST)).as_py())


def evident_date_order(column: pa.Array) -> DateOrder | None:
    """The only order in which the column's dates can be read, if a number above 12 shows it."""
    parts = pc.extract_regex(as_text(column), _YEAR_LAST).drop_null()
    first, second = (pc.max(parts.field(name).cast(pa.int64())).as_py() or 0 for name in "ab")
    if first > 12 and second > 12:
        raise PvwatchError("its dates are neither all day first nor all month first; set the device's `date_order`")
    return "day_first" if first > 12 else "month_first" if second > 12 else None


def to_stamps(column: pa.Array, date_order: DateOrder | None) -> times.Stamps:
    if pa.types.is_timestamp(column.type):
        ticks_per_s = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        seconds = (column.cast(pa.int64()).fill_null(0).to_numpy() // ticks_per_s).clip(0)
        seconds[column.is_null().to_numpy(zero_copy_only=False)] = times.MISSING
        return times.Stamps(seconds, np.full(len(column), column.type.tz is None))
    if pa.types.is_integer(column.type) and not column.null_count:
        return times.from_epochs(column.cast(pa.int64()).to_numpy())
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return times.parse_stamps([None if pd.isna(value) else value for value in column.to_pylist()])

    text = as_text(column)
    if date_order:
        text = _to_iso(text, _YEAR_LAST, *("ab" if date_order == "month_first" else "ba"))
    # Arrow reads a uniform column at once. It would also take a bare date for midnight.
    if len(text) and pc.min(pc.utf8_length(text)).as_py() > len("2015-03-28"):
        has_offset = re.search(r"(Z|[+-]\d\d:?\d\d)$", text[0].as_py())
        try:
            return to_stamps(text.cast(pa.timestamp("us", "UTC" if has_offset else None)), None)
        except pa.ArrowInvalid:
            pass
    return times.parse_stamps(_to_iso(text, _YEAR_FIRST, "a", "b").to_pylist())


def _to_iso(text: pa.Array, pattern: str, month: str, day: str) -> pa.Array:
    parts = pc.extract_regex(text, pattern)
    month_, day_, hour = (pc.utf8_lpad(parts.field(name), 2, "0") for name in (month, day, "hour"))
    year, minute, rest = (parts.field(name) for name in ("year", "minute", "rest"))
    iso = pc.binary_join_element_wise(year, "-", month_, "-", day_, "T", hour, ":", minute, rest, "")
    return pc.if_else(parts.is_valid(), iso, text)
