"""Compare what a receiver has been told of today's outages with what it should have been told."""

from collections import defaultdict

from tests.chaos.today import ARRAYS, DAWN_S
from tests.support.harness import wait_for


def told(receiver):
    """The statuses that it has got of each site's outages, in order. It drops a copy by its id, as receivers should."""
    statuses = defaultdict(list)
    for one in {one["id"]: one for one in list(receiver.received)}.values():
        if one["kind"] == "outage":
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
