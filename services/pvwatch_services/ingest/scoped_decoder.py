"""Decode the messages of a sender that may post only some sites' readings. To it, no other device exists."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from msgspec import structs

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.scope import Scope
from pvwatch.timeseries.readings import Batch
from pvwatch_services.stores.tokens import Token

_decoders = WeakKeyDictionary[Fleet, dict[tuple[str, ...], tuple[Scope, MessageDecoder]]]()


def decode_within(fleet: Fleet, sender: Token, message: bytes, now_ns: int) -> Batch:
    """Returns the readings of the sender's sites, with the device numbers of the whole fleet."""
    known = _decoders.setdefault(fleet, {})
    if sender.sites not in known:
        scope = Scope(fleet, sender.sites)
        known[sender.sites] = scope, MessageDecoder(scope.fleet)
    scope, decoder = known[sender.sites]
    batch, hint = decoder.decode([message], now_ns), f" of the sites of the token {sender.name!r}"
    rejects = [
        structs.replace(one, detail=one.detail + hint) if one.reason == "unknown_device" else one
        for one in batch.rejects
    ]
    return Batch(replace(batch.readings, device=scope.whole_numbers[batch.readings.device]), rejects)
