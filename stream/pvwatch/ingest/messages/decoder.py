"""Decode many messages at once into one batch of columns."""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable
from functools import partial, reduce
from itertools import chain, islice
from typing import Any

import numpy as np

from pvwatch._util.columns import Bools, Floats, Ints, join_key
from pvwatch.ingest.messages.fast_path import FastDecoder
from pvwatch.ingest.messages.field_owners import FieldOwners
from pvwatch.ingest.messages.parser import MessageParser, Row
from pvwatch.ingest.parsing.repeated_hour import RepeatedHour
from pvwatch.ingest.parsing.times import parse_timestamps
from pvwatch.ingest.refusals import Refusals, RejectMask, as_json, merge_excess, short_repr, stamp_received
from pvwatch.ingest.screening import Screen
from pvwatch.plant.fleet import NO_DEVICE, Fleet
from pvwatch.timeseries.readings import NO_READINGS, Batch, Readings, Reject, joined

_NUMERIC = {float, int, type(None)}
_SHOWN_ROWS = 5000  # More than a reject's payload keeps.


def parser_for(fleet: Fleet) -> MessageParser:
    time_fields = frozenset(["time", *(device.column_name("time") for device in fleet.devices)])
    known_fields = time_fields.union(*(device.field_names().values() for device in fleet.devices))
    known_fields = known_fields.union(*(parts for device in fleet.devices for parts in device.sums().values()))
    tag = fleet.config.readings.device_tag
    return MessageParser(time_fields, known_fields, tag, fleet.config.limits, FieldOwners(fleet.devices, tag))


