"""A file's columns as text and as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvwatch._util.columns import Bools, Floats
from pvwatch.plant.devices import Decimal
from pvwatch.plant.quantities import UNITS, plain_unit

# How programs write an empty cell. In a file, NaN is one of them.
_EMPTY = pa.array(["", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "\\n", "-", "--", "---"])
_SPACES = " '\u2019\xa0\u202f\u2009"  # These group thousands, and are never a decimal mark.
_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_WITH_UNIT = r"^(?P<number>.*?\d)[\s\pZ]*(?P<unit>[\pL°º℃℉][\pL°º/²^2 -]*)$"


def _spelling(decimal: Decimal) -> str:
    mark, group = _MARKS[decimal]
    grouped = rf"[1-9]\d{{0,2}}([{group}{_SPACES}]\d\d\d)+|[1-9]\d?([{group}]\d\d)+[{group}]\d\d\d"
    return rf"^[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim(column.cast(pa.string()), ' \t\xa0\u200b\ufeff"').fill_null("")


def as_mask(flags: pa.Array) -> Bools:
    mask: Bools = flags.to_numpy(zero_copy_only=False)
    return mask


def is_numeric(column: pa.Array) -> bool:
    return bool(
        pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or pa.types.is_decimal(column.type)
    )


def _number_text(column: pa.Array) -> pa.Array:
    # A spreadsheet guards a number that it is to leave alone as '5 or ="5".
    return pc.replace_substring(pc.utf8_ltrim(as_text(column), "='\""), "\u2212", "-")


def split_units(column: pa.Array) -> tuple[pa.Array, NDArray[np.str_]]:
    """Cells such as `1.2 kW` as their numbers and their units. Other cells are empty in both."""
    parts = pc.extract_regex(as_text(column), _WITH_UNIT)
    number, unit = (part.fill_null("") for part in parts.flatten())
    encoded = unit.dictionary_encode()
    return number, np.array(list(map(plain_unit, encoded.dictionary.to_pylist())), np.str_)[encoded.indices.to_numpy()]


def decimal_evidence(column: pa.Array) -> tuple[Decimal | None, str | None]:
    """The mark that most cells prove; and a cell such as 1,234, which one country reads as 1000 times another's."""
    marked = column.filter(pc.match_substring_regex(column.cast(pa.string()), "[.,]"))
    text = _number_text(marked)
    if pc.any(pc.match_substring_regex(text, r"[WhCFKVs²]$|/m2$")).as_py():
        number, unit = split_units(text)
        text = pc.if_else(np.isin(unit, list(UNITS)), number, text)
    point, comma = (as_mask(pc.match_substring_regex(text, _spelling(decimal))) for decimal in _MARKS)
    doubtful = text.filter(point & comma)
    votes = int(point.sum() - comma.sum())
    return "point" if votes > 0 else "comma" if votes < 0 else None, doubtful[0].as_py() if len(doubtful) else None


def to_numbers(column: pa.Array, decimal: Decimal = "point") -> tuple[Floats, Bools]:
    """The values, NaN where there is none; and which cells hold something else than a number."""
    if is_numeric(column):
        numbers = column.cast(pa.float64(), safe=False)
        return numbers.to_numpy(zero_copy_only=False), np.zeros(len(column), dtype=bool)
    if decimal == "point" and (numbers := plain_numbers(column)) is not None:
        return to_numbers(numbers)
    text, (mark, group) = pc.utf8_lower(_number_text(column)), _MARKS[decimal]
    is_spelled = pc.match_substring_regex(text, _spelling(decimal))
    plain = pc.replace_substring(pc.replace_substring_regex(text, f"[{group}{_SPACES}]", ""), mark, ".")
    is_number = pc.or_(is_spelled, pc.match_substring_regex(text, "^[+-]?inf(inity)?$"))
    values, _ = to_numbers(pc.if_else(is_number, plain, None).cast(pa.float64()))
    return values, ~as_mask(pc.or_(is_number, pc.is_in(text, _EMPTY)))


def plain_numbers(column: pa.Array) -> pa.Array | None:
    """The column at once, if it holds nothing but numbers with a point, and empty cells."""
    try:
        is_empty = pc.equal(column, "")
        return (pc.if_else(is_empty, None, column) if is_empty.true_count else column).cast(pa.float64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
