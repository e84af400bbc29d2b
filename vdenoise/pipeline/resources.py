"""How many threads to use, and keeping the libraries from starting more of their own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral

import cv2
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from vdenoise.errors import ConfigError

MAX_WORKERS = 1024

_lock = threading.Lock()
_users = 0
_limits = ExitStack()


def thread_count(workers: int | None) -> int:
    """`workers`, checked, or the cores that this process may use, container limits included."""
    if workers is None:
        return int(CPU_COUNT)
    if isinstance(workers, bool) or not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        raise ConfigError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    return int(workers)


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Hold OpenCV and BLAS to one thread. Both settings are global, so the last caller to leave restores them."""
    global _users
    with _lock:
        if not _users:
            _limits.callback(cv2.setNumThreads, cv2.getNumThreads())
            cv2.setNumThreads(1)
            _limits.enter_context(_thread_pools().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
