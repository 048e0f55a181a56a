"""The four JSON forms of a message, each reduced to one object for each reading."""

import json
from typing import Any

import msgspec

from pvwatch.decoding.refusals import as_json, brief
from pvwatch.readings import Reject

Row = dict[str, Any]
_decode = msgspec.json.Decoder().decode


class _NotJson(Exception):
    pass


def rows_of(
    message: bytes, time_fields: frozenset[str], known_fields: frozenset[str], rejects: list[Reject]
) -> list[Row]:
    """The message's readings. What cannot be one is appended to `rejects`."""
    try:
        documents = [_parse(message)]
    except _NotJson as error:
        documents = _parse_lines(message, str(error), rejects)
    rows: list[Row] = []
    for document in documents:
        for item in document if type(document) is list else (document,):
            if type(item) is not dict:
                rejects.append(Reject("bad_shape", f"expected an object, not {brief(item)}", as_json(item)))
                continue
            for name in time_fields:
                if type(item.get(name)) is list:
                    rows += _unzip(item, len(item[name]), known_fields, rejects)
                    break
            else:
                rows.append(item)
    return rows


def _parse(text: bytes) -> Any:
    try:
        return _decode(text)
    except RecursionError:
        raise _NotJson("nested too deeply") from None
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    # Slower, but it reads the bare NaN that many senders write, so the rest of the message is saved.
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _NotJson(str(error) if text.strip() else "the message is empty") from None


def _parse_lines(message: bytes, whole_error: str, rejects: list[Reject]) -> list[Any]:
    documents, broken = [], []
    for number, line in enumerate(message.splitlines(), start=1):
        try:
            if line.strip():
                documents.append(_parse(line))
        except _NotJson as error:
            broken.append(_bad_json(f"line {number}: {error}", line))
    if not any(type(document) in (dict, list) for document in documents):
        rejects.append(_bad_json(whole_error, message))
        return []
    rejects += broken
    return documents


def _bad_json(detail: str, content: bytes) -> Reject:
    return Reject("bad_json", detail, content.decode(errors="backslashreplace"))


def _unzip(item: Row, length: int, known: frozenset[str], rejects: list[Reject]) -> list[Row]:
    lists = {name: value for name, value in item.items() if type(value) is list and name in known}
    if uneven := [name for name, value in lists.items() if len(value) != length]:
        detail = f"{brief(uneven[0])} has {len(lists[uneven[0]])} entries for {length} times"
        rejects.append(Reject("bad_shape", detail, as_json(item), count=max(length, 1)))
        return []
    # One number beside a list of times is no measurement of each of them: as text, it is refused if it is read.
    shared = {
        name: value if name == "device" or value is None else f"{brief(value)} for {length} times"
        for name, value in item.items()
        if name not in lists
    }
    return [shared | dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
