"""Tune the memory allocator and the garbage collector for work on large NumPy columns."""

import ctypes
import gc

_KEPT_BYTES = 30 << 20
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def reuse_freed_columns() -> None:
    """Make glibc keep freed memory for reuse. It does so for blocks up to the largest size that it has seen freed."""
    bytes(_KEPT_BYTES)


def reduce_gc() -> None:
    """Collect garbage less often. At the default threshold, it takes a fifth of the time of an import or a big read."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def return_freed_memory() -> None:
    """Give the system back what a replaced shard held. The allocator would keep it, however small the new one is."""
    import pyarrow as pa

    gc.collect()
    pa.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # Only glibc has it.
        trim(0)
