"""Parse a message of any supported format (JSON, JSON lines, Telegraf, line protocol) into a dict per reading."""

import json
from dataclasses import dataclass, field
from typing import Any

import msgspec

from pvwatch._util.text import sniff_encoding
from pvwatch.ingest.messages import line_protocol, nested, sizes
from pvwatch.ingest.messages.field_owners import FieldOwners
from pvwatch.ingest.messages.sizes import MAX_DEPTH, UNMEASURED_BYTES, too_many_bytes
from pvwatch.ingest.refusals import as_json, merge_excess, short_repr
from pvwatch.plant.intake import Limits
from pvwatch.timeseries.readings import Reject

Row = dict[str, Any]
_LIST = ord("[")
_SHOWN_BYTES = 200_000
_decode = msgspec.json.Decoder().decode


class _NotJson(Exception):
    pass


class _TooLarge(Exception):
    pass


@dataclass(frozen=True)
class MessageParser:
    time_fields: frozenset[str] = frozenset(["time"])
    known_fields: frozenset[str] | None = None  # None means that any field may be a quantity.
    device_tag: str = "device"
    limits: Limits = field(default_factory=Limits)
    owners: FieldOwners = field(default_factory=FieldOwners)

    def rows_of(self, message: bytes, rejects: list[Reject]) -> list[Row]:
        """Return the message's readings. Parts that are not readings are appended to `rejects`."""
        if len(message) > self.limits.message_bytes:
            rejects.append(_refused("too_large", too_many_bytes(self.limits), message))
            return []
        if message.rfind(b"{") == 0 and _LIST not in message and len(message) <= UNMEASURED_BYTES:
            # A shortcut for the most common message: a single flat object.
            try:
                item = _decode(message)
                if "device" in item:
                    return [item]
            except (msgspec.DecodeError, UnicodeDecodeError):
                pass
        own: list[Reject] = []
        try:
            rows = self._rows(message, own)
        except _TooLarge as excess:
            rows, own = [], [_refused("too_large", str(excess), message)]
        rejects += merge_excess(own)
        return rows

    def _count(self, count: int) -> None:
        if count > self.limits.message_readings:
            raise _TooLarge(sizes.too_many_readings(self.limits))

    def _rows(self, message: bytes, rejects: list[Reject]) -> list[Row]:
        write = message if isinstance(message, line_protocol.Write) else None
        if may_be_points := message[:1] != b"{" or message[1:2] == b"\0":
            message = _as_utf8(message)
        if excess := sizes.excess(message, self.limits):
            raise _TooLarge(excess)
        if may_be_points and line_protocol.is_line_protocol(message, is_expected=write is not None):
            self._count(sizes.line_count(message))
            points = line_protocol.points(message, rejects)
            return [self._metric_row(*point) for point in (points if write is None else map(write.timed, points))]
        try:
            documents = [_parse(message)]
        except _NotJson as error:
            self._count(sizes.line_count(message))
            documents = _parse_lines(message, str(error), rejects)
        rows: list[Row] = []
        for document in documents:
            if type(document) is dict and type(document.get("metrics")) is list and "device" not in document:
                document = document["metrics"]
            items = document if type(document) is list else (document,)
            if type(document) is list and nested.is_one_answer(document, self.device_tag):
                self._add_nested(document, rows, rejects)
                continue
            self._count(len(rows) + len(rejects) + len(items))
            for item in items:
                self._add(item, rows, rejects)
        return rows

    def _add(self, item: Any, rows: list[Row], rejects: list[Reject]) -> None:
        if type(item) is not dict:
            rejects.append(Reject("bad_shape", f"expected an object, not {short_repr(item)}", as_json(item)))
            return
        if "device" not in item:
            if type(item.get("fields")) is dict:
                rows.append(self._metric_row(item.get("name"), item.get("tags"), item["fields"], item.get("timestamp")))
                return
            if self.device_tag in item:
                item["device"] = item[self.device_tag]
        for name in self.time_fields:
            if type(item.get(name)) is list:
                self._count(len(rows) + len(item[name]))
                rows += _series_rows(item, len(item[name]), self.known_fields, rejects)
                return
        is_plain = "device" in item and not self.owners.has_paths and self.known_fields is not None
        if is_plain or nested.CONTAINERS.isdisjoint(map(type, item.values())):
            rows.append(item)
        else:
            self._add_nested(item, rows, rejects)

    def _add_nested(self, document: Row | list[Any], rows: list[Row], rejects: list[Reject]) -> None:
        room, is_file = self.limits.message_readings - len(rows), self.known_fields is None
        try:
            found = nested.Unnester(self.owners.names, self.device_tag, is_file, room).rows_of(document)
        except nested.ShapeError as error:
            rejects.append(Reject("bad_shape", str(error), as_json(document)))
            return
        self._count(len(rows) + len(found))
        for row in found:
            if "device" not in row and self.device_tag in row:
                row["device"] = row[self.device_tag]
            rows += [row] if is_file or "device" in row else self.owners.split(row)
            self._count(len(rows))

    def _metric_row(self, measurement: Any, tags: Any, fields: Row, time: Any) -> Row:
        """Return a Telegraf metric as a reading. A field called `value` is also given its measurement's name."""
        if "value" in fields and type(measurement) is str:
            fields.setdefault(measurement, fields["value"])
        if type(tags) is dict and self.device_tag in tags:
            fields["device"] = tags[self.device_tag]
        fields["time"] = time
        return fields


