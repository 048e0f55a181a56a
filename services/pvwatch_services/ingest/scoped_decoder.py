"""Decode the messages of a sender that may post only some sites' readings. To it, no other device exists."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from msgspec import structs

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.scope import EmptyScopeError, Scope
from pvwatch.timeseries.blocks import MAX_PAYLOAD_CHARS
from pvwatch.timeseries.readings import NO_READINGS, Batch, Reject
from pvwatch_services.stores.tokens import Token

_decoders = WeakKeyDictionary[Fleet, dict[tuple[str, ...], tuple[Scope, MessageDecoder]]]()


def decode_within(fleet: Fleet, sender: Token, message: bytes, now_ns: int) -> Batch:
    """Returns the readings of the sender's sites, with the device numbers of the whole fleet."""
    known = _decoders.setdefault(fleet, {})
    if sender.sites not in known:
        try:
            scope = Scope(fleet, sender.sites)
        except EmptyScopeError:  # As a reject it is kept and counted, whereas a logger ignores an error.
            detail = f"none of the sites of the token {sender.name!r} is in the configuration with an array"
            payload = message[:MAX_PAYLOAD_CHARS].decode(errors="backslashreplace")
            return Batch(NO_READINGS, [Reject("unknown_device", detail, payload, received_ns=now_ns)])
        known[sender.sites] = scope, MessageDecoder(scope.fleet)
    scope, decoder = known[sender.sites]
    batch, hint = decoder.decode([message], now_ns), f" of the sites of the token {sender.name!r}"
    rejects = [
        structs.replace(one, detail=one.detail + hint) if one.reason == "unknown_device" else one
        for one in batch.rejects
    ]
    return Batch(replace(batch.readings, device=scope.whole_numbers[batch.readings.device]), rejects)
