"""Which writes `RecentWrites` remembers, and when it has them redone."""

from types import SimpleNamespace

import pytest

from pvwatch_services.runtime import recent_writes
from pvwatch_services.runtime.recent_writes import RecentWrites


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0)
    monkeypatch.setattr(recent_writes, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


def write(recent, *keys):
    with recent.writing(keys):
        pass


def redo(recent):
    with recent.redoing() as keys:
        return keys


def test_a_write_is_remembered_while_under_way_and_after_it_fails():
    recent = RecentWrites()
    with recent.writing([1, 2]):
        assert recent.written() == {1, 2}
    with pytest.raises(TimeoutError), recent.writing([3]):
        raise TimeoutError
    assert recent.written() == {1, 2, 3}


def test_only_the_latest_writes_are_remembered_and_retries_count_as_one():
    recent = RecentWrites(most_writes=2)
    for key in (1, 2, 2, 2):
        write(recent, key)
    assert recent.written() == {1, 2}
    write(recent, 3)
    assert recent.written() == {2, 3}


def test_age_counts_back_from_the_latest_write_and_not_from_now(clock):
    recent = RecentWrites(max_age_s=10)
    for clock.now_s, key in ((0, "a"), (1, "b"), (10, "c")):
        write(recent, key)
    assert recent.written() == {"a", "b", "c"}
    clock.now_s = 11
    write(recent, "d")
    clock.now_s = 1000
    assert recent.written() == {"b", "c", "d"}


def test_invalid_keys_are_redone_once_and_no_longer_count_as_written():
    recent = RecentWrites()
    write(recent, 1, 2)
    recent.invalidate({2, 3})
    assert recent.written() == {1}
    assert [redo(recent), redo(recent)] == [{2, 3}, set()]


def test_keys_stay_invalid_if_redoing_them_fails():
    recent = RecentWrites()
    recent.invalidate({1})
    with pytest.raises(TimeoutError), recent.redoing():
        raise TimeoutError
    assert redo(recent) == {1}


def test_a_key_that_is_invalidated_while_it_is_redone_is_redone_again():
    recent = RecentWrites()
    recent.invalidate({1, 2})
    with recent.redoing():
        recent.invalidate({1})
    assert redo(recent) == {1}


def test_a_delayed_invalidation_waits_until_the_delay_has_passed(clock):
    recent = RecentWrites()
    write(recent, 1)
    recent.invalidate({1}, after_s=30)
    clock.now_s = 30
    assert (redo(recent), recent.written()) == (set(), {1})
    clock.now_s = 31
    assert [redo(recent), redo(recent)] == [{1}, set()]
