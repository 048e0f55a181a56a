"""Convert the cells of a file's column to text or to numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvwatch._util.columns import Bools, Floats
from pvwatch.plant.devices import Decimal
from pvwatch.plant.quantities import ALL_UNITS, plain_unit

# The ways in which programs write an empty cell. In a file, NaN counts as empty.
_EMPTY = pa.array(["", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "\\n", "-", "--", "---"])
_SPACES = " '\u2019\xa0\u202f\u2009"  # Thousands separators that are never a decimal mark.
_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_WITH_UNIT = r"^(?P<number>.*?\d)[\s\pZ]*(?P<unit>[\pL°º℃℉][\pL°º/²^2 -]*)$"
# Arrow compiles a pattern for every call, which takes milliseconds for the class of all letters.
_WITH_ASCII_UNIT = r"^(?P<number>.*?\d)\s*(?P<unit>[A-Za-z][A-Za-z/^2 -]*)$"
_NO_TEXT = pa.scalar("")


def _number_pattern(decimal: Decimal) -> str:
    mark, group = _MARKS[decimal]
    grouped = rf"[1-9]\d{{0,2}}([{group}{_SPACES}]\d\d\d)+|[1-9]\d?([{group}]\d\d)+[{group}]\d\d\d"
    return rf"^[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim(column.cast(pa.string()), ' \t\xa0\u200b\ufeff"').fill_null(_NO_TEXT)


def as_mask(flags: pa.Array) -> Bools:
    mask: Bools = flags.to_numpy(zero_copy_only=False)
    return mask


def is_numeric(column: pa.Array) -> bool:
    return any(is_kind(column.type) for is_kind in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal))


def _number_text(column: pa.Array) -> pa.Array:
    # Spreadsheets write '5 or ="5" to protect a number from reformatting.
    return pc.replace_substring(pc.utf8_ltrim(as_text(column), "='\""), "\u2212", "-")


def split_units(column: pa.Array) -> tuple[pa.Array, NDArray[np.str_]]:
    """Split cells such as `1.2 kW`, and return the numbers and the units. Other cells are empty in both."""
    text = as_text(column)
    parts = pc.extract_regex(text, _WITH_UNIT if pc.string_is_ascii(text).false_count else _WITH_ASCII_UNIT)
    number, unit = (part.fill_null(_NO_TEXT) for part in parts.flatten())
    encoded = unit.dictionary_encode()
    return number, np.array(list(map(plain_unit, encoded.dictionary.to_pylist())), np.str_)[encoded.indices.to_numpy()]


def decimal_evidence(column: pa.Array) -> tuple[Decimal | None, str | None]:
    """Return the decimal mark that most cells imply, and an ambiguous cell such as 1,234. Either may be None."""
    marked = column.filter(pc.match_substring_regex(column.cast(pa.string()), "[.,]"))
    if not len(marked):
        return None, None
    text = _number_text(marked)
    if pc.any(pc.match_substring_regex(text, r"[WhCFKVs²]$|/m2$")).as_py():
        number, unit = split_units(text)
        text = pc.if_else(np.isin(unit, list(ALL_UNITS)), number, text)
    point, comma = (as_mask(pc.match_substring_regex(text, _number_pattern(decimal))) for decimal in _MARKS)
    ambiguous = text.filter(point & comma)
    votes = int(point.sum() - comma.sum())
    return "point" if votes > 0 else "comma" if votes < 0 else None, ambiguous[0].as_py() if len(ambiguous) else None


def to_numbers(column: pa.Array, decimal: Decimal = "point") -> tuple[Floats, Bools]:
    """Return the values, with NaN where there is no number, and a mask of the cells that hold other text."""
    if is_numeric(column):
        numbers = column.cast(pa.float64(), safe=False)
        return numbers.to_numpy(zero_copy_only=False), np.zeros(len(column), dtype=bool)
    if decimal == "point" and (numbers := cast_to_floats(column)) is not None:
        return to_numbers(numbers)
    text, (mark, group) = pc.utf8_lower(_number_text(column)), _MARKS[decimal]
    is_decimal = pc.match_substring_regex(text, _number_pattern(decimal))
    plain = pc.replace_substring(pc.replace_substring_regex(text, f"[{group}{_SPACES}]", ""), mark, ".")
    is_number = pc.or_(is_decimal, pc.match_substring_regex(text, "^[+-]?inf(inity)?$"))
    values, _ = to_numbers(pc.if_else(is_number, plain, None).cast(pa.float64()))
    return values, ~as_mask(pc.or_(is_number, pc.is_in(text, _EMPTY)))


def cast_to_floats(column: pa.Array) -> pa.Array | None:
    """Return the column as floats if Arrow can cast it directly, which is fast. Otherwise return None."""
    try:
        is_empty = pc.equal(column, _NO_TEXT)
        return (pc.if_else(is_empty, None, column) if is_empty.true_count else column).cast(pa.float64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
