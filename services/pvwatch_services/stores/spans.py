"""Cover many time intervals with few range queries."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pvwatch._util.columns import Ints, distinct, expand, join_key, major_of, minor_of, run_starts


def plan_spans(owner: Ints, first: Ints, stop: Ints, bucket: int) -> Iterator[tuple[Ints, int, int]]:
    """Yields disjoint queries (owners, first, stop) that together cover each owner's [first, stop).

    A year-old reading among live ones then costs one more small query, instead of a year of every owner's data.
    """
    if not len(owner):
        return
    interval, slot = expand(first // bucket, (stop - 1) // bucket + 1)
    order = np.argsort(slot, kind="stable")
    interval, slot = interval[order], slot[order]
    opens_slot = run_starts(slot)
    starts = np.flatnonzero(opens_slot)
    lows = np.maximum(np.minimum.reduceat(first[interval], starts), slot[starts] * bucket).tolist()
    highs = np.minimum(np.maximum.reduceat(stop[interval], starts), (slot[starts] + 1) * bucket).tolist()
    pairs = distinct(join_key(np.cumsum(opens_slot), owner[interval]))
    cuts, all_owners = [*np.flatnonzero(run_starts(major_of(pairs))).tolist(), len(pairs)], minor_of(pairs)
    owners = [all_owners[start:end] for start, end in pairwise(cuts)]
    begin = 0
    for index in range(1, len(owners) + 1):
        is_near = index < len(owners) and lows[index] - highs[index - 1] < bucket
        if not (is_near and owners[index].tobytes() == owners[begin].tobytes()):
            yield owners[begin], lows[begin], highs[index - 1]
            begin = index