class MessageDecoder:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._screen = Screen(fleet)
        self._time_names = [device.column_name("time") for device in fleet.devices]
        self._parser = parser_for(fleet)
        self._field_names = [device.field_names() for device in fleet.devices]
        self._sums = [device.sums() for device in fleet.devices]
        # Devices with the same field names are decoded together.
        layouts: dict[object, int] = {}
        namings = ((*names.items(), *sums.items()) for names, sums in zip(self._field_names, self._sums, strict=True))
        self._layout = np.array([layouts.setdefault(naming, len(layouts)) for naming in namings])
        # The fast path handles devices with the most common field names, and only the fields seen so far.
        usual = int(np.argmax(self._layout == np.bincount(self._layout).argmax()))
        self._usual_names = {} if self._sums[usual] else self._field_names[usual]
        is_usual = (self._layout == self._layout[usual]) & (np.array(self._time_names) == "time")
        self._usual_numbers = {fleet.ids[number]: number for number in np.flatnonzero(is_usual).tolist()}
        self._fast: FastDecoder | None = None

    def decode(self, messages: Iterable[bytes], now_ns: int) -> Batch:
        messages = list(messages)
        if not self._fast and len(messages) > 2:
            self._decode_any(messages[:1], now_ns)  # This teaches the fast path which fields occur.
        if not self._fast or not messages:
            return self._decode_any(messages, now_ns)[0]
        fast_readings, fast_message, needs_parser = self._decode_fast(self._fast, messages, now_ns // 10**9)
        left = np.flatnonzero(needs_parser)
        rest, rest_message = self._decode_any([messages[index] for index in left.tolist()], now_ns)
        readings, message = joined([fast_readings, rest.readings]), np.append(fast_message, left[rest_message])
        # Restore the order of arrival, because the first value for a timestamp is the one that is stored.
        in_order = readings if (message[1:] >= message[:-1]).all() else readings.take(np.argsort(message, stable=True))
        return Batch(in_order, rest.rejects)

    def _decode_fast(self, fast: FastDecoder, messages: list[bytes], now_s: int) -> tuple[Readings, Ints, Bools]:
        """Return the readings of the valid messages, each one's message index, and a mask of the other messages."""
        sent = fast.columns(messages)
        device, resolved = sent.device, sent.times.in_utc(self.fleet.clocks, sent.device)
        values = {quantity: sent.values[name] for quantity, name in self._usual_names.items() if name in sent.values}
        raw = Readings(device, resolved.seconds, values)
        failed = RejectMask((resolved.repeat_s > 0) | ~raw.has_value())
        self._screen.valid_times(device, raw.time_s, now_s, failed, _unreadable_time)
        readings, needs_parser = self._screen.screened(raw, failed), sent.needs_parser
        needs_parser[sent.message[failed.rows]] = True
        kept = ~needs_parser[sent.message]
        return readings if kept.all() else readings.take(kept), sent.message[kept], needs_parser

    def _decode_any(self, messages: list[bytes], now_ns: int) -> tuple[Batch, Ints]:
        """Decode messages of any format. Return the batch, and the message index of each reading."""
        if not messages:
            return Batch(NO_READINGS, []), np.empty(0, np.int64)
        rejects: list[Reject] = []
        rows_of = self._parser.rows_of
        by_message = [rows_of(message, rejects) for message in messages]
        rows = [row for part in by_message for row in part]
        message = np.repeat(np.arange(len(by_message)), [len(part) for part in by_message])
        device = self._identify(rows, message, rejects)
        if (device == NO_DEVICE).any():
            known = np.flatnonzero(device != NO_DEVICE)
            rows, message, device = [rows[index] for index in known], message[known], device[known]

        refusals = Refusals(self.fleet, device, message, lambda part: _json_lines(rows[i] for i in part))
        sent_times = [row.get("time") for row in rows]
        if len(self._parser.time_fields) > 1:
            names = (self._time_names[number] for number in device.tolist())
            sent_times = [row.get(name, row.get("time")) for row, name in zip(rows, names, strict=True)]
        resolved = parse_timestamps(sent_times).in_utc(self.fleet.clocks, device)
        # Resolve the repeated hour within each message only, because messages can arrive in any order.
        time_s = RepeatedHour().choose(
            resolved, join_key(message, device), lambda row: self._values_in(rows[row], device[row])
        )
        timely = self._screen.valid_times(device, time_s, now_ns // 10**9, refusals, _unreadable_time)
        raw = Readings(device, time_s, self._gather(rows, device, timely, refusals))
        self._refuse_misnamed(rows, device, timely & ~raw.has_value(), refusals)
        readings = self._screen.screened(raw, refusals)
        self._learn_fields(readings.values)
        kept = readings.has_value()
        return Batch(readings.take(kept), stamp_received(rejects + refusals.rejects, now_ns)), message[kept]

    def _learn_fields(self, quantities: Iterable[str]) -> None:
        names = {self._usual_names[one] for one in quantities if one in self._usual_names} - {"device", "time"}
        known = self._fast.fields if self._fast else frozenset()
        if names - known and self._usual_numbers:
            self._fast = FastDecoder(self._usual_numbers, names | known, self.fleet.config.limits)

    def _values_in(self, row: Row, device: int) -> list[str]:
        names = chain(self._field_names[device].values(), *self._sums[device].values())
        return [name for name in names if row.get(name) is not None]

    def _identify(self, rows: list[Row], message: Ints, rejects: list[Reject]) -> Ints:
        numbers = self.fleet.numbers
        names = [row.get("device") for row in rows]
        device = np.array(
            [numbers.get(str(name), NO_DEVICE) if type(name) in (str, int) else NO_DEVICE for name in names],
            dtype=np.int64,
        )
        unknown: dict[tuple[int, str], list[Row]] = defaultdict(list)
        for index in np.flatnonzero(device == NO_DEVICE).tolist():
            unknown[message[index], short_repr(names[index])].append(rows[index])
        refused: dict[int, list[Reject]] = defaultdict(list)
        for (number, name), part in unknown.items():
            refused[number].append(self._reject_unknown_device(name, part))
        rejects += [reject for part in refused.values() for reject in merge_excess(part)]
        return device

    def _reject_unknown_device(self, name: str, rows: list[Row]) -> Reject:
        if name == "None":
            detail = f"there is no `{self._parser.device_tag}`; readings.device_tag names the device's tag or field"
            return Reject("missing_device", detail, _json_lines(rows), count=len(rows))
        detail = f"device {name} is not in the configuration"
        return Reject("unknown_device", detail, _json_lines(rows), name.strip("'"), count=len(rows))

    def _gather(self, rows: list[Row], device: Ints, timely: Bools, refusals: Refusals) -> dict[str, Floats]:
        columns: dict[str, Floats] = defaultdict(lambda: np.full(len(rows), np.nan))
        layout = np.where(timely, self._layout[device], -1)
        for one_layout in np.unique(layout[timely]):
            members = np.flatnonzero(layout == one_layout)
            part = rows if len(members) == len(rows) else [rows[index] for index in members]
            present, numbers = set().union(*part), partial(_numbers, part, members, len(rows), refusals)
            for quantity, name in self._field_names[device[members[0]]].items():
                if name in present:
                    columns[quantity][members] = numbers(name, quantity)
            for quantity, names in self._sums[device[members[0]]].items():
                if not present.isdisjoint(names):
                    total = reduce(self._screen.sum_parts, (numbers(name, quantity) for name in names))
                    columns[quantity][members] = np.where(np.isnan(total), columns[quantity][members], total)
        return dict(columns)

    def _refuse_misnamed(self, rows: list[Row], device: Ints, empty: Bools, refusals: Refusals) -> None:
        """Reject readings in which no field name is known. Unlike null values, they must not be dropped silently."""

        def unknown_fields(index: int) -> list[str]:
            names = rows[index].keys()
            has_sum = any(names >= set(parts) for parts in self._sums[device[index]].values())
            if has_sum or not names.isdisjoint(self._field_names[device[index]].values()):
                return []
            return sorted(names - self._parser.time_fields - {"device"})

        def explain(index: int) -> str:
            for quantity, names in self._sums[device[index]].items():
                if not rows[index].keys().isdisjoint(names):
                    return f"the `sum` of {quantity} needs a number for each of {short_repr([*names])} in one reading"
            return f"none of {short_repr(unknown_fields(index))} is a quantity of this device; name them in `columns`"

        misnamed = empty.copy()
        misnamed[empty] = [bool(unknown_fields(index)) for index in np.flatnonzero(empty).tolist()]
        refusals.add(misnamed, "no_quantity", explain)


def _unreadable_time(_: int) -> str:
    return "the time is not ISO 8601 or an epoch"


def _json_lines(rows: Iterable[Row]) -> str:
    return "\n".join(map(as_json, islice(rows, _SHOWN_ROWS)))


def _finite_numbers(sent: list[Any]) -> Floats | None:
    """Return the values as floats, or None unless all are finite numbers or nulls."""
    if not set(map(type, sent)) <= _NUMERIC:
        return None
    try:
        numbers = np.array(sent, dtype=np.float64)
    except OverflowError:
        return None
    unknown = len(sent) - np.count_nonzero(np.isfinite(numbers))
    return numbers if unknown == 0 or unknown == sent.count(None) else None


def _numbers(part: list[Row], members: Ints, size: int, refusals: Refusals, name: str, quantity: str) -> Floats:
    """Return a field's finite numbers, and reject its other values. `part` is rows `members` of a batch of `size`."""
    sent: list[Any] = [row.get(name) for row in part]
    if (numbers := _finite_numbers(sent)) is not None:
        return numbers
    is_text, is_finite = np.zeros(size, dtype=bool), np.ones(size, dtype=bool)
    is_text[members] = [type(value) not in _NUMERIC for value in sent]
    is_finite[members] = [type(value) not in (int, float) or abs(value) <= sys.float_info.max for value in sent]

    def explain(row: int) -> str:
        return f"{quantity} is {short_repr(sent[int(np.searchsorted(members, row))])}"

    refusals.add(is_text, "not_a_number", explain, quantity)
    refusals.add(~is_finite, "not_finite", explain, quantity)
    good = (is_finite & ~is_text)[members].tolist()
    return np.array([value if ok else math.nan for value, ok in zip(sent, good, strict=True)], dtype=np.float64)
