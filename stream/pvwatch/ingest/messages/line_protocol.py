"""Read Influx line protocol: `measurement,tag=text field=1.5,other=4i 1622570400000000000`."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from pvwatch.timeseries.readings import Reject

Point = tuple[str, dict[str, str], dict[str, Any], int | None]
# All quantifiers are possessive, so that matching takes linear time.
_NAME = r"(?:[^\\, =]++|\\.)++"
_OPEN_STRING = r'"(?:[^"\\]++|\\[\s\S])*+'
_STRING = _OPEN_STRING + '"'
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
# The text of one point, valid or not: up to a line break that is not in a string field. That may be cut short.
_SPAN = re.compile(
    rf"[ \t]*+(?:#[^\r\n]*+|(?:[^\\ \r\n]++|\\.)*+(?:[^=\\\r\n]++|\\.?|={_STRING}|(={_OPEN_STRING}\\?\Z)|=)*+)".encode()
)
_LONGEST_POINT_BYTES = 1 << 20  # A line takes 30 times its size to parse. No device has that many fields.
_LATEST_S = 10**11 - 1  # A larger number would be taken for milliseconds.


class Write(bytes):
    """The body of a request to InfluxDB's write API, whose rules for timestamps are not those of other messages."""

    unit_ns: int | None  # If the request names no precision, the size of each timestamp shows its unit.
    received_s: int

    @classmethod
    def of(cls, body: bytes, unit_ns: int | None, received_s: int) -> "Write":
        write = cls(body)
        write.unit_ns, write.received_s = unit_ns, received_s
        return write

    def timed(self, point: Point) -> Point:
        """Return the point with its time in seconds. A point without a time gets that of the request."""
        if (time := point[3]) is None:
            return *point[:3], self.received_s
        return (*point[:3], min(time * self.unit_ns // 10**9, _LATEST_S)) if self.unit_ns else point


def is_line_protocol(message: bytes, is_expected: bool = False) -> bool:
    """Return whether the message is not JSON, and is expected to be points, starts like one or has one early on."""
    head = message[:8192].lstrip()
    if head.startswith((b"{", b"[")):
        return False
    return is_expected or bool(_FIRST_LINE.match(head) or _TIMED_LINE.search(head))


def starts_with_timed_points(head: str) -> bool:
    """Return whether the first few points of a file are line protocol with timestamps."""
    spans = (span[0].strip() for span in _SPAN.finditer(head.encode(errors="replace")))
    first = list(islice((span for span in spans if span and not span.startswith(b"#")), 3))
    return bool(first) and all(is_line_protocol(span) and re.search(rb" \d+$", span) for span in first)


def with_whole_points(blocks: Iterable[tuple[str, float]]) -> Iterator[tuple[str, float]]:
    """Yield a file's blocks of lines and their progress. A point that ends in the next block is moved there."""
    rest = b""
    for block, share_read in blocks:
        text = rest + block.encode()
        spans = _SPAN.finditer(text) if b'="' in text and is_line_protocol(text) else ()
        end = next((span.start() for span in spans if span[1] and len(span[0]) < _LONGEST_POINT_BYTES), len(text))
        rest = text[end:]
        yield text[:end].decode(), share_read
    if rest:
        yield rest.decode(), 1.0


def points(message: bytes, rejects: list[Reject]) -> Iterator[Point]:
    """Yield each point's measurement, tags, fields and time. A value that is not a number stays text."""
    stop = read_until = searched_until = 0
    for number, raw in enumerate(message.splitlines(keepends=True), start=1):
        start, stop = stop, stop + len(raw)
        if start < read_until:
            continue
        if len(raw) > _LONGEST_POINT_BYTES:
            rejects.append(Reject("bad_line", f"line {number} has over 1 MiB: split it", _text(raw[:1000])))
            continue
        line = _text(raw)
        if not line or line.startswith("#"):
            continue
        parts = _LINE.fullmatch(line)
        # A string field may hold line breaks. If the lines make no point together, only the first is refused.
        if not parts and stop > searched_until and (span := _SPAN.match(message, start, start + _LONGEST_POINT_BYTES)):
            searched_until, parts = span.end(), _LINE.fullmatch(_text(span[0]))
            read_until = span.end() if parts else 0
        if not parts:
            rejects.append(Reject("bad_line", f"line {number} is not `measurement,tags fields time`", line))
            continue
        plain = _unescaped if "\\" in parts[0] else str
        tags = {plain(key): plain(text) for key, text in _TAG.findall(parts[2])}
        fields = {plain(key): _value(text) for key, text in _FIELD.findall(parts[3])}
        yield plain(parts[1]), tags, fields, int(parts[4]) if parts[4] else None


def _text(raw: bytes) -> str:
    return raw.decode(errors="backslashreplace").strip()


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text)


def _value(text: str) -> float | str:
    number = _NUMBER.fullmatch(text)
    return float(number[1]) if number else text.removeprefix('"').removesuffix('"')
