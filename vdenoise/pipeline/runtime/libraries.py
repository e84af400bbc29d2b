"""Keeping the libraries from starting threads of their own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import cv2
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_limits = ExitStack()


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
