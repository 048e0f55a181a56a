"""Tune the memory allocator and the garbage collector for work on large NumPy columns."""

import ctypes
import gc
import os

_KEPT_BYTES = 30 << 20
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_M_ARENA_MAX = -8  # From glibc's malloc.h.


def share_one_heap() -> None:
    """Let all threads, and Arrow, reuse each other's freed memory. Call it before pyarrow is imported.

    Otherwise each thread keeps the most that it has ever needed, and a service grows as its threads take turns.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 1)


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
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if function := getattr(ctypes.CDLL(None), name, None):  # Other C libraries lack it.
        function(*arguments)
