"""Compare what a receiver has been told of today's outages with what it should have been told."""

from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

from pvwatch_services.stores.incidents import read_incidents
from tests.chaos.today import ARRAYS, DAWN_S
from tests.support.harness import wait_for


def _of_outages(receiver):
    """Its notifications of outages, in order. It drops a copy by its id, as receivers should."""
    return [one for one in {one["id"]: one for one in list(receiver.received)}.values() if one["kind"] == "outage"]


def told(receiver):
    """The statuses that it has got of each site's outages, in order."""
    statuses = defaultdict(list)
    for one in _of_outages(receiver):
        statuses[one["site"]] += [one["status"]] * len(one["incidents"])
    return dict(statuses)


def to_be_told(expected, today):
    """The start of each of today's outages in an undisturbed run's contents, and its end if it is over."""
    outages = expected["episode"].query(f"kind == 'outage' and time_ns > {(today.noon_s + DAWN_S) * 10**9}")
    statuses = defaultdict(list)
    for site, arrays in ARRAYS.items():
        for is_over in outages[outages["array"] == arrays[0]].sort_values("time_ns")["end_s"].notna():
            statuses[site] += ["firing", "resolved"] if is_over else ["firing"]
    return dict(statuses)


def wait_until_told(receiver, statuses):
    try:
        wait_for(lambda: told(receiver) == statuses)
    except AssertionError:
        found = told(receiver)
        wrong = {
            site: (found.get(site), statuses.get(site)) for site in ARRAYS if found.get(site) != statuses.get(site)
        }
        assert not wrong, f"what was told, and what should have been: {wrong}"


def wait_until_told_each_change_once(receiver, store, today):
    """For outages that recur. Their incident stays open between them, and is told of again if its severity changes."""

    def mistakes():
        history = defaultdict(list)
        for one in _of_outages(receiver):
            for incident in one["incidents"]:
                history[incident["id"]].append((one["status"], incident["severity"]))
        outages = (one for one in read_incidents(store) if one.kind == "outage" and one.seen_s > today.noon_s + DAWN_S)
        stored = {one.id: ("resolved" if one.end_s else "firing", one.severity) for one in outages}
        assert stored
        wrong = {one for one, state in stored.items() if history[one][-1:] != [state]}
        wrong |= {one for one in history.keys() - stored.keys() if history[one][-1][0] == "firing"}
        wrong |= {one for one, states in history.items() if any(a == b for a, b in pairwise(states))}
        return {one: (history[one], stored.get(one)) for one in wrong}

    with suppress(AssertionError):
        wait_for(lambda: not mistakes())
    assert not mistakes(), "what was told of these incidents, and their stored state"
