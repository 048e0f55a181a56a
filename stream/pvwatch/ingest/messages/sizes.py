"""Measure a message without parsing it. Parsed, three bytes such as `{},` take 25 times as much memory."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pvwatch.plant.intake import Limits

MAX_DEPTH = 100
UNMEASURED_BYTES = 1 << 19  # A message of this size takes under 20 MB to parse, whatever it holds.
_CHUNK_BYTES = 1 << 16
# Real readings take more bytes than these for each value, and for each object or list.
_LEAST_VALUE_BYTES, _LEAST_CONTAINER_BYTES = 4, 16
_USUAL_FIELDS = 16  # So many commas for each object are taken to separate its fields.
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'[]{},"\r\n'))
_DEPTH_STEP = np.array([(code in b"[{") - (code in b"]}") for code in range(256)], dtype=np.int8)
Marks = NDArray[np.uint8]


def too_many_bytes(limits: Limits) -> str:
    return f"the message has over {limits.message_bytes:,} bytes: split it, or raise limits.message_bytes"


def too_many_readings(limits: Limits) -> str:
    return f"it has over {limits.message_readings:,} readings: split it, or raise limits.message_readings"


def line_count(message: bytes) -> int:
    text = message.strip()
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0) + 1


def excess(message: bytes, limits: Limits) -> str | None:
    """Return why a UTF-8 message is too large to parse, or None. Its readings are counted exactly once it is parsed."""
    if len(message) <= UNMEASURED_BYTES:
        return None
    room_bytes = max(limits.message_bytes, Limits().message_bytes)
    most_values, most_containers = room_bytes // _LEAST_VALUE_BYTES, room_bytes // _LEAST_CONTAINER_BYTES
    if _is_plainly_within(message, min(limits.message_readings, most_containers), most_values):
        return None
    values = containers = objects_depth = outer_objects = 0
    entries = np.zeros(0, np.int64)
    for chunk in _outside_strings(_punctuation(message)):
        opens_object, step = chunk == ord("{"), _DEPTH_STEP[chunk]
        depth = objects_depth + np.cumsum(opens_object.astype(np.int32) - (chunk == ord("}")))
        objects_depth, outer_objects = int(depth[-1]), outer_objects + int((opens_object & (depth == 1)).sum())
        entries, longest = _entries_after(entries, chunk)
        values, containers = values + int((step == 0).sum()), containers + int((step > 0).sum())
        if max(longest, outer_objects) > limits.message_readings:
            return too_many_readings(limits)
        if values > most_values or containers > most_containers:
            what = f"{most_values:,} values" if values > most_values else f"{most_containers:,} objects and lists"
            return f"it has over {what}: split it, or raise limits.message_bytes"
    return None


def _is_plainly_within(message: bytes, most_readings: int, most_values: int) -> bool:
    """Return whether a quick count of characters, even those in strings, shows that the message is safe to parse."""
    containers = separators = 0
    for chunk in _chunks(message):
        containers += int(np.count_nonzero(chunk == ord("{")) + np.count_nonzero(chunk == ord("[")))
        separators += int(np.count_nonzero(chunk == ord(",")) + np.count_nonzero(chunk <= ord("\r")))
    return containers <= most_readings and separators <= min(most_readings + _USUAL_FIELDS * containers, most_values)


def is_too_deep(text: bytes) -> bool:
    """Return whether JSON is nested over `MAX_DEPTH` deep."""
    if len(text) <= 2 * MAX_DEPTH or len(brackets := text.translate(None, _NOT_BRACKETS)) <= MAX_DEPTH:
        return False
    # Telling the brackets in strings from the others is slower, and seldom needed.
    return _exceeds_depth(_chunks(brackets)) and _exceeds_depth(_outside_strings(_punctuation(text)))


def _exceeds_depth(chunks: Iterator[Marks]) -> bool:
    before = 0
    for chunk in chunks:
        depth = np.cumsum(_DEPTH_STEP[chunk], dtype=np.int32)
        if before + depth.max() > MAX_DEPTH:
            return True
        before += int(depth[-1])
    return False


def _punctuation(text: bytes) -> bytes:
    """Return the brackets, commas, line breaks and unescaped quotes, without the strings that hold none of them."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    return text.translate(None, _NOT_PUNCTUATION).replace(b'""', b"")


def _chunks(marks: bytes) -> Iterator[Marks]:
    codes = np.frombuffer(marks, np.uint8)
    return (codes[first : first + _CHUNK_BYTES] for first in range(0, len(codes), _CHUNK_BYTES))


def _outside_strings(marks: bytes) -> Iterator[Marks]:
    """Yield the marks that are not in a string. A line break ends a string, so a broken line cannot hide the next."""
    is_open = 0
    for chunk in _chunks(marks):
        is_quote = chunk == ord('"')
        if is_open or is_quote.any():
            quotes, is_break = is_open + np.cumsum(is_quote), (chunk == ord("\n")) | (chunk == ord("\r"))
            in_string = (quotes - np.maximum.accumulate(np.where(is_break, quotes, 0))) % 2
            is_open, chunk = int(in_string[-1]), chunk[(in_string == 0) & ~is_quote]
        if len(chunk):
            yield chunk


def _entries_after(entries: NDArray[np.int64], chunk: Marks) -> tuple[NDArray[np.int64], int]:
    """Return the entries so far of each open list or object, innermost first, and the most that any of them had.

    Entries in the chunk in which a list begins are not counted, so the counts can be too low by that many.
    """
    depth = np.cumsum(_DEPTH_STEP[chunk], dtype=np.int32)
    closed = -np.minimum(np.minimum.accumulate(depth), 0)  # How many of those that were open before have closed.
    own_commas = (chunk == ord(",")) & (depth == -closed)
    entries = entries + np.bincount(closed[own_commas], minlength=len(entries))[: len(entries)]
    opened = np.zeros(depth[-1] + closed[-1], np.int64)
    return np.append(opened, entries[closed[-1] :])[:MAX_DEPTH], int(entries.max(initial=0))
