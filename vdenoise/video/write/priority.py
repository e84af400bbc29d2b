"""Keeping an encoder from taking the machine over."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def same_priority() -> Iterator[None]:
    """For opening an encoder. Under root, SVT-AV1 makes its threads and its caller's real-time ones.

    They would starve every other program, and so would all that the caller starts later.
    """
    if sys.platform != "linux":
        yield
        return
    policy, priority, earlier = os.sched_getscheduler(0), os.sched_getparam(0), _threads()
    try:
        yield
    finally:
        if (taken := os.sched_getscheduler(0)) != policy:
            for thread in {threading.get_native_id(), *(_threads() - earlier)}:
                with suppress(OSError):  # It has ended.
                    if os.sched_getscheduler(thread) == taken:
                        os.sched_setscheduler(thread, policy, priority)


def _threads() -> set[int]:
    return {int(thread.name) for thread in Path("/proc/self/task").glob("*")}
