"""Telling the C allocator when to keep freed memory and when to give it back."""

import ctypes
import gc
import sys

import psutil

_SWEPT_GROWTH = 12e6
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8

_swept_size = psutil.Process().memory_info().rss


def keep_freed_memory() -> None:
    """Let glibc reuse a frame's memory until the next `sweep`.

    Dask's nanny has it returned at once, and faulting it back in takes a fifth of a worker's time.
    """
    _set_allocator(_M_MMAP_THRESHOLD, 32 << 20)
    _set_allocator(_M_TRIM_THRESHOLD, 128 << 20)


def share_freed_memory(*, frugal: bool) -> None:
    """Give all threads one heap, or each would keep the frames that it made. Call it only in our own process.

    If `frugal`, blocks of 4 MB or more stay out of it, which leaves a tenth less in holes. NumPy asks for huge pages
    for those, so they are quick to fault in.
    """
    _set_allocator(_M_ARENA_MAX, 1)
    keep_freed_memory()
    if frugal:
        _set_allocator(_M_MMAP_THRESHOLD, 4 << 20)
        _set_allocator(_M_TRIM_THRESHOLD, 16 << 20)


def _set_allocator(option: int, value: int) -> None:
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(option, value)


def sweep() -> None:
    """Give back what a finished analysis or section has left behind, to keep a long job's memory flat.

    Codecs sit in reference cycles, whose true size Python's collector does not know, and the C allocator keeps what
    each thread has freed. Sweeping takes a tenth of a second, so it waits until the process has grown.
    """
    global _swept_size
    process = psutil.Process()
    if process.memory_info().rss > _swept_size + _SWEPT_GROWTH:
        gc.collect()
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)
        _swept_size = process.memory_info().rss
    _swept_size = min(_swept_size, process.memory_info().rss)
