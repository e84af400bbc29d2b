"""What the threads behind the page share: giving way, giving up, and keeping their notices for the page."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

from vdenoise.errors import VdenoiseError
from vdenoise.video.read.source import SALVAGE_HINT

Message: TypeAlias = dict[str, Any]
Check: TypeAlias = Callable[[], None]  # Raises CancelledError once the work is no longer wanted.

_POLL_SECONDS = 0.02
_NICENESS = 7
_GRACE_SECONDS = 0.4  # The next move of a slider often follows this soon.

_Value = TypeVar("_Value")
_log = logging.getLogger("vdenoise")
_thread = threading.local()


class Precedence:
    """Lets work that nobody waits for pause while there is other work."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._claims, self._free_from, self._is_closed = 0, 0.0, False

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with self._lock:
            self._claims += 1
        try:
            yield
        finally:
            with self._lock:
                self._claims, self._free_from = self._claims - 1, time.monotonic() + _GRACE_SECONDS

    def give_way(self) -> None:
        while not self._is_closed and (self._claims or time.monotonic() < self._free_from):
            time.sleep(5 * _POLL_SECONDS)
        if self._is_closed:
            raise CancelledError

    def close(self) -> None:
        self._is_closed = True


def lower_priority(*, least: bool = False) -> None:
    """Let this thread, and the threads that it starts, give way to others. Only Linux ranks a process's threads."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(2 * _NICENESS if least else _NICENESS)


def started(work: Callable[..., _Value], *arguments: Any) -> Future[_Value]:
    """Run `work` on a thread of its own, which does not keep the program alive."""
    future: Future[_Value] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=run, name="tune", daemon=True).start()
    return future


def awaited(future: Future[_Value], check: Check) -> _Value:
    """Return a future's result, unless `check` ends the wait."""
    while not wait([future], _POLL_SECONDS).done:
        check()
    return future.result()


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """Gather what this thread logs, instead of printing it."""
    _log.addFilter(_unless_collected)
    outer, _thread.notices = getattr(_thread, "notices", None), []
    try:
        yield _thread.notices
    finally:
        _thread.notices = outer


def in_words(error: BaseException) -> str:
    """Return a failure as the page shows it. The traceback of an unexpected one goes to the terminal."""
    if isinstance(error, VdenoiseError):
        return str(error).replace(SALVAGE_HINT, "start vdenoise tune again with --salvage")
    if isinstance(error, MemoryError):
        return "out of memory; zoom in, or choose a faster preset"
    logging.getLogger("tornado.application").error("a fault in vdenoise", exc_info=error)
    return f"a fault in vdenoise ({type(error).__name__}: {error}); the terminal has the details"


def _unless_collected(record: logging.LogRecord) -> bool:
    if (notices := getattr(_thread, "notices", None)) is not None and record.getMessage() not in notices:
        notices.append(record.getMessage())
    return notices is None
