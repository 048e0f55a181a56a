"""Keep the allocator and the garbage collector from slowing work on columns."""

import gc

_KEPT_BYTES = 30 << 20
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def reuse_freed_columns() -> None:
    """glibc hands freed blocks back to the kernel, which clears them anew, unless it has seen a larger one freed."""
    bytes(_KEPT_BYTES)


def collect_seldom() -> None:
    """At the default of 700, importing pandas or reading many rows spends a fifth of its time looking for cycles."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
