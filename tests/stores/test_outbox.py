"""Several analysts write to the outbox, and one reads it."""

from pvwatch_services.stores import outbox
from tests.support.plants import plant


def test_an_event_that_lands_between_sent_ones_is_kept(pipeline, store_section):
    store, queued_ns = pipeline(store_section + plant()).store, 1_700_000_000 * 10**9
    first, second, late, last = (queued_ns + after_ns for after_ns in (0, 1, 10**6, 10**7))
    outbox.update_events(store, "ops", {one: outbox.Event("firing", {}) for one in (first, second, last)})
    sent = list(outbox.read_events(store, "ops"))
    outbox.update_events(store, "ops", {late: outbox.Event("resolved", {})})
    outbox.remove_events(store, "ops", sent, [])
    assert list(outbox.read_events(store, "ops")) == [late]
