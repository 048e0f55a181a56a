"""Sets of days, as sorted spans [first, stop) that do not touch each other."""

from collections.abc import Iterable

Span = tuple[int, int]
Spans = list[Span]


def union(spans: Iterable[Span]) -> Spans:
    merged: Spans = []
    for first, stop in sorted(span for span in spans if span[0] < span[1]):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        else:
            merged.append((first, stop))
    return merged


def without(spans: Spans, removed: Iterable[Span]) -> Spans:
    for low, high in removed:
        spans = union(part for first, stop in spans for part in ((first, min(stop, low)), (max(first, high), stop)))
    return spans


def within(spans: Spans, low: int, high: int) -> Spans:
    return union((max(first, low), min(stop, high)) for first, stop in spans)


def count_days(spans: Spans) -> int:
    return sum(stop - first for first, stop in spans)
