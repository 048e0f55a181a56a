"""Read Influx line protocol: `measurement,tag=text field=1.5,other=4i 1622570400000000000`."""

import re
from collections.abc import Iterator
from typing import Any

from pvwatch.timeseries.readings import Reject

Point = tuple[str, dict[str, str], dict[str, Any], int | None]
# All quantifiers are possessive, so that matching takes linear time.
_NAME = r"(?:[^\\, =]++|\\.)++"
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_VALUE = rf'(?:{_STRING}|[^", ]++)'
_LINE = re.compile(
    rf"((?:[^\\, ]++|\\.)++)((?:,{_NAME}={_NAME})*+)"
    rf" ++({_NAME}={_VALUE}(?:,{_NAME}={_VALUE})*+)(?: ++(-?[0-9]{{1,19}}))?"
)
_TAG, _FIELD = re.compile(f"({_NAME})=({_NAME})"), re.compile(f"({_NAME})=({_VALUE})")
_NUMBER = re.compile(r"([+-]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)[iu]?")
_OPENING = rb'[ \t]*+[^\s\[{"#](?:[^\s\\]++|\\.)*+ ++(?:[^\s=\\]++|\\.)++='
_FIRST_LINE = re.compile(rb"(?:\s*+#.*+)*+\s*+" + _OPENING)
_TIMED_LINE = re.compile(rb"^" + _OPENING + rb".* [0-9]{9,19}\r?$", re.MULTILINE)
_ESCAPED = re.compile(r"\\([, =])")


def is_line_protocol(message: bytes) -> bool:
    """Return whether the message is not JSON, and either starts like a point or has a timestamped point early on."""
    head = message[:8192].lstrip()
    return not head.startswith((b"{", b"[")) and bool(_FIRST_LINE.match(head) or _TIMED_LINE.search(head))


def points(message: bytes, rejects: list[Reject]) -> Iterator[Point]:
    """Yield each line's measurement, tags, fields and time. A value that is not a number stays text."""
    for number, raw in enumerate(message.splitlines(), start=1):
        line = raw.decode(errors="backslashreplace").strip()
        if not line or line.startswith("#"):
            continue
        if not (parts := _LINE.fullmatch(line)):
            rejects.append(Reject("bad_line", f"line {number} is not `measurement,tags fields time`", line))
            continue
        plain = _unescaped if "\\" in line else str
        tags = {plain(key): plain(text) for key, text in _TAG.findall(parts[2])}
        fields = {plain(key): _value(text) for key, text in _FIELD.findall(parts[3])}
        yield plain(parts[1]), tags, fields, int(parts[4]) if parts[4] else None


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text)


def _value(text: str) -> float | str:
    number = _NUMBER.fullmatch(text)
    return float(number[1]) if number else text.removeprefix('"').removesuffix('"')