def _as_utf8(message: bytes) -> bytes:
    encoding = sniff_encoding(message)
    if encoding == "utf-8-sig":
        return message.removeprefix(b"\xef\xbb\xbf")
    try:
        return message.decode(encoding).encode()
    except UnicodeError:
        return message


def _parse(text: bytes) -> Any:
    try:
        if sizes.is_too_deep(text):
            raise RecursionError
        try:
            return _decode(text)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # json is slower, but accepts the bare NaN that many senders write, which saves the rest of the message.
            return json.loads(text)
    except RecursionError:
        raise _NotJson(f"nested over {MAX_DEPTH} deep") from None
    except ValueError as error:
        raise _NotJson(str(error) if text.strip() else "the message is empty") from None


def _parse_lines(message: bytes, whole_error: str, rejects: list[Reject]) -> list[Any]:
    documents, broken = [], []
    for number, line in enumerate(message.splitlines(), start=1):
        try:
            if line.strip():
                documents.append(_parse(line))
        except _NotJson as error:
            broken.append(_refused("bad_json", f"line {number}: {error}", line))
    if not any(type(document) in (dict, list) for document in documents):
        rejects.append(_refused("bad_json", whole_error, message))
        return []
    rejects += broken
    return documents


def _refused(reason: str, detail: str, content: bytes) -> Reject:
    return Reject(reason, detail, content[:_SHOWN_BYTES].decode(errors="backslashreplace"))


def _series_rows(item: Row, length: int, known: frozenset[str] | None, rejects: list[Reject]) -> list[Row]:
    """Return a row for each time of a message that holds lists of times and values."""
    lists = {
        name: value
        for name, value in item.items()
        if type(value) is list and (len(value) == length if known is None else name in known)
    }
    if uneven := [name for name, value in lists.items() if len(value) != length]:
        detail = f"{short_repr(uneven[0])} has {len(lists[uneven[0]])} entries for {length} times"
        rejects.append(Reject("bad_shape", detail, as_json(item), count=max(length, 1)))
        return []
    # One value beside a list of times is not a reading for each. As text, it is rejected if it is used.
    shared = {
        name: value if name == "device" or value is None else f"{short_repr(value)} for {length} times"
        for name, value in item.items()
        if name not in lists
    }
    # Unknown fields only appear in rejects, so a few are enough to copy into every row.
    for name in [name for name in shared if known is not None and name not in known and name != "device"][5:]:
        del shared[name]
    return [shared | dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
