"""Settings of Linux's C library that keep the memory of a long job small. Elsewhere they do nothing."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
# An array of this many bytes gets memory of its own, which is returned to the system with the array.
_LARGE_ARRAY_BYTES = 1_000_000
# Up to this much free memory stays at the end of the heap, because new memory is slow at first.
_SPARE_BYTES = 30_000_000


def use_one_heap() -> None:
    """Make all threads allocate from one heap. Call this before any thread is started.

    By default, glibc gives each thread its own heap, and each heap keeps the memory of its largest arrays.
    Every instrument has threads, so a long run would need half as much memory again.
    This changes the whole process, so only the command line calls it.
    """
    _call("mallopt", _M_ARENA_MAX, 1)


def keep_large_arrays_apart() -> None:
    """Keep large arrays out of the heap, where the gaps between them would grow from frame to frame.

    This changes the whole process, and makes large arrays a little slower. Only the command line calls it.
    """
    _call("mallopt", _M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES)
    _call("mallopt", _M_TRIM_THRESHOLD, _SPARE_BYTES)


def release_free_memory() -> None:
    """Return the gaps in all heaps to the system."""
    _call("malloc_trim", 0)


def _call(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Another C library may not have this function.
            getattr(ctypes.CDLL(None), function)(*arguments)
